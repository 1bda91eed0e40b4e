"""The method `basis-fmllr`: a feature transform that one short utterance can support.

W = I + sum over n of c[n] * bases[n], with c ~ N(0, I). The subspace is found as by D. Povey and
K. Yao, "A basis representation of constrained MLLR transforms for robust adaptation", 2012. Where
they use more bases for more frames, the prior shrinks every coordinate by its own evidence.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.model import AcousticModel
from ivadapt.acoustic.posteriors import GaussianPosteriors
from ivadapt.adapt.adapter import Estimate
from ivadapt.adapt.canonical import CANONICAL, TARGET, read_model
from ivadapt.adapt.cmllr.adapter import AffineAdapter, CmllrStats, frame_targets, identity
from ivadapt.adapt.cmllr.options import BasisFmllrOptions
from ivadapt.adapt.evidence import Evidence
from ivadapt.arrays import Floats
from ivadapt.io.bundle import Bundle, write_bundle

_ITERATIONS = 8
_HALVINGS = 8
_SETTLED_GAIN = 0.2
KIND, VERSION = "fmllr-bases", 1


def gradient_at(stats: CmllrStats, transform: Floats) -> Floats:
    """The gradient of the auxiliary function, [D, D + 1]."""
    gradient = stats.linear - stats.times(transform)
    gradient[:, :-1] += stats.count * np.linalg.inv(transform[:, :-1]).T
    return np.asarray(gradient)


def gradient_at_identity(gmm: GmmSet, feats: Floats, posteriors: GaussianPosteriors) -> Floats:
    """The gradient [D, D + 1] at the identity, which needs no quadratic statistics."""
    means_invvars, precisions = frame_targets(gmm, len(feats), posteriors)
    gradient = (means_invvars - precisions * feats).T @ np.column_stack(
        [feats, np.ones(len(feats))]
    )
    return np.asarray(gradient + posteriors.weights.sum(dtype=np.float64) * identity(gmm.dim))


def expected_curvature(gmm: GmmSet, occupancies: Floats) -> Floats:
    """The negated Hessian at the identity, for one frame drawn from the model; n = D(D + 1)."""
    dim, shares = gmm.dim, occupancies / occupancies.sum()
    extended = np.column_stack([gmm.means, np.ones(len(shares))])
    curvature = np.zeros((dim, dim + 1, dim, dim + 1))
    inner = np.arange(dim)
    for row, weights in enumerate((shares[:, None] / gmm.variances).T):
        curvature[row, :, row, :] = (extended.T * weights) @ extended
        curvature[row, inner, row, inner] += weights @ gmm.variances
        curvature[row, inner, inner, row] += 1  # the Jacobian couples A[i, j] with A[j, i]
    return curvature.reshape(dim * (dim + 1), -1)


def maximize_in_subspace(
    stats: CmllrStats, bases: Floats, curvatures: Floats, scale: float
) -> Floats:
    """The most probable transform, with every frame counting `scale` times.

    The bases [n, D, D + 1] are orthogonal under the expected curvature, and `curvatures` [n] is
    its diagonal. That preconditions a conjugate-gradient search.
    """
    flat = bases.reshape(len(bases), -1)
    transform = identity(len(stats.linear)).astype(np.float64)
    coordinates, direction, last_slope = np.zeros(len(bases)), np.zeros(len(bases)), np.inf
    value = scale * stats.objective(transform)
    for _ in range(_ITERATIONS):
        slope = gradient_at(stats, transform).astype(np.float32).ravel()
        gradient = scale * (flat @ slope) - coordinates
        ascent = gradient / (1 + scale * stats.count * curvatures)
        direction = ascent + (gradient @ ascent) / last_slope * direction
        direction = direction if gradient @ direction > 0 else ascent
        last_slope = float(gradient @ ascent)
        if last_slope < _SETTLED_GAIN:
            break
        change = (direction.astype(np.float32) @ flat).reshape(transform.shape)
        relative = np.linalg.solve(transform[:, :-1], change[:, :-1])
        bend = np.sum(change * stats.times(change)) + stats.count * np.sum(relative * relative.T)
        step = gradient @ direction / (scale * max(bend, 0) + direction @ direction)
        for _ in range(_HALVINGS):
            moved, tried = coordinates + step * direction, transform + step * change
            tried_value = scale * stats.objective(tried) - float(moved @ moved) / 2
            if tried_value > value:
                coordinates, transform, value = moved, tried, tried_value
                break
            step /= 2
    return transform


@dataclass(frozen=True, eq=False)
class FmllrBases:
    """`vectors` [n, D, D + 1] have unit prior variance; `scale` is what a frame counts for.

    Transforms are estimated against `target`, and `canonical` scores the transformed frames.
    """

    vectors: Floats
    curvatures: Floats
    scale: float
    target: AcousticModel
    canonical: AcousticModel

    @classmethod
    def from_bundle(cls, bundle: Bundle, model: AcousticModel) -> "FmllrBases":
        vectors = bundle.array("bases", (None, model.gmm.dim, model.gmm.dim + 1))
        return cls(
            vectors,
            np.abs(bundle.array("variances", (len(vectors),))),
            abs(float(bundle.array("stats-scale", ()))),
            read_model(bundle, TARGET, model),
            read_model(bundle, CANONICAL, model),
        )

    def write(self, name: str | Path, model: AcousticModel) -> None:
        arrays = {
            "bases": self.vectors,
            "variances": self.curvatures,
            "stats-scale": np.array(self.scale),
        }
        models = {}
        if self.canonical is not model:
            models = self.target.gmm.to_arrays(TARGET) | self.canonical.gmm.to_arrays(CANONICAL)
        write_bundle(name, KIND, VERSION, model.gmm.fingerprint, {**arrays, **models})


class BasisFmllrAdapter(AffineAdapter):
    """The parameters are Kaldi fMLLR matrices, for the canonical model if the file has one."""

    file_kind, file_version = KIND, VERSION

    def __init__(
        self, model: AcousticModel, options: BasisFmllrOptions, bundle: Bundle | FmllrBases
    ) -> None:
        super().__init__(model, options)
        self.bases = FmllrBases.from_bundle(bundle, model) if isinstance(bundle, Bundle) else bundle

    @property
    def canonical(self) -> AcousticModel:
        return self.bases.canonical

    def estimate(self, evidence: Evidence, start: Floats | None = None) -> Estimate:
        if not evidence.supports_an_estimate(self.options.min_frames):
            return self.fall_back()
        bases = self.bases
        stats = self.statistics(bases.target.gmm, evidence, start)
        scale = self.options.stats_scale or bases.scale
        transform = maximize_in_subspace(stats, bases.vectors, bases.curvatures, scale)
        return Estimate(transform.astype(np.float32), stats.gain(transform))

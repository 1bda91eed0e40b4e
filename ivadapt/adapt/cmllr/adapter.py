"""An affine feature transform W = [A b], as Kaldi's fMLLR: statistics, estimate and method.

M. Gales, "Maximum likelihood linear transformations for HMM-based speech recognition", 1998.
"""

from dataclasses import dataclass

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.posteriors import GaussianPosteriors, weighted_scatters, weighted_sums
from ivadapt.adapt.adapter import Estimate, FeatureAdapter
from ivadapt.adapt.evidence import Evidence
from ivadapt.arrays import Floats
from ivadapt.errors import UtteranceError
from ivadapt.jit import vector_kernel

_LARGEST_CONDITION = 1e9


def identity(dim: int) -> Floats:
    return np.eye(dim, dim + 1, dtype=np.float32)


def transform_frames(transform: Floats, feats: Floats) -> tuple[Floats, float]:
    """The transformed frames, and log |det A|."""
    transform = transform.astype(np.float32)
    changed = feats.astype(np.float32, copy=False) @ transform[:, :-1].T + transform[:, -1]
    return changed, float(np.linalg.slogdet(transform[:, :-1])[1])


def frame_targets(
    gmm: GmmSet, num_frames: int, posteriors: GaussianPosteriors
) -> tuple[Floats, Floats]:
    """For each frame, the posterior-weighted sums of mean over variance, and of 1 over variance."""
    entries = posteriors.gaussians, posteriors.frames, posteriors.weights
    sums = weighted_sums(gmm.packed, *entries, num_frames)
    return sums[:, : gmm.dim], -2 * sums[:, gmm.dim : 2 * gmm.dim]


@dataclass
class CmllrStats:
    """The objective is count log|det A| + the sum over rows w of w.linear - w.quadratic.w/2."""

    count: float
    linear: Floats  # [D, D + 1]
    quadratic: Floats  # [D, D + 1, D + 1]

    @classmethod
    def of(cls, gmm: GmmSet, feats: Floats, posteriors: GaussianPosteriors) -> "CmllrStats":
        means_invvars, precisions = frame_targets(gmm, len(feats), posteriors)
        used = np.flatnonzero(precisions[:, 0])
        extended = np.column_stack([feats[used], np.ones(len(used))])
        count = float(posteriors.weights.sum(dtype=np.float64))
        return cls(
            count, means_invvars[used].T @ extended, weighted_scatters(extended, precisions[used])
        )

    def __iadd__(self, other: "CmllrStats") -> "CmllrStats":
        self.count += other.count
        self.linear += other.linear
        self.quadratic += other.quadratic
        return self

    def times(self, transform: Floats) -> Floats:
        """Each row of `transform` times its own quadratic term."""
        return np.asarray(np.matmul(self.quadratic, transform[:, :, None])[:, :, 0])

    def objective(self, transform: Floats) -> float:
        fit = np.sum(transform * (self.linear - 0.5 * self.times(transform)))
        return float(self.count * np.linalg.slogdet(transform[:, :-1])[1] + fit)

    def gain(self, transform: Floats) -> float:
        """How much `transform` raises the auxiliary function above the identity."""
        return self.objective(transform) - self.objective(identity(len(transform)))

    def is_well_posed(self) -> bool:
        """False if the frames do not span the space, as when they are too few or all alike."""
        eigenvalues = np.linalg.eigvalsh(self.quadratic.sum(axis=0))
        return bool(eigenvalues[0] * _LARGEST_CONDITION > eigenvalues[-1] > 0)


def maximize(stats: CmllrStats, start: Floats, sweeps: int = 40) -> Floats:
    """Update the rows in turn, from `start`; no update lowers the auxiliary function."""
    transform = np.array(start, np.float64)
    inverses, linear = np.linalg.inv(stats.quadratic), np.ascontiguousarray(stats.linear)
    if not transform.shape == linear.shape == inverses.shape[:2]:
        raise ValueError("the transform and its statistics disagree in size")
    for _ in range(sweeps):
        _sweep(transform, np.linalg.inv(transform[:, :-1]), inverses, linear, float(stats.count))
    return transform


@vector_kernel
def _sweep(
    transform: Floats, inverse: Floats, inverses: Floats, linear: Floats, count: float
) -> None:
    """Row by row, w = (step * cofactors + linear[row]) inverses[row] (Gales, 1998).

    transform and linear are [D, D + 1], and inverses [D, D + 1, D + 1]. `inverse` [D, D] is that
    of A, kept current by rank-one updates.
    """
    dim = len(transform)
    toward, fitted, change = np.empty(dim + 1), np.empty(dim + 1), np.empty(dim)
    for row in range(dim):
        cofactors = inverse[:, row].copy()
        for i in range(dim + 1):
            toward[i], fitted[i] = 0.0, inverses[row, i, dim] * linear[row, dim]
            for j in range(dim):
                toward[i] += inverses[row, i, j] * cofactors[j]
                fitted[i] += inverses[row, i, j] * linear[row, j]
        curvature, slope = 0.0, 0.0
        for j in range(dim):
            curvature += cofactors[j] * toward[j]
            slope += cofactors[j] * fitted[j]
        # Of the quadratic's two roots, the one with the slope's sign has the higher objective.
        root = np.sqrt(slope**2 + 4 * curvature * count)
        step = 2 * count / (slope + (root if slope >= 0 else -root))
        change[:] = 0.0
        for i in range(dim + 1):
            updated = step * toward[i] + fitted[i]
            for j in range(dim if i < dim else 0):
                change[j] += (updated - transform[row, i]) * inverse[i, j]
            transform[row, i] = updated
        for i in range(dim):
            for j in range(dim):
                inverse[i, j] -= cofactors[i] * change[j] / (1 + change[row])


class AffineAdapter(FeatureAdapter):
    """Any method whose parameters are a [D, D + 1] matrix."""

    @property
    def neutral(self) -> Floats:
        return identity(self.model.gmm.dim)

    def transform(self, params: Floats, feats: Floats) -> tuple[Floats, float]:
        changed, log_jacobian = transform_frames(params, feats)
        if not np.isfinite(log_jacobian):
            raise UtteranceError("its transform is singular; estimate it again")
        return changed, log_jacobian

    def statistics(self, gmm: GmmSet, evidence: Evidence, start: Floats | None) -> CmllrStats:
        """Statistics of the frames as they came, with posteriors of the frames under `start`."""
        seen = evidence
        if start is not None:
            seen = evidence.with_feats(self.transform(start, evidence.feats)[0])
        return CmllrStats.of(gmm, evidence.feats, seen.under(gmm))


class CmllrAdapter(AffineAdapter):
    def estimate(self, evidence: Evidence, start: Floats | None = None) -> Estimate:
        if evidence.count < max(self.options.min_count, 1):
            return self.fall_back()
        stats = self.statistics(self.model.gmm, evidence, start)
        if not stats.is_well_posed():
            return self.fall_back()
        transform = maximize(stats, self.neutral if start is None else start)
        return Estimate(transform.astype(np.float32), stats.gain(transform))

"""The auxiliary function of labelled transforms, and its maximum."""

from dataclasses import dataclass, fields

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.posteriors import weighted_scatters
from ivadapt.adapt.cmllr.estimate import CmllrStats, _sweep, frame_targets
from ivadapt.adapt.labelled.transforms import LabelledEvidence, Transforms
from ivadapt.arrays import Floats

MIN_BIAS_COUNT = 20.0
_SWEEPS = 20
_LARGEST_CONDITION = 1e6  # the products are summed in single precision


@dataclass
class TransformStats:
    """Sums over frames y, each with a precision p and q, the mean over the variance, a dimension.

    With x = A[e] y + b[l], the auxiliary function sums log|det A[e]| + q.x - p.x^2 / 2.
    """

    counts: Floats  # [E, L]
    linear: Floats  # [E, D, D]: q y
    means_invvars: Floats  # [L, D]: q
    quadratic: Floats  # [E, D, D, D]: p y y'
    cross: Floats  # [E, L, D, D]: p y
    precisions: Floats  # [L, D]: p

    @classmethod
    def of(
        cls, gmm: GmmSet, data: LabelledEvidence, transforms: Transforms
    ) -> tuple["TransformStats", float]:
        """The statistics under `transforms`, and the log-likelihood there."""
        (evidence, labels), posteriors = data, data.under(gmm, transforms)[1]
        means_invvars, precisions = frame_targets(gmm, len(evidence.feats), posteriors)
        weights = np.bincount(evidence.frames, evidence.weights, len(evidence.feats))
        stats = cls.zeros(len(transforms.matrices), *transforms.biases.shape)
        pairs = np.where(
            weights > 0, labels.matrices * len(stats.means_invvars) + labels.biases, -1
        )
        for pair in np.unique(pairs[pairs >= 0]).tolist():
            frames, (matrix, bias) = (
                np.flatnonzero(pairs == pair),
                divmod(pair, len(stats.means_invvars)),
            )
            feats, scaled, precision = (
                evidence.feats[frames],
                means_invvars[frames],
                precisions[frames],
            )
            stats.counts[matrix, bias] = weights[frames].sum()
            stats.linear[matrix] += scaled.T @ feats
            stats.means_invvars[bias] += scaled.sum(axis=0)
            stats.quadratic[matrix] += weighted_scatters(feats, precision)
            stats.cross[matrix, bias] = precision.T @ feats
            stats.precisions[bias] += precision.sum(axis=0)
        return stats, posteriors.log_likelihood

    @classmethod
    def zeros(cls, matrices: int, biases: int, dim: int) -> "TransformStats":
        return cls(
            np.zeros((matrices, biases)),
            np.zeros((matrices, dim, dim)),
            np.zeros((biases, dim)),
            np.zeros((matrices, dim, dim, dim)),
            np.zeros((matrices, biases, dim, dim)),
            np.zeros((biases, dim)),
        )

    def __iadd__(self, other: "TransformStats") -> "TransformStats":
        for field in fields(self):
            getattr(self, field.name)[...] += getattr(other, field.name)
        return self

    def objective(self, transforms: Transforms) -> float:
        by_matrix, by_bias = self._curvature_times(transforms)
        return float(
            self.counts.sum(axis=1) @ transforms.log_dets
            + np.sum(transforms.matrices * (self.linear - 0.5 * by_matrix))
            + np.sum(transforms.biases * (self.means_invvars - 0.5 * by_bias))
        )

    def as_prior(self, centre: Transforms, weight: float) -> "TransformStats":
        """A Gaussian prior at `centre`, whose precision is `weight` times this curvature.

        It charges for how far transforms move these frames from where `centre` puts them.
        """
        by_matrix, by_bias = self._curvature_times(centre)
        parts = 0 * self.counts, by_matrix, by_bias, self.quadratic, self.cross, self.precisions
        return TransformStats(*(weight * part for part in parts))

    def pooled(self, transforms: Transforms) -> CmllrStats:
        """The statistics of one further transform, that follows `transforms` for all labels."""
        matrices, biases = transforms.matrices, transforms.biases
        dim, transposed = biases.shape[1], matrices.transpose(0, 2, 1)
        moved = (self.cross @ transposed[:, None]).sum(axis=0)  # [L, D, D]: p A y
        sums = moved + self.precisions[:, :, None] * biases[:, None]  # p x
        quadratic = np.empty((dim, dim + 1, dim + 1))
        quadratic[:, :dim, :dim] = (
            (matrices[:, None] @ self.quadratic @ transposed[:, None]).sum(axis=0)
            + sums.transpose(1, 2, 0) @ biases
            + biases.T @ moved.transpose(1, 0, 2)
        )
        quadratic[:, dim, :dim] = quadratic[:, :dim, dim] = sums.sum(axis=0)
        quadratic[:, dim, dim] = self.precisions.sum(axis=0)
        linear = (self.linear @ transposed).sum(axis=0) + self.means_invvars.T @ biases
        count = float(self.counts.sum())
        return CmllrStats(
            count, np.column_stack([linear, self.means_invvars.sum(axis=0)]), quadratic
        )

    def _curvature_times(self, transforms: Transforms) -> tuple[Floats, Floats]:
        """The sums of p x y for each matrix, and of p x for each bias."""
        matrices, biases = transforms.matrices, transforms.biases
        by_matrix = (self.quadratic @ matrices[..., None])[..., 0]
        by_matrix += np.einsum("eldi,ld->edi", self.cross, biases)
        return by_matrix, np.einsum("eldi,edi->ld", self.cross, matrices) + self.precisions * biases


def maximize_transforms(
    stats: TransformStats, start: Transforms, min_count: float, sweeps: int = _SWEEPS
) -> Transforms:
    """Update each matrix row by row, and the biases after it; no step lowers the objective.

    A matrix with under `min_count` frames, or with frames that do not span the space, stays as it
    is, and so does a bias with too few. A row's update allows for how the biases will follow it:
    holding them still reaches the same maximum, but far more slowly.
    """
    matrices, counts = start.matrices.copy(), stats.counts.sum(axis=1)
    is_free = (stats.counts.sum(axis=0) >= MIN_BIAS_COUNT)[:, None]
    freedom = np.divide(1, stats.precisions, out=np.zeros_like(stats.precisions), where=is_free)

    def best_biases() -> Floats:
        rest = stats.means_invvars - np.einsum("eldi,edi->ld", stats.cross, matrices)
        return np.where(is_free, freedom * rest, start.biases)

    solvers = {}
    for label in np.flatnonzero((counts >= min_count) & (counts > 0)):
        cross = stats.cross[label].transpose(1, 2, 0)
        absorbed = (cross * freedom.T[:, None]) @ cross.transpose(0, 2, 1)
        curvature = stats.quadratic[label] - absorbed
        smallest = np.linalg.eigvalsh(curvature.sum(axis=0))[0]
        if smallest * _LARGEST_CONDITION > np.linalg.norm(stats.quadratic[label].sum(axis=0), 2):
            solvers[label] = absorbed, np.pad(np.linalg.inv(curvature), [(0, 0), (0, 1), (0, 1)])
    for _ in range(sweeps):
        for label, (absorbed, inverses) in solvers.items():
            linear = stats.linear[label] - np.einsum(
                "ldi,ld->di", stats.cross[label], best_biases()
            )
            linear -= (absorbed @ matrices[label][:, :, None])[:, :, 0]
            matrices[label] = _update_rows(matrices[label], inverses, linear, float(counts[label]))
    return Transforms(matrices, best_biases())


def _update_rows(matrix: Floats, inverses: Floats, linear: Floats, count: float) -> Floats:
    """CMLLR's update, with zeros in the place of its offset."""
    no_offset = np.zeros(len(matrix))
    affine = np.column_stack([matrix, no_offset])
    _sweep(affine, np.linalg.inv(matrix), inverses, np.column_stack([linear, no_offset]), count)
    return affine[:, :-1]

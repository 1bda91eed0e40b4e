"""The auxiliary function of labelled transforms, its maximum, and online adaptation by it."""

from dataclasses import dataclass, fields, replace

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.posteriors import weighted_scatters
from ivadapt.adapt.adapter import Estimate
from ivadapt.adapt.cmllr.adapter import CmllrStats, _sweep, frame_targets, identity, maximize
from ivadapt.adapt.labelled.options import OnlineOptions
from ivadapt.adapt.labelled.transforms import LabelledEvidence, Transforms
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError
from ivadapt.io.bundle import Bundle

MIN_BIAS_COUNT = 20.0
_SWEEPS = 20
_LARGEST_CONDITION = 1e6  # the products are summed in single precision
_CURVATURE = ("quadratic", "cross", "precisions")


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


@dataclass(frozen=True, eq=False)
class TrainedTransforms:
    """Transforms, and the canonical mixtures that score their output.

    `typical` holds the curvature of an average training frame, which gives the prior its shape.
    """

    transforms: Transforms
    gmm: GmmSet
    typical: TransformStats

    def to_arrays(self) -> dict[str, Floats | Ints]:
        arrays = {"matrices": self.transforms.matrices, "biases": self.transforms.biases}
        arrays |= {f"prior-{name}": getattr(self.typical, name) for name in _CURVATURE}
        singles = {name: array.astype(np.float32) for name, array in arrays.items()}
        return {**singles, **self.gmm.to_arrays("canonical")}

    @classmethod
    def from_bundle(
        cls, bundle: Bundle, sizes: tuple[int, int], original: GmmSet
    ) -> "TrainedTransforms":
        """Read transforms for `sizes` labels, which were trained from the mixtures `original`."""
        gmm, dim = GmmSet.from_bundle(bundle, "canonical"), original.dim
        matrices = bundle.array("matrices", (sizes[0], dim, dim)).astype(np.float64)
        biases = bundle.array("biases", (sizes[1], dim)).astype(np.float64)
        empty = TransformStats.zeros(*sizes, dim)
        curvature = {
            name: bundle.array(f"prior-{name}", getattr(empty, name).shape).astype(np.float64)
            for name in _CURVATURE
        }
        fits = gmm.dim == dim and np.array_equal(gmm.offsets, original.offsets)
        if not (fits and np.linalg.slogdet(matrices)[0].all()):
            raise IvadaptError(f"{bundle.name}: its model or matrices are damaged; train it again")
        return cls(Transforms(matrices, biases), gmm, replace(empty, **curvature))

    def adapt(
        self, data: LabelledEvidence, options: OnlineOptions, start: Floats | None = None
    ) -> Estimate:
        """Re-estimate the transforms on a hypothesis. `start` gives the first posteriors."""
        evidence, trained = data.evidence, self.transforms
        if evidence.count < MIN_BIAS_COUNT or not np.ptp(evidence.feats[evidence.frames], 0).all():
            return Estimate(trained.to_params(), fell_back=True)
        current = trained if start is None else Transforms.from_params(start, len(trained.matrices))
        for _ in range(options.num_iters):
            stats = TransformStats.of(self.gmm, data, current)[0]
            centre = self._move_together(stats, options) if options.shared_transform else trained
            shrunk = self.typical.as_prior(centre, options.prior_count * len(trained.matrices))
            shrunk += stats
            current = maximize_transforms(shrunk, centre, options.min_count)
        params, gain = current.to_params(), stats.objective(current) - stats.objective(trained)
        return Estimate(params, gain, np.array_equal(params, trained.to_params()))

    def _move_together(self, stats: TransformStats, options: OnlineOptions) -> Transforms:
        """The trained transforms, followed by one transform that is estimated from all frames."""
        shrunk = self.typical.as_prior(self.transforms, options.shared_prior_count)
        shrunk += stats
        pooled = shrunk.pooled(self.transforms)
        if not pooled.is_well_posed():
            return self.transforms
        return self.transforms.followed_by(maximize(pooled, identity(self.gmm.dim)))

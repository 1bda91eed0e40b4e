"""What adaptive training leaves, and online adaptation starts from."""

from dataclasses import dataclass, replace

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.adapt.adapter import Estimate
from ivadapt.adapt.cmllr.estimate import identity, maximize
from ivadapt.adapt.labelled.options import OnlineOptions
from ivadapt.adapt.labelled.stats import MIN_BIAS_COUNT, TransformStats, maximize_transforms
from ivadapt.adapt.labelled.transforms import LabelledEvidence, Transforms
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError
from ivadapt.io.bundle import Bundle

_CURVATURE = ("quadratic", "cross", "precisions")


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
        """Most of what sets a speaker apart is common to the labels, so all frames can teach it."""
        shrunk = self.typical.as_prior(self.transforms, options.shared_prior_count)
        shrunk += stats
        pooled = shrunk.pooled(self.transforms)
        if not pooled.is_well_posed():
            return self.transforms
        return self.transforms.followed_by(maximize(pooled, identity(self.gmm.dim)))

"""The method `mllr`."""

import numpy as np

from ivadapt.acoustic.likelihoods import GmmScores, Scores
from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.adapter import Adapter, Estimate
from ivadapt.adapt.evidence import Evidence
from ivadapt.adapt.mllr.options import MAX_CLASSES, MllrOptions
from ivadapt.adapt.mllr.transforms import MeanTransforms
from ivadapt.adapt.stats import SparseStats
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError
from ivadapt.io.bundle import Bundle


class MllrAdapter(Adapter):
    """Parameters are the classes' D x (D + 1) transforms, one below the other.

    Their height gives the number of classes, from which the regression tree follows.
    """

    options: MllrOptions

    def __init__(
        self, model: AcousticModel, options: MllrOptions, bundle: Bundle | None = None
    ) -> None:
        super().__init__(model, options)
        self._own = MeanTransforms(model.gmm, options.num_classes)
        self._by_classes = {self._own.tree.num_classes: self._own}

    @property
    def neutral(self) -> Floats:
        return np.concatenate(self._own.identity)

    def estimate(self, evidence: Evidence, start: Floats | None = None) -> Estimate:
        options, gmm = self.options, self.model.gmm
        if not evidence.count or evidence.count < options.min_count:
            return self.fall_back()
        posteriors = evidence.under(gmm if start is None else gmm.adapted(self._means(start)))
        stats = SparseStats.of(evidence, gmm, posteriors)
        transforms, gain = self._own.estimate(stats, options.min_count, options.prior_count)
        return Estimate(np.concatenate(transforms), gain)

    def apply(self, params: Floats, feats: Floats, pdfs: Ints | None = None) -> Scores:
        return GmmScores(self.model.gmm.adapted(self._means(params)), feats)

    def check_params(self, params: Floats, source: str) -> None:
        dim = self.model.gmm.dim
        classes, rest = divmod(len(params), dim)
        if (
            params.shape[1:] != (dim + 1,)
            or rest
            or not 1 <= classes <= MAX_CLASSES
            or self._transforms(classes).tree.num_classes != classes
        ):
            raise IvadaptError(
                f"{source} has the shape {params.shape}, but mllr and {self.model.name} take a "
                f"{dim} x {dim + 1} matrix for each class; give the --method that estimated it"
            )

    def _transforms(self, classes: int) -> MeanTransforms:
        if classes not in self._by_classes:
            self._by_classes[classes] = MeanTransforms(self.model.gmm, classes)
        return self._by_classes[classes]

    def _means(self, params: Floats) -> Floats:
        dim = self.model.gmm.dim
        transforms = params.astype(np.float32).reshape(-1, dim, dim + 1)
        return self._transforms(len(transforms)).means(transforms)

"""The method `eigenvoice`: principal components of the training speakers' models."""

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt import speakers
from ivadapt.adapt.adapter import Estimate
from ivadapt.adapt.evidence import Evidence
from ivadapt.adapt.interpolation import InterpolatingAdapter, Subspace, ml_weights, shifted_means
from ivadapt.adapt.options import SpeakerWeightOptions
from ivadapt.adapt.stats import SparseStats
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError
from ivadapt.io.bundle import Bundle


class EigenvoiceAdapter(InterpolatingAdapter):
    """Parameters are [1 + E]: the weight of the mean voice, then those of the eigenvoices."""

    file_kind = speakers.KIND
    file_version = speakers.VERSION
    options: SpeakerWeightOptions

    def __init__(self, model: AcousticModel, options: SpeakerWeightOptions, bundle: Bundle) -> None:
        super().__init__(model, options)
        self._voices = bundle.array("voices", (None, *model.gmm.means.shape))
        if not len(self._voices):
            raise IvadaptError(f"{bundle.name}: has no voices; run build-speaker-models again")

    @property
    def neutral(self) -> Floats:
        return np.zeros(len(self._voices), np.float32)

    def mixtures(self, params: Floats, rows: Ints | None = None) -> GmmSet:
        return self.model.gmm.adapted(shifted_means(self._means, self._voices, params, rows))

    def _estimate(self, evidence: Evidence, stats: SparseStats) -> Estimate:
        if len(self._voices) == 1:  # one training speaker spans no direction
            return self.fall_back()
        gmm, iterations = self.model.gmm, self.options.num_iters
        ridge = np.full(len(self._voices) - 1, self.options.weight_prior)
        weights, gain = ml_weights(self._space, evidence, stats, gmm, iterations, ridge)
        return Estimate(np.append(1, weights).astype(np.float32), gain)

    def _space(self, rows: Ints) -> Subspace:
        voices = self._voices.take(rows, axis=1)
        return Subspace(self._means[rows] + voices[0], voices[1:])

"""The methods `eigenvoice` and `rsw`, which combine the training speakers' own models."""

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.adapter import Estimate
from ivadapt.adapt.cluster import speaker_models
from ivadapt.adapt.cluster.base import InterpolatingAdapter
from ivadapt.adapt.cluster.options import RswOptions, WeightOptions
from ivadapt.adapt.cluster.shifting import shifted_means
from ivadapt.adapt.cluster.weights import Subspace, ml_weights
from ivadapt.adapt.evidence import Evidence
from ivadapt.adapt.stats import SparseStats
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError
from ivadapt.io.bundle import Bundle


class EigenvoiceAdapter(InterpolatingAdapter):
    """Parameters are [1 + E]: the weight of the mean voice, then those of the eigenvoices."""

    file_kind = speaker_models.KIND
    file_version = speaker_models.VERSION

    def __init__(self, model: AcousticModel, options: WeightOptions, bundle: Bundle) -> None:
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
        weights, gain = ml_weights(self._space, evidence, stats, gmm, iterations)
        return Estimate(np.append(1, weights).astype(np.float32), gain)

    def _space(self, rows: Ints) -> Subspace:
        voices = self._voices.take(rows, axis=1)
        return Subspace(self._means[rows] + voices[0], voices[1:])


class RswAdapter(InterpolatingAdapter):
    """Parameters are [1 + S]: the weight of the unadapted model, then each training speaker's."""

    file_kind = speaker_models.KIND
    file_version = speaker_models.VERSION
    options: RswOptions

    def __init__(self, model: AcousticModel, options: RswOptions, bundle: Bundle) -> None:
        super().__init__(model, options)
        self._speakers = speaker_models.SpeakerModels.from_bundle(bundle, model.gmm)

    @property
    def neutral(self) -> Floats:
        return np.eye(1, 1 + len(self._speakers), dtype=np.float32).ravel()

    def mixtures(self, params: Floats, rows: Ints | None = None) -> GmmSet:
        means = np.float32(params.sum()) * self._means
        for speaker in np.flatnonzero(params[1:]).tolist():
            gaussians, shifts = self._speakers.of_speaker(speaker)
            means[gaussians] += params[1 + speaker] * shifts
        return self.model.gmm.adapted(means)

    def _estimate(self, evidence: Evidence, stats: SparseStats) -> Estimate:
        options, gmm = self.options, self.model.gmm
        chosen = np.argsort(-self._speakers.gains(stats, gmm), kind="stable")[: options.num_atoms]

        def space_at(rows: Ints) -> Subspace:
            shifts = self._speakers.shifts_at(chosen.tolist(), rows)
            return Subspace.of_models(self._means[rows], shifts)

        params = np.zeros_like(self.neutral)
        params[1 + chosen], gain = ml_weights(space_at, evidence, stats, gmm, options.num_iters)
        return Estimate(params, gain)

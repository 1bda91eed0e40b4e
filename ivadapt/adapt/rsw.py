"""The method `rsw`, reference speaker weighting: a sum of the likeliest speakers' models."""

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt import speakers
from ivadapt.adapt.adapter import Estimate, at_most
from ivadapt.adapt.evidence import Evidence
from ivadapt.adapt.interpolation import InterpolatingAdapter, Subspace, ml_weights
from ivadapt.adapt.options import RswOptions
from ivadapt.adapt.stats import SparseStats
from ivadapt.arrays import Floats, Ints
from ivadapt.io.bundle import Bundle


class RswAdapter(InterpolatingAdapter):
    """Parameters are [1 + S]: the weight of the unadapted model, then each training speaker's."""

    file_kind = speakers.KIND
    file_version = speakers.VERSION
    options: RswOptions

    def __init__(self, model: AcousticModel, options: RswOptions, bundle: Bundle) -> None:
        super().__init__(model, options)
        self._speakers = speakers.SpeakerModels.from_bundle(bundle, model.gmm)

    @property
    def neutral(self) -> Floats:
        return np.eye(1, 1 + len(self._speakers), dtype=np.float32).ravel()

    def unmet_options(self) -> dict[str, str]:
        return at_most("num-atoms", self.options.num_atoms, len(self._speakers), "speakers")

    def mixtures(self, params: Floats, rows: Ints | None = None) -> GmmSet:
        means, chosen = np.float32(params.sum()) * self._means, np.flatnonzero(params[1:])
        rows = np.arange(len(means)) if rows is None else rows
        shifts = self._speakers.shifts_at(chosen.tolist(), rows)
        means[rows] += np.tensordot(params[1 + chosen], shifts, 1)
        return self.model.gmm.adapted(means)

    def _estimate(self, evidence: Evidence, stats: SparseStats) -> Estimate:
        options, gmm = self.options, self.model.gmm
        chosen = np.argsort(-self._speakers.gains(stats, gmm), kind="stable")[: options.num_atoms]

        def space_at(rows: Ints) -> Subspace:
            shifts = self._speakers.shifts_at(chosen.tolist(), rows)
            # A prior draws the weights to 0, which must then stand for the unadapted model.
            form = Subspace if options.weight_prior else Subspace.of_models
            return form(self._means[rows], shifts)

        params, ridge = np.zeros_like(self.neutral), np.full(len(chosen), options.weight_prior)
        weights, gain = ml_weights(space_at, evidence, stats, gmm, options.num_iters, ridge)
        params[0], params[1 + chosen] = 1 - weights.sum() if options.weight_prior else 0, weights
        return Estimate(params, gain)

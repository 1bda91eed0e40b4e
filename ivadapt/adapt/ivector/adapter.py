"""The method `ivector`."""

import numpy as np

from ivadapt.acoustic.likelihoods import GmmScores
from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.adapter import Adapter, Estimate
from ivadapt.adapt.canonical import PREFIX, read_canonical
from ivadapt.adapt.evidence import Evidence
from ivadapt.adapt.ivector.bases import KIND, VERSION, Bases
from ivadapt.adapt.ivector.options import IvectorOptions
from ivadapt.adapt.ivector.posterior import ivector_posterior, shifted_means
from ivadapt.adapt.stats import SparseStats
from ivadapt.arrays import Floats, Ints
from ivadapt.io.bundle import Bundle


class IvectorAdapter(Adapter):
    """The parameters are the iVector; bases that were not used get zeros."""

    file_kind, file_version = KIND, VERSION

    def __init__(self, model: AcousticModel, options: IvectorOptions, bundle: Bundle) -> None:
        super().__init__(model, options)
        self.bases = Bases.from_bundle(bundle, model.gmm)
        self._moved, self._movers = read_canonical(bundle, model).gmm, self.bases.vectors
        if self._moved is not model.gmm:
            shape = (self._moved.num_gaussians, self.bases.rank, model.gmm.dim)
            self._movers = np.ascontiguousarray(bundle.array(f"{PREFIX}-bases", shape), np.float32)

    @property
    def neutral(self) -> Floats:
        return np.zeros(self.bases.rank, np.float32)

    def estimate(self, evidence: Evidence, start: Floats | None = None) -> Estimate:
        if not evidence.supports_an_estimate(self.options.min_frames):
            return self.fall_back()
        gmm, options = self.model.gmm, self.options
        seen_by = (
            gmm
            if start is None
            else gmm.adapted(shifted_means(self.bases.vectors, gmm, start, evidence.pdfs))
        )
        stats = SparseStats.of(evidence, gmm, evidence.under(seen_by))
        scale = options.stats_scale or self.bases.scale
        rank = min(options.num_bases or self.bases.rank, self.bases.rank)
        posterior = ivector_posterior(self.bases.vectors, gmm, stats, scale, rank)
        ivector = self.neutral
        ivector[:rank] = posterior.mean
        return Estimate(ivector, posterior.gain / scale)

    def apply(self, params: Floats, feats: Floats, pdfs: Ints | None = None) -> GmmScores:
        if not params.any():  # nothing is known, and a canonical model fits only the average voice
            return GmmScores(self.model.gmm, feats)
        means = shifted_means(self._movers, self._moved, params, pdfs)
        return GmmScores(self._moved.adapted(means), feats)

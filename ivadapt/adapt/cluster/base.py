"""What the methods that weigh trained models have in common."""

from abc import abstractmethod

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.likelihoods import GmmScores, Scores
from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.adapter import Adapter, Estimate
from ivadapt.adapt.cluster.options import WeightOptions
from ivadapt.adapt.evidence import Evidence
from ivadapt.adapt.stats import SparseStats
from ivadapt.arrays import Floats, Ints


class InterpolatingAdapter(Adapter):
    options: WeightOptions

    def __init__(self, model: AcousticModel, options: WeightOptions) -> None:
        super().__init__(model, options)
        self._means = model.gmm.means.astype("float32")

    @abstractmethod
    def mixtures(self, params: Floats, rows: Ints | None = None) -> GmmSet:
        """The adapted model. If `rows` is given, only those Gaussians need be right."""

    @abstractmethod
    def _estimate(self, evidence: Evidence, stats: SparseStats) -> Estimate:
        """Parameters from enough evidence, whose statistics are centred on the unadapted means."""

    def estimate(self, evidence: Evidence, start: Floats | None = None) -> Estimate:
        if not evidence.count or evidence.count < self.options.min_count:
            return self.fall_back()
        gmm = self.model.gmm
        latest = gmm if start is None else self.mixtures(start, gmm.gaussians_of(evidence.pdfs))
        return self._estimate(evidence, SparseStats.of(evidence, gmm, evidence.under(latest)))

    def apply(self, params: Floats, feats: Floats, pdfs: Ints | None = None) -> Scores:
        rows = None if pdfs is None else self.model.gmm.gaussians_of(pdfs)
        return GmmScores(self.mixtures(params, rows), feats)

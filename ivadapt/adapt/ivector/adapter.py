"""The method `ivector`."""

import numpy as np

from ivadapt.acoustic.likelihoods import GmmScores
from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.adapter import Adapter, Estimate, at_most
from ivadapt.adapt.canonical import TARGET, read_model
from ivadapt.adapt.evidence import Evidence
from ivadapt.adapt.ivector.bases import (
    KIND,
    TARGET_BASES,
    VERSION,
    Bases,
    ivector_posterior,
    shifted_means,
)
from ivadapt.adapt.ivector.options import IvectorOptions
from ivadapt.adapt.stats import SparseStats
from ivadapt.arrays import Floats, Ints
from ivadapt.io.bundle import Bundle


class IvectorAdapter(Adapter):
    """The parameters are the iVector; bases that were not used get zeros.

    It is measured on the model itself, unless the file has a target with bases of its own.
    """

    file_kind, file_version = KIND, VERSION

    def __init__(self, model: AcousticModel, options: IvectorOptions, bundle: Bundle) -> None:
        super().__init__(model, options)
        self.target = read_model(bundle, TARGET, model).gmm
        self.bases = Bases.from_bundle(bundle, model.gmm)
        self.target_vectors = self.bases.vectors
        if self.target is not model.gmm:
            shape = (self.target.num_gaussians, self.bases.rank, self.target.dim)
            self.target_vectors = np.ascontiguousarray(bundle.array(TARGET_BASES, shape), "f4")

    @property
    def neutral(self) -> Floats:
        return np.zeros(self.bases.rank, np.float32)

    def unmet_options(self) -> dict[str, str]:
        return at_most("num-bases", self.options.num_bases or 0, self.bases.rank, "bases")

    def estimate(self, evidence: Evidence, start: Floats | None = None) -> Estimate:
        if not evidence.supports_an_estimate(self.options.min_frames):
            return self.fall_back()
        gmm, vectors, options = self.target, self.target_vectors, self.options
        seen_by = gmm
        if start is not None:
            earlier = start / options.stretch
            seen_by = gmm.adapted(shifted_means(vectors, gmm, earlier, evidence.pdfs))
        stats = SparseStats.of(evidence, gmm, evidence.under(seen_by))
        scale = options.stats_scale or self.bases.scale
        rank = min(options.num_bases or self.bases.rank, self.bases.rank)
        posterior = ivector_posterior(vectors, gmm, stats, scale, rank)
        ivector = self.neutral
        ivector[:rank] = options.stretch * posterior.mean
        return Estimate(ivector, posterior.gain / scale)

    def apply(self, params: Floats, feats: Floats, pdfs: Ints | None = None) -> GmmScores:
        gmm = self.model.gmm
        return GmmScores(gmm.adapted(shifted_means(self.bases.vectors, gmm, params, pdfs)), feats)

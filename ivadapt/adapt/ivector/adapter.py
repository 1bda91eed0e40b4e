"""The method `ivector`."""

import numpy as np

from ivadapt.acoustic.likelihoods import GmmScores
from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.adapter import Adapter, Estimate
from ivadapt.adapt.canonical import CANONICAL, TARGET, read_model
from ivadapt.adapt.evidence import Evidence
from ivadapt.adapt.ivector.bases import KIND, VERSION, Bases
from ivadapt.adapt.ivector.options import IvectorOptions
from ivadapt.adapt.ivector.posterior import ivector_posterior, shifted_means
from ivadapt.adapt.stats import SparseStats
from ivadapt.arrays import Floats, Ints
from ivadapt.io.bundle import Bundle


class IvectorAdapter(Adapter):
    """The parameters are the iVector; bases that were not used get zeros.

    The bases are those of the model's own Gaussians, unless the file was trained adaptively. They
    then belong to its target, and move all of a state's canonical Gaussians together.
    """

    file_kind, file_version = KIND, VERSION

    def __init__(self, model: AcousticModel, options: IvectorOptions, bundle: Bundle) -> None:
        super().__init__(model, options)
        self.target = read_model(bundle, TARGET, model).gmm
        self.canonical = read_model(bundle, CANONICAL, model).gmm
        self.bases = Bases.from_bundle(bundle, self.target)

    @property
    def neutral(self) -> Floats:
        return np.zeros(self.bases.rank, np.float32)

    def estimate(self, evidence: Evidence, start: Floats | None = None) -> Estimate:
        if not evidence.supports_an_estimate(self.options.min_frames):
            return self.fall_back()
        gmm, vectors, options = self.target, self.bases.vectors, self.options
        seen_by = gmm
        if start is not None:
            seen_by = gmm.adapted(shifted_means(vectors, gmm, start, evidence.pdfs))
        stats = SparseStats.of(evidence, gmm, evidence.under(seen_by))
        scale = options.stats_scale or self.bases.scale
        rank = min(options.num_bases or self.bases.rank, self.bases.rank)
        posterior = ivector_posterior(vectors, gmm, stats, scale, rank)
        ivector = self.neutral
        ivector[:rank] = posterior.mean
        return Estimate(ivector, posterior.gain / scale)

    def apply(self, params: Floats, feats: Floats, pdfs: Ints | None = None) -> GmmScores:
        gmm, vectors = self.model.gmm, self.bases.vectors
        if not params.any():  # nothing is known, and a canonical model fits only the average voice
            return GmmScores(gmm, feats)
        if self.target is gmm:
            return GmmScores(gmm.adapted(shifted_means(vectors, gmm, params, pdfs)), feats)
        shifts = params.astype(np.float32) @ vectors
        means = self.canonical.means + shifts.take(self.canonical.pdf_of, axis=0)
        return GmmScores(self.canonical.adapted(means), feats)

    def remove_speaker(self, params: Floats, feats: Floats, gaussians: Ints) -> Floats:
        """Each frame, less what the iVector moves its Gaussian by."""
        return np.asarray(feats - (params @ self.bases.vectors)[gaussians])

"""The method `sat-fmllr`: fMLLR towards a speaker-adaptively trained model, as in Kaldi.

The unadapted model plays the part of Kaldi's `final.alimdl`, and the adapter file holds the
mixtures of its `final.mdl`, which have only ever seen transformed frames.
"""

from pathlib import Path

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.likelihoods import GmmScores, Scores
from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.canonical import CANONICAL, read_model
from ivadapt.adapt.cmllr.adapter import CmllrAdapter, CmllrStats
from ivadapt.adapt.cmllr.options import CmllrOptions
from ivadapt.adapt.evidence import Evidence
from ivadapt.arrays import Floats, Ints
from ivadapt.io.bundle import Bundle, write_bundle

KIND, VERSION = "sat-model", 1


def write_sat_model(name: str | Path, model: AcousticModel, canonical: GmmSet) -> None:
    write_bundle(name, KIND, VERSION, model.gmm.fingerprint, canonical.to_arrays(CANONICAL))


class SatAdapter(CmllrAdapter):
    file_kind, file_version = KIND, VERSION

    def __init__(self, model: AcousticModel, options: CmllrOptions, bundle: Bundle) -> None:
        super().__init__(model, options)
        self._canonical = read_model(bundle, CANONICAL, model)

    @property
    def canonical(self) -> AcousticModel:
        return self._canonical

    def statistics(self, gmm: GmmSet, evidence: Evidence, start: Floats | None) -> CmllrStats:
        """CMLLR statistics, with the unadapted model's posteriors until there is a transform."""
        canonical = self.canonical.gmm
        if start is None and np.array_equal(gmm.offsets, canonical.offsets):
            return CmllrStats.of(canonical, evidence.feats, evidence.under(gmm))
        return super().statistics(canonical, evidence, start)

    def apply(self, params: Floats, feats: Floats, pdfs: Ints | None = None) -> Scores:
        """Adapted scores. With no transform they are the unadapted model's, which fits better."""
        if np.array_equal(params, self.neutral):
            return GmmScores(self.model.gmm, feats)
        return super().apply(params, feats, pdfs)

"""One unrestricted transform a key, in the form of Kaldi's fMLLR matrices."""

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.adapt.adapter import Estimate, FeatureAdapter
from ivadapt.adapt.cmllr.estimate import CmllrStats, identity, maximize, transform_frames
from ivadapt.adapt.evidence import Evidence
from ivadapt.arrays import Floats
from ivadapt.errors import UtteranceError


class AffineAdapter(FeatureAdapter):
    """Any method whose parameters are a [D, D + 1] matrix."""

    @property
    def neutral(self) -> Floats:
        return identity(self.model.gmm.dim)

    def transform(self, params: Floats, feats: Floats) -> tuple[Floats, float]:
        changed, log_jacobian = transform_frames(params, feats)
        if not np.isfinite(log_jacobian):
            raise UtteranceError("its transform is singular; estimate it again")
        return changed, log_jacobian

    def statistics(self, gmm: GmmSet, evidence: Evidence, start: Floats | None) -> CmllrStats:
        """Statistics of the frames as they came, with posteriors of the frames under `start`."""
        seen = evidence
        if start is not None:
            seen = evidence.with_feats(self.transform(start, evidence.feats)[0])
        return CmllrStats.of(gmm, evidence.feats, seen.under(gmm))


class CmllrAdapter(AffineAdapter):
    def estimate(self, evidence: Evidence, start: Floats | None = None) -> Estimate:
        if evidence.count < max(self.options.min_count, 1):
            return self.fall_back()
        stats = self.statistics(self.model.gmm, evidence, start)
        if not stats.is_well_posed():
            return self.fall_back()
        transform = maximize(stats, self.neutral if start is None else start)
        return Estimate(transform.astype(np.float32), stats.gain(transform))

"""Adapting to a call: what its earlier utterances showed of the speaker."""

from ivadapt.adapt.evidence import Evidence
from ivadapt.model.systems import Pass

# VTLN warps every frame again for each estimate, so the memory of a call is bounded.
MAX_CARRIED_FRAMES = 1500


class CarriedEvidence:
    """Each step's evidence from the latest utterances of one stream."""

    def __init__(self) -> None:
        self._earlier: dict[Pass, list[Evidence]] = {}
        self._latest: dict[Pass, Evidence] = {}

    def pooled_with(self, method: Pass, evidence: Evidence) -> Evidence:
        """The open utterance's `evidence`, after that of the utterances that were kept."""
        self._latest[method] = evidence
        return Evidence.pool([*self._earlier.get(method, ()), evidence])

    def close_utterance(self, keep: bool) -> None:
        for method, evidence in self._latest.items() if keep else ():
            kept = self._earlier.setdefault(method, [])
            kept.append(evidence)
            while len(kept) > 1 and sum(len(one.feats) for one in kept) > MAX_CARRIED_FRAMES:
                del kept[0]
        self._latest.clear()

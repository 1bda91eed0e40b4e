"""What earlier speech has shown of the speaker. It enters the pipeline nowhere else."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from ivadapt.adapt.adapter import Adapter
from ivadapt.adapt.evidence import Evidence
from ivadapt.pipeline.passes import Hypothesis
from ivadapt.pipeline.voice import Voice

# VTLN warps every frame again for each estimate, so the memory of a call is bounded.
MAX_CARRIED_FRAMES = 1500


@dataclass(frozen=True, eq=False)
class History:
    """`carried` holds, for each step's adapter, the evidence of a call's latest utterances.

    `voice` is the model's Gaussians as a profile has moved them.
    """

    carried: Mapping[Adapter, tuple[Evidence, ...]] = field(default_factory=dict)
    voice: Voice | None = None

    def pooled_with(self, adapter: Adapter, evidence: list[Evidence]) -> Evidence:
        """The earlier evidence for `adapter`, followed by the new."""
        return Evidence.pool([*self.carried.get(adapter, ()), *evidence])

    def carrying(self, hypothesis: Hypothesis) -> "History":
        """This history with the evidence of one more utterance."""
        carried = dict(self.carried)
        for step in hypothesis.steps:
            if step.evidence:
                kept = (*carried.get(step.adapter, ()), step.evidence)
                while len(kept) > 1 and sum(len(e.feats) for e in kept) > MAX_CARRIED_FRAMES:
                    kept = kept[1:]
                carried[step.adapter] = kept
        return replace(self, carried=carried)


NO_HISTORY = History()

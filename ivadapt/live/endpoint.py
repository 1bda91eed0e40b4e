"""When an utterance of a stream has ended: a few declared rules, as in Kaldi."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ivadapt.options import option

COMPLETE_COST = 2.0  # the final cost up to which the words so far are a whole sentence


class EndpointRule(NamedTuple):
    """Holds after `silence` seconds, if ending the sentence adds at most `final_cost`."""

    silence: float
    final_cost: float


@dataclass(frozen=True)
class EndpointOptions:
    """How a stream is cut into utterances. Times are in seconds."""

    end_silence: float = option(
        0.5, "Seconds of silence that end a complete sentence.", minimum=0.1, maximum=10
    )
    max_utterance: float = option(
        20.0, "Cut speech that has gone on for this many seconds.", minimum=2, maximum=120
    )
    speech_threshold: float = option(
        6.0, "Decibels by which speech stands above the line's noise.", above=0, maximum=60
    )
    speech_margin: float = option(
        0.3, "Seconds on each side of the speech that are recognised too.", minimum=0, maximum=2
    )

    @property
    def rules(self) -> tuple[EndpointRule, ...]:
        """The less the words so far look like a whole sentence, the longer a caller may pause."""
        return (
            EndpointRule(self.end_silence, COMPLETE_COST),
            EndpointRule(self.end_silence + 0.5, 8.0),
            EndpointRule(self.end_silence + 1.5, math.inf),
        )

    def has_ended(self, silence: float, final_cost: float) -> bool:
        return any(silence >= rule.silence and final_cost <= rule.final_cost for rule in self.rules)

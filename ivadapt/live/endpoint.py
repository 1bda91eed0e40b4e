"""The timers of a question, and the rule for how long a pause must be to end an utterance."""

from dataclasses import dataclass
from typing import NamedTuple

from ivadapt.options import option

_END_SILENCE = 0.5
# A pause of 1 s can seem 1.6 s long, since the faint edges of words are not counted as speech.
_MORE_IF_OPEN, _MORE_IF_UNFINISHED = 1.3, 1.5
_PACE_FACTOR = 1.5  # a caller who has paused may pause this many times as long before the next word
# Kaldi's final costs, up to which the words so far are surely, or possibly, a whole sentence.
_WHOLE_COST, _NEARLY_WHOLE_COST = 2.0, 8.0


class Progress(NamedTuple):
    """What the words so far amount to.

    `final_cost` is what ending the sentence here adds to the best path. A grammar also tells
    whether they are a whole sentence, and whether a longer one begins with them.
    """

    final_cost: float = 0.0
    is_whole: bool = True
    may_continue: bool = False


@dataclass(frozen=True)
class EndpointOptions:
    """How a stream is cut into answers. Times are in seconds."""

    end_silence: float | None = option(
        None,
        "Seconds of silence that end a complete sentence; unset, 0.5, or more for a slow caller.",
        minimum=0.1,
        maximum=10,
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
    incomplete_silence: float | None = option(
        None,
        "Seconds of silence that end a sentence that could go on; unset, 1.8 to 2.",
        minimum=0.1,
        maximum=20,
    )
    no_input: float | None = option(
        None, "Report no input if nothing begins within this many seconds.", above=0, maximum=3600
    )
    key_timeout: float = option(
        3.0, "Seconds after a key in which another may follow.", minimum=0.1, maximum=60
    )

    def silence_after(self, progress: Progress, longest_pause: float = 0.0) -> float:
        """The silence that ends an utterance, in which the caller has paused for that long."""
        complete = self.end_silence or _END_SILENCE
        open_ended = self.incomplete_silence or complete + _MORE_IF_OPEN
        if not progress.is_whole or progress.final_cost > _NEARLY_WHOLE_COST:
            return self.incomplete_silence or complete + _MORE_IF_UNFINISHED
        if progress.may_continue:
            return open_ended
        wait = complete + 0.5 * (progress.final_cost > _WHOLE_COST)
        if self.end_silence is None:
            wait = max(wait, _PACE_FACTOR * longest_pause)
        return max(min(wait, open_ended), complete)

    def shortest_silence(self, longest_pause: float = 0.0) -> float:
        """The least that `silence_after` can be, whatever the words."""
        return min(self.silence_after(p, longest_pause) for p in (Progress(), Progress(0, False)))

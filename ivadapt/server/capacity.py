"""How many calls the cores can hold, and how far behind the calls in progress are.

A server that only reacted to delay would take a burst of calls before the first of them spoke. So
it predicts their cost from the CPU time that audio has been taking, and watches the delay too.
"""

import math
import os
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

TICK_SECONDS = 0.1

_MEMORY_SECONDS = 1200.0  # of audio, over which a cost is averaged
_ACTIVE_SECONDS = 5.0  # a call that has sent nothing for longer is on hold, and costs nothing
_SETTLED_SECONDS = 5.0  # calls open with silence, which says nothing of how much they will speak
_USUAL_SPEECH_SHARE, _LEAST_SPEECH_SHARE = 0.6, 0.3
_USUAL_NETWORK_COST = 0.002
_LATE_SECONDS = 0.3
_FEWEST_LATE_CALLS = 4  # fewer may be late for reasons of their own


class Costs(NamedTuple):
    """CPU seconds that a second of audio takes, within an utterance and between them."""

    speech: float
    silence: float


@dataclass(eq=False)
class Pace:
    """One call's progress. `backlog` is the seconds by which its next audio is late already."""

    heard_at: float
    backlog: float = 0.0

    def delay(self, idle: float, work: float, audio: float) -> float:
        """The lateness of a reply, given the seconds since the last, of its work and of its audio.

        Audio that waits in a socket's buffer cannot be seen, but a call has some whenever the
        server takes longer over its audio than the audio lasts.
        """
        delay = max(self.backlog - idle, 0.0) + work
        self.backlog = max(delay - audio, 0.0)
        return delay


@dataclass
class _Mean:
    """A mean over seconds of audio, in which the oldest fade."""

    value: float
    seconds: float

    def add(self, total: float, seconds: float) -> None:
        if seconds > 0:
            self.value += (total - self.value * seconds) / (self.seconds + seconds)
            self.seconds = min(self.seconds + seconds, _MEMORY_SECONDS)


class Capacity:
    """`awake` is a clock that stands still while this process is kept from running."""

    def __init__(self, processes: int, max_load: float, rehearsed: Costs) -> None:
        self.calls: set[Pace] = set()
        self.awake = 0.0
        self._processes, self._cores, self._max_load = processes, count_cores(), max_load
        self._speech_share = _Mean(_USUAL_SPEECH_SHARE, 60.0)
        self._network = _Mean(_USUAL_NETWORK_COST, 60.0)
        self._ticked_at, self._cpu_at_tick = time.monotonic(), time.thread_time()
        self._audio_since_tick = 0.0
        self.expect(rehearsed)

    def expect(self, rehearsed: Costs) -> None:
        """Start from what a newly loaded model cost in its rehearsal."""
        self._speech, self._silence = _Mean(rehearsed.speech, 5.0), _Mean(rehearsed.silence, 5.0)

    def spent(self, cpu: float, audio: float, is_speech: bool, call_seconds: float) -> None:
        """Count the CPU seconds that some seconds of a call's audio took."""
        # A kernel that compiles on first use must not pass for the cost of all calls.
        (self._speech if is_speech else self._silence).add(min(cpu, 0.5 + audio), audio)
        if call_seconds > _SETTLED_SECONDS:
            self._speech_share.add(audio * is_speech, audio)
        self._audio_since_tick += audio

    def tick(self) -> None:
        """To be called on the event loop, every `TICK_SECONDS`."""
        now, cpu = time.monotonic(), time.thread_time()
        self.awake += min(now - self._ticked_at, 2 * TICK_SECONDS)
        if self._audio_since_tick >= 10 * TICK_SECONDS:  # with fewer calls, other work outweighs
            self._network.add(cpu - self._cpu_at_tick, self._audio_since_tick)
        self._ticked_at, self._cpu_at_tick, self._audio_since_tick = now, cpu, 0.0

    @property
    def most_calls(self) -> float:
        """What the decoding processes, the event loop and all the cores can each hold."""
        if not self._max_load:
            return math.inf
        share, network = max(self._speech_share.value, _LEAST_SPEECH_SHARE), self._network.value
        decoding = share * self._speech.value + (1 - share) * self._silence.value
        load = max(decoding / self._processes, network, (decoding + network) / self._cores)
        return max(self._max_load // load, 1)

    @property
    def backlog(self) -> float:
        return max((call.backlog for call in self._active()), default=0.0)

    def why_full(self) -> str | None:
        """Why one more call cannot be taken, if it cannot."""
        if len(self._active()) >= self.most_calls:
            return f"its cores hold {self.most_calls:g} calls at once"
        return self.why_late()

    def why_late(self) -> str | None:
        """How far behind the calls are, if so many are late that no work should be added."""
        active = self._active()
        late = sum(call.backlog > _LATE_SECONDS for call in active)
        if self._max_load and late >= max(_FEWEST_LATE_CALLS, len(active) / 4):
            return f"its calls are up to {self.backlog:.1f} s behind"
        return None

    def _active(self) -> list[Pace]:
        return [call for call in self.calls if self.awake - call.heard_at < _ACTIVE_SECONDS]


def count_cores() -> int:
    with suppress(AttributeError):  # macOS has no affinity
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1

"""Live audio whose channels may carry one speaker, or a speaker each."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ivadapt.arrays import Floats, Ints
from ivadapt.features.activity import holds_speech
from ivadapt.io.audio.channels import group_channels
from ivadapt.io.audio.recording import FULL_SCALE
from ivadapt.live.stream import Final, Stream

# Audio waits until this much of it shows whether it holds speech, and whose.
_PROBE_SECONDS = 1.5
_OVERLAP_SECONDS = 0.7


class ChannelStreams:
    """One stream of the mix if the first speech is on all the channels, and else one for each."""

    def __init__(self, open_stream: Callable[[], Stream], rate: int, channels: int) -> None:
        self._rate = rate
        self._streams: dict[int | None, Stream] = {None: open_stream()}
        self._streams |= {channel: open_stream() for channel in range(channels) if channels > 1}
        self._is_decided = channels == 1
        self._held: Floats = np.zeros((0, channels), np.float32)

    def __iter__(self) -> Iterator[Stream]:
        """The streams in use. The first is the mix's, or else the first channel's."""
        return iter(self._streams.values())

    @property
    def in_utterance(self) -> bool:
        return any(stream.in_utterance for stream in self)

    @property
    def partial(self) -> str:
        return " | ".join(stream.partial for stream in self if stream.partial)

    def accept(self, samples: Floats | Ints) -> list[Final]:
        """As `Stream.accept`. Words are marked by channel if the channels are kept apart."""
        if self._is_decided or not len(samples):
            return self._feed(samples)
        scale = FULL_SCALE if samples.dtype.kind == "i" else 1
        self._held = np.concatenate([self._held, samples / scale], dtype=np.float32)
        return self._probe(False) if len(self._held) >= _PROBE_SECONDS * self._rate else []

    def finish(self) -> list[Final]:
        finals = self._probe(True) if len(self._held) else []
        return finals + self._gather(lambda _, stream: stream.finish())

    def _probe(self, is_last: bool) -> list[Final]:
        held, rate = self._held, self._rate
        samples = held * np.float32(FULL_SCALE)
        # Speech that has only just begun would say too little about the channels.
        count = len(held) if is_last else len(held) - round(_OVERLAP_SECONDS * rate)
        if any(holds_speech(column, rate) for column in samples[:count].T):
            is_mixed = len(group_channels(samples, rate)[0].channels) == held.shape[1]
            self._streams = {c: s for c, s in self._streams.items() if (c is None) == is_mixed}
            self._is_decided, count = True, len(held)
        self._held = held[count:]
        return self._feed(held[:count])

    def _feed(self, samples: Floats | Ints) -> list[Final]:
        if not len(samples):
            return []
        return self._gather(
            lambda c, stream: stream.accept(samples if c is None else samples[:, c])
        )

    def _gather(self, run: Callable[[int | None, Stream], list[Final]]) -> list[Final]:
        """Until it is decided, all the streams keep time, and only the mix is heard from."""
        finals = [
            on_channel(final, channel)
            for channel, stream in self._streams.items()
            for final in run(channel, stream)
            if (self._is_decided or channel is None) and not (channel and final.no_input)
        ]
        return sorted(finals, key=lambda final: final.start)


def on_channel(final: Final, channel: int | None) -> Final:
    """The same final, with its words marked as that channel's."""
    return replace(final, words=tuple(replace(word, channel=channel) for word in final.words))

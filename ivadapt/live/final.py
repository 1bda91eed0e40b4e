"""What a stream gives for each answer."""

from dataclasses import dataclass, field, replace

from ivadapt.arrays import Ints
from ivadapt.pipeline.transcript import Transcript


@dataclass(frozen=True)
class Final(Transcript):
    """An answer in a stream: words, or `keys`, or `no_input`. If `rejected`, it is a no match.

    Times are seconds from the start of the stream, and `start` and `end` bound the audio that was
    recognised. `unadapted` and `audio`, as 16-bit samples, are there if they were asked for.
    """

    start: float = 0.0
    end: float = 0.0
    unadapted: Transcript | None = None
    keys: str = ""
    no_input: bool = False
    audio: Ints | None = field(default=None, compare=False, repr=False)

    @classmethod
    def of(
        cls, transcript: Transcript, start: float, end: float, unadapted: Transcript | None = None
    ) -> "Final":
        """From transcripts whose times count from `start`."""
        parts = vars(_delayed(transcript, start))
        unadapted = unadapted and _delayed(unadapted, start)
        return cls(**parts, start=round(start, 4), end=round(end, 4), unadapted=unadapted)


def _delayed(transcript: Transcript, seconds: float) -> Transcript:
    words = tuple(
        replace(word, start=round(word.start + seconds, 4), end=round(word.end + seconds, 4))
        for word in transcript.words
    )
    return replace(transcript, words=words)

"""What recognition gives, and the forms in which it is printed."""

import json
from dataclasses import asdict, dataclass


@dataclass(frozen=True)
class Word:
    """`start` and `end` are seconds from the start of the audio; `confidence` is from 0 to 1."""

    text: str
    start: float
    end: float
    confidence: float


@dataclass(frozen=True)
class Alternative:
    """One sentence of an n-best list, and the probability that it is the one that was said."""

    text: str
    confidence: float
    tags: tuple[str, ...] = ()


@dataclass(frozen=True)
class Transcript:
    """The words of one utterance, and `remarks` on anything unusual about its audio or search.

    `confidence` is the probability that the best sentence is right. If that was too low, the
    utterance is `rejected`, and its one word is `[unk]`. `tags` are the grammar's, in order.
    `alternatives` are there if several were asked for, and begin with the best sentence.
    """

    words: tuple[Word, ...] = ()
    remarks: tuple[str, ...] = ()
    confidence: float = 0.0
    rejected: bool = False
    tags: tuple[str, ...] = ()
    alternatives: tuple[Alternative, ...] = ()

    @property
    def text(self) -> str:
        return " ".join(word.text for word in self.words)


@dataclass(frozen=True)
class Place:
    """Where an utterance lies, in the terms of a CTM file."""

    recording: str
    channel: str = "1"
    offset: float = 0.0


def text_line(key: str, transcript: Transcript) -> str:
    """Several sentences get a line each, keyed as by Kaldi's `lattice-to-nbest`."""
    if transcript.alternatives and not transcript.rejected:
        return "".join(
            f"{key}-{n} {one.text}\n" for n, one in enumerate(transcript.alternatives, 1)
        )
    return f"{key} {transcript.text}".rstrip(" ") + "\n"


def ctm_lines(place: Place, transcript: Transcript) -> str:
    return "".join(
        f"{place.recording} {place.channel} {place.offset + word.start:.2f} "
        f"{word.end - word.start:.2f} {word.text} {word.confidence:.2f}\n"
        for word in transcript.words
    )


def json_line(key: str, transcript: Transcript) -> str:
    record = {"key": key, "text": transcript.text, **asdict(transcript)}
    return json.dumps(record, ensure_ascii=False) + "\n"

"""What recognition gives, and the forms in which it is printed."""

import json
import re
from dataclasses import asdict, dataclass, field
from typing import Any


@dataclass(frozen=True)
class Word:
    """`start` and `end` are seconds from the start of the audio; `confidence` is from 0 to 1.

    `channel` counts from 0, and is there only if the recording's channels hold different speech.
    """

    text: str
    start: float
    end: float
    confidence: float
    channel: int | None = None


@dataclass(frozen=True)
class Alternative:
    """One sentence of an n-best list, and the probability that it is the one that was said."""

    text: str
    confidence: float
    tags: tuple[str, ...] = ()
    value: Any = field(default=None, hash=False)


@dataclass(frozen=True)
class Transcript:
    """The words of one utterance, and `remarks` on anything unusual about its audio or search.

    `confidence` is the probability that the best sentence is right. If that was too low, the
    utterance is `rejected`, and its one word is `[unk]`. `tags` are the grammar's, in order, and
    `value` is what the grammar makes of the sentence: any JSON value, or None without one.
    `alternatives` are there if several were asked for, and begin with the best sentence.
    """

    words: tuple[Word, ...] = ()
    remarks: tuple[str, ...] = ()
    confidence: float = 0.0
    rejected: bool = False
    tags: tuple[str, ...] = ()
    alternatives: tuple[Alternative, ...] = ()
    value: Any = field(default=None, hash=False)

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
            f"{key}-{n} {sentence.text}\n" for n, sentence in enumerate(transcript.alternatives, 1)
        )
    return f"{key} {transcript.text}".rstrip(" ") + "\n"


def ctm_lines(place: Place, transcript: Transcript) -> str:
    """CTM counts channels from 1, and takes a line that begins with `;;` for a comment."""
    recording = re.sub(r"^;;", "_;;", place.recording)
    return "".join(
        f"{recording} {place.channel if word.channel is None else word.channel + 1} "
        f"{place.offset + word.start:.2f} {word.end - word.start:.2f} {word.text} "
        f"{word.confidence:.2f}\n"
        for word in transcript.words
    )


def json_line(key: str, transcript: Transcript) -> str:
    """Bytes of a file name that are not UTF-8 become escapes, so that the line stays valid."""
    record = {"key": key, "text": transcript.text, **asdict(transcript, dict_factory=_fields)}
    return json.dumps(record, ensure_ascii=False).encode(errors="backslashreplace").decode() + "\n"


def _fields(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Only a stereo word has a channel, and a final's audio is never printed."""
    return {
        name: value
        for name, value in pairs
        if name != "audio" and (name != "channel" or value is not None)
    }

"""What every kind of list is read into, and the headings by which its columns are known."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from ivadapt.corpora.labels.spans import Interval, parse_time
from ivadapt.errors import IvadaptError

IGNORED = "-"
# For each column the headings that mean it, surest first, in lower case and without spaces.
HEADINGS = {
    "audio": "audio audiofile audiopath audiofilepath audiofilename file filename filepath path "
    "wav wavfile wavpath wavfilename recording clip",
    "text": "normalizedtext textnormalized normalizedtranscription texttn text transcript "
    "transcription sentence phrase transcripts rawtext txt wrd prompt",
    "word": "word words keyword command label class",
    "speaker": "speaker speakerid speakername spk spkid talker caller callerid clientid userid",
    "set": "set split subset partition",
    "id": "uttid utteranceid utt key",
    "gender": "gender sex",
    "age": "age",
    "start": "start starttime begin begintime onset tmin xmin offset",
    "end": "end endtime stop stoptime tmax xmax",
    "duration": "duration dur length",
}
TIMES = ("start", "end", "duration")
_UNIT = re.compile(r"(in)?(ms|msec|millis(econds)?|(?P<seconds>s|secs?|seconds))$")
_LEAST_SAMPLE_RATE = 4000


@dataclass(frozen=True)
class Row:
    """The cells of one line by column name; a column that the list lacks is absent."""

    place: str
    cells: dict[str, str]

    @classmethod
    def of_span(cls, place: str, audio: str, span: Interval, **cells: str) -> "Row":
        times = {"start": str(span.start), "end": str(span.end)} if span.end >= 0 else {}
        return cls(place, {"audio": audio, "text": span.text, **times, **cells})

    def times(self) -> tuple[float, float]:
        """The start and end in seconds. A duration alone says nothing of where speech lies."""
        if not self.cells.get("start") and not self.cells.get("end"):
            return 0.0, -1.0
        start, end, duration = (self._time(name) for name in TIMES)
        start = start or 0.0
        if end is None:
            return start, -1.0 if duration is None else start + duration
        if duration and (rate := (end - start) / duration) > _LEAST_SAMPLE_RATE:
            rate = round(rate / 25) * 25  # SpeechBrain counts samples, but its duration is seconds
            return start / rate, end / rate
        return start, end

    def _time(self, name: str) -> float | None:
        text = self.cells.get(name, "")
        if text in ("", "-1"):
            return None
        number = text.removesuffix("ms").removesuffix("s").strip()
        if (time := parse_time(number)) is None:
            raise IvadaptError(
                f"{self.place}: the {name} {text!r} is not a time in the recording; write seconds, "
                "as in 12.5, or rename the column"
            )
        return time / 1000 if text.endswith("ms") else time


@dataclass(frozen=True)
class AudioList:
    """A file that names recordings. One with no words in it may still give speakers or sets."""

    path: Path
    form: str
    rows: list[Row] = field(default_factory=list)
    fault: str = ""  # why it cannot be read; the rows then name only the audio, if that
    is_labelled: bool = True  # whether a header or a syntax says which field is which
    beside: tuple[Path, ...] = ()  # further files that were read with it

    @property
    def is_side(self) -> bool:
        """Whether the list has no words, and can only add speakers or sets to another."""
        return (
            not self.fault and bool(self.rows) and {"text", "word"}.isdisjoint(self.rows[0].cells)
        )


def name_columns(headings: Sequence[str]) -> list[str]:
    """The column that each heading means."""
    plain = [_plain(heading)[0] for heading in headings]
    names = [IGNORED] * len(headings)
    for name, known in HEADINGS.items():
        found = next((plain.index(h) for h in known.split() if h in plain), None)
        if found is not None:
            names[found] = name
    if "start" in names and "end" not in names:  # beside an onset, an offset is the end
        others = (i for i, h in enumerate(plain) if h == "offset" and names[i] == IGNORED)
        if (index := next(others, None)) is not None:
            names[index] = "end"
    if "start" in names and names.count("end") + names.count("duration") == 0:
        index = names.index("start")
        names[index] = "start" if plain[index] == "offset" else IGNORED
    return names


def named_cells(
    names: Sequence[str], headings: Sequence[str], cells: Iterable[str]
) -> dict[str, str]:
    """The cells by column, with the unit that a heading gives its times."""
    named = {}
    for index, (name, cell) in enumerate(zip(names, cells, strict=False)):
        if name != IGNORED:
            has_unit = name in TIMES and cell and index < len(headings)
            named[name] = cell + _plain(headings[index])[1] if has_unit else cell
    return named


@lru_cache(1024)
def _plain(heading: str) -> tuple[str, str]:
    """A heading as `HEADINGS` has it, and "ms" if it says so."""
    letters = re.sub(r"[\W_]", "", heading).lower()
    unit = _UNIT.search(letters)
    if unit and any(letters[: unit.start()] in HEADINGS[name].split() for name in TIMES):
        return letters[: unit.start()], "" if unit["seconds"] else "ms"
    return re.sub(r"\(.*\)|[\W_]", "", heading).lower(), ""

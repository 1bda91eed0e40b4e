"""`suspect-labels.tsv`: the recordings whose label looks wrong."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from ivadapt.evaluate.printing import tab_separated
from ivadapt.io.files.outputs import write_text

SUSPECTS_FILE = "suspect-labels.tsv"

_COLUMNS = ["path", "label", "heard", "score", "reason", "start", "end", "speaker"]


class Suspect(NamedTuple):
    """A recording, its label, and what the model took it for. A higher `score` is worse.

    `start` and `end` are in seconds, for a segment of a longer recording.
    """

    path: str
    label: str
    heard: str
    score: float
    speaker: str = ""
    reason: str = ""
    start: float | None = None
    end: float | None = None


def worst_first(suspects: Iterable[Suspect]) -> list[Suspect]:
    return sorted(suspects, key=lambda each: (-each.score, each.path))


def write_suspects(path: Path, suspects: Iterable[Suspect]) -> None:
    rows = [
        [*s[:3], f"{s.score:.2f}", s.reason, _time(s.start), _time(s.end), s.speaker]
        for s in worst_first(suspects)
    ]
    text_columns = [name not in ("score", "start", "end") for name in _COLUMNS]
    write_text(path, tab_separated([_COLUMNS, *rows], text_columns))


def _time(seconds: float | None) -> str:
    return "" if seconds is None else f"{seconds:.3f}"

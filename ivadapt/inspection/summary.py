"""What is said about a file or a table's entries, and its two printed forms."""

import json
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from ivadapt.evaluate.printing import aligned, printable
from ivadapt.inspection.source import Source

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VERSION = 1
_WIDEST_CELL = 160

Row = Mapping[str, Any]
T = TypeVar("T")

_SAMPLED = 20
_BLOCK_VALUES = 1 << 20
_STORAGE = {
    b"\0BFM": "binary, float32",
    b"\0BFV": "binary, float32",
    b"\0BDM": "binary, float64",
    b"\0BDV": "binary, float64",
    b"\0BCM ": "compressed, a byte a value by column (CM)",
    b"\0BCM2": "compressed, two bytes a value (CM2)",
    b"\0BCM3": "compressed, a byte a value (CM3)",
    b"\0B": "binary",
    b"\xd6": "binary",
    b"RIFF": "WAV",
}


@dataclass
class Listing:
    """The first `rows` of `total`."""

    title: str
    rows: list[Row]
    total: int


@dataclass
class Summary:
    """`kind` is a stable name; `about` says in a sentence what such a file is for."""

    kind: str
    about: str
    facts: dict[str, Any] = field(default_factory=dict)
    listings: list[Listing] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    draw: Callable[["Figure"], None] | None = None
    keyed: bool = False  # whether --key was put to use

    def add(
        self, title: str, rows: Iterable[Row], total: int | None = None, limit: int = 0
    ) -> None:
        """List `rows`, or the first `limit`. With `total` given, no others are computed."""
        if total is None:
            rows = list(rows)
            total = len(rows)
        if shown := list(islice(rows, limit or None)):
            self.listings.append(Listing(title, shown, total))


def shape_text(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape)) or "scalar"


def as_json(name: str, summary: Summary) -> str:
    """The summary as one line of JSON, in which values that are not finite are null."""
    lists = {part.title: {"total": part.total, "rows": part.rows} for part in summary.listings}
    record = {"version": VERSION, "name": name, "kind": summary.kind, "about": summary.about}
    record |= {"facts": summary.facts, "lists": lists, "notes": summary.notes}
    return json.dumps(_plain(record), ensure_ascii=False, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {_plain(str(key)): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.7g}") if math.isfinite(value) else None
    return value.encode("utf-8", "replace").decode() if isinstance(value, str) else value


def as_text(name: str, summary: Summary, whole: bool = False) -> str:
    """The summary as text. Unless `whole`, very long values are cut."""
    width = None if whole else _WIDEST_CELL
    lines = [printable(f"{name}: {summary.kind}"), printable(summary.about)]
    if summary.facts:
        facts = [[_cell(label, None), _cell(fact, width)] for label, fact in summary.facts.items()]
        lines += ["", *_columns(facts, [False, False])]
    for listing in summary.listings:
        lines += ["", _heading(listing), *_listing_lines(listing, width)]
    if summary.notes:
        lines += ["", *(printable(f"Note: {note}") for note in summary.notes)]
    return "\n".join(lines)


def _heading(listing: Listing) -> str:
    shown, title = len(listing.rows), printable(listing.title.capitalize())
    part = f" (the first {shown} of {listing.total}; --limit 0 shows all)"
    return f"{title}{part if shown < listing.total else ''}:"


def _listing_lines(listing: Listing, width: int | None) -> list[str]:
    columns = list(dict.fromkeys(column for row in listing.rows for column in row))
    cells = [[_cell(row.get(column), width) for column in columns] for row in listing.rows]
    numeric = [
        any(isinstance(row.get(column), int | float | np.number) for row in listing.rows)
        and not any(isinstance(row.get(column), str) for row in listing.rows)
        for column in columns
    ]
    header = [[printable(column) for column in columns]] if len(columns) > 1 else []
    return _columns(header + cells, numeric)


def _columns(rows: list[list[str]], flush_right: list[bool]) -> list[str]:
    return ["  " + line for line in aligned(rows, [not right for right in flush_right])]


def _cell(value: Any, width: int | None) -> str:
    text = _spell(value)
    text = text if width is None or len(text) <= width else text[: width - 4] + " ..."
    return printable(text.replace("\t", " "))


def _spell(value: Any) -> str:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return ", ".join(f"{key}: {_spell(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return " ".join(map(_spell, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.0f}" if 1e5 <= abs(value) < 1e12 else f"{value:.5g}"
    return "-" if value is None else str(value)


class Entries(Generic[T]):
    """Iterate once. `sample` holds the first values beforehand, and `shown` those to list after."""

    def __init__(self, source: Source, pairs: Iterator[tuple[str, T]]) -> None:
        self.source = source
        opening = list(islice(pairs, _SAMPLED))
        self.sample = [value for _, value in opening]
        self.shown: dict[str, T] = {}
        self.count = 0
        self._pairs = chain(opening, pairs)

    def __iter__(self) -> Iterator[tuple[str, T]]:
        limit = self.source.options.limit
        for key, value in self._pairs:
            self.count += 1
            if not limit or self.count <= limit:
                self.shown[key] = value
            yield key, value

    @property
    def first(self) -> tuple[str, T]:
        return next(iter(self.shown.items()))

    @property
    def in_full(self) -> bool:
        """Whether one entry was asked for."""
        return self.source.options.key is not None


@dataclass
class Spread:
    """The range and moments of the finite values seen so far."""

    count: int = 0
    not_finite: int = 0
    low: float = np.inf
    high: float = -np.inf
    total: float = 0.0
    squares: float = 0.0

    @classmethod
    def of(cls, values: NDArray[Any]) -> "Spread":
        return cls().add(values)

    def add(self, values: NDArray[Any]) -> "Spread":
        flat = values.reshape(-1)
        for start in range(0, len(flat), _BLOCK_VALUES):
            self._add_block(flat[start : start + _BLOCK_VALUES])
        return self

    def _add_block(self, values: NDArray[Any]) -> None:
        finite = values[np.isfinite(values)].astype(np.float64)
        self.count += finite.size
        self.not_finite += values.size - finite.size
        self.low = float(finite.min(initial=self.low))
        self.high = float(finite.max(initial=self.high))
        with np.errstate(all="ignore"):
            self.total += float(finite.sum())
            self.squares += float(finite @ finite)

    def facts(self) -> dict[str, float]:
        faults: dict[str, float] = {"not finite": self.not_finite} if self.not_finite else {}
        if not self.count:
            return faults
        mean = self.total / self.count
        deviation = max(self.squares / self.count - mean * mean, 0) ** 0.5
        return {"min": self.low, "max": self.high, "mean": mean, "std": deviation, **faults}


def length_facts(lengths: list[int], unit: str = "frames") -> dict[str, int]:
    return {unit: sum(lengths), "shortest": min(lengths), "longest": max(lengths)}


def storage_of(head: bytes) -> str:
    return next((form for magic, form in _STORAGE.items() if head.startswith(magic)), "text")

"""What is said about a file, and its two printed forms."""

import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from ivadapt.evaluate.printing import display_width, printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VERSION = 1
_WIDEST_CELL = 160

Row = Mapping[str, Any]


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
    """One line. Values that are not finite become null."""
    lists = {one.title: {"total": one.total, "rows": one.rows} for one in summary.listings}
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
    """Unless `whole`, very long values are cut."""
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
    widths = [max(map(display_width, column)) for column in zip(*rows, strict=True)]

    def pad(cell: str, width: int, right: bool) -> str:
        room = " " * (width - display_width(cell))
        return room + cell if right else cell + room

    return [("  " + "  ".join(map(pad, row, widths, flush_right))).rstrip() for row in rows]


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

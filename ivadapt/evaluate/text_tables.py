"""Numbers and tables as plain text."""

import math
import unicodedata
from collections.abc import Sequence


def format_p(p: float) -> str:
    return f"{p:.4f}" if p >= 1e-3 or math.isnan(p) else f"{p:.1e}"


def printable(text: str) -> str:
    """Users' text with nothing that a terminal or a table would act on."""
    return "".join("\ufffd" if unicodedata.category(c) in ("Cc", "Cs") else c for c in text)


def display_width(text: str) -> int:
    """Columns on a terminal: combining marks take none, and East Asian letters two."""
    spacing = (c for c in text if unicodedata.category(c) not in ("Mn", "Me", "Cf"))
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in spacing)


def aligned(rows: Sequence[Sequence[str]], text_columns: int) -> list[str]:
    """Lines with the first `text_columns` columns flush left and the rest flush right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(display_width, column)) for column in zip(*cells, strict=True)]

    def pad(column: int, cell: str) -> str:
        room = " " * (widths[column] - display_width(cell))
        return cell + room if column < text_columns else room + cell

    return ["  ".join(pad(*item) for item in enumerate(row)).rstrip() for row in cells]


def tab_separated(rows: Sequence[Sequence[str]], text_columns: int) -> str:
    """TSV in which a spreadsheet takes no name of the first `text_columns` for a formula."""

    def guard(column: int, cell: str) -> str:
        risky = column < text_columns and cell.startswith(("=", "+", "-", "@", '"'))
        return "'" * risky + printable(cell)

    return "".join("\t".join(guard(*item) for item in enumerate(row)) + "\n" for row in rows)

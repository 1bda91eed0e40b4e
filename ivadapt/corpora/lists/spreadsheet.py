"""Splitting a table into cells, whether a spreadsheet exported it or a script printed it."""

import csv
import re
from pathlib import Path

from ivadapt.errors import IvadaptError
from ivadapt.io.delimiters import find_delimiter
from ivadapt.io.text import decoded_lines

LINES_SAMPLED = 50

Lines = list[tuple[int, str]]
Table = list[tuple[int, list[str]]]


def read_table(path: Path) -> Table:
    return split_table(path, list(decoded_lines(path)))  # unstripped: a leading tab is a cell


def split_table(path: Path, lines: Lines, delimiter: str = "") -> Table:
    """The rows that are not blank, by line number.

    Corpora are often written with no quoting at all. So a quotation mark opens a cell of several
    lines only if it is closed before a line that is a whole row by itself.
    """
    delimiter = delimiter or find_delimiter(line for _, line in lines)
    table: Table = []
    start = width = 0
    while start < len(lines):
        number, line = lines[start]
        cells, start = line.split(delimiter), start + 1
        if '"' in line:
            record, end = _quoted(line, delimiter, path, number), start
            while record is None and end < len(lines) and line.count("\n") < LINES_SAMPLED:
                following = lines[end][1]
                if min(len(cells), following.count(delimiter) + 1) >= width > 1:
                    break
                line, end = line + following, end + 1
                record = _quoted(line, delimiter, path, number)
            if record is not None and (len(record) >= width or len(cells) != width):
                cells, start = record, end
        if any(cells := list(map(_stripped, cells))):
            table.append((number, cells))
            width = max(width, len(cells)) if len(table) < 5 and all(cells) else width or len(cells)
    return table


def _stripped(cell: str) -> str:
    """UTF-8 that was read in a code page may end in what looks like a no-break space."""
    cell = cell.strip(" \t\n")
    return cell if re.search("[\xc3\xa4-\xb8][\x85\xa0]$", cell) else cell.strip()


def _quoted(text: str, delimiter: str, path: Path, number: int) -> list[str] | None:
    """The cells of a record, or None while a quotation mark is open."""
    reader = csv.reader([text.rstrip("\n") + "\n", ""], delimiter=delimiter, skipinitialspace=True)
    try:
        cells = next(reader)
    except csv.Error as error:
        raise IvadaptError(f"{path}: line {number}: {error}; export it again as CSV") from None
    return cells if reader.line_num == 1 else None

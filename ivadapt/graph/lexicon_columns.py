"""Splitting a lexicon's lines into fields, whether an editor or a spreadsheet saved it."""

import csv
import logging
import re
from collections import Counter
from pathlib import Path

from ivadapt.errors import IvadaptError
from ivadapt.io.delimiters import find_delimiter
from ivadapt.io.text import ODD_SPACE, decoded_lines, describe_character, read_text, split_fields

log = logging.getLogger(__name__)

Rows = dict[int, list[str]]
"""The fields or cells of each line, by its number."""

NUMBER = re.compile(r"([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")

_MAX_UNDECODABLE_SHARE = 0.01
_LINES_NAMED = 5
_HEADINGS = (
    {"word", "words", "spelling", "orthography", "headword", "grapheme"},
    {"probability", "prob"},
    {"phones", "phonemes", "pronunciation", "pron", "ipa", "transcription"},
)


def read_fields(path: str | Path) -> Rows:
    """The word of each entry, then any numbers, then its phones."""
    lines = _entry_lines(path)
    delimiter = find_delimiter(lines.values(), "\t;,")
    # A plain lexicon may have commas and semicolons too, but not straight after its words.
    opening = "[^\t]*\t" if delimiter == "\t" else f'"?[^ \t,;]+ ?{delimiter}'
    if 2 * sum(bool(re.match(opening, line)) for line in lines.values()) > len(lines):
        cells = {number: _cells(line, delimiter) for number, line in lines.items()}
        rows = _named_columns(cells) or _checked_columns(path, cells)
        lines = {number: " ".join(row) for number, row in rows.items() if any(row)}
    return {number: _fields(path, number, line) for number, line in lines.items()}


def _entry_lines(path: str | Path) -> dict[int, str]:
    foreign: list[int] = []
    # Tabs stay, since a leading one is an empty cell.
    lines = {number: line.strip(" \n\x1a") for number, line in decoded_lines(path, foreign)}
    lines = {number: line for number, line in lines.items() if split_fields(line)}
    if len(foreign) > max(1, _MAX_UNDECODABLE_SHARE * len(lines)) or (foreign and not lines):
        read_text(path)  # the whole file is in a code page; this says so
    for number in foreign:
        log.warning("%s: line %d: left out, as its encoding is not the file's", path, number)
    return {number: line for number, line in lines.items() if not _is_comment(line)}


def _is_comment(line: str) -> bool:
    first = split_fields(line)[0]
    return first.startswith((";;;", "```")) or not first.strip("#")


def _fields(path: str | Path, number: int, line: str) -> list[str]:
    fields = split_fields(line)
    if not line.isascii() and ODD_SPACE.search(line):  # no phone has a space in it
        kept = fields[:1] if len(fields) > 1 else []
        fields = kept + split_fields(ODD_SPACE.sub(" ", " ".join(fields[len(kept) :])))
        if odd := ODD_SPACE.search(fields[0]):
            log.warning(
                "%s: line %d: its word holds %s, which does not separate words",
                *(path, number, describe_character(odd[0])),
            )
    return fields[: fields.index("#", 1)] if "#" in fields[1:] else fields


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter != "\t" and len(line) < csv.field_size_limit():
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter))]
    # A lone quotation mark is a stress mark of SAMPA.
    cells = (cell.strip() for cell in line.partition("\t#")[0].split("\t"))
    return [c[1:-1].replace('""', '"') if len(c) > 1 and c[0] == c[-1] == '"' else c for c in cells]


def _named_columns(rows: Rows) -> Rows:
    """The rows below a header that names the word and the phones; none if there is no header."""
    for header, cells in list(rows.items())[:10]:
        word, probability, phones = (
            [index for index, cell in enumerate(cells) if cell.lower() in names][:1]
            for names in _HEADINGS
        )
        if word and phones:
            return {
                number: ["_".join("".join(row[word[0] : word[0] + 1]).split())]
                + [row[index] for index in probability + phones if index < len(row)]
                for number, row in rows.items()
                if number > header
            }
    return {}


def _checked_columns(path: str | Path, rows: Rows) -> Rows:
    """Refuse the layouts in which reading all columns as fields would give wrong entries.

    A tab may stand between any two fields, as in Kaldi. So a column is only taken for something
    else if it holds what no pronunciation does.
    """
    rows = {number: cells for number, row in rows.items() if (cells := list(filter(None, row)))}
    columns = {
        number: [cell.split() for cell in cells[1:] if not NUMBER.fullmatch(cell)]
        for number, cells in rows.items()
    }
    phones = {phone for found in columns.values() if found for phone in found[0]}
    if any(len(found[0]) > 1 for found in columns.values() if found):
        extra = [n for n, found in columns.items() if found[1:] and phones.isdisjoint(found[-1])]
        if 2 * len(extra) > len(rows):
            raise IvadaptError(
                f"{path}: line {extra[0]}: it has a column beside the word and its phones; remove "
                "that column, or add a header row that names the word and the phones"
            )
        for number in extra[:_LINES_NAMED]:
            last = rows[number][-1]
            log.warning("%s: line %d: took %r for phones; put # before a note", path, number, last)
    phones |= {phone for found in columns.values() for cell in found for phone in cell}
    first_entry = min((number for number, found in columns.items() if found), default=0)
    spaced = {
        number: [field for field in split_fields(cells[0])[1:] if not NUMBER.fullmatch(field)]
        for number, cells in rows.items()
    }
    uses = Counter(field for fields in spaced.values() for field in set(fields))
    is_reversed = sum(map(len, spaced.values())) > len(rows) and not phones & uses.keys()
    for number, cells in list(rows.items()):
        is_strange = all(field not in phones and uses[field] == 1 for field in spaced[number])
        if number < first_entry and len(cells) == 1 and is_strange:
            log.warning("%s: line %d: left out %r, as a title", path, number, cells[0])
            del rows[number]
        elif len(cells) > 1 and spaced[number] and (is_reversed or is_strange):
            raise IvadaptError(
                f"{path}: line {number}: the word {cells[0]!r} holds a space; put the word in the "
                "first column, and give each part of a phrase its own line"
            )
    return rows

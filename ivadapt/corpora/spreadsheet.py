"""Reading a list of recordings as a spreadsheet exports it."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

from ivadapt.corpora.files import AUDIO_SUFFIXES
from ivadapt.errors import IvadaptError
from ivadapt.io.text import decoded_lines

DELIMITERS = "\t,;|"
IGNORED = "-"
# For each column the headings that mean it, surest first, in lower case and without spaces.
HEADINGS = {
    "audio": "audio audiofile audiopath audiofilepath audiofilename file filename filepath path "
    "wav wavfile wavpath wavfilename recording clip",
    "text": "text transcript transcription sentence phrase",
    "word": "word words keyword command label class",
    "speaker": "speaker speakerid speakername spk spkid talker caller callerid clientid",
    "set": "set split subset partition",
    "id": "uttid utteranceid utt key",
    "gender": "gender sex",
    "age": "age",
}


@dataclass(frozen=True)
class Row:
    """The cells of one line by column name; a column that the list lacks is absent."""

    place: str
    cells: dict[str, str]


Table = list[tuple[int, list[str]]]


def lists_audio(path: Path) -> bool:
    """Whether a file looks like a list of recordings."""
    try:
        table = read_table(path)
    except IvadaptError:
        return path.suffix.lower() != ".txt"  # so that reading it says what is wrong
    listed = sum(len(row) > 1 and _audio_column(row) >= 0 for _, row in table)
    return _find_header(table) is not None or 2 * listed > len(table)


def read_rows(path: Path, columns: str | None = None) -> list[Row]:
    """Read a list, finding its delimiter and its header below any title.

    `columns` names the columns, with commas between, where the header does not.
    """
    table = read_table(path)
    header = _find_header(table)
    if header is not None:
        names, body = _name_columns(table[header][1]), table[header + 1 :]
        body = [(number, row) for number, row in body if row != table[header][1]]
    else:
        first = next((i for i, (_, row) in enumerate(table) if _audio_column(row) >= 0), 0)
        names, body = [], table[first:]
    if columns:
        names = _parse_columns(columns)
    elif header is None:
        names = _two_columns(path, body)
    rows = []
    for number, row in body:
        if any(row[len(names) :]):
            raise IvadaptError(
                f"{path}: line {number}: has {len(row)} cells for {len(names)} columns; "
                "put quotes around a cell that holds the separator"
            )
        padded = row + [""] * len(names)
        cells = {name: cell for name, cell in zip(names, padded, strict=False) if name != IGNORED}
        rows.append(Row(f"{path}: line {number}", cells))
    return rows


def read_table(path: Path) -> Table:
    """Split at the delimiter that gives a header, else the most audio names, else most columns."""
    lines = list(decoded_lines(path))  # unstripped, since a leading tab is an empty cell

    def merit(delimiter: str) -> tuple[bool, int, int]:
        table = _parse(path, lines[:50], delimiter)
        named = sum(len(row) > 1 and _audio_column(row) >= 0 for _, row in table)
        return _find_header(table) is not None, named, sum(len(row) > 1 for _, row in table)

    table = _parse(path, lines, max(DELIMITERS, key=merit))
    for number, row in table:
        if any("\n" in cell and _names_audio(cell) for cell in row):
            raise IvadaptError(
                f'{path}: line {number}: a quotation mark (") is never closed; remove it'
            )
    return table


def _parse(path: Path, lines: list[tuple[int, str]], delimiter: str) -> Table:
    reader = csv.reader((line for _, line in lines), delimiter=delimiter, skipinitialspace=True)
    table, start = [], 0
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells):
                table.append((lines[start][0], cells))
            start = reader.line_num
    except csv.Error as error:
        raise IvadaptError(
            f"{path}: line {lines[start][0]}: {error}; export it again as CSV"
        ) from None
    return table


def _names_audio(cell: str) -> bool:
    return any(suffix in cell.lower() for suffix in AUDIO_SUFFIXES)


def _audio_column(row: list[str]) -> int:
    return next((i for i, cell in enumerate(row) if cell.lower().endswith(AUDIO_SUFFIXES)), -1)


def _name_columns(row: list[str]) -> list[str]:
    plain = [re.sub(r"\(.*\)|[\W_]", "", cell).lower() for cell in row]
    names = [IGNORED] * len(row)
    for name, headings in HEADINGS.items():
        found = next((plain.index(h) for h in headings.split() if h in plain), None)
        if found is not None:
            names[found] = name
    return names


def _find_header(table: Table) -> int | None:
    for index, (_, row) in enumerate(table[:50]):
        names = _name_columns(row)
        if "audio" in names and ("word" in names or "text" in names):
            return index
    return None


def _parse_columns(columns: str) -> list[str]:
    names = [name.strip().lower() for name in columns.split(",")]
    if set(names) - {*HEADINGS, IGNORED} or "audio" not in names or not {"word", "text"} & {*names}:
        raise IvadaptError(
            f"--columns {columns}: name the audio and the word or text, choosing from "
            f"{', '.join(HEADINGS)}, and {IGNORED} for a column to ignore"
        )
    return names


def _two_columns(path: Path, body: Table) -> list[str]:
    """Only a file name and one more column can be told apart without a header."""
    used = sorted({index for _, row in body for index, cell in enumerate(row) if cell})
    audio = _audio_column(body[0][1]) if body else -1
    if len(used) != 2 or audio < 0:
        raise IvadaptError(
            f"{path}: no header row names its columns; add one such as 'file,word,speaker', "
            "or give --columns audio,word,speaker in the list's order"
        )
    return [
        "audio" if index == audio else "text" if index in used else IGNORED
        for index in range(used[-1] + 1)
    ]

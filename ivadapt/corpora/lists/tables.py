"""A table of recordings: its columns by its header, or else by the shapes that corpora have."""

import re
from collections.abc import Sequence
from pathlib import Path

from ivadapt.corpora.contents import Contents, unpacked
from ivadapt.corpora.files import AUDIO_SUFFIXES
from ivadapt.corpora.labels.spans import parse_time
from ivadapt.corpora.lists.rows import HEADINGS, IGNORED, AudioList, Row, name_columns, named_cells
from ivadapt.corpora.lists.spreadsheet import LINES_SAMPLED, Table
from ivadapt.errors import IvadaptError
from ivadapt.io.text import read_lines

COMMON_VOICE, OPENSLR, LJSPEECH = "Common Voice", "an OpenSLR list", "a list in LJSpeech's form"
_OPENSLR_NAMES = re.compile("utt_spk_text|line_index")
_FLEURS = (IGNORED, "audio", IGNORED, "text", IGNORED, IGNORED, "gender")


def table_listing(
    path: Path, table: Table, files: Contents, columns: str | None = None
) -> AudioList | None:
    """Read a table of recordings, or return None. `columns` is the value of --columns."""
    if listing := _fairseq(path, table):
        return listing
    header = _find_header(table, files)
    headings = [] if header is None else table[header][1]
    if header is None:
        first = next((i for i, (_, row) in enumerate(table) if any(map(files.names_audio, row))), 0)
        body = table if _OPENSLR_NAMES.match(path.name) else table[first:]
    else:
        body = [(number, row) for number, row in table[header + 1 :] if row != headings]
    cells = [row for _, row in body]
    names, form = name_columns(headings), "a list with a header"
    audio = names.index("audio") if "audio" in names else _audio_column(cells, files, path)
    if columns:
        names, form = _parse_columns(columns), "a list with the columns given"
    elif audio is None:
        return None
    elif header is None:
        names, form = _by_shape(path, cells, audio)
    else:
        names = _completed(names, cells, audio)
        form = COMMON_VOICE if {"client_id", "path", "sentence"} <= set(headings) else form
    if not names:
        rows = [Row(f"{path}", {"audio": row[audio or 0]}) for row in cells if row[audio or 0 :]]
        fault = (
            f"{path}: no header row names its columns; add one such as 'file,word,speaker', "
            "or give --columns audio,word,speaker in the list's order"
        )
        return AudioList(path, form, rows, fault)
    rows = []
    for number, row in body:
        if any(row[len(names) :]):
            raise IvadaptError(
                f"{path}: line {number}: has {len(row)} cells for {len(names)} columns; "
                "put quotes around a cell that holds the separator"
            )
        padded = row + [""] * len(names)
        rows.append(Row(f"{path}: line {number}", named_cells(names, headings, padded)))
    return AudioList(path, form, rows, is_labelled=header is not None or bool(columns))


def are_measurements(values: Sequence[str]) -> bool:
    """Whether a column holds durations, sizes or scores. Spoken numbers are few and whole."""
    if not values or any(parse_time(value.lstrip("-")) is None for value in values):
        return False
    is_large = len(set(values)) > len(values) / 2 and min(map(len, values)) > 3
    return is_large or not all(value.isdigit() for value in values)


def _find_header(table: Table, files: Contents) -> int | None:
    for index, (_, row) in enumerate(table[:LINES_SAMPLED]):
        names = set(name_columns(row))
        if "audio" in names and names & {"word", "text"}:
            return index
        if any(map(files.names_audio, row)):  # the rows begin, so the one above may be a header
            above = name_columns(table[index - 1][1]) if index else []
            return index - 1 if len(above) > 1 and set(above) != {IGNORED} else None
    return None


def _column(rows: list[list[str]], index: int) -> list[str]:
    return [row[index] for row in rows if index < len(row) and row[index]]


def _width(rows: list[list[str]]) -> int:
    return max(map(len, rows), default=0)


def _audio_column(rows: list[list[str]], files: Contents, path: Path) -> int | None:
    """The column that names the most recordings, if that is most of the rows or of the audio."""
    if 2 * sum(len(row) > 1 for row in rows) <= len(rows):
        return None
    named = [list(filter(files.names_audio, _column(rows, i))) for i in range(_width(rows))]

    def merit(index: int) -> tuple[int, int]:
        return sum(name.lower().endswith(AUDIO_SUFFIXES) for name in named[index]), len(
            set(named[index])
        )

    best = max(range(len(named)), key=merit)
    return best if 2 * len(named[best]) > min(len(rows), len(files.audio)) else None


def _completed(names: list[str], rows: list[list[str]], audio: int) -> list[str]:
    """The columns of a header, or none if the words may be under a heading that is not known."""
    names = [*names, *[IGNORED] * (audio + 1 - len(names))]
    names[audio] = "audio"
    if "text" not in names and "word" in names:  # "words" and "label" head sentences too
        labels = _column(rows, names.index("word"))
        if 4 * sum(len(label.split()) > 3 for label in labels) > len(labels):
            names[names.index("word")] = "text"
    if {"text", "word"} & set(names):
        return names
    unknown = [
        index
        for index, name in enumerate(names)
        if name == IGNORED and (values := _column(rows, index)) and not are_measurements(values)
    ]
    if unknown and len(names) == 2:
        names[unknown[0]] = "text"
        return names
    return [] if unknown else names


def _by_shape(path: Path, rows: list[list[str]], audio: int) -> tuple[list[str], str]:
    """The columns of a list with no header; none unless their content leaves no doubt."""
    width = _width(rows)
    if (width, audio) == (len(_FLEURS), 1) and all("|" in cell for cell in _column(rows, 4)):
        return list(_FLEURS), "FLEURS"
    columns = {i: values for i in range(width) if i != audio and (values := _column(rows, i))}
    roles = _roles(columns, is_openslr=path.name.startswith("utt_spk_text"))
    if roles and path.name.startswith("line_index"):  # it has no column of speakers
        roles = {index: role for index, role in roles.items() if role != "speaker"}
    form = OPENSLR if _OPENSLR_NAMES.match(path.name) else "a list with no header"
    if unpacked(path).name == "metadata.csv":
        form = LJSPEECH
    names = ["audio" if i == audio else (roles or {}).get(i, IGNORED) for i in range(width)]
    return [] if roles is None else names, form


def _roles(columns: dict[int, list[str]], is_openslr: bool) -> dict[int, str] | None:
    order = list(columns)
    if len(order) == 1:
        return {} if are_measurements(columns[order[0]]) else {order[0]: "text"}
    if len(order) == 2 and is_openslr:
        return {order[0]: "speaker", order[1]: "text"}
    if len(order) == 2 and _are_alike(*columns.values()):  # as typed, and then normalised
        return {order[1]: "text"}
    sentences = [i for i in order if 2 * sum(" " in cell for cell in columns[i]) > len(columns[i])]
    rest = [i for i in order if i not in sentences]
    if len(rest) >= 2 and rest[1] == rest[0] + 1 and _are_times(*(columns[i] for i in rest[:2])):
        roles = _roles({i: columns[i] for i in order if i not in rest[:2]}, False)
        return roles and {rest[0]: "start", rest[1]: "end", **roles}
    rest = [i for i in rest if not all(re.search(r"[0-9][.,][0-9]", cell) for cell in columns[i])]
    if (
        len(sentences) != 1
        or len(rest) > 1
        or max(len(c.split()) for c in columns[sentences[0]]) < 3
    ):
        return None
    roles = {sentences[0]: "text"}
    # OpenSLR's line_index.csv begins with the id of the sentence.
    if rest and 2 * len(set(columns[rest[0]])) <= len(columns[rest[0]]) and rest[0] > 0:
        roles[rest[0]] = "speaker"
    return roles


def _are_alike(first: list[str], second: list[str]) -> bool:
    letters = [[re.sub(r"\W", "", cell).casefold() for cell in cells] for cells in (first, second)]
    pairs = zip(*letters, strict=False)
    return 2 * sum(a[:4] == b[:4] or a[-4:] == b[-4:] for a, b in pairs) > len(first)


def _are_times(starts: list[str], ends: list[str]) -> bool:
    pairs = [(parse_time(a), parse_time(b)) for a, b in zip(starts, ends, strict=False)]
    return not all(map(str.isdigit, ends)) and all(
        a is not None and b is not None and a < b for a, b in pairs
    )


def _fairseq(path: Path, table: Table) -> AudioList | None:
    """A folder, then files and their sizes; the words are on the same lines of a .wrd file."""
    words = path.with_suffix(".wrd")
    if path.suffix != ".tsv" or not table or len(table[0][1]) != 1 or not words.is_file():
        return None
    texts = dict(read_lines(words))
    if max(texts, default=0) != len(table) - 1:
        raise IvadaptError(f"{words}: must have a line for each recording of {path}; mend it")
    rows = [
        Row(f"{path}: line {n}", {"audio": f"{table[0][1][0]}/{row[0]}", "text": texts.get(i, "")})
        for i, (n, row) in enumerate(table[1:], 1)
    ]
    return AudioList(path, "a fairseq manifest", rows, beside=(words,))


def _parse_columns(columns: str) -> list[str]:
    names = [name.strip().lower() for name in columns.split(",")]
    if set(names) - {*HEADINGS, IGNORED} or "audio" not in names or not {"word", "text"} & {*names}:
        raise IvadaptError(
            f"--columns {columns}: name the audio and the word or text, choosing from "
            f"{', '.join(HEADINGS)}, and {IGNORED} for a column to ignore"
        )
    return names

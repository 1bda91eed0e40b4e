"""Manifests in JSON or JSON lines, as NeMo, SpeechBrain, WeNet and Hugging Face have them."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ivadapt.corpora.contents import Contents
from ivadapt.corpora.labels.spans import Interval
from ivadapt.corpora.lists.rows import AudioList, Row, name_columns, named_cells
from ivadapt.errors import IvadaptError
from ivadapt.io.text import decoded_lines

Record = dict[str, Any]

_PARTS = ("segments", "sentences", "utterances", "supervisions")
_OTHER_KEYS = {"source": "audio", "target": "text", "utterance": "text"}


def read_records(path: Path) -> Iterator[tuple[str, Record]]:
    """Each record and its place: one on a line, or the members of one document."""
    lines = [
        (number, line)
        for number, line in decoded_lines(path)
        if line.strip(" \t\n\x1a") and not line.startswith(("```", "//", "#"))
    ]
    if not lines:
        return
    try:
        is_lines = len(lines) > 1 and isinstance(json.loads(lines[0][1].rstrip(", \n")), dict)
    except (ValueError, RecursionError):
        is_lines = False
    if is_lines:
        for number, line in lines:
            yield from _members(_parse(path, [(number, line)]), f"{path}: line {number}")
    else:
        members = _members(_parse(path, lines), str(path))
        yield from ((f"{path}: record {n}", record) for n, (_, record) in enumerate(members, 1))


def _parse(path: Path, lines: list[tuple[int, str]]) -> Any:
    try:
        return json.loads("".join(line for _, line in lines).rstrip(", \n"), strict=False)
    except json.JSONDecodeError as error:
        number, cause = lines[min(error.lineno, len(lines)) - 1][0], error.msg
    except (ValueError, RecursionError):
        number, cause = lines[0][0], "too deep, or a number too long"
    raise IvadaptError(f"{path}: line {number}: is not JSON ({cause}); mend the line")


def _members(value: Any, place: str, depth: int = 0) -> Iterator[tuple[str, Record]]:
    """A record itself, or those in a list, under their ids, or under a key such as "data"."""
    if isinstance(value, list) and depth < 4:
        for member in value:
            yield from _members(member, place, depth + 1)
    elif isinstance(value, dict) and depth < 4:
        if _is_record(value):
            yield place, value
            return
        is_flat = all(isinstance(member, str) for member in value.values())
        for key, member in value.items():
            if isinstance(member, dict) and _is_record(member):
                yield place, {"id": key, **member}
            elif is_flat:  # from each file to its words
                yield place, {"id": key, "text": member}
            else:
                yield from _members(member, place, depth + 1)


def _is_record(value: Record) -> bool:
    names = {*name_columns(list(value)), *value}
    return not names.isdisjoint(("audio", "text", "word", "id", "source", "segments"))


def _cells(record: Record) -> dict[str, str]:
    if isinstance(record.get("data"), dict) and isinstance(record.get("annotations"), list):
        record = {**record["data"], **_label_studio_text(record["annotations"])}
    flat = {}
    for key, value in record.items():
        if isinstance(value, dict):  # "audio": {"path": ...}
            value = value.get("path")
        if isinstance(value, str | int | float) and not isinstance(value, bool):
            flat[key] = str(value).strip().replace("{data_root}/", "")
    cells = named_cells(name_columns(list(flat)), list(flat), flat.values())
    if isinstance(span := record.get("wav"), dict):  # SpeechBrain: {"file", "start", "stop"}
        cells |= _cells(span)
    if len(cells.get("word", "").split()) > 1 and "text" not in cells:
        cells["text"] = cells.pop("word")
    others = {name: flat[key] for key, name in _OTHER_KEYS.items() if key in flat}
    return ({} if "word" in cells else others) | cells


def _label_studio_text(annotations: list[Any]) -> Record:
    """The text of a task's last annotation, in Label Studio's full export."""
    match annotations:
        case [*_, {"result": [{"value": {"text": list(lines), **rest}}]}] if "start" not in rest:
            return {"text": " ".join(map(str, lines))}
    return {"text": ""}


def _rows(place: str, record: Record) -> list[Row]:
    """A record's own row, or one for each timed part of it."""
    cells = _cells(record)
    parts: list[object] = next(
        (record[key] for key in _PARTS if isinstance(record.get(key), list)), []
    )
    timed = [_cells(part) for part in parts if isinstance(part, dict)]
    if not timed or not all("start" in part and "text" in part for part in timed):
        return [Row(place, cells)]
    shared = {name: cells[name] for name in ("audio", "speaker", "set", "gender") if name in cells}
    return [Row(f"{place}, part {n}", shared | part) for n, part in enumerate(timed, 1)]


def manifest_listing(path: Path, files: Contents) -> AudioList | None:
    """Read a JSON manifest; None if its records name no recordings."""
    rows = []
    for place, record in read_records(path):
        for row in _rows(place, record):
            if "audio" not in row.cells:
                ids = (v for v in record.values() if isinstance(v, str) and files.names_audio(v))
                row.cells["audio"] = next(ids, "")
            rows.append(row)
    if not any(files.names_audio(row.cells["audio"]) for row in rows):
        return None
    # A key that some records lack is an empty cell of theirs, as in a table.
    columns = {name for row in rows for name in row.cells}
    if {"text", "word"} <= columns:
        for row in rows:
            row.cells.setdefault("text", row.cells.get("word", ""))
    return AudioList(
        path, "a JSON manifest", [Row(r.place, dict.fromkeys(columns, "") | r.cells) for r in rows]
    )


def read_json_transcript(path: Path, audio: Path) -> list[Interval]:
    """The words of one recording, such as Whisper writes."""
    rows = [row for place, record in read_records(path) for row in _rows(place, record)]
    spans = [
        Interval(
            row.cells.get("text") or row.cells["word"], *row.times(), row.cells.get("speaker", "")
        )
        for row in rows
        if row.cells.get("text") or row.cells.get("word")
    ]
    if not spans:
        raise IvadaptError(f'{path}: has no "text"; give the words under that key')
    return spans

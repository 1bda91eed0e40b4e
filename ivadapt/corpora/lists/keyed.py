"""Transcripts by id, in the syntaxes of Kaldi, LibriSpeech, Sphinx, Festival, HTK and NIST."""

import re
from collections import defaultdict
from pathlib import Path

from ivadapt.corpora.contents import Contents
from ivadapt.corpora.files import AUDIO_SUFFIXES
from ivadapt.corpora.labels.plain import parse_labels
from ivadapt.corpora.labels.spans import Interval, spoken
from ivadapt.corpora.lists.rows import AudioList, Row
from ivadapt.corpora.lists.spreadsheet import Lines
from ivadapt.corpora.lists.tables import are_measurements
from ivadapt.errors import IvadaptError
from ivadapt.evaluate.nist_files import read_ctm, read_stm

_FILE = rf"(?P<audio>.+?(?i:{'|'.join(map(re.escape, AUDIO_SUFFIXES))}))"
_KEYED = "transcripts by id"
_SYNTAXES = [
    (form, re.compile(pattern))
    for form, pattern in (
        ("Festival's prompts", r'\(\s*(?P<audio>\S+)\s+"(?P<text>.*)"\s*\)'),
        ("Sphinx transcripts", r"(?P<text>.*?)\s*\((?P<audio>[^()\s]+)\)"),
        ("a wav2letter list", rf"\S+\s+{_FILE}\s+[0-9]+\.?[0-9]*\s+(?P<text>.*)"),
        (_KEYED, rf"{_FILE}(?:\s*[:=]\s*|\s+-\s+|\s+|$)(?P<text>.*)"),
        (_KEYED, r"(?P<audio>\S+?):?(?:\s+|$)(?P<text>.*)"),
    )
]
_SET_LISTS = {"validation_list.txt": "dev", "testing_list.txt": "test"}  # of Speech Commands
_SPEAKER_LISTS = ("utt2spk", "utt2spk.txt")
_NIST_CHANNELS = {"A": "0", "B": "1", "1": "0", "2": "1"}
_NOT_SPEECH = "ignore_time_segment_in_scoring"


def keyed_listing(path: Path, lines: Lines, files: Contents) -> AudioList | None:
    """Read transcripts by id; None unless the ids match most lines or most recordings."""
    lines = [(number, text) for number, line in lines if (text := line.strip())]
    if lines and lines[0][1] == "#!MLF!#":
        return _master_label_file(path, lines[1:], files)
    for form, syntax in _SYNTAXES:
        matches = {number: match for number, line in lines if (match := syntax.fullmatch(line))}
        named = [number for number, match in matches.items() if files.names_audio(match["audio"])]
        if 2 * len(named) <= min(len(lines), len(files.audio)) or 2 * len(matches) <= len(lines):
            continue
        rows = [
            Row(
                f"{path}: line {number}",
                match.groupdict() if match else {"audio": line, "text": ""},
            )
            for number, line in lines
            if (match := matches.get(number)) or (number > named[0] and line[0] != "#")
        ]
        if path.name.endswith(".trans.txt"):
            form = "LibriSpeech"
        return AudioList(path, form, _by_purpose(path, rows), is_labelled=form != _KEYED)
    return None


def _by_purpose(path: Path, rows: list[Row]) -> list[Row]:
    """What follows an id is its words, unless the file's name or its content says otherwise."""
    values = [row.cells["text"] for row in rows]
    if path.name in _SPEAKER_LISTS:
        facts = [{"speaker": value} for value in values]
    elif not any(values) or are_measurements(values):
        facts = [{"set": _SET_LISTS[path.name]} if path.name in _SET_LISTS else {}] * len(rows)
    else:
        return rows
    pairs = zip(rows, facts, strict=True)
    return [Row(row.place, {"audio": row.cells["audio"], **fact}) for row, fact in pairs]


def _master_label_file(path: Path, lines: Lines, files: Contents) -> AudioList:
    rows: list[Row] = []
    entry: Lines = []
    for number, line in lines:
        if line != ".":
            entry.append((number, line))
        elif entry:
            name = str(Path(entry[0][1].strip('"').removeprefix("*/")).with_suffix(""))
            labels = [_unescaped(label) for _, label in entry[1:]]
            place, entry = f"{path}: line {entry[0][0]}", []
            audio = files.find(name, path)
            spans = parse_labels(labels, path, audio) if audio.is_file() else [Interval("?")]
            rows += [Row.of_span(place, name, span) for span in spans]
    if entry:
        raise IvadaptError(f"{path}: line {entry[0][0]}: no full stop ends this entry; add one")
    return AudioList(path, "an HTK master label file", rows)


def _unescaped(label: str) -> str:
    """HTK writes each byte beyond ASCII as three octal digits."""
    data = re.sub(rb"\\([0-3][0-7]{2})", lambda code: bytes([int(code[1], 8)]), label.encode())
    return data.decode(errors="replace")


def nist_listing(path: Path, is_ctm: bool) -> AudioList:
    if is_ctm:
        sides = defaultdict(list)
        for file, channel, start, duration, word in read_ctm(path):
            sides[file, channel].append(Interval(word, start, start + duration))
        timed = [(*side, span) for side, words in sides.items() for span in spoken(words)]
    else:
        timed = [
            (file, channel, Interval(" ".join(words), start, end, speaker))
            for file, channel, start, end, speaker, words in read_stm(path)
            if words and words[0].lower() != _NOT_SPEECH
        ]
    rows = []
    for file, channel, span in timed:
        cells = {"channel": _NIST_CHANNELS.get(channel, "")}
        cells |= {"speaker": span.speaker} if span.speaker else {}
        rows.append(Row.of_span(f"{path}: {file} at {span.start:g} s", file, span, **cells))
    return AudioList(path, "NIST's CTM" if is_ctm else "NIST's STM", rows)

"""Parts and unions of data directories, as Kaldi's subset_data_dir.sh and combine_data.sh make."""

import hashlib
import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeVar

from ivadapt.errors import IvadaptError
from ivadapt.io.audio.locations import audio_info
from ivadapt.io.data.directory import FEATURE_FILES, DataDir, absolute_entry
from ivadapt.io.data.segments import Segment
from ivadapt.io.text import read_keyed, read_lines, split_fields

log = logging.getLogger(__name__)

T = TypeVar("T")


def read_with_features(folder: Path) -> DataDir:
    """A data directory whose `extras` include feats.scp and cmvn.scp, with absolute paths."""
    data = DataDir.read(folder)
    for name in FEATURE_FILES:
        if (folder / name).is_file():
            entries = read_keyed(folder / name)
            data.extras[name] = {key: absolute_entry(at, folder) for key, at in entries.items()}
    return data


def choose(data: DataDir, count: int, way: str, source: Path) -> list[str]:
    """The keys of `count` utterances: first, last, shortest, speakers, per-spk or spread."""
    keys = list(data.utt2spk)
    if way == "per-spk":
        return [key for spoken in data.spk2utt.values() for key in _spread(spoken, count)]
    if count > len(keys):
        raise IvadaptError(f"{source}: has only {len(keys)} utterances; ask for no more than that")
    if way == "speakers":
        chosen: list[str] = []
        spk2utt = data.spk2utt
        for speaker in sorted(spk2utt, key=lambda name: hashlib.sha256(name.encode()).digest()):
            chosen += spk2utt[speaker] if len(chosen) < count else []
        return chosen
    if way == "shortest":
        keys.sort(key=lambda key: _seconds(data, key))
    return (
        keys[-count:]
        if way == "last"
        else _spread(keys, count)
        if way == "spread"
        else keys[:count]
    )


def listed(data: DataDir, path: Path, by_speaker: bool, source: Path) -> list[str]:
    """The keys of the utterances, or of the speakers, that open the lines of a file."""
    known = data.spk2utt if by_speaker else {key: [key] for key in data.utt2spk}
    names = {split_fields(line)[0]: number for number, line in read_lines(path)}
    if absent := [name for name in names if name not in known]:
        kind = "speakers" if by_speaker else "utterances"
        message = (
            f"{path}: line {names[absent[0]]}: {absent[0]!r} is not among the {kind} of {source}, "
            f"which lacks {len(absent)} of the {len(names)} listed"
        )
        if len(absent) == len(names):
            raise IvadaptError(f"{message}; list one on each line")
        log.warning("%s", message)
    if not names:
        raise IvadaptError(f"{path}: is empty; list one key on each line")
    return [key for name in names for key in known.get(name, ())]


def combine(parts: Mapping[Path, DataDir]) -> DataDir:
    """The union. A key may be in several parts only if it means the same in each."""
    is_segmented = any(data.segments is not None for data in parts.values())
    segments = {
        folder: data.segments or {key: Segment(key, 0, -1) for key in data.wav}
        for folder, data in parts.items()
    }
    wordless = [folder for folder, data in parts.items() if data.text is None]
    if 0 < len(wordless) < len(parts):
        raise IvadaptError(
            f"{wordless[0]}: has no file 'text', which the others have; add it, or remove theirs"
        )
    extras = {}
    for name in sorted({name for data in parts.values() for name in data.extras}):
        tables = {
            folder: data.extras[name] for folder, data in parts.items() if name in data.extras
        }
        if name == "utt2uniq":  # an utterance that is no copy stands for itself
            tables = {f: tables.get(f) or {k: k for k in data.utt2spk} for f, data in parts.items()}
        if len(tables) == len(parts):
            extras[name] = _union(name, tables)
        else:
            log.warning("left out %s, which %s lacks", name, min(parts.keys() - tables.keys()))
    return DataDir(
        _union("wav.scp", {folder: data.wav for folder, data in parts.items()}),
        _union("utt2spk", {folder: data.utt2spk for folder, data in parts.items()}),
        None if wordless else _union("text", {f: data.text or {} for f, data in parts.items()}),
        _union("segments", segments) if is_segmented else None,
        extras,
    )


def _union(name: str, tables: Mapping[Path, Mapping[str, T]]) -> dict[str, T]:
    union: dict[str, T] = {}
    for folder, table in tables.items():
        for key, value in table.items():
            if union.setdefault(key, value) != value:
                first = next(other for other in tables if key in tables[other])
                raise IvadaptError(
                    f"{folder / name}: {key} is also in {first / name}, with another value; "
                    "rename it in one of them"
                )
    return union


def _spread(keys: Sequence[str], count: int) -> list[str]:
    count = min(count, len(keys))
    return [keys[(2 * index + 1) * len(keys) // (2 * count)] for index in range(count)]


def _seconds(data: DataDir, key: str) -> float:
    segment = data.segments[key] if data.segments else Segment(key, 0, -1)
    end = segment.end if segment.end >= 0 else audio_info(data.wav[segment.recording]).seconds
    return end - segment.start

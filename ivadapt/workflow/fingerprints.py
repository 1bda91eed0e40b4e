"""Cheap evidence that files are as they were: their names, sizes and times."""

import hashlib
import json
import os
import shlex
import stat
from collections.abc import Iterable, Iterator
from pathlib import Path

from ivadapt.errors import IvadaptError
from ivadapt.io.text import read_keyed


def digest(value: object) -> str:
    """A short hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, default=str).encode()).hexdigest()[:16]


def signature(path: str | Path) -> str | None:
    """A file's size and time, or None if it is not a file."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return f"{status.st_size}:{status.st_mtime_ns}" if stat.S_ISREG(status.st_mode) else None


def files_under(top: Path, *, follow_links: bool, skip: Path | None = None) -> Iterator[str]:
    """The files of a tree in a fixed order, or `top` itself if it is a file."""
    if not top.is_dir():
        yield str(top)
    seen = {os.path.realpath(skip)} if skip else set()
    for folder, subfolders, names in os.walk(top, followlinks=follow_links):
        real = os.path.realpath(folder)
        if real in seen:
            subfolders.clear()
            continue
        seen.add(real)
        subfolders.sort()
        yield from (os.path.join(folder, name) for name in sorted(names))


def files_digest(paths: Iterable[str]) -> str:
    """Changes when any of the files is added, removed, renamed or written."""
    hasher = hashlib.sha256()
    for path in paths:
        if found := signature(path):
            hasher.update(os.fsencode(f"{path}\0{found}\0"))
    return hasher.hexdigest()[:16]


def input_digest(name: str, work: Path) -> str:
    """For a value that may name a file or folder: the value, or what it names."""
    if not os.path.exists(name):
        return digest(name)
    return files_digest(files_under(Path(name).resolve(), follow_links=True, skip=work))


def audio_files(wav_scp: Path) -> Iterator[str]:
    """Every word of a wav.scp that might name a file, since commands name theirs anywhere."""
    try:
        locations = read_keyed(wav_scp).values()
    except IvadaptError:  # for the command that reads the file to report
        return
    for location in locations:
        try:
            yield from shlex.split(location) if location.endswith("|") else [location]
        except ValueError:
            yield from location.split()

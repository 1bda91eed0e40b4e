"""Stamps: short texts that change when a file, a value or ivadapt's own code does."""

import hashlib
import json
import os
import shlex
import stat
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from ivadapt.errors import IvadaptError
from ivadapt.io.text import read_keyed

PACKAGE = Path(__file__).resolve().parents[1]
WHOLE_PACKAGE = "**"

_LITTER = ("thumbs.db", "desktop.ini", "__macosx", "__pycache__", "icon\r")
# The command line imports these for every command, whether or not it uses the rest of the folder.
_DECLARATIONS = ("__init__.py", "options.py", "registry.py")


def digest(value: object) -> str:
    """A short hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, default=str).encode()).hexdigest()[:16]


def signature(path: str | Path) -> str | None:
    """A file's `size:time`, or None if it is not a file."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return f"{status.st_size}:{status.st_mtime_ns}" if stat.S_ISREG(status.st_mode) else None


def checksum(path: Path) -> str:
    """A file's `size:hash`."""
    with path.open("rb") as stream:
        found = hashlib.file_digest(stream, "sha256").hexdigest()[:16]
        return f"{stream.tell()}:{found}"


def is_hidden(name: str) -> bool:
    """Whether a relative path is hidden, or is what a file manager or an editor leaves."""
    return any(
        part.startswith(".") or part.endswith("~") or part.lower() in _LITTER
        for part in name.split("/")
    )


def files_under(top: Path, *, follow_links: bool, skip: Path | None = None) -> Iterator[str]:
    """The files of a tree in a fixed order, or `top` itself if it is a file."""
    if top.is_file():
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


def visible_files(top: Path, skip: Path | None = None) -> Iterator[str]:
    """`files_under`, through links, without the hidden ones."""
    start = len(str(top)) + 1
    paths = files_under(top, follow_links=True, skip=skip)
    return (path for path in paths if not is_hidden(path[start:]))


def files_stamp(paths: Iterable[str]) -> str:
    """Changes when any of the files is added, removed, renamed or written."""
    return digest([(path, found) for path in paths if (found := signature(path))])


def value_stamp(value: str, work: Path) -> str:
    """The stamp of the file or folder that a value names, or else of the value itself."""
    if not os.path.exists(value):
        return digest(value)
    return files_stamp(visible_files(Path(value).resolve(), skip=work))


def audio_stamp(wav_scps: Iterable[Path]) -> str:
    """The stamp of all the recordings that some wav.scp files name."""
    return files_stamp(path for wav_scp in wav_scps for path in _audio_files(wav_scp))


def _audio_files(wav_scp: Path) -> Iterator[str]:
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


def code_stamp(pattern: str) -> str:
    """The stamp of the text of those files of the package that match a glob."""
    paths = PACKAGE.rglob("*") if pattern == WHOLE_PACKAGE else PACKAGE.glob(pattern)
    names = sorted(str(path.relative_to(PACKAGE)) for path in paths if path.is_file())
    code = [name for name in names if not is_hidden(name) and not name.startswith("share/")]
    return digest([(name, checksum(PACKAGE / name)) for name in code])


def loaded_code() -> set[str]:
    """Globs for the code that this process has used.

    A module stands for its whole folder, which covers what only its workers import.
    """
    patterns = set()
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] == PACKAGE.name and (file := getattr(module, "__file__", None)):
            path = Path(file).resolve().relative_to(PACKAGE)
            patterns.add(str(path if path.name in _DECLARATIONS else path.with_name("*")))
    return patterns

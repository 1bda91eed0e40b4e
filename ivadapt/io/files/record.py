"""The record that an output folder keeps: which command wrote it, and each file's checksum.

It tells our files from the user's when the folder is written again, and a model's damaged parts
when it is loaded.
"""

import json
import os
import zlib
from pathlib import Path
from typing import NamedTuple

from ivadapt.errors import IvadaptError, check_version
from ivadapt.io.files.outputs import write_text

RECORD = ".ivadapt-files"
VERSION = 1

_BINARY_SUFFIXES = (".ark", ".fst", ".mat", ".mdl", ".onnx")
_BLOCK_BYTES = 1 << 20
_ZERO_TAIL_BYTES = 4096
_LEAST_ZERO_TAIL_BYTES = 256


class Record(NamedTuple):
    """`files` maps each path below the folder to its checksum."""

    command: str
    files: dict[str, str]

    @classmethod
    def read(cls, folder: Path) -> "Record | None":
        if not (path := folder / RECORD).is_file():
            return None
        try:
            stored = json.loads(path.read_bytes())
            check_version(path, "file record", stored["version"], VERSION)
            return cls(str(stored["command"]), dict(stored["files"].items()))
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            raise IvadaptError(f"{path}: is damaged; copy the folder again, or delete it") from None

    @classmethod
    def of(cls, folder: Path, command: str) -> "Record":
        """The record of all that `folder` holds now."""
        names = [name for name in files_below(folder) if Path(name).name != RECORD]
        return cls(command, {name: checksum(folder / name) for name in names})

    def write(self, folder: Path) -> None:
        stored = {"version": VERSION, **self._asdict()}
        write_text(folder / RECORD, json.dumps(stored, indent=1) + "\n")


def files_below(folder: Path) -> list[str]:
    """The sorted relative paths of files and links. A link to a folder is not followed."""
    paths = (path for path in folder.rglob("*") if path.is_symlink() or not path.is_dir())
    return sorted(path.relative_to(folder).as_posix() for path in paths)


def checksum(path: Path) -> str:
    """CRC-32 and size, which show accidents at the speed of the disk. A link gives its target."""
    if not path.is_file():
        return os.readlink(path) if path.is_symlink() else ""
    crc = 0
    with path.open("rb") as stream:
        while block := stream.read(_BLOCK_BYTES):
            crc = zlib.crc32(block, crc)
        return f"{crc:08x} {stream.tell()}"


def recorded_checksums(folder: Path) -> dict[str, str]:
    """The folder's record, under those of its subfolders, which may have been written since."""
    checksums: dict[str, str] = {}
    for path in sorted(folder.rglob(RECORD), key=lambda path: len(path.parts)):
        if record := Record.read(path.parent):
            prefix = path.relative_to(folder).as_posix().removesuffix(RECORD)
            checksums = {
                name: crc for name, crc in checksums.items() if not name.startswith(prefix)
            }
            checksums |= {prefix + name: crc for name, crc in record.files.items()}
    return checksums


def is_binary(path: Path) -> bool:
    """Whether it is a kind of file that no one edits by hand."""
    return path.suffix in _BINARY_SUFFIXES or path.name == "tree"


def is_edited(path: Path, recorded: str) -> bool:
    return not is_binary(path) and path.is_file() and checksum(path) != recorded


def _find_record(path: Path) -> tuple[Path, Record, str] | None:
    """The nearest folder whose record lists `path`, that record, and the name that it lists."""
    path = Path(os.path.abspath(path))
    for folder in path.parents[:3]:  # no part of a model lies deeper
        name = path.relative_to(folder).as_posix()
        if record := Record.read(folder):
            return (folder, record, name) if name in record.files else None
    return None


def note_rewritten(path: Path) -> None:
    """Keep a folder's record true after a command has replaced one of its files."""
    if found := _find_record(path):
        folder, record, name = found
        record.files[name] = checksum(path)
        record.write(folder)


def check_undamaged(path: Path) -> None:
    """Refuse a file that differs from its record or, if it has none, that ends in many zeros."""
    if not (path.is_file() and (found := _find_record(path))):
        return check_has_no_zero_tail(path)
    folder, record, name = found
    if checksum(path) != record.files[name]:
        raise IvadaptError(
            f"{path}: is damaged or cut short: its checksum is not the one that "
            f"{record.command or 'ivadapt'} recorded; copy or make it again. "
            f"If you changed it on purpose, delete {folder / RECORD}"
        )


def check_has_no_zero_tail(path: Path) -> None:
    """A copy that stopped halfway may leave a file of the right size, which readers would take."""
    size = min(path.stat().st_size // 4, _ZERO_TAIL_BYTES) if os.path.isfile(path) else 0
    if size >= _LEAST_ZERO_TAIL_BYTES:
        with path.open("rb") as stream:
            stream.seek(-size, os.SEEK_END)
            if not any(stream.read()):
                raise IvadaptError(
                    f"{path}: is damaged: it ends in nothing but zeros; copy or make it again"
                )

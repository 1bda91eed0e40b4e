"""Replacing a folder of outputs as a whole."""

import errno
import json
import os
import shutil
import stat
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ivadapt.errors import IvadaptError
from ivadapt.io.files import invocation
from ivadapt.io.files.names import Name
from ivadapt.io.files.outputs import write_text, writing
from ivadapt.io.files.overwriting import check_folder, is_folder
from ivadapt.io.files.record import RECORD, Record


def _remove(folder: Path, names: Iterable[str]) -> None:
    """Delete these files, and the subfolders that they leave empty."""
    for name in names:
        (folder / name).unlink(missing_ok=True)
        with suppress(OSError):
            for parent in Path(name).parents[:-1]:
                if os.listdir(folder / parent) == [RECORD]:
                    (folder / parent / RECORD).unlink()
                (folder / parent).rmdir()


def _carry_over(old: Path, new: Path) -> None:
    """Move into `new` whatever `old` holds that was not written again."""
    for entry in list(old.iterdir()):
        successor = new / entry.name
        if not os.path.lexists(successor) and entry.name != RECORD:
            entry.rename(successor)
        elif is_folder(entry) and is_folder(successor):
            _carry_over(entry, successor)


def _finish_swap(old: Path, path: Path) -> None:
    """Complete a swap, or undo one that was killed between its two renames."""
    superseded = old.with_suffix(".superseded")
    if old.exists() and not path.exists():
        old.rename(path)
    elif old.exists():
        _remove(old, json.loads(superseded.read_bytes()) if superseded.exists() else ())
        _carry_over(old, path)
        spent = old.with_suffix(".spent")  # so that a half-deleted folder is never carried over
        shutil.rmtree(spent, ignore_errors=True)
        old.rename(spent)
        shutil.rmtree(spent, ignore_errors=True)
    superseded.unlink(missing_ok=True)


def _swap(staging: Path, path: Path, old: Path, superseded: set[str]) -> None:
    if path.exists():
        write_text(old.with_suffix(".superseded"), json.dumps(sorted(superseded)))
        shutil.copymode(path, staging)
        path.rename(old)
    staging.rename(path)
    _finish_swap(old, path)


def _check_no_folder_is_lost(staging: Path, path: Path) -> None:
    for entry in staging.rglob("*"):
        existing = path / entry.relative_to(staging)
        if is_folder(existing) and not is_folder(entry):
            raise IvadaptError(f"{existing}: is a folder, where a file must go; move it away")
        if is_folder(entry) and os.path.lexists(existing) and not is_folder(existing):
            raise IvadaptError(f"{existing}: stands where a folder must go; move it away")


def _may_rename(folder: Path) -> bool:
    """Not a folder that others rely on, such as the current one, a home, a mount or /tmp."""
    status = folder.stat()
    in_use = Path.cwd().is_relative_to(folder) or str(folder) == os.path.expanduser("~")
    shared = status.st_uid != os.geteuid() or status.st_mode & stat.S_ISVTX
    return not (in_use or shared or os.path.ismount(folder)) and os.access(folder.parent, os.W_OK)


def _move_in(staging: Path, path: Path, superseded: set[str]) -> None:
    """Fill a folder that cannot be renamed, file by file."""
    _remove(path, (name for name in superseded if not (staging / name).is_file()))
    for entry in sorted(staging.rglob("*")):
        place = path / entry.relative_to(staging)
        if is_folder(entry):
            place.mkdir(exist_ok=True)
            (place / RECORD).unlink(missing_ok=True)
        else:
            entry.replace(place)


@contextmanager
def _locked(path: Path, label: Name) -> Iterator[None]:
    from filelock import FileLock, Timeout  # slow to import, and readers have no need of it

    lock = FileLock(path, blocking=False)
    with writing(label):
        try:
            lock.acquire()
        except Timeout:
            raise IvadaptError(f"{label}: another run is writing it; wait for that one") from None
        except OSError as error:
            if error.errno != errno.ENOLCK:  # some network file systems have no locks
                raise
    try:
        yield
    finally:
        path.unlink(missing_ok=True)
        lock.release()


@contextmanager
def atomic_directory(path: Name, owned: Sequence[str] = (), writer: str = "") -> Iterator[Path]:
    """Yield an empty folder that takes the place of `path` if the block succeeds.

    The files of the last run go, as do those that match a pattern in `owned`: the optional outputs
    that must not outlive their run. All others are kept. Nothing is replaced or deleted that
    `writer`, by default the running subcommand, did not write.
    """
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_dir():
        raise IvadaptError(f"{path}: is a file; give a folder")
    writer = writer or invocation.current().command
    in_place = target.exists() and not _may_rename(target)
    home = target if in_place else target.parent
    staging, old, lock = (home / f".{target.name}.{end}" for end in ("partial", "replaced", "lock"))
    with writing(path):
        home.mkdir(parents=True, exist_ok=True)
    with _locked(lock, path):
        try:
            with writing(path):
                _finish_swap(old, target)
                shutil.rmtree(staging, ignore_errors=True)
                check_folder(Path(path), owned, writer)
                staging.mkdir()
            yield staging
            _check_no_folder_is_lost(staging, target)
            with writing(path):
                superseded = check_folder(Path(path), owned, writer, staging)
                Record.of(staging, writer).write(staging)
                if in_place:
                    _move_in(staging, target, superseded)
                else:
                    _swap(staging, target, old, superseded)
        finally:
            with suppress(OSError):
                _finish_swap(old, target)
            shutil.rmtree(staging, ignore_errors=True)

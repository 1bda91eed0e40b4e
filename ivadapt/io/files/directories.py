"""Replacing a folder of outputs as a whole."""

import fcntl
import os
import shutil
import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from fnmatch import fnmatchcase
from pathlib import Path

from ivadapt.errors import IvadaptError
from ivadapt.io.files.names import Name
from ivadapt.io.files.outputs import writing


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not path.is_symlink()


def _is_owned(entry: Path, root: Path, owned: Sequence[str]) -> bool:
    return any(fnmatchcase(entry.relative_to(root).as_posix(), pattern) for pattern in owned)


def _carry_over(old: Path, new: Path, owned: Sequence[str], root: Path) -> None:
    """Move into `new` whatever `old` holds that was neither written again nor is `owned`."""
    for entry in list(old.iterdir()):
        successor = new / entry.name
        if _is_owned(entry, root, owned):
            continue
        if not os.path.lexists(successor):
            entry.rename(successor)
        elif _is_folder(entry) and _is_folder(successor):
            _carry_over(entry, successor, owned, root)


def _finish_swap(old: Path, path: Path, owned: Sequence[str]) -> None:
    """Complete a swap, or undo one that was killed between its two renames."""
    if not old.exists():
        return
    if not path.exists():
        old.rename(path)
        return
    _carry_over(old, path, owned, old)
    spent = old.with_suffix(".spent")  # so that a half-deleted folder is never carried over
    shutil.rmtree(spent, ignore_errors=True)
    old.rename(spent)
    shutil.rmtree(spent, ignore_errors=True)


def _check_no_folder_is_lost(staging: Path, path: Path) -> None:
    for entry in staging.rglob("*"):
        existing = path / entry.relative_to(staging)
        if _is_folder(existing) and not _is_folder(entry):
            raise IvadaptError(f"{existing}: is a folder, where a file must go; move it away")


def _may_rename(folder: Path) -> bool:
    """Not a folder that others rely on, such as the current one, a home, a mount or /tmp."""
    status = folder.stat()
    in_use = Path.cwd().is_relative_to(folder) or str(folder) == os.path.expanduser("~")
    shared = status.st_uid != os.geteuid() or status.st_mode & stat.S_ISVTX
    return not (in_use or shared or os.path.ismount(folder)) and os.access(folder.parent, os.W_OK)


def _move_in(staging: Path, path: Path, owned: Sequence[str]) -> None:
    """Fill a folder that cannot be renamed, file by file."""
    for pattern in owned:
        for stale in list(path.glob(pattern)):
            if stale.is_relative_to(staging) or (staging / stale.relative_to(path)).is_file():
                continue
            if _is_folder(stale):
                shutil.rmtree(stale)
            else:
                stale.unlink(missing_ok=True)
    for entry in sorted(staging.rglob("*")):
        if _is_folder(entry):
            (path / entry.relative_to(staging)).mkdir(exist_ok=True)
        else:
            entry.replace(path / entry.relative_to(staging))


@contextmanager
def _locked(lock: Path, label: Name) -> Iterator[None]:
    with writing(label):
        descriptor = os.open(lock, os.O_WRONLY | os.O_CREAT, 0o666)
    try:
        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        os.close(descriptor)
        raise IvadaptError(f"{label}: another run is writing it; wait for that one") from None
    except OSError:
        pass  # some file systems have no locks
    try:
        yield
    finally:
        lock.unlink(missing_ok=True)
        os.close(descriptor)


@contextmanager
def atomic_directory(path: Name, owned: Sequence[str] = ()) -> Iterator[Path]:
    """Yield an empty folder that takes the place of `path` if the block succeeds.

    Entries of the old folder that the block did not write are kept, except those that match a
    glob in `owned`: name there the optional outputs that must not outlive the run that made them.
    """
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_dir():
        raise IvadaptError(f"{path}: is a file; give a folder")
    in_place = target.exists() and not _may_rename(target)
    home = target if in_place else target.parent
    staging, old, lock = (home / f".{target.name}.{end}" for end in ("partial", "replaced", "lock"))
    with writing(path):
        home.mkdir(parents=True, exist_ok=True)
    with _locked(lock, path):
        try:
            with writing(path):
                _finish_swap(old, target, owned)
                shutil.rmtree(staging, ignore_errors=True)
                staging.mkdir()
            yield staging
            _check_no_folder_is_lost(staging, target)
            with writing(path):
                if in_place:
                    _move_in(staging, target, owned)
                    return
                if target.exists():
                    shutil.copymode(target, staging)
                    target.rename(old)
                staging.rename(target)
                _finish_swap(old, target, owned)
        finally:
            with suppress(OSError):
                _finish_swap(old, target, owned)
            shutil.rmtree(staging, ignore_errors=True)

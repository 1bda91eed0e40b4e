"""The folder in which `train` keeps its stages' outputs, so that an interrupted run resumes."""

import hashlib
import logging
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from ivadapt import __version__
from ivadapt.errors import IvadaptError
from ivadapt.io.files.outputs import write_text, writing

log = logging.getLogger(__name__)

_LOCK, _STAMP = ".ivadapt-train", "inputs.sha256"
_VERSION = 1


@contextmanager
def work_folder(model_dir: Path, kept: str | None) -> Iterator[Path]:
    """Yield `kept`, or else a hidden folder beside the model that goes once training succeeds."""
    model_dir = model_dir.resolve()
    folder = Path(kept).resolve() if kept else model_dir.with_name(f".{model_dir.name}.work")
    if folder.exists() and not (folder / _LOCK).is_dir() and any(folder.glob("*")):
        raise IvadaptError(f"{folder}: holds other files; give --work a new or empty folder")
    if (folder / _LOCK).is_dir():
        log.info("an earlier run left %s; the stages that still hold are kept", folder)
    with writing(folder):
        (folder / _LOCK).mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / _LOCK / "lock").acquire(blocking=False)
    except Timeout:
        raise IvadaptError(f"{model_dir}: another run is training it; wait for that one") from None
    with lock:
        try:
            yield folder
        except BaseException:
            if not kept and not any(folder.glob("*/features/*/feats.scp")):
                shutil.rmtree(folder, ignore_errors=True)  # it holds nothing slow to make again
            raise
        if not kept:
            shutil.rmtree(folder, ignore_errors=True)


def stamped(folder: Path, *inputs: object) -> Path:
    """`folder`, emptied first unless it was made from inputs with the same `repr`."""
    digest = hashlib.sha256(repr((__version__, _VERSION, inputs)).encode(errors="replace"))
    stamp = f"{digest.hexdigest()}\n"
    if (folder / _STAMP).is_file() and (folder / _STAMP).read_text("ascii", "replace") == stamp:
        return folder
    with writing(folder):
        (folder / _STAMP).unlink(missing_ok=True)
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
    write_text(folder / _STAMP, stamp)
    return folder


def file_states(names: Iterable[str | Path | None]) -> list[tuple[int, int]]:
    """The size and time of each file that exists, and of those in each folder."""
    paths = [Path(name) for name in names if name and os.path.exists(name)]
    files = (
        file for path in paths for file in (sorted(path.rglob("*")) if path.is_dir() else [path])
    )
    return [(status.st_size, status.st_mtime_ns) for status in map(os.stat, files)]

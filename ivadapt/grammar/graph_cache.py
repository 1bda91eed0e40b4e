"""Graphs that were slow to compile, kept on disk under a digest of all that went into them."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from ivadapt.errors import IvadaptError
from ivadapt.io.kaldi.fst import Fst, read_fst, write_fst

VARIABLE = "IVADAPT_GRAPH_CACHE"
KEPT_BYTES = 1 << 30
SLOW_SECONDS = 0.3


def cache_folder() -> Path | None:
    """None if the user has set the variable to nothing."""
    if VARIABLE in os.environ:
        return Path(os.environ[VARIABLE]) if os.environ[VARIABLE] else None
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(home, "ivadapt", "graphs") if os.path.isabs(home) else None


def cached_graph(folder: Path, digest: str, compile_graph: Callable[[], Fst]) -> Fst:
    """A damaged entry is made again, and a folder that cannot be written is done without."""
    path = folder / f"{digest}.HCLG.fst"
    with suppress(IvadaptError):
        graph = read_fst(path)
        with suppress(OSError):
            path.touch()
        return graph
    started, graph = time.thread_time(), compile_graph()
    if time.thread_time() - started >= SLOW_SECONDS:
        with suppress(OSError, IvadaptError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            write_fst(path, graph)
            _trim(folder)
    return graph


def _trim(folder: Path) -> None:
    total = 0
    for path in sorted(folder.glob("*.HCLG.fst"), key=lambda path: -path.stat().st_mtime):
        if (total := total + path.stat().st_size) > KEPT_BYTES:
            path.unlink()

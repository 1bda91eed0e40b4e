"""Compilation of the hot loops."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

log = logging.getLogger(__name__)

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, so that loops vectorise; infinite costs keep their meaning.
_REORDERED_SUMS = {"reassoc", "contract", "nsz", "arcp"}


class _Notice(event.Listener):  # type: ignore[misc]
    """Says once why the process has gone quiet. A kernel from the cache raises no event."""

    given = False

    def on_start(self, compiling: Any) -> None:
        kernel = compiling.data["dispatcher"]
        if self.given or not kernel.py_func.__module__.startswith("ivadapt."):
            return
        self.given = True
        if kernel.stats.cache_path:
            log.info("compiling for this machine, which can take a minute; later runs reuse it")
        else:
            log.warning(
                "compiling for this machine, which can take a minute; to keep the result for "
                "later runs, set NUMBA_CACHE_DIR to a folder that you can write to"
            )

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _Notice())


def _compile(function: F, **flags: Any) -> F:
    flags |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **flags)(function))
    except RuntimeError:  # numba found no folder that it can write its cache to
        return cast(F, numba.njit(**flags)(function))


def kernel(function: F) -> F:
    """Compile a loop over arrays, with exact floating-point arithmetic."""
    return _compile(function)


def vector_kernel(function: F) -> F:
    """Compile a loop whose sums should run on the vector unit."""
    return _compile(function, fastmath=_REORDERED_SUMS)

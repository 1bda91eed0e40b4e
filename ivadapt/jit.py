"""Compilation of the hot loops."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event
from numba.core.runtime.nrt import rtsys
from numba.extending import register_jitable

log = logging.getLogger(__name__)

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, so that loops vectorise; infinite costs keep their meaning.
_REORDERED_SUMS = {"reassoc", "contract", "nsz", "arcp"}


class _Notice(event.Listener):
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


class _Cache(caching.FunctionCache):
    """Before it loads machine code, numba's own cache imports all that its compiler might need,
    scipy.linalg included. That was a third of a short command's time."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        return self._load_overload(signature, context)  # type: ignore[no-untyped-call]


def _compile(function: F, **flags: Any) -> F:
    flags |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(**flags)(function)
    with suppress(RuntimeError):  # numba found no folder that it can write its cache to
        compiled._cache = _Cache(function)  # type: ignore[no-untyped-call]
    return cast(F, compiled)


def _compile_inner(function: F, **flags: Any) -> F:
    flags |= {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
    return register_jitable(**flags)(function)


def kernel(function: F) -> F:
    """Compile a loop over arrays, with exact floating-point arithmetic.

    Each way of making an array costs numba a tenth of a second or more to compile, so the kernels
    that `transcribe` needs are handed theirs.
    """
    return _compile(function)


def vector_kernel(function: F) -> F:
    """Compile a loop whose sums should run on the vector unit."""
    return _compile(function, fastmath=_REORDERED_SUMS)


def inner_kernel(function: F) -> F:
    """A `kernel` that only kernels call, and that makes no array. It compiles much sooner."""
    return _compile_inner(function, fastmath=False)


def inner_vector_kernel(function: F) -> F:
    """The same for a `vector_kernel`."""
    return _compile_inner(function, fastmath=_REORDERED_SUMS)

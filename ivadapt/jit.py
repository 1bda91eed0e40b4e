"""Compilation of the hot loops."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, so that loops vectorise; infinite costs keep their meaning.
_REORDERED_SUMS = {"reassoc", "contract", "nsz", "arcp"}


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

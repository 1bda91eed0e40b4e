"""The subcommand that is running, and the files that it was given."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import NamedTuple

from ivadapt.errors import IvadaptError

_Identity = tuple[int, int, int]


class Invocation(NamedTuple):
    """`paths` are all that it names but its output files; `replaced` are those that exist."""

    command: str = ""
    paths: tuple[Path, ...] = ()
    replaced: frozenset[_Identity | None] = frozenset()


_current = ContextVar("invocation", default=Invocation())  # noqa: B039


def current() -> Invocation:
    return _current.get()


def _identity(path: str | Path) -> _Identity | None:
    """The same under any name or link, but not for a new file that reuses the inode."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino, status.st_mtime_ns


@contextmanager
def running(command: str, paths: Iterable[Path], outputs: Iterable[Path]) -> Iterator[None]:
    """Within the block, none of the files `outputs` may be read."""
    replaced = frozenset(_identity(path) for path in outputs if os.path.isfile(path))
    token = _current.set(Invocation(command, tuple(paths), replaced))
    try:
        for path in current().paths:
            check_is_not_output(path)
        yield
    finally:
        _current.reset(token)


def check_is_not_output(path: str | Path) -> None:
    """Refuse an input that the command would go on to replace."""
    if (replaced := current().replaced) and _identity(path) in replaced:
        raise IvadaptError(
            f"{path}: is both an input and an output of {current().command}, and would be lost; "
            "give the output another name"
        )

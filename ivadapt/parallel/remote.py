"""A function as it is sent to a worker in another process, and what comes back."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from ivadapt.errors import IvadaptError
from ivadapt.parallel.shards import add
from ivadapt.parallel.threads import hold_blas_to_one_thread, one_blas_thread
from ivadapt.parallel.wire import portable

LogLine = tuple[str, int, str]  # logger, level, message

COMPILER_LOG = "ivadapt.jit"

_logger = logging.getLogger("ivadapt")


def _own_variables() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if name.startswith("IVADAPT_")}


@dataclass
class Reply:
    """A result, with what was logged on the way to it."""

    value: Any
    log: list[LogLine]

    def deliver(self) -> Any:
        """In the parent: log the worker's lines, and hand over the value."""
        for name, level, message in self.log:
            logging.getLogger(name).log(level, "%s", message)
        value, self.value = self.value, None
        return value


class ShardError(Exception):
    """Carries a worker's exception to the parent. Its arguments: the error, and the log."""

    def deliver(self) -> None:
        """In the parent: log the worker's lines, and raise its error."""
        error, log = self.args
        Reply(None, log).deliver()
        raise error from None


class _Recorder(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.lines: list[LogLine] = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.name != COMPILER_LOG:  # stale by the time that the reply is read
            self.lines.append((record.name, record.levelno, record.getMessage()))


@dataclass(frozen=True)
class RemoteFunction:
    """A function and its shared data, with its caller's folder, variables and log level."""

    function: Callable[[Any, Any], Any]
    shared: Any
    folder: str = field(default_factory=os.getcwd)
    variables: dict[str, str] = field(default_factory=_own_variables)
    log_level: int = field(default_factory=_logger.getEffectiveLevel)

    def run(self, shards: Sequence[Any]) -> Reply:
        """Sum the results of some shards, on a worker. Raises only `ShardError`."""
        recorder, total = _Recorder(), None
        try:
            with self._surroundings(recorder):
                for shard in shards:
                    total = add(total, self.function(self.shared, shard))
        except Exception as error:
            raise ShardError(portable(error), recorder.lines) from None
        return Reply(total, recorder.lines)

    @contextmanager
    def _surroundings(self, recorder: _Recorder) -> Iterator[None]:
        try:
            os.chdir(self.folder)
        except OSError as error:
            raise IvadaptError(
                f"{self.folder}: a worker cannot enter this folder ({error.strerror}); "
                "run from a file system that all the workers share"
            ) from error
        for name in _own_variables().keys() - self.variables.keys():
            del os.environ[name]
        os.environ.update(self.variables)
        hold_blas_to_one_thread()
        _logger.setLevel(self.log_level)
        _logger.propagate = False
        _logger.addHandler(recorder)
        try:
            with one_blas_thread():
                yield
        finally:
            _logger.removeHandler(recorder)

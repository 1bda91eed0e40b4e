"""What is sent to a worker in another process, what comes back, and the channel for both.

Arrays travel beside the pickle, into the receiver's memory, so no accumulator is held twice.
"""

import logging
import os
import pickle
import socket
import struct
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ivadapt.errors import IvadaptError
from ivadapt.parallel.shards import add
from ivadapt.parallel.threads import hold_blas_to_one_thread, one_blas_thread

LogLine = tuple[str, int, str]  # logger, level, message

COMPILER_LOG = "ivadapt.jit"

_logger = logging.getLogger("ivadapt")
_BUFFER_BYTES = 4 << 20

Packet = list[memoryview]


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
class Job:
    """One call's function and shared data, with the surroundings of its caller."""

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


def portable(error: Exception) -> Exception:
    """The error in a form that survives the trip, with its traceback as a note."""
    trace = "".join(traceback.format_exception(error))
    try:
        copy: Exception = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = (IvadaptError if isinstance(error, IvadaptError) else RuntimeError)(str(error))
    if not isinstance(error, IvadaptError):
        copy.add_note(f"On the worker:\n{trace}")
    return copy


def open_pair() -> tuple[socket.socket, socket.socket]:
    """The two ends of a new channel."""
    ends = socket.socketpair()
    for end in ends:
        end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
    return ends


def pack(message: Any) -> Packet:
    """A message as views of its memory, ready to be sent any number of times."""
    buffers: list[pickle.PickleBuffer] = []
    head = pickle.dumps(message, protocol=5, buffer_callback=buffers.append)
    return [memoryview(head), *(buffer.raw() for buffer in buffers)]


def unpack(packet: Packet) -> Any:
    return pickle.loads(packet[0], buffers=packet[1:])


def send(end: socket.socket, packet: Packet) -> None:
    end.sendall(struct.pack(f"{len(packet) + 1}q", len(packet), *map(len, packet)))
    for part in packet:
        if part:
            end.sendall(part)


def receive(end: socket.socket) -> Packet:
    """The next packet. Raises `ConnectionError` if the other side is gone."""
    (count,) = struct.unpack("q", _read(end, 8))
    return [_read(end, size) for size in struct.unpack(f"{count}q", _read(end, 8 * count))]


def _read(end: socket.socket, size: int) -> memoryview:
    whole = rest = np.empty(size, np.uint8).data
    while rest:
        received = end.recv_into(rest, 0, socket.MSG_WAITALL)
        if not received:
            raise ConnectionResetError("the other process is gone")
        rest = rest[received:]
    return whole

"""Outputs that appear only when they are complete."""

import fcntl
import gzip
import io
import os
import stat
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, cast

from ivadapt.errors import IvadaptError
from ivadapt.io.files import names, pipes
from ivadapt.io.files.names import Name

_BUFFER_BYTES = 1 << 18
_GZIP_LEVEL = 4


@contextmanager
def writing(label: Name) -> Iterator[None]:
    """Turn the system's refusal to write into an error that names the output."""
    try:
        yield
    except BrokenPipeError:
        raise  # the reader has gone, as with `| head`: the command ends quietly
    except FileNotFoundError:
        raise IvadaptError(f"{label}: its folder does not exist; create it first") from None
    except OSError as error:
        raise IvadaptError(
            f"{label}: cannot be written: {error.strerror}; check the path, permissions and space"
        ) from None


class _Sink(io.RawIOBase):
    """Passes bytes on, naming the output in any fault. Closing it leaves the target open."""

    def __init__(self, write: Callable[[Any], int | None], label: Name) -> None:
        self._write, self._label, self._position = write, label, 0
        self.discarding = False

    def writable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def write(self, data: Any) -> int:
        if self.discarding:
            return len(data)
        with writing(self._label):
            count = self._write(data) or 0
        self._position += count
        return count


@dataclass
class _Target:
    """Where bytes go. `settle` may still fail; `publish` shows the result."""

    write: Callable[[Any], int | None]
    settle: Callable[[], object] = lambda: None
    publish: Callable[[], object] = lambda: None


def _claim_partial(path: Path) -> tuple[Path, int]:
    """Create a hidden file beside `path`, clearing away the one that a killed run left."""
    stem = os.fsdecode(os.fsencode(path.name)[:200])
    partial = path.with_name(f".{stem}.partial")
    with suppress(OSError), open(partial, "rb") as leftover:
        fcntl.flock(leftover, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if os.path.samestat(os.fstat(leftover.fileno()), partial.stat()):
            partial.unlink()
    while True:
        with suppress(FileExistsError):
            descriptor = os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
            with suppress(OSError):  # some file systems have no locks
                fcntl.flock(descriptor, fcntl.LOCK_EX)
            if os.fstat(descriptor).st_nlink:
                return partial, descriptor
            os.close(descriptor)  # another writer took it for a leftover
        partial = path.with_name(f".{stem}.{os.urandom(4).hex()}.partial")


def _replacement(path: Path, stack: ExitStack) -> _Target:
    partial, descriptor = _claim_partial(path)
    stack.callback(os.close, descriptor)
    cleanup = stack.enter_context(ExitStack())
    cleanup.callback(partial.unlink, missing_ok=True)
    with suppress(OSError):
        os.fchmod(descriptor, stat.S_IMODE(path.stat().st_mode))

    def publish() -> None:
        os.replace(partial, path)
        cleanup.pop_all()

    return _Target(lambda data: os.write(descriptor, data), lambda: os.fsync(descriptor), publish)


def _standard_output() -> _Target:
    sys.stdout.flush()

    def write(data: Any) -> int:
        count = sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
        return count

    return _Target(write)


def _check_status(command: str, status: int) -> None:
    if status:
        raise pipes.command_failure(command, status)


def _deferred_pipe(command: str, stack: ExitStack) -> _Target:
    """Start the command last, since `| gzip > old.gz` destroys its file as soon as it starts."""
    spool = stack.enter_context(tempfile.TemporaryFile(buffering=0))  # noqa: SIM115

    def run() -> None:
        spool.seek(0)
        _check_status(command, subprocess.call(pipes.in_shell(command), stdin=spool))

    return _Target(spool.write, run)


def _live_pipe(command: str, stack: ExitStack) -> _Target:
    process = subprocess.Popen(pipes.in_shell(command), stdin=subprocess.PIPE, bufsize=0)
    pipe = cast(BinaryIO, stack.enter_context(process).stdin)

    def finish() -> None:
        pipe.close()
        _check_status(command, process.wait())

    def write(data: Any) -> int:
        try:
            return pipe.write(data)
        except BrokenPipeError:
            finish()
            raise

    return _Target(write, finish)


def _open_target(name: Name, live: bool, stack: ExitStack) -> _Target:
    if names.is_standard(name) or str(name) in ("/dev/stdout", "/dev/fd/1"):
        return _standard_output()
    if (command := names.output_command(name)) is not None:
        return _live_pipe(command, stack) if live else _deferred_pipe(command, stack)
    if names.input_command(name) is not None:
        raise IvadaptError(f"{name}: is an input pipe; write an output pipe as '| command'")
    if os.path.isdir(name) or str(name).endswith("/"):
        raise IvadaptError(f"{name}: is a folder; give a file name")
    inherited = str(name).startswith(("/dev/fd/", "/dev/stderr", "/proc/self/fd/"))
    if inherited or (os.path.exists(name) and not os.path.isfile(name)):
        return _Target(stack.enter_context(open(name, "ab", buffering=0)).write)
    return _replacement(Path(os.path.realpath(name)), stack)


def is_gzip_name(name: Name) -> bool:
    return names.output_command(name) is None and str(name).endswith(".gz")


@contextmanager
def open_outputs(*outputs: Name, live: bool = False) -> Iterator[list[BinaryIO]]:
    """Open several outputs, none of which appears until all are written.

    A pipe's command gets its data at the end, or as it is written if `live`.
    """
    labels = ["standard output" if names.is_standard(name) else name for name in outputs]
    with ExitStack() as stack:
        targets, buffers, streams = [], [], []
        for name, label in zip(outputs, labels, strict=True):
            with writing(label):
                targets.append(_open_target(name, live, stack))
            sink = _Sink(targets[-1].write, label)
            stream: Any = stack.enter_context(io.BufferedWriter(sink, _BUFFER_BYTES))
            buffers.append(stream)
            if is_gzip_name(name):
                stream = stack.enter_context(gzip.GzipFile("", "wb", _GZIP_LEVEL, stream, mtime=0))
            streams.append(stream)
            stack.callback(setattr, sink, "discarding", True)  # after a fault, flush nothing
        yield streams
        for stream, buffer, target, label in zip(streams, buffers, targets, labels, strict=True):
            stream.close()
            buffer.close()
            with writing(label):
                target.settle()
        for target, label in zip(targets, labels, strict=True):
            with writing(label):
                target.publish()


@contextmanager
def open_output(name: Name) -> Iterator[BinaryIO]:
    """Open a file, `| command` or `-` for writing. A Path is always a file; `*.gz` is gzipped."""
    with open_outputs(name) as (stream,):
        yield stream


def write_text(name: Name, text: str) -> None:
    """Write UTF-8, whatever the locale."""
    with open_output(name) as stream:
        stream.write(text.encode("utf-8", "surrogateescape"))

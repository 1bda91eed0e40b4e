"""Opening files, pipes and standard input for reading."""

import bz2
import gzip
import io
import lzma
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, BinaryIO, cast

from ivadapt.errors import IvadaptError
from ivadapt.io.files import invocation, names
from ivadapt.io.files.names import Name

GZIP_MAGIC = b"\x1f\x8b"

_UNPACKERS: list[tuple[bytes, Callable[[Any], Any]]] = [
    (GZIP_MAGIC, gzip.open),
    (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", bz2.open),
    (rb"\xfd7zXZ\0|\]\0\0..\xff{8}", lzma.open),  # xz, and its forerunner lzma
]
# Python has no reader for these.
_UNPACKING_PROGRAMS = {
    "compress": (b"\x1f\x9d", "gzip"),
    "Zstandard": (b"\x28\xb5\x2f\xfd", "zstd"),
    "LZ4": (b"\x04\x22\x4d\x18", "lz4"),
}

_BUFFER_BYTES = 1 << 16
_CLOSED_PIPE_STATUSES = (-signal.SIGPIPE, 128 + signal.SIGPIPE)


class _Guarded(io.RawIOBase):
    """A forward-only stream whose faults name it, with a check to run at its end."""

    def __init__(self, inner: Any, label: str, at_end: Callable[[], None] | None) -> None:
        self._inner, self._label, self._at_end = inner, label, at_end

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = self._inner.read1(len(buffer))
        except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            if isinstance(error, OSError) and error.strerror:
                raise IvadaptError(f"{self._label}: cannot be read: {error.strerror}") from None
            raise IvadaptError(
                f"{self._label}: the compressed data is damaged or cut short ({error}); "
                "copy or make the file again"
            ) from None
        if not data and self._at_end:
            self._at_end()
        buffer[: len(data)] = data
        return len(data)


def _guard(inner: Any, label: str, at_end: Callable[[], None] | None = None) -> io.BufferedReader:
    return io.BufferedReader(_Guarded(inner, label, at_end), _BUFFER_BYTES)


@contextmanager
def _open_pipe(command: str, embedded: bool) -> Iterator[io.BufferedReader]:
    if embedded:
        names.check_embedded_pipe(command)
    if not command or "\0" in command:
        raise IvadaptError(f"{command!r} is not a command; write a pipe as 'command |'")
    process = subprocess.Popen(
        names.shell_arguments(command),
        stdin=subprocess.DEVNULL if embedded else None,
        stdout=subprocess.PIPE,
    )

    def check_status() -> None:
        # `producer | head |` stops its producer with SIGPIPE, which is no fault.
        if process.wait() not in (0, *_CLOSED_PIPE_STATUSES):
            raise IvadaptError(names.command_failure(command, process.returncode))

    with process:
        try:
            stream = _guard(process.stdout, command, check_status)
            yield stream
            stream.peek(1)  # a reader that knows its size stops just short of the end
        finally:
            process.kill()


def open_file(path: Name) -> io.BufferedReader:
    """Open a plain file as it is, with no unpacking."""
    invocation.check_is_not_output(path)
    try:
        return open(path, "rb")
    except FileNotFoundError:
        reason = "no such file; check the path"
        if str(path).startswith(("ark:", "scp:", "ark,", "scp,")):
            reason = "no such file; give a file name here, without ark: or scp:"
    except IsADirectoryError:
        reason = "is a folder; give a file"
    except OSError as error:
        reason = f"cannot be read: {error.strerror}"
    except ValueError:
        reason = "is not a possible file name"
    raise IvadaptError(f"{path}: {reason}")


def _open_packed(name: Name, embedded: bool, stack: ExitStack) -> io.BufferedReader:
    if names.is_standard(name):
        return _guard(sys.stdin.buffer, names.describe(name))
    if (command := names.input_command(name)) is not None:
        return stack.enter_context(_open_pipe(command, embedded))
    path, offset = names.split_offset(name)
    stream = stack.enter_context(open_file(path))
    if offset:
        if not stream.seekable() or offset >= os.fstat(stream.fileno()).st_size:
            raise IvadaptError(f"{path}: has no byte {offset}; write the scp and its archive again")
        stream.seek(offset)
        return stream
    for packing, (magic, program) in _UNPACKING_PROGRAMS.items():
        if stream.peek(4).startswith(magic):
            if not shutil.which(program):
                raise IvadaptError(
                    f"{path}: is packed by {packing}; install {program}, or unpack it first"
                )
            return stack.enter_context(_open_pipe(f"{program} -dc < {shlex.quote(path)}", False))
    return stream


@contextmanager
def open_input(name: Name, *, embedded: bool = False) -> Iterator[BinaryIO]:
    """Open a file, `file:offset`, `command |` or `-`, unpacking it. A Path is always a file.

    `embedded` marks a name that was found inside a file, whose pipes the user may refuse.
    The stream is seekable only if it is a plain, unpacked file.
    """
    with ExitStack() as stack:
        stream = _open_packed(name, embedded, stack)
        head = stream.peek(16)
        unpack = next((f for magic, f in _UNPACKERS if re.match(magic, head, re.DOTALL)), None)
        if unpack:
            stream = _guard(unpack(stream), names.describe(name))
        yield cast(BinaryIO, stream)
        if unpack:
            stream.peek(1)  # the checksum is at the end

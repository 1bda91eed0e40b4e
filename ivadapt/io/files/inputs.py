"""Opening files, pipes and standard input for reading."""

import io
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any, BinaryIO, cast

from ivadapt.errors import IvadaptError
from ivadapt.io.files import invocation, names, pipes
from ivadapt.io.files.converters import Arguments
from ivadapt.io.files.names import Name

# What xopen reads, by its name for it. The last is the forerunner of xz.
_PACKINGS = {
    rb"\x1f\x8b": "gz",
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": "bz2",
    rb"\x28\xb5\x2f\xfd": "zst",
    rb"\xfd7zXZ\0|\]\0\0..\xff{8}": "xz",
}
_UNPACKING_PROGRAMS = {"compress": (b"\x1f\x9d", "gzip"), "LZ4": (b"\x04\x22\x4d\x18", "lz4")}

_BUFFER_BYTES = 1 << 16


class _Guarded(io.RawIOBase):
    """A forward-only stream whose faults name it, with a check to run at its end."""

    def __init__(self, inner: Any, label: str, at_end: Callable[[], None] | None) -> None:
        self._inner, self._label, self._at_end = inner, label, at_end

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            data = self._inner.read1(len(buffer))
        except (IvadaptError, MemoryError):
            raise
        except Exception as error:  # each unpacker has a class of its own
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


def _open_pipe(command: str, embedded: bool) -> AbstractContextManager[io.BufferedReader]:
    if not command or "\0" in command:
        raise IvadaptError(f"{command!r} is not a command; write a pipe as 'command |'")
    if embedded:
        return _read_pipe(command, pipes.embedded_chain(command), subprocess.DEVNULL)
    return _read_pipe(command, [pipes.in_shell(command)], None)


@contextmanager
def _read_pipe(command: str, chain: list[Arguments], stdin: Any) -> Iterator[io.BufferedReader]:
    with pipes.start_pipe(command, chain, stdin) as pipe:
        stream = _guard(pipe.output, command, pipe.check_status)
        yield stream
        stream.peek(1)  # a reader that knows its size stops just short of the end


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
            os.lseek(stream.fileno(), 0, os.SEEK_SET)
            command = f"{program} -dc < {shlex.quote(path)}"
            return stack.enter_context(_read_pipe(command, [[program, "-dc"]], stream))
    return stream


@contextmanager
def open_input(name: Name, *, embedded: bool = False) -> Iterator[BinaryIO]:
    """Open a file, `file:offset`, `command |` or `-`, unpacking it. A Path is always a file.

    `embedded` marks a name that was found inside a file, which may run only what `pipes` allows.
    The stream is seekable only if it is a plain, unpacked file.
    """
    with ExitStack() as stack:
        stream = _open_packed(name, embedded, stack)
        head = stream.peek(16)
        packing = next((_PACKINGS[m] for m in _PACKINGS if re.match(m, head, re.DOTALL)), None)
        if packing:
            from xopen import xopen

            unpacked = xopen(stream, "rb", format=cast(Any, packing), threads=0)
            stream = _guard(unpacked, names.describe(name))
        yield cast(BinaryIO, stream)
        if packing:
            stream.peek(1)  # the checksum is at the end

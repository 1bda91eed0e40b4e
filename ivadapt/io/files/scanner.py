"""A byte stream with look-ahead, which never allocates on a header's word."""

import io
import os
import re
from collections.abc import Iterator
from typing import BinaryIO, cast

from ivadapt.errors import IvadaptError
from ivadapt.io import limits

LINE_END = re.compile(rb"[\r\n]")

_SMALL_READ = 1 << 14
_LARGE_READ = 1 << 24
_NOT_SPACE = re.compile(rb"\S")
_SPACE = re.compile(rb"\s")


class Scanner:
    """Reads from `stream`. Errors name `name`, and `key` once a table reader has set it."""

    def __init__(self, stream: BinaryIO, name: str) -> None:
        self.name = name
        self.key: str | None = None
        self._stream = cast(io.BufferedReader, stream)
        self._buffer = b""
        self._start = 0
        self.is_file = isinstance(stream, io.BufferedReader) and stream.seekable()

    def error(self, message: str) -> IvadaptError:
        where = self.name if self.key is None else f"{self.name}: key {self.key}"
        return IvadaptError(f"{where}: {message}")

    def cut_short(self) -> IvadaptError:
        return self.error("the data is cut short, or a size in it is wrong; write the file again")

    def fileno(self) -> int:
        return self._stream.fileno()

    def tell(self) -> int:
        """The offset of the next byte, if `is_file`."""
        return self._stream.tell() - self._buffered()

    def _buffered(self) -> int:
        return len(self._buffer) - self._start

    def _fill(self, count: int) -> None:
        """Buffer `count` bytes, or all that is left. Memory grows only as data arrives."""
        missing = count - self._buffered()
        if missing <= 0:
            return
        parts = [self._buffer[self._start :]]
        while missing > 0:
            part = self._stream.read1(min(max(missing, _SMALL_READ), _LARGE_READ))
            if not part:
                break
            parts.append(part)
            missing -= len(part)
        self._buffer, self._start = b"".join(parts), 0

    def check_size(self, count: int) -> None:
        """Refuse a claimed size that is impossible, before anything is read."""
        if not 0 <= count <= limits.MAX_OBJECT_BYTES:
            raise self.error(
                f"a header claims {count} bytes, outside the limit of "
                f"{limits.MAX_OBJECT_BYTES >> 30} GiB; the file is damaged, so write it again"
            )
        unseen = self.is_file and count > self._buffered()
        if unseen and self.tell() + count > os.fstat(self.fileno()).st_size:
            raise self.cut_short()

    def peek(self, count: int) -> bytes:
        """The next `count` bytes, or fewer at the end, left unread."""
        self._fill(count)
        return self._buffer[self._start : self._start + count]

    def read(self, count: int) -> bytes:
        if not 0 <= count <= len(self._buffer) - self._start:
            self.check_size(count)
            if len(self.peek(count)) < count:
                raise self.cut_short()
        self._start += count
        return self._buffer[self._start - count : self._start]

    def read_writable(self, count: int) -> bytearray:
        """Like `read`, for the body of an array: large ones are not copied on the way."""
        if count <= self._buffered():
            return bytearray(self.read(count))
        self.check_size(count)
        data = bytearray(self.read(self._buffered()))
        while len(data) < count:
            part = self._stream.read(min(count - len(data), _LARGE_READ))
            if not part:
                raise self.cut_short()
            data += part
        return data

    def growing_windows(self, size: int) -> Iterator[bytes]:
        """Ever longer views of what comes next, for a record whose size is not stated."""
        size = max(size, 256)
        while True:
            window = self.peek(min(size, limits.MAX_OBJECT_BYTES))
            yield window
            if len(window) < size:
                return
            size *= 2

    def read_some(self) -> bytes:
        """Whatever is at hand; empty only at the end."""
        self._fill(1)
        return self.read(self._buffered())

    def read_rest(self) -> bytes:
        data = self.peek(limits.MAX_TEXT_OBJECT_BYTES + 1)
        if len(data) > limits.MAX_TEXT_OBJECT_BYTES:
            raise self.error("is too large to recode; save it as UTF-8 with no byte-order mark")
        return self.read(len(data))

    def skip(self, count: int) -> None:
        if self.is_file and count > self._buffered():
            self.check_size(count)
            self._stream.seek(self.tell() + count)
            self._buffer, self._start = b"", 0
        else:
            self.read(count)

    def skip_space(self) -> bool:
        """Move to the next byte that is not white space; False if there is none."""
        while not (match := _NOT_SPACE.search(self._buffer, self._start)):
            self._start = len(self._buffer)
            if not self.peek(1):
                return False
        self._start = match.start()
        return True

    def peek_until(self, end: re.Pattern[bytes], limit: int) -> bytes:
        """The bytes before the first match of `end`, or all that are left, left unread."""
        while not (match := end.search(self._buffer, self._start)):
            known = self._buffered()
            if known > limit:
                break
            # Doubling keeps long searches linear; short ones must not wait on a slow pipe.
            self._fill(known + 1 if known < _SMALL_READ else min(2 * known, limit + 1))
            if self._buffered() == known:
                break
        stop = match.start() if match else len(self._buffer)
        if stop - self._start > limit:
            raise self.error(f"a field is longer than the limit of {limit} bytes; wrong file?")
        return self._buffer[self._start : stop]

    def read_until(self, end: re.Pattern[bytes], limit: int) -> bytes:
        data = self.peek_until(end, limit)
        self._start += len(data)
        return data

    def peek_word(self) -> bytes:
        """The next run of bytes without white space; empty at the end."""
        self.skip_space()
        return self.peek_until(_SPACE, limits.MAX_TOKEN_BYTES)

    def read_word(self) -> bytes:
        word = self.peek_word()
        self._start += len(word)
        return word


def quote(data: bytes) -> str:
    """Bytes from a file, made safe and short for a message."""
    return repr(data[:40].decode("utf-8", "replace")) if data else "the end of the file"

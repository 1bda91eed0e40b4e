"""Kaldi's primitives, from which models, trees and table entries are built."""

import builtins
import codecs
import io
import json
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError
from ivadapt.io.files.inputs import open_input
from ivadapt.io.files.names import Name, describe
from ivadapt.io.files.outputs import open_output
from ivadapt.io.files.scanner import Scanner, quote
from ivadapt.io.kaldi import matrices

BINARY_HEADER = b"\0B"

_BYTE_ORDER_MARKS = (codecs.BOM_UTF8, codecs.BOM_LE, codecs.BOM_BE, codecs.BOM_UTF32_BE)


class ObjectReader:
    """Reads one object, in binary if it starts with Kaldi's header and otherwise in text."""

    def __init__(self, scanner: Scanner) -> None:
        self.scanner = scanner
        self.name = scanner.name
        self.binary = scanner.peek(1) == b"\0"
        if self.binary and scanner.read(2) != BINARY_HEADER:
            raise self.error("is not in a Kaldi format; is this the right file?")

    def error(self, message: str) -> IvadaptError:
        """An error, to be raised, that names the file and key."""
        return self.scanner.error(message)

    def peek_token(self) -> str:
        """The next token, left unread; empty at the end of the file."""
        return self.scanner.peek_word().decode("utf-8", "replace")

    def token(self) -> str:
        word = self.scanner.read_word()
        if not word:
            raise self.scanner.cut_short()
        if self.binary and self.scanner.peek(1):
            self.scanner.skip(1)
        return word.decode("utf-8", "replace")

    def expect(self, token: str) -> None:
        found = self.token()
        if found != token:
            raise self.error(
                f"expected {token} but found {found[:40]!r}; the file is damaged or of another kind"
            )

    def _number(self, layouts: dict[bytes, str], dtype: Any) -> Any:
        if not self.binary:
            return matrices.parse_numbers(self.scanner, [self.token().encode()], dtype)[0]
        marker = self.scanner.read(1)
        if marker not in layouts:
            found = quote(marker + self.scanner.peek(20))
            raise self.error(f"expected a number but found {found}; the file is damaged")
        layout = layouts[marker]
        return struct.unpack(layout, self.scanner.read(struct.calcsize(layout)))[0]

    def int(self) -> builtins.int:
        return int(self._number({b"\x04": "<i"}, np.int32))

    def ints(self, count: builtins.int) -> list[builtins.int]:
        """So many of `int` in a row, read at once."""
        if not self.binary:
            return [self.int() for _ in range(count)]
        cells = matrices.read_array(self.scanner, [("size", "i1"), ("value", "<i4")], count)
        if (cells["size"] != 4).any():
            raise self.error("expected a run of numbers but found other data; the file is damaged")
        return list(cells["value"].tolist())

    def uint(self) -> builtins.int:
        return int(self._number({b"\xfc": "<I"}, np.uint32))

    def real(self) -> float:
        return float(self._number({b"\x04": "<f", b"\x08": "<d"}, np.float32))

    def int_vector(self) -> NDArray[np.int32]:
        """The list of integers inside models and trees; tables have another form."""
        if self.binary:
            return matrices.read_array(self.scanner, "<i4", matrices.read_size(self.scanner))
        fields = matrices.read_bracketed(self.scanner).split()
        return matrices.parse_numbers(self.scanner, fields, np.int32)

    def array(self) -> Floats:
        """A matrix or a vector: float64 if it was stored so, otherwise float32."""
        return (matrices.read_binary if self.binary else matrices.read_text)(self.scanner)

    def vector(self) -> Floats:
        array = self.array()
        if array.ndim == 2 and array.size:
            raise self.error(f"expected a vector but found a matrix of shape {array.shape}")
        return array.ravel()

    def matrix(self) -> Floats:
        array = self.array()
        if array.ndim == 1 and self.binary:
            raise self.error(f"expected a matrix but found a vector of {len(array)} values")
        return np.atleast_2d(array)


class ObjectWriter:
    """Writes the primitives that `ObjectReader` reads, byte for byte as Kaldi does."""

    def __init__(self, stream: BinaryIO, binary: bool = True) -> None:
        self.stream = stream
        self.binary = binary

    def token(self, token: str) -> None:
        self.stream.write(token.encode() + b" ")

    def newline(self) -> None:
        """End a line of the text form; the binary form has none."""
        if not self.binary:
            self.stream.write(b"\n")

    def int(self, value: builtins.int | np.integer[Any]) -> None:
        self.stream.write(struct.pack("<bi", 4, value) if self.binary else b"%d " % int(value))

    def uint(self, value: builtins.int | np.integer[Any]) -> None:
        self.stream.write(struct.pack("<bI", -4, value) if self.binary else b"%d " % int(value))

    def real(self, value: float | np.floating[Any]) -> None:
        self.stream.write(struct.pack("<bf", 4, value) if self.binary else b"%.7g " % float(value))

    def int_vector(self, values: ArrayLike) -> None:
        array = np.asarray(values, "<i4")
        if self.binary:
            self.stream.write(struct.pack("<bi", 4, len(array)) + array.tobytes())
        else:
            self.stream.write(b"[ " + b"%d " * len(array) % tuple(array.tolist()) + b"]\n")

    def array(self, values: ArrayLike) -> None:
        """Write a matrix or a vector: float64 stays so, and all else becomes float32."""
        array = np.asarray(values)
        if array.ndim not in (1, 2):
            raise ValueError(f"Kaldi has no form for an array of shape {array.shape}")
        array = np.ascontiguousarray(array, "<f8" if array.dtype == np.float64 else "<f4")
        if self.binary:
            self.stream.write(matrices.binary_header(array))
            self.stream.write(array.reshape(-1).view(np.uint8).data)
        else:
            self.stream.write(matrices.text_form(array))

    def vector(self, values: ArrayLike) -> None:
        self.array(np.ravel(values))

    def matrix(self, values: ArrayLike) -> None:
        self.array(np.atleast_2d(values))


@contextmanager
def open_scanner(name: Name, *, embedded: bool = False) -> Iterator[Scanner]:
    """Open Kaldi data. A text form that an editor saved with a byte-order mark is recoded."""
    with open_input(name, embedded=embedded) as stream:
        scanner = Scanner(stream, describe(name))
        if scanner.peek(4).startswith(_BYTE_ORDER_MARKS):
            data = scanner.read_rest()
            text = data.decode(json.detect_encoding(data), "replace")
            scanner = Scanner(io.BytesIO(text.encode()), scanner.name)
        yield scanner


@contextmanager
def open_object(name: Name) -> Iterator[ObjectReader]:
    with open_scanner(name) as scanner:
        if not scanner.peek(1):
            raise scanner.error("is empty; check the step that wrote it")
        yield ObjectReader(scanner)


@contextmanager
def create_object(name: Name, binary: bool = True) -> Iterator[ObjectWriter]:
    with open_output(name) as stream:
        if binary:
            stream.write(BINARY_HEADER)
        yield ObjectWriter(stream, binary)


def read_matrix(name: Name) -> Floats:
    """Read a file that holds one matrix, such as final.mat."""
    with open_object(name) as reader:
        return reader.matrix()


def write_matrix(name: Name, matrix: ArrayLike, binary: bool = True) -> None:
    with create_object(name, binary) as writer:
        writer.matrix(matrix)

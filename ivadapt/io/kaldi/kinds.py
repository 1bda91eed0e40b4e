"""The kinds of value that a table can hold, and telling which an archive has."""

import re
import struct
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError
from ivadapt.io import limits
from ivadapt.io.files.scanner import LINE_END, Scanner
from ivadapt.io.kaldi import matrices, openfst
from ivadapt.io.kaldi.lattice import (
    CompactLattice,
    Lattice,
    read_binary_lattice,
    read_text_lattice,
    write_binary_lattice,
    write_text_lattice,
)
from ivadapt.io.kaldi.objects import BINARY_HEADER, ObjectReader, ObjectWriter
from ivadapt.io.kaldi.posterior import CELL, Posterior, read_posterior, to_cells, write_posterior

T = TypeVar("T")

# What kaldiio and Kaldi may put in an archive, and no reader here will touch.
_FOREIGN = {
    b"PKL": "a pickle, which could run code and is never loaded",
    b"NPY": "a NumPy file",
    b"AUDIO": "audio",
    b"RIFF": "audio",
}
_SNIFFED_BYTES = 1 << 12
_ZERO_CELL = b"\x04\0\0\0\0"
_LATTICE_OPENING = re.compile(rb"[ \t\r]*\n(\d+(\t|[ \d]* \S+,|\r?\n\r?\n)|\r?\n)")


@dataclass(frozen=True)
class Kind(Generic[T]):
    name: str
    parse: Callable[[ObjectReader], T]
    format: Callable[[ObjectWriter, T], None]
    has_header: bool = True  # whether binary values start with \0B

    def read(self, scanner: Scanner) -> T:
        """Read the value that follows a key."""
        head = scanner.peek(1)
        for magic, what in _FOREIGN.items():
            if head == magic[:1] and self is not WAV and scanner.peek(len(magic)) == magic:
                raise scanner.error(f"holds {what}; write the archive with plain Kaldi objects")
        if head == openfst.MAGIC[:1] and self.has_header:
            raise scanner.error(
                f"expected {self.name} data but found a lattice or FST; check the argument order"
            )
        try:
            return self.parse(ObjectReader(scanner))
        except IvadaptError:
            if scanner.name.endswith(".scp"):
                raise scanner.error("is a list, not an archive; write scp: before it") from None
            raise

    def skip(self, scanner: Scanner) -> None:
        """Move past a value, as cheaply as its form allows."""
        if self.parse is ObjectReader.array and scanner.peek(2) == BINARY_HEADER:
            scanner.skip(2)
            matrices.skip_binary(scanner)
        else:
            self.read(scanner)

    def write(self, writer: ObjectWriter, value: T) -> None:
        if writer.binary and self.has_header:
            writer.stream.write(BINARY_HEADER)
        self.format(writer, value)


def _read_int_vector(reader: ObjectReader) -> NDArray[np.int32]:
    scanner = reader.scanner
    if not reader.binary:
        fields = scanner.read_until(LINE_END, limits.MAX_TEXT_OBJECT_BYTES).split()
        if fields[:1] == [b"["] and fields[-1] == b"]":  # as kaldiio writes them
            fields = fields[1:-1]
        return matrices.parse_numbers(scanner, fields, np.int32)
    if scanner.peek(3) in matrices.TOKENS:
        raise reader.error("expected integers but found a matrix; check the argument order")
    cells = matrices.read_array(scanner, CELL, matrices.read_size(scanner))
    if (cells["size"] != 4).any():
        raise reader.error("is not a list of 32-bit integers; the file is damaged")
    if scanner.peek(1) == b"\x04":
        raise reader.error("expected integers but found a posterior; give an alignment")
    return cells["value"].astype(np.int32)


def _write_int_vector(writer: ObjectWriter, values: Ints) -> None:
    values = np.asarray(values)
    if writer.binary:
        writer.int(len(values))
        writer.stream.write(to_cells(values))
    else:
        writer.stream.write(b"%d " * len(values) % tuple(values.tolist()) + b"\n")


def _read_lattice(reader: ObjectReader) -> Lattice:
    if reader.binary:
        raise reader.error("expected a lattice but found other data; check the argument order")
    binary = reader.scanner.peek(1) == openfst.MAGIC[:1]
    return (read_binary_lattice if binary else read_text_lattice)(reader.scanner)


def _write_lattice(writer: ObjectWriter, lattice: Lattice | CompactLattice) -> None:
    (write_binary_lattice if writer.binary else write_text_lattice)(writer.stream, lattice)


def _read_wav(reader: ObjectReader) -> bytes:
    head = reader.scanner.peek(8)
    if len(head) < 8 or head[:4] != b"RIFF":
        raise reader.error("holds no WAV data; for a list of audio files, write scp: before it")
    return reader.scanner.read(8 + int.from_bytes(head[4:], "little"))


def _write_wav(writer: ObjectWriter, wav: bytes) -> None:
    writer.stream.write(wav)


WAV: Kind[bytes] = Kind("audio", _read_wav, _write_wav, has_header=False)
MATRIX: Kind[Floats] = Kind("matrix", ObjectReader.array, ObjectWriter.array)
INT_VECTOR: Kind[Ints] = Kind("int-vector", _read_int_vector, _write_int_vector)
POSTERIOR: Kind[Posterior] = Kind("posterior", read_posterior, write_posterior)
LATTICE: Kind[Lattice] = Kind("lattice", _read_lattice, _write_lattice, has_header=False)
KINDS = (MATRIX, INT_VECTOR, POSTERIOR, LATTICE)


def _write_compressed(method: int, writer: ObjectWriter, matrix: Floats) -> None:
    if writer.binary and matrix.ndim == 2 and matrix.size:
        writer.stream.write(matrices.compressed_form(matrix, method))
    else:
        writer.array(matrix)


def compressed_matrix(method: int = 1) -> Kind[Floats]:
    """MATRIX, written by one of Kaldi's lossy methods. Vectors and text stay as they are."""
    return replace(MATRIX, format=partial(_write_compressed, method))


TWO_BYTE_MATRIX = compressed_matrix(3)


def _sniff_binary(scanner: Scanner) -> Kind[Any] | None:
    head = scanner.peek(7)
    if len(head) < 7 or head[2] != 4:
        return MATRIX
    (count,) = struct.unpack("<i", head[3:])
    if count == 0:
        return None
    # Both start with a count n. Only a posterior has more than n cells.
    size = count * CELL.itemsize
    scanner.check_size(size)
    body = scanner.peek(7 + size + 1)[7:]
    if body[size:] == b"\x04":
        return POSTERIOR
    return None if body[:size] == _ZERO_CELL * (len(body) // CELL.itemsize) else INT_VECTOR


def sniff_kind(scanner: Scanner) -> Kind[Any] | None:
    """The kind of the next value, left unread.

    None means that it is empty or all zeros: INT_VECTOR reads it, but so would POSTERIOR.
    """
    if scanner.peek(1) == openfst.MAGIC[:1]:
        return LATTICE
    if scanner.peek(1) == b"\0":
        return _sniff_binary(scanner)
    if scanner.peek(1) == b"R" and scanner.peek(4) == b"RIFF":
        return WAV
    line = scanner.peek_until(LINE_END, limits.MAX_TEXT_OBJECT_BYTES)
    if not line.strip():
        return LATTICE if _LATTICE_OPENING.match(scanner.peek(_SNIFFED_BYTES)) else None
    if not line.lstrip().startswith(b"["):
        return INT_VECTOR
    # One frame of a posterior differs from a vector only by where Kaldi puts its spaces.
    one_frame = line.startswith(b"[ ") and line.endswith(b"] ")
    return POSTERIOR if line.count(b"[") > 1 or one_frame else MATRIX

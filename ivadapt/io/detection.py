"""Telling the kind of a table's values, which an archive does not record."""

import re
import struct
from typing import Any

from ivadapt.io import limits, openfst
from ivadapt.io.kinds import INT_VECTOR, LATTICE, MATRIX, POSTERIOR, WAV, Kind
from ivadapt.io.posterior import CELL
from ivadapt.io.scanner import LINE_END, Scanner

_SNIFFED_BYTES = 1 << 12
_ZERO_CELL = b"\x04\0\0\0\0"
_LATTICE_OPENING = re.compile(rb"[ \t\r]*\n(\d+(\t|[ \d]* \S+,|\r?\n\r?\n)|\r?\n)")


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

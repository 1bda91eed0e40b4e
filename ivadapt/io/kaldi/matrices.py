"""The binary and text forms of Kaldi's matrices and vectors."""

import io
import math
import re
import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ivadapt.arrays import Floats
from ivadapt.io import limits
from ivadapt.io.files.scanner import Scanner, quote

_PLAIN = {b"FM ": "<f4", b"DM ": "<f8", b"FV ": "<f4", b"DV ": "<f8"}
_PACKED = {b"FP ": "<f4", b"DP ": "<f8"}
_COMPRESSED = (b"CM ", b"CM2", b"CM3")
TOKENS = (*_PLAIN, *_PACKED, *_COMPRESSED)
_FIXED_RANGES = {4: (-32768, 32767), 6: (0, 255), 7: (0, 1)}  # by compression method

_CLOSING = re.compile(rb"\]")
_ROW_END = re.compile(rb"[\r\n;]")


def read_size(scanner: Scanner) -> int:
    """Read a count: a size byte of 4, then a 32-bit integer."""
    width, size = struct.unpack("<bi", scanner.read(5))
    if width != 4 or size < 0:
        raise scanner.error("a size in a header is impossible; the file is damaged")
    return int(size)


def read_array(scanner: Scanner, dtype: Any, count: int) -> NDArray[Any]:
    return np.frombuffer(scanner.read_writable(count * np.dtype(dtype).itemsize), dtype)


def read_plain_header(scanner: Scanner) -> tuple[np.dtype[Any], tuple[int, ...]] | None:
    """The type and shape of an uncompressed matrix or vector. Reads nothing if it is neither."""
    token = scanner.peek(3)
    if token not in _PLAIN:
        return None
    scanner.skip(3)
    shape = tuple(read_size(scanner) for _ in range(2 if token[1:2] == b"M" else 1))
    if 0 in shape and max(shape) > limits.MAX_EMPTY_AXIS:
        raise scanner.error(f"an empty matrix claims the shape {shape}; the file is damaged")
    return np.dtype(_PLAIN[token]), shape


def read_binary(scanner: Scanner) -> Floats:
    """Read a matrix or vector of any form. A packed matrix comes back symmetric."""
    if header := read_plain_header(scanner):
        dtype, shape = header
        return read_array(scanner, dtype, math.prod(shape)).reshape(shape)
    token = scanner.peek(3)
    if token in _COMPRESSED:
        return _read_compressed(scanner)
    if token in _PACKED:
        scanner.skip(3)
        size = read_size(scanner)
        return _unpack(read_array(scanner, _PACKED[token], size * (size + 1) // 2), size)
    if len(token) < 3:
        raise scanner.cut_short()
    found = "integers (alignments or posteriors)" if token[0] == 4 else quote(scanner.peek(20))
    raise scanner.error(f"expected a matrix or vector but found {found}; check the argument order")


def skip_binary(scanner: Scanner) -> None:
    if header := read_plain_header(scanner):
        scanner.skip(header[0].itemsize * math.prod(header[1]))
    elif scanner.peek(3) in _COMPRESSED:
        scanner.skip(_read_compressed_header(scanner)[1])
    else:
        read_binary(scanner)


def _unpack(triangle: Floats, size: int) -> Floats:
    matrix = np.zeros((size, size), triangle.dtype)
    rows, columns = np.tril_indices(size)
    matrix[rows, columns] = matrix[columns, rows] = triangle
    return matrix


def _read_compressed_header(scanner: Scanner) -> tuple[bytes, int]:
    """The header's bytes, and the size of the body that follows it."""
    token = scanner.read(3 if scanner.peek(3) == b"CM " else 4)
    fields = scanner.read(16)
    _, _, rows, columns = struct.unpack("<ffii", fields)
    if min(rows, columns) < 0 or not token.endswith(b" "):
        raise scanner.error("the header of a compressed matrix is impossible; the file is damaged")
    if rows == 0 or columns == 0:
        if scanner.peek(4) == bytes(4):  # Kaldi writes four bytes too many for an empty one
            scanner.skip(4)
        return b"", 0
    column_bytes = {b"CM ": rows + 8, b"CM2 ": 2 * rows, b"CM3 ": rows}[token]
    return token + fields, columns * column_bytes


def _read_compressed(scanner: Scanner) -> Floats:
    from kaldiio.matio import read_matrix_or_vector

    header, size = _read_compressed_header(scanner)
    if not size:
        return np.zeros((0, 0), np.float32)
    checked = io.BytesIO(b"\0B" + header + scanner.read(size))
    with np.errstate(all="ignore"):
        return np.array(read_matrix_or_vector(checked), np.float32, order="C")


def parse_numbers(scanner: Scanner, fields: list[bytes], dtype: Any) -> NDArray[Any]:
    try:
        with np.errstate(over="ignore"):
            return np.array(fields, dtype)
    except (ValueError, OverflowError):
        if len(fields) > 1:
            for field in fields:
                parse_numbers(scanner, [field], dtype)
        wanted = "a 32-bit integer" if np.issubdtype(dtype, np.integer) else "a number"
        raise scanner.error(
            f"expected {wanted} but found {quote(fields[0])}; is this the right kind of file?"
        ) from None


def read_bracketed(scanner: Scanner) -> bytes:
    """The text between `[` and `]`."""
    scanner.skip_space()
    if scanner.peek(1) != b"[":
        found = quote(scanner.peek(20))
        raise scanner.error(f"expected '[' but found {found}; is this the right kind of file?")
    scanner.skip(1)
    body = scanner.read_until(_CLOSING, limits.MAX_TEXT_OBJECT_BYTES)
    scanner.skip(1)
    return body


def read_text(scanner: Scanner) -> Floats:
    """Read float32 text: a vector if it stands on one line, otherwise a matrix."""
    lines = _ROW_END.split(read_bracketed(scanner))
    rows = [parse_numbers(scanner, line.split(), np.float32) for line in lines if line.strip()]
    if not rows:
        return np.zeros((0, 0), np.float32)
    if len(lines) == 1:
        return rows[0]
    widths = [len(row) for row in rows]
    if len(set(widths)) == 1:
        return np.stack(rows)
    if widths == list(range(1, len(rows) + 1)):
        return _unpack(np.concatenate(rows), len(rows))
    odd = next(index for index, width in enumerate(widths) if width != widths[0])
    raise scanner.error(
        f"row {odd + 1} has {widths[odd]} values but row 1 has {widths[0]}; make them equal"
    )


def binary_header(array: Floats) -> bytes:
    """The token and sizes that go before a float32 or float64 array."""
    token = b"D" if array.dtype == np.float64 else b"F"
    if array.ndim == 1:
        return token + struct.pack("<2sbi", b"V ", 4, len(array))
    rows, columns = array.shape if array.size else (0, 0)  # Kaldi allows no other empty shape
    return token + struct.pack("<2sbibi", b"M ", 4, rows, 4, columns)


def text_form(array: Floats) -> bytes:
    if not array.size:
        return b" [ ]\n"
    row = "%.7g " * array.shape[-1]
    layout = f" [ {row}]\n" if array.ndim == 1 else " [" + f"\n  {row}" * len(array) + "]\n"
    return (layout % tuple(array.ravel().tolist())).encode()


def compressed_form(matrix: Floats, method: int) -> bytes:
    """Code a finite, non-empty matrix by one of Kaldi's compression methods, 1 to 7."""
    from kaldiio.matio import write_array

    if method in _FIXED_RANGES:  # Kaldi clips to the range; kaldiio would wrap around
        matrix = matrix.clip(*_FIXED_RANGES[method])
    coded = io.BytesIO()
    with np.errstate(all="ignore"):
        write_array(coded, matrix.astype(np.float32), compression_method=method)
    return coded.getvalue().removeprefix(b"\0B")

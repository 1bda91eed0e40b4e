"""Our own files: plain archives of named matrices, with a kind, version and fingerprint.

The first entry is keyed `ivadapt:KIND:FINGERPRINT` and holds [version, number of arrays].
An array that is not a float matrix is stored flat, after an entry `NAME:shape`.
An accumulator is a file whose arrays add up, so that separate jobs can share out a pass.
"""

import math
import mmap
from collections.abc import Collection, KeysView, Mapping, Sequence
from typing import Any
from urllib.parse import quote, unquote

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ivadapt.errors import IvadaptError, check_version
from ivadapt.io import limits
from ivadapt.io.files.names import Name
from ivadapt.io.files.outputs import open_output
from ivadapt.io.files.scanner import Scanner
from ivadapt.io.kaldi import matrices
from ivadapt.io.kaldi.entries import archive_keys
from ivadapt.io.kaldi.kinds import MATRIX, TWO_BYTE_MATRIX
from ivadapt.io.kaldi.objects import BINARY_HEADER, ObjectWriter, open_scanner
from ivadapt.io.text import key_fault

_PREFIX = "ivadapt:"
_SHAPE = ":shape"
_PADDING = ":padding"
_TYPES = ("float32", "float64", "int32", "int64", "bool")  # a shape entry starts with an index
_MATRIX_HEADER_BYTES = 16  # from the space after a key to the first value
_ALIGNMENT = 64
_MAPPED_BYTES = 1 << 20
_CHECKED_AT_ONCE = 1 << 18
_MAX_RANK = 16
GMM, IVECTOR = "gmm-accumulator", "ivector-accumulator"
ACCUMULATOR_VERSION = 1

# Arrays with this prefix say how the sums were made. They must agree, and are not added.
SETTING = "setting-"

_WRITERS = {GMM: "acc-gmm-stats", IVECTOR: "acc-ivector-stats"}


class Bundle:
    def __init__(
        self, name: str, kind: str, version: int, fingerprint: str, arrays: dict[str, NDArray[Any]]
    ) -> None:
        self.name, self.kind, self.version, self.fingerprint = name, kind, version, fingerprint
        self._arrays = arrays

    def __contains__(self, name: object) -> bool:
        return name in self._arrays

    def keys(self) -> KeysView[str]:
        return self._arrays.keys()

    def array(self, name: str, shape: Sequence[int | None] | None = None) -> NDArray[Any]:
        """A finite array of the given shape, in which None stands for any length."""
        if name not in self._arrays:
            raise IvadaptError(f"{self.name}: lacks the array {name}; make the file again")
        array = self._arrays[name]
        if shape is not None and (
            len(shape) != array.ndim
            or any(
                size not in (None, found) for size, found in zip(shape, array.shape, strict=True)
            )
        ):
            wanted = ", ".join("any" if size is None else str(size) for size in shape)
            raise IvadaptError(
                f"{self.name}: {name} has the shape {array.shape}, not ({wanted}); "
                "the file is damaged or belongs to another model"
            )
        flat = array.reshape(-1)
        for start in range(0, len(flat), _CHECKED_AT_ONCE):
            if not np.isfinite(flat[start : start + _CHECKED_AT_ONCE]).all():
                raise IvadaptError(f"{self.name}: {name} holds NaN or infinity; make it again")
        return array


def _type_name(array: NDArray[Any]) -> str:
    if array.dtype.name in _TYPES:
        return array.dtype.name
    return "int64" if array.dtype.kind in "iu" else "float32"


def _stored_entries(name: str, array: NDArray[Any]) -> list[tuple[str, NDArray[Any]]]:
    if key_fault(name) or name.endswith((_SHAPE, _PADDING)):
        raise ValueError(f"{name!r} cannot name an array")
    if array.dtype.kind == "f" and array.ndim == 2 and array.size:
        return [(name, array)]
    shape = np.array([[_TYPES.index(_type_name(array)), *array.shape]], np.float64)
    flat = array.reshape(-1, array.shape[-1]) if array.ndim and array.size else array.reshape(1, -1)
    return [(name + _SHAPE, shape), (name, flat if flat.dtype.kind == "f" else flat.astype("f8"))]


def write_bundle(
    name: Name,
    kind: str,
    version: int,
    fingerprint: str,
    arrays: Mapping[str, ArrayLike],
    compressed: Collection[str] = (),
) -> None:
    """Write arrays of any rank. Integers are stored as doubles, so are exact up to 2**53.

    The float arrays named in `compressed` are rounded to 16 bits.
    """
    with open_output(name) as stream:

        def put(key: str, matrix: NDArray[Any]) -> None:
            stream.write(f"{key} ".encode())
            form = TWO_BYTE_MATRIX if key in compressed else MATRIX
            form.write(ObjectWriter(stream), matrix)

        title = f"{_PREFIX}{quote(kind, safe='')}:{quote(fingerprint, safe='')}"
        put(title, np.array([[version, len(arrays)]], np.float64))
        for array_name, array in arrays.items():
            for key, matrix in _stored_entries(array_name, np.asarray(array)):
                if matrix.nbytes >= _MAPPED_BYTES:  # align it, so that BLAS can use it in place
                    used = len(f"{key}{_PADDING}{key}".encode()) + 2 * _MATRIX_HEADER_BYTES + 4
                    filler = "_" * (-(stream.tell() + used) % _ALIGNMENT)
                    put(f"{key}{filler}{_PADDING}", np.zeros((1, 1), np.float32))
                put(key, matrix)


def _read_matrix(scanner: Scanner) -> NDArray[Any]:
    """Map a large matrix, privately: processes share its pages, and writes stay in memory."""
    if not scanner.is_file or scanner.peek(5) not in (b"\0BFM ", b"\0BDM "):
        return MATRIX.read(scanner)
    scanner.skip(len(BINARY_HEADER))
    dtype, shape = matrices.read_plain_header(scanner) or (np.dtype("f4"), ())
    count, offset = math.prod(shape), scanner.tell()
    size = count * dtype.itemsize
    if size < _MAPPED_BYTES or offset % dtype.itemsize:
        return matrices.read_array(scanner, dtype, count).reshape(shape)
    scanner.check_size(size)
    lead = offset % mmap.ALLOCATIONGRANULARITY
    try:
        pages = mmap.mmap(
            scanner.fileno(), lead + size, access=mmap.ACCESS_COPY, offset=offset - lead
        )
    except OSError:  # some file systems cannot map
        return matrices.read_array(scanner, dtype, count).reshape(shape)
    scanner.skip(size)
    return np.frombuffer(pages, dtype, count, lead).reshape(shape)


def _whole_numbers(scanner: Scanner, matrix: NDArray[Any]) -> list[int]:
    flat = matrix.ravel()
    fits = 0 < len(flat) <= _MAX_RANK and ((flat >= 0) & (flat <= limits.MAX_DIMENSION)).all()
    if not fits or (flat % 1).any():
        raise scanner.error("a version or shape is impossible; the file is damaged")
    return [int(number) for number in flat]


def _restore(scanner: Scanner, matrix: NDArray[Any], description: list[int]) -> NDArray[Any]:
    code, *shape = description
    spanned = math.prod(size for size in shape if size)
    if code >= len(_TYPES) or math.prod(shape) != matrix.size or spanned > limits.MAX_OBJECT_BYTES:
        raise scanner.error(f"does not fit its stated shape {tuple(shape)}; the file is damaged")
    with np.errstate(all="ignore"):
        array = matrix.astype(_TYPES[code], copy=False)
    if array.dtype.kind != "f" and (array != matrix).any():
        raise scanner.error("should hold whole numbers; the file is damaged")
    return array.reshape(shape)


def _read_title(scanner: Scanner) -> tuple[str, str] | None:
    """The kind and fingerprint, left unread."""
    if scanner.peek(len(_PREFIX)) != _PREFIX.encode():
        return None
    kind, _, fingerprint = (
        scanner.peek_word().decode("ascii", "replace")[len(_PREFIX) :].partition(":")
    )
    return unquote(kind), unquote(fingerprint)


def read_bundle(name: Name, kind: str | None = None, newest_version: int | None = None) -> Bundle:
    """Read one of our files, refusing another kind or a newer version. None accepts any."""
    with open_scanner(name) as scanner:
        title = _read_title(scanner)
        if title is None:
            wanted = f"an ivadapt {kind} file" if kind else "one of ivadapt's own files"
            raise scanner.error(f"is not {wanted}; check the argument order")
        if kind not in (None, title[0]):
            raise scanner.error(f"holds {title[0]}, but {kind} is needed here; give that file")
        keys = archive_keys(scanner)
        next(keys)
        version, *counts = _whole_numbers(scanner, MATRIX.read(scanner))
        check_version(scanner.name, title[0], version, newest_version or version)
        arrays: dict[str, NDArray[Any]] = {}
        shapes: dict[str, list[int]] = {}
        for key in keys:
            matrix = _read_matrix(scanner)
            if key.endswith(_SHAPE):
                shapes[key.removesuffix(_SHAPE)] = _whole_numbers(scanner, matrix)
            elif not key.endswith(_PADDING):
                arrays[key] = _restore(scanner, matrix, shapes[key]) if key in shapes else matrix
        if counts != [len(arrays)]:
            raise scanner.cut_short()
    return Bundle(scanner.name, title[0], version, title[1], arrays)


def write_accumulator(
    name: Name, kind: str, fingerprint: str, arrays: Mapping[str, ArrayLike]
) -> None:
    write_bundle(name, kind, ACCUMULATOR_VERSION, fingerprint, arrays)


def read_accumulator(name: Name, kind: str, fingerprint: str, model: str) -> Bundle:
    """An accumulator that was made under `model`, whose fingerprint is given."""
    bundle = read_bundle(name, kind, ACCUMULATOR_VERSION)
    if (found := bundle.fingerprint.partition("+")[0]) != fingerprint:
        raise IvadaptError(
            f"{bundle.name} belongs to a model with fingerprint {found}, but {model} has "
            f"{fingerprint}; give the model that {_WRITERS[kind]} was given"
        )
    return bundle


def sum_accumulators(inputs: Sequence[Name], output: Name) -> None:
    """Add the files from left to right, holding only the sum and the one being read."""
    first = read_bundle(inputs[0], newest_version=ACCUMULATOR_VERSION)
    if first.kind not in _WRITERS:
        raise IvadaptError(
            f"{first.name}: holds {first.kind}, which cannot be summed; "
            f"give what {' or '.join(_WRITERS.values())} wrote"
        )
    total = {key: np.require(first.array(key), requirements="W") for key in first.keys()}  # noqa: SIM118
    for name in inputs[1:]:
        _add(total, first, read_bundle(name, first.kind, ACCUMULATOR_VERSION))
    write_accumulator(output, first.kind, first.fingerprint, total)


def _add(total: dict[str, NDArray[Any]], first: Bundle, part: Bundle) -> None:
    mismatch = IvadaptError(
        f"{part.name} ({part.fingerprint}) and {first.name} ({first.fingerprint}) come from "
        "different models or iterations; sum only the jobs of one pass"
    )
    if part.fingerprint != first.fingerprint:
        raise mismatch
    for key, sums in total.items():
        array = part.array(key, sums.shape)
        if not key.startswith(SETTING):
            np.add(sums, array, out=sums, casting="unsafe")
        elif not np.array_equal(array, sums):
            raise mismatch

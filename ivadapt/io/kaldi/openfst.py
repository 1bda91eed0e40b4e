"""OpenFst's binary layout, which graphs and lattices share."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ivadapt.arrays import Floats, Ints
from ivadapt.io import limits
from ivadapt.io.files.scanner import Scanner

MAGIC = struct.pack("<i", 2125659606)

_SYMBOL_TABLE_MAGIC = struct.pack("<i", 2125658996)
_SYMBOL_TABLE_FLAGS = (1, 2)
_ALIGNED_FLAG = 4
_VERSION = 2
_EXPANDED_AND_MUTABLE = 3
_FIELDS = struct.Struct("<iiQqqq")
_FIRST_GUESS_BYTES_PER_STATE = 64


@dataclass(frozen=True)
class Header:
    fst_type: str
    arc_type: str
    start: int
    num_states: int
    num_arcs: int
    aligned: bool
    size: int  # in bytes, with any symbol tables


@dataclass(frozen=True)
class VectorBody:
    """A `vector` FST as 32-bit words, with the index at which each state and arc starts."""

    words: NDArray[np.int32]
    state_starts: NDArray[np.int64]
    arc_counts: NDArray[np.int64]
    arc_starts: NDArray[np.int64]

    def floats(self, positions: Ints, double: bool = False) -> NDArray[np.float32]:
        if not double:
            return self.words[positions].view(np.float32)
        pairs = np.stack([self.words[positions], self.words[positions + 1]], axis=1)
        with np.errstate(all="ignore"):
            return pairs.view(np.float64).ravel().astype(np.float32)


def _read_string(scanner: Scanner) -> bytes:
    (length,) = struct.unpack("<i", scanner.read(4))
    if not 0 <= length <= limits.MAX_TOKEN_BYTES:
        raise scanner.error("the FST's header is damaged; write the file again")
    return scanner.read(length)


def _skip_symbol_table(scanner: Scanner) -> int:
    if scanner.read(4) != _SYMBOL_TABLE_MAGIC:
        raise scanner.error("the FST's symbol table is damaged; write the file again")
    size = 24 + len(_read_string(scanner))
    _, count = struct.unpack("<qq", scanner.read(16))
    for _ in range(count):
        size += 12 + len(_read_string(scanner))
        scanner.skip(8)
    return size


def read_header(scanner: Scanner) -> Header:
    if scanner.peek(4) != MAGIC:
        raise scanner.error(
            "is not a binary OpenFst file; check the argument order, or run fstcompile on text"
        )
    scanner.skip(4)
    types = [_read_string(scanner) for _ in range(2)]
    version, flags, _, start, num_states, num_arcs = _FIELDS.unpack(scanner.read(_FIELDS.size))
    if version > _VERSION:
        raise scanner.error(f"has OpenFst format version {version}; only {_VERSION} can be read")
    if not 0 <= num_states <= limits.MAX_DIMENSION or not -1 <= start < num_states:
        raise scanner.error(
            f"the FST claims {num_states} states and the start state {start}; the file is damaged"
        )
    size = 12 + len(b"".join(types)) + _FIELDS.size
    size += sum(_skip_symbol_table(scanner) for flag in _SYMBOL_TABLE_FLAGS if flags & flag)
    fst_type, arc_type = (name.decode("ascii", "replace") for name in types)
    aligned = version == 1 or bool(flags & _ALIGNED_FLAG)
    return Header(fst_type, arc_type, start, num_states, num_arcs, aligned, size)


def read_vector_body(scanner: Scanner, num_states: int, floats: int, strings: bool) -> VectorBody:
    """A weight takes `floats` words, and then a counted list of ids if `strings`."""
    from ivadapt.io.kaldi.record_walks import DAMAGED, walk_vector_fst

    least = num_states * 4 * (floats + 2)
    scanner.check_size(least)
    if len(scanner.peek(least)) < least:
        raise scanner.cut_short()
    state_starts, arc_counts = np.empty((2, num_states), np.int64)
    for window in scanner.growing_windows(num_states * _FIRST_GUESS_BYTES_PER_STATE):
        words = np.frombuffer(window, "<i4", len(window) // 4)
        arc_starts = np.empty(len(words) // 4, np.int64)
        end = walk_vector_fst(words, floats, strings, state_starts, arc_counts, arc_starts)
        if end == DAMAGED:
            raise scanner.error("a count inside the FST is impossible; the file is damaged")
        if end >= 0:
            scanner.skip(4 * end)
            return VectorBody(words, state_starts, arc_counts, arc_starts[: arc_counts.sum()])
    raise scanner.cut_short()


def joined_ranges(starts: Ints, lengths: Ints) -> Ints:
    """The ranges starts[i] : starts[i] + lengths[i], joined."""
    shifts: Ints = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
    return shifts + np.arange(len(shifts))


def write_vector_fst(
    stream: BinaryIO,
    arc_type: str,
    start: int,
    finals: Floats,
    sources: Ints,
    columns: Sequence[NDArray[Any]],
    strings: tuple[Ints, Ints] | None = None,
) -> None:
    """Write states with `finals` [S, floats], and arcs whose 32-bit fields are `columns`.

    `strings` are a compact lattice's lengths and ids, which follow each weight.
    """
    num_states, floats = finals.shape
    order = np.argsort(sources, kind="stable") if (np.diff(sources) < 0).any() else slice(None)
    counts = np.bincount(sources, minlength=num_states)
    state_size, arc_size = floats + 2, len(columns)
    state_starts = state_size * np.arange(num_states) + arc_size * (np.cumsum(counts) - counts)
    arc_starts = state_size * (sources[order].astype(np.int64) + 1)
    arc_starts += arc_size * np.arange(len(sources))
    words = np.zeros(state_size * num_states + arc_size * len(sources), "<i4")
    for index in range(floats):
        words.view("<f4")[state_starts + index] = finals[:, index]
    words[state_starts + floats] = counts
    for index, column in enumerate(columns):
        view = words.view("<f4") if column.dtype.kind == "f" else words
        view[index:][arc_starts] = column[order]
    if strings:
        places = np.concatenate([arc_starts + arc_size - 1, state_starts + floats])
        words = _with_strings(words, places, *strings)
    stream.write(MAGIC)
    for name in (b"vector", arc_type.encode()):
        stream.write(struct.pack("<i", len(name)) + name)
    start = start if num_states else -1
    stream.write(_FIELDS.pack(_VERSION, 0, _EXPANDED_AND_MUTABLE, start, num_states, 0))
    stream.write(words.view(np.uint8).data)


def _with_strings(words: Ints, places: Ints, lengths: Ints, ids: Ints) -> Ints:
    """Put each string, with its length in front, before the word at its place."""
    added = np.zeros(len(words), np.int64)
    added[places] = lengths + 1
    moved = np.arange(len(words)) + np.cumsum(added)
    spread, starts = np.empty(moved[-1] + 1, "<i4"), moved[places] - lengths
    spread[moved], spread[starts - 1] = words, lengths
    spread[joined_ranges(starts, lengths)] = ids
    return spread


def check_arcs(
    scanner: Scanner,
    num_states: int,
    targets: Ints,
    labels: Sequence[Ints],
    costs: Sequence[Floats],
) -> None:
    """Refuse whatever would lead a compiled search astray."""
    stray = targets[(targets < 0) | (targets >= num_states)]
    if len(stray):
        raise scanner.error(
            f"an arc leads to state {stray[0]}, but there are {num_states}; the file is damaged"
        )
    if any((column < 0).any() for column in labels):
        raise scanner.error("an arc has a negative label; the file is damaged")
    if not all((column > -np.inf).all() for column in costs):
        raise scanner.error("a cost is NaN or minus infinity; check the step that wrote it")

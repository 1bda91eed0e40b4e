"""Where a table's values lie: the lines of an scp file, and the keys of an archive."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.io import limits
from ivadapt.io.files import names, pipes
from ivadapt.io.files.inputs import open_file
from ivadapt.io.files.scanner import Scanner, quote
from ivadapt.io.kaldi.kinds import Kind
from ivadapt.io.kaldi.objects import open_scanner
from ivadapt.io.text import key_fault, read_keyed_lines

T = TypeVar("T")

_KEY_END = re.compile(rb"[\0- ]")
_RANGED = re.compile(r"(.+)\[([-0-9:, ]*)\]")
_SPAN = re.compile(r"([0-9]{1,10}):([0-9]{1,10})")
_ROWS_FORGIVEN = 3  # Kaldi's allowance for segment times that were rounded up


class Entry(NamedTuple):
    """A value's address, which any process that sees the same files can read."""

    key: str
    location: str  # an absolute path, or `command |`
    offset: int | None  # None for a whole file or a pipe
    ranges: str | None  # what stood in brackets on an scp line
    source: str  # for messages


def archive_keys(scanner: Scanner) -> Iterator[str]:
    """Yield each key, with the scanner at its value, which the caller must consume."""
    numbers: dict[str, int] = {}
    while scanner.skip_space():
        word = scanner.read_until(_KEY_END, limits.MAX_TOKEN_BYTES)
        key, separator = word.decode("utf-8", "surrogateescape"), scanner.peek(1)
        if word == b"\x1a" and not separator:
            return
        if key_fault(key) or separator.strip():
            raise scanner.error(
                f"expected a key but found {quote(word + scanner.peek(20))}; this is damaged or "
                "is not an archive (a model or a single matrix is read without ark:)"
            )
        scanner.key = key
        if key in numbers:
            raise scanner.error(
                f"is repeated, as entry {numbers[key]} and entry {len(numbers) + 1}; remove one"
            )
        numbers[key] = len(numbers) + 1
        if separator in (b" ", b"\t"):
            scanner.skip(1)
        if not scanner.peek(1):
            raise scanner.cut_short()
        yield key


def script_entries(name: str) -> Iterator[Entry]:
    """The lines of an scp file. No value is touched, and no command is run."""
    folder, found = names.folder_of(name), dict[str, str]()
    for number, key, value in read_keyed_lines(name):
        source = f"{names.describe(name)}: line {number}"
        if not value or value == "-":
            raise IvadaptError(f"{source}: no file follows the key {key}; add one")
        ranged = None if value[-1] != "]" or os.path.exists(value) else _RANGED.fullmatch(value)
        location, ranges = (ranged[1], ranged[2]) if ranged else (value, None)
        if (command := names.input_command(location)) is not None:
            yield Entry(key, f"{pipes.locate_converters(command, folder)} |", None, ranges, source)
            continue
        path, offset = names.split_offset(location)
        if path not in found:
            found[path] = names.locate(path, folder)
        yield Entry(key, found[path], None if path == location else offset, ranges, source)


@contextmanager
def open_entry(entry: Entry) -> Iterator[Scanner]:
    """A scanner at the entry's value. Any fault is confined to this utterance."""
    try:
        if entry.offset is None:
            with open_scanner(entry.location, embedded=True) as scanner:
                scanner.key = entry.key
                yield scanner
            return
        with open_file(entry.location) as stream:
            scanner = Scanner(stream, entry.location)
            scanner.key = entry.key
            scanner.skip(entry.offset)
            if not scanner.peek(1):
                raise scanner.cut_short()
            yield scanner
    except IvadaptError as error:
        raise UtteranceError(f"{entry.source}: {error}") from None


def _select(scanner: Scanner, value: Any, ranges: str) -> Any:
    """Apply Kaldi's inclusive ranges, such as `0:9` or `:,0:12`."""
    spans = ranges.replace(" ", "").split(",")
    if not isinstance(value, np.ndarray) or len(spans) > value.ndim:
        raise scanner.error(f"the range [{ranges}] does not fit this kind of value; remove it")
    slices = []
    for axis, span in enumerate(spans):
        size, match = value.shape[axis], _SPAN.fullmatch(span)
        first, last = (int(match[1]), int(match[2])) if match else (0, -1)
        fits = first <= last < size + (_ROWS_FORGIVEN if axis == 0 else 0) and first < size
        if span != ":" and not fits:
            raise scanner.error(
                f"the range [{ranges}] does not fit the shape {value.shape}; "
                "write first:last, counted from 0 and inclusive"
            )
        slices.append(slice(None) if span == ":" else slice(first, last + 1))
    return value[tuple(slices)].copy()


def read_entry(entry: Entry, kind: Kind[T]) -> T:
    """Read one value. Safe in any thread or process; a fault is an `UtteranceError`."""
    with open_entry(entry) as scanner:
        value = kind.read(scanner)
        return value if entry.ranges is None else cast(T, _select(scanner, value, entry.ranges))

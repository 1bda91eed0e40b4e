"""Kaldi's tables: writing them, and reading them in order, by key, or as addresses for workers."""

import logging
import os
import tempfile
from collections.abc import Callable, Iterator, KeysView
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from types import TracebackType
from typing import Any, BinaryIO, Generic, Self, TypeVar

import numpy as np

from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.io.files import names, pipes
from ivadapt.io.files.outputs import open_output, open_outputs, writing
from ivadapt.io.files.overwriting import VALUE, check_file
from ivadapt.io.files.scanner import Scanner
from ivadapt.io.kaldi.entries import Entry, archive_keys, open_entry, read_entry, script_entries
from ivadapt.io.kaldi.kinds import INT_VECTOR, MATRIX, Kind, compressed_matrix, sniff_kind
from ivadapt.io.kaldi.objects import ObjectWriter, open_scanner
from ivadapt.io.kaldi.specifiers import ReadSpecifier, parse_rspecifier, parse_wspecifier
from ivadapt.io.text import byte_order, key_fault, read_keyed
from ivadapt.tally import Tally

log = logging.getLogger(__name__)

T = TypeVar("T")


class TableWriter(Generic[T]):
    """A context manager whose files appear when its block ends without an error."""

    def __init__(self, wspec: str, kind: Kind[T]) -> None:
        self._wspec, self._spec, self._kind = wspec, parse_wspecifier(wspec), kind
        self._stack = ExitStack()
        self._streams: list[BinaryIO] = []
        self._destinations: dict[str, str] = {}
        self._written: set[str] = set()

    def __enter__(self) -> Self:
        outputs = [name for name in (self._spec.archive, self._spec.script) if name is not None]
        if self._spec.archive is None:
            self._destinations = read_keyed(outputs[0])
        else:
            self._streams = self._stack.enter_context(open_outputs(*outputs, live=self._spec.flush))
        return self

    def __exit__(
        self,
        error_type: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self._stack.__exit__(error_type, error, traceback)

    def write(self, key: str, value: T, kind: Kind[T] | None = None) -> None:
        """Add an entry, as the table's kind unless another is given."""
        if fault := key_fault(key):
            raise IvadaptError(f"{self._wspec}: {fault}")
        if key in self._written:
            raise IvadaptError(f"{self._wspec}: the key {key} is repeated; rename one")
        self._written.add(key)
        if self._spec.archive is None:
            self._write_listed(key, value, kind or self._kind)
            return
        archive, *scripts = self._streams
        archive.write(byte_order(f"{key} "))
        for script in scripts:
            script.write(byte_order(f"{key} {self._spec.archive}:{archive.tell()}\n"))
        (kind or self._kind).write(ObjectWriter(archive, self._spec.binary), value)
        if self._spec.flush:
            self.flush()

    def flush(self) -> None:
        """Meet a full disk now, before another output of the command has been replaced."""
        for stream in self._streams:
            stream.flush()

    def _write_listed(self, key: str, value: T, kind: Kind[T]) -> None:
        """Write to the file that the scp names for this key."""
        destination = self._destinations.get(key)
        if destination is None:
            if self._spec.permissive:
                return
            raise IvadaptError(
                f"{self._wspec}: lists no file for {key}; add a line, or to make a new scp, "
                "write ark,scp:NAME.ark,NAME.scp"
            )
        if (command := names.output_command(destination)) is not None:
            pipes.check_embedded_output(command)
        elif names.split_offset(destination)[0] != destination:
            raise IvadaptError(
                f"{self._wspec}: {destination} is a place inside an archive, which cannot be "
                "written; to make a new scp, write ark,scp:NAME.ark,NAME.scp"
            )
        else:
            check_file(Path(names.system_form(destination)), VALUE)
        with open_output(names.system_form(destination)) as stream:
            kind.write(ObjectWriter(stream, self._spec.binary), value)


__all__ = [
    "Entry",
    "TableLookup",
    "TableWriter",
    "detect_kind",
    "index_table",
    "read_any_table",
    "read_entry",
    "read_table",
]


def _check_order(spec: ReadSpecifier, previous: str, key: str) -> str:
    if spec.is_sorted and byte_order(key) < byte_order(previous):
        raise IvadaptError(
            f"{names.describe(spec.name)}: {key} comes after {previous}, but the option s "
            "promises sorted keys; drop that option"
        )
    return key


@contextmanager
def _forgiving(spec: ReadSpecifier) -> Iterator[None]:
    try:
        yield
    except IvadaptError as error:
        if not spec.permissive:
            raise
        log.warning("%s (passed over, as the option p asks)", error)


def _walk_archive(
    spec: ReadSpecifier, scanner: Scanner, read: Callable[[Scanner], T]
) -> Iterator[tuple[str, T]]:
    previous = ""
    with _forgiving(spec):
        for key in archive_keys(scanner):
            previous = _check_order(spec, previous, key)
            yield key, read(scanner)


def _walk_script(spec: ReadSpecifier) -> Iterator[Entry]:
    previous = ""
    for entry in script_entries(spec.name):
        previous = _check_order(spec, previous, entry.key)
        if entry.offset is None and (command := names.input_command(entry.location)) is not None:
            pipes.embedded_chain(command)  # a refusal stops the batch, not just this utterance
        yield entry


def _walk(
    spec: ReadSpecifier, read_next: Callable[[Scanner], T], read_listed: Callable[[Entry], T]
) -> Iterator[tuple[str, T]]:
    if spec.is_script:
        for entry in _walk_script(spec):
            with _forgiving(spec):
                yield entry.key, read_listed(entry)
        return
    with ExitStack() as stack:
        scanner = stack.enter_context(open_scanner(spec.name))
        yield from _walk_archive(spec, scanner, read_next)
        with _forgiving(spec):
            stack.close()


def read_table(rspec: str, kind: Kind[T]) -> Iterator[tuple[str, T]]:
    """Stream a table's entries in order. Any unreadable entry is an error, unless `p` is given."""
    return _walk(parse_rspecifier(rspec), kind.read, lambda entry: read_entry(entry, kind))


class _Detector:
    """Reads values as the kind of the first one that shows its kind."""

    def __init__(self, kind: Kind[Any] | None = None) -> None:
        self.kind = kind

    def read_next(self, scanner: Scanner) -> tuple[Kind[Any], Any]:
        self.kind = self.kind or sniff_kind(scanner)
        kind = self.kind or INT_VECTOR
        return kind, kind.read(scanner)

    def read_listed(self, entry: Entry) -> tuple[Kind[Any], Any] | UtteranceError:
        try:
            if self.kind is None:
                with open_entry(entry) as scanner:
                    found = self.read_next(scanner)
                if entry.ranges is None:
                    return found
            kind = self.kind or INT_VECTOR
            return kind, read_entry(entry, kind)
        except UtteranceError as error:
            return error


def read_any_table(
    rspec: str, skip: Callable[[str, str], None] | None = None, kind: Kind[Any] | None = None
) -> Iterator[tuple[str, Kind[Any], Any]]:
    """Stream key, kind and value. Unless given, the kind is found on the way, in one pass.

    An unreadable scp entry is passed to `skip` (key, reason) if that is given.
    """
    spec, detector = parse_rspecifier(rspec), _Detector(kind)
    for key, found in _walk(spec, detector.read_next, detector.read_listed):
        if not isinstance(found, UtteranceError):
            yield key, *found
        elif skip and not spec.permissive:
            skip(key, str(found))
        else:
            with _forgiving(spec):
                raise found


def detect_kind(rspec: str) -> Kind[Any]:
    """The kind of a table's values; MATRIX if it has none. This consumes standard input."""
    detector = _Detector()
    kind: Kind[Any] = MATRIX
    fault = None
    walk: Any = _walk(parse_rspecifier(rspec), detector.read_next, detector.read_listed)
    with closing(walk):
        for _, found in walk:
            if detector.kind:
                return detector.kind
            if isinstance(found, UtteranceError):
                fault = fault or found
            else:
                kind = INT_VECTOR
    if fault and kind is MATRIX:
        raise fault
    return kind


def _spool(
    spec: ReadSpecifier, scanner: Scanner, scratch: Path | str | None, stack: ExitStack
) -> str:
    """Copy what cannot be read twice to a temporary file, and return its path."""
    with writing(f"a temporary copy of {scanner.name} in {scratch or tempfile.gettempdir()}"):
        copy = stack.enter_context(
            tempfile.NamedTemporaryFile(prefix="ivadapt-", suffix=".ark", dir=scratch)  # noqa: SIM115
        )
        with _forgiving(spec):
            while chunk := scanner.read_some():
                copy.write(chunk)
        copy.flush()
    return copy.name


def _index_archive(
    spec: ReadSpecifier, kind: Kind[T], scratch: Path | str | None, stack: ExitStack
) -> list[Entry]:
    def locate_value(scanner: Scanner) -> int:
        offset = scanner.tell()
        kind.skip(scanner)
        return offset

    with ExitStack() as reading:
        scanner = reading.enter_context(open_scanner(spec.name))
        source, path = scanner.name, names.split_offset(spec.name)[0]
        if not scanner.is_file or path.startswith(("/dev/std", "/dev/fd/")):
            path = _spool(spec, scanner, scratch, stack)
            scanner = Scanner(reading.enter_context(open(path, "rb")), source)
        path = os.path.realpath(path)
        offsets = list(_walk_archive(spec, scanner, locate_value))
        with _forgiving(spec):
            reading.close()
    return [Entry(key, path, offset, None, source) for key, offset in offsets]


@contextmanager
def index_table(
    rspec: str, kind: Kind[T], scratch: Path | str | None = None
) -> Iterator[list[Entry]]:
    """The addresses of a table's values, in order, valid inside the block.

    Pipes, gzip and standard input are copied to a temporary file in `scratch`.
    """
    spec = parse_rspecifier(rspec)
    with ExitStack() as stack:
        if not spec.is_script:
            yield _index_archive(spec, kind, scratch, stack)
        elif spec.permissive:
            yield [entry for entry in _walk_script(spec) if _is_readable(spec, entry, kind)]
        else:
            yield list(_walk_script(spec))


def _is_readable(spec: ReadSpecifier, entry: Entry, kind: Kind[T]) -> bool:
    with _forgiving(spec):
        read_entry(entry, kind)
        return True
    return False


class TableLookup(Generic[T]):
    """A context manager for reading by key, in any order, holding only the addresses."""

    def __init__(self, rspec: str, kind: Kind[T]) -> None:
        self._rspec, self._kind = rspec, kind
        self._stack = ExitStack()
        self._entries: dict[str, Entry] = {}

    def __enter__(self) -> Self:
        entries = self._stack.enter_context(index_table(self._rspec, self._kind))
        self._entries = {entry.key: entry for entry in entries}
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def __contains__(self, key: object) -> bool:
        return key in self._entries

    def __len__(self) -> int:
        return len(self._entries)

    def __getitem__(self, key: str) -> T:
        if key not in self._entries:
            raise UtteranceError(f"{self._rspec}: has no entry for {key}")
        return read_entry(self._entries[key], self._kind)

    def keys(self) -> KeysView[str]:
        return self._entries.keys()


def _check_compressible(rspec: str, kind: Kind[Any], value: Any) -> None:
    if kind is not MATRIX:
        raise IvadaptError(f"{rspec}: holds {kind.name} data; only matrices can be compressed")
    with np.errstate(all="ignore"):
        if value.size and not np.isfinite(np.ptp(value.astype(np.float32))):
            raise UtteranceError("holds NaN or infinite values, which cannot be compressed")


def copy_table(
    rspec: str, wspec: str, kind: Kind[Any] | None = None, compression_method: int | None = None
) -> Tally:
    """Copy every entry that can be read, finding the kind unless it is given."""
    tally = Tally()
    compressed = compressed_matrix(compression_method) if compression_method else None
    entries = read_any_table(rspec, tally.skip, kind)
    with TableWriter[Any](wspec, MATRIX) as writer:
        for key, found, value in entries:
            with tally.attempt(key):
                if compressed:
                    _check_compressible(rspec, found, value)
                writer.write(key, value, compressed or found)
        tally.finish(rspec)
    return tally

"""Writing tables."""

from contextlib import ExitStack
from types import TracebackType
from typing import BinaryIO, Generic, Self, TypeVar

from ivadapt.errors import IvadaptError
from ivadapt.io import names
from ivadapt.io.kinds import Kind
from ivadapt.io.objects import ObjectWriter
from ivadapt.io.outputs import open_output, open_outputs
from ivadapt.io.specifiers import parse_wspecifier
from ivadapt.io.text import byte_order, key_fault, read_keyed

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
            names.check_embedded_pipe(command)
        elif names.split_offset(destination)[0] != destination:
            raise IvadaptError(
                f"{self._wspec}: {destination} is a place inside an archive, which cannot be "
                "written; to make a new scp, write ark,scp:NAME.ark,NAME.scp"
            )
        with open_output(names.system_form(destination)) as stream:
            kind.write(ObjectWriter(stream, self._spec.binary), value)

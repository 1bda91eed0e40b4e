"""The thing to inspect, as a plain file that can be read more than once."""

import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from ivadapt.errors import IvadaptError
from ivadapt.inspection.options import InspectOptions
from ivadapt.io.files import names
from ivadapt.io.files.inputs import open_input
from ivadapt.io.files.outputs import writing
from ivadapt.io.kaldi.specifiers import parse_rspecifier, parse_wspecifier
from ivadapt.io.settings import suggestion
from ivadapt.io.text import normalize_word

T = TypeVar("T")

HEAD_BYTES = 1 << 16
_SPECIFIER = re.compile(r"(?:\w{1,3},)*(?:ark|scp)(?:,\w{1,3})*:")
_KEYS_SUGGESTED = 5


@dataclass(frozen=True)
class Source:
    """`path` holds the bytes. `origin` is where the user has them; a stream has none.

    Readers get a Path, never a string, so no file's name is ever taken for a command.
    """

    path: Path
    origin: Path | None
    options: InspectOptions
    is_script: bool = False
    permissive: bool = False

    @property
    def file_name(self) -> str:
        """The name that may tell a text file's role; empty for a stream."""
        return self.origin.name.removesuffix(".gz") if self.origin else ""

    @property
    def folder(self) -> Path | None:
        return self.origin.resolve().parent if self.origin else None

    @cached_property
    def head(self) -> bytes:
        with open_input(self.path) as stream:
            return stream.read(HEAD_BYTES)

    def chosen(self, entries: Mapping[str, T]) -> Mapping[str, T]:
        """All the entries, or the one that --key names."""
        if (key := self.options.key) is None:
            return entries
        for spelling in (key, normalize_word(key)):
            if spelling in entries:
                return {spelling: entries[spelling]}
        raise self.no_such_key(list(entries))

    def no_such_key(self, keys: list[str]) -> IvadaptError:
        key = str(self.options.key)
        hint = suggestion(key, keys)
        if len(keys) > _KEYS_SUGGESTED and not hint.startswith("did"):
            hint = f"its keys begin {', '.join(keys[:_KEYS_SUGGESTED])}"
        return IvadaptError(f"{self.path}: has no key {key}; {hint if keys else 'it is empty'}")


@contextmanager
def open_source(name: str, options: InspectOptions) -> Iterator[Source]:
    """Take a path, `-`, `command |`, `file:offset` or a table specifier."""
    is_script = permissive = False
    if _SPECIFIER.match(name) and not _exists(name):
        if {"ark", "scp"} <= set(name.partition(":")[0].split(",")):
            name = parse_wspecifier(name).archive or name
        else:
            spec = parse_rspecifier(name)
            name, is_script, permissive = spec.name, spec.is_script, spec.permissive
    path, is_named = Path(name), not names.is_standard(name) and _exists(name)
    if is_named and (path.is_dir() or path.is_file()) and not name.startswith("/dev/"):
        yield Source(path, path, options, is_script, permissive)
        return
    archive, offset = names.split_offset(name)
    with tempfile.TemporaryDirectory(prefix="ivadapt-") as folder:
        copy = Path(folder, "input")
        with (
            open_input(path if is_named else name) as stream,
            writing(f"a temporary copy of {names.describe(name)}"),
            copy.open("wb") as output,
        ):
            shutil.copyfileobj(stream, output)
        origin = Path(archive).with_name("value") if offset else None
        try:
            yield Source(copy, origin, options, is_script, permissive)
        except IvadaptError as error:  # name what the user gave, not our copy
            raise IvadaptError(str(error).replace(str(copy), names.describe(name))) from None


def _exists(name: str) -> bool:
    try:
        return Path(name).exists()
    except OSError:  # a long command is no file name
        return False

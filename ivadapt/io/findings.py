"""Reading a data directory's files leniently, noting each fault instead of stopping at it."""

from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

from ivadapt.errors import IvadaptError
from ivadapt.io.text import (
    ODD_SPACE,
    byte_order,
    describe_character,
    key_fault,
    read_lines,
    split_key,
)

_PATH_LISTS = ("wav.scp", "feats.scp", "cmvn.scp")  # an odd space may be part of a file's name


@dataclass(frozen=True)
class Finding:
    path: Path
    line: int  # 0 if it concerns the whole file
    message: str
    is_error: bool  # a warning does not stop the directory from being used

    def __str__(self) -> str:
        line = f"line {self.line}: " if self.line else ""
        return f"{'error' if self.is_error else 'warning'}: {self.path}: {line}{self.message}"


@dataclass
class Listing:
    """One keyed file. `lines` has every key; `values` has those that are still usable."""

    path: Path
    findings: list[Finding]
    lines: dict[str, int] = field(default_factory=dict)
    values: dict[str, str] = field(default_factory=dict)
    readable: bool = True

    def error(self, key: str | None, message: str) -> None:
        self.findings.append(Finding(self.path, self.lines.get(key or "", 0), message, True))

    def warn(self, key: str | None, message: str) -> None:
        self.findings.append(Finding(self.path, self.lines.get(key or "", 0), message, False))

    def reject(self, key: str, message: str) -> None:
        self.error(key, f"{key}: {message}")
        self.values.pop(key, None)

    def _add(self, number: int, line: str) -> None:
        def note(message: str, is_error: bool = True) -> None:
            self.findings.append(Finding(self.path, number, message, is_error))

        key, value = split_key(line)
        searched = key if self.path.name in _PATH_LISTS else line
        if odd := ODD_SPACE.search(searched):
            in_key = ODD_SPACE.search(key) is not None
            note(f"holds {describe_character(odd[0])}; use a plain space", in_key)
            key, value = split_key(_plain_spaces(searched) + line[len(searched) :])
        if fault := key_fault(key):
            note(fault)
        elif key in self.lines:
            note(f"the key {key} is repeated, on line {self.lines[key]} and line {number}")
            if self.values.get(key, "").split() != value.split():
                self.values.pop(key, None)  # nothing says which of the two is right
        else:
            self.lines[key], self.values[key] = number, value

    @classmethod
    def read(cls, path: Path, findings: list[Finding]) -> "Listing":
        listing = cls(path, findings)
        try:
            for number, line in read_lines(path, warn=False):
                listing._add(number, line)
        except IvadaptError as error:
            listing.error(None, str(error).removeprefix(f"{path}: "))
            listing.readable = False

        for previous, key in pairwise(listing.lines):
            if byte_order(key) < byte_order(previous):
                listing.warn(key, "is not in byte order, which only Kaldi's own scripts need")
                break
        return listing


def _plain_spaces(text: str) -> str:
    """A zero-width space shows no gap, so it is dropped rather than widened."""
    return ODD_SPACE.sub(" ", text.replace("\u200b", ""))

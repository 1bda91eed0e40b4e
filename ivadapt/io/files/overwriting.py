"""Refusing to replace a file that the command did not write, or that is one of its inputs."""

import os
import re
import zlib
from collections.abc import Callable, Container, Iterable, Sequence
from contextlib import suppress
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

from ivadapt.errors import IvadaptError
from ivadapt.io.files import invocation
from ivadapt.io.files.layouts import layout_of
from ivadapt.io.files.record import Record, files_below, is_edited, recorded_checksums

_HEAD_BYTES = 4096
_UTTERANCE_ID = re.compile(r"(?=.*[-_0-9])\S*\w")
_REFERENCE_NAME = re.compile(r"(?i)(^|[-_.])(refs?|references?|truth|gold)($|[-_.])")
_LITTER = (".DS_Store", "._*", "Thumbs.db", "desktop.ini", ".*.partial", ".ivadapt-files")


class FileKind(NamedTuple):
    """What an output file holds, and a pattern for its first bytes."""

    name: str
    opening: bytes


# After the key comes a binary value, a WAV file, an FST, or text: a matrix, posteriors, a lattice,
# or integers. Kaldi ends each integer with a space, which a user's table of numbers does not have.
ARCHIVE = FileKind(
    "an archive",
    rb"(?!ivadapt:)[^\0- ]++"
    rb"( \0B| RIFF| \xd6\xfd| +\[\s| (-?[0-9]+ )*(\n|-?[0-9]*\Z)|\n[0-9]+[ \t])",
)
VALUE = FileKind("the value of a table", rb"\0B(?!<)|RIFF|\xd6\xfd|\s*[-\[0-9]")
SCRIPT = FileKind("a list that points into an archive", rb"\S+ .+:[0-9]+(\n|\Z)")
BUNDLE = FileKind("an adapter or statistics of ivadapt", rb"ivadapt:")
SUM = FileKind("statistics", BUNDLE.opening + b"|" + ARCHIVE.opening)
MODEL = FileKind("an acoustic model", rb"(\0B)?<TransitionModel>")
ARPA = FileKind("an ARPA language model", rb"\s*\\data\\")
PICTURE = FileKind("a picture", rb"\x89PNG|%PDF|<\?xml|<svg")
SEARCH_SETTINGS = FileKind(
    "tuned search options", rb"beam: \S+\nmax-active: \S+\nlattice-beam: ([\w.+-]+(: |\n))+\Z"
)
RUN_RECORD = FileKind("a record of run-systems", rb'\{"version": [0-9]+, "unit": ')
CHOICE = FileKind("a record of choose-best", rb"version: [0-9]+\nbest: ")
WORDS = FileKind("recognised words", rb"(?!\s*\\data\\|<\?xml|[\w-]+:\s)[^\0]*\Z")


def check_file(path: Path, kind: FileKind) -> None:
    """Refuse to replace a single file, which has no record, unless it is of this kind."""
    head = _head(path)
    is_corpus_table = path.name in ("text", "utt2spk", "spk2utt", "segments") and any(
        path.with_name(name).exists() for name in ("wav.scp", "feats.scp")
    )
    if head and (is_corpus_table or not re.match(kind.opening, head)):
        raise _refusal(path, kind)


def check_hypotheses(path: Path, vocabulary: Callable[[], Container[str]]) -> None:
    """Replace only an earlier result: its keys look like utterance ids, or its words are known.

    A reference looks just the same, so it can only be known by its name.
    """
    if not (head := _head(path)):
        return
    rows = [line.split() for line in head.decode(errors="replace").splitlines()]
    words = [word for row in rows for word in row[1:]]
    is_result = all(rows) and not _REFERENCE_NAME.search(path.name)
    if is_result and not all(_UTTERANCE_ID.fullmatch(row[0]) for row in rows[:-1] or rows):
        is_result = 2 * sum(map(vocabulary().__contains__, words)) > len(words)
    if not is_result:
        raise _refusal(path, WORDS)


def _head(path: Path) -> bytes:
    """A plain file's first bytes, unpacked. Anything else has none."""
    if not os.path.isfile(path) or path.is_relative_to("/dev") or path.is_relative_to("/proc"):
        return b""
    with path.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    if path.suffix == ".gz":
        with suppress(zlib.error):
            return zlib.decompressobj(wbits=31).decompress(head, _HEAD_BYTES)
    return head


def _refusal(path: Path, kind: FileKind) -> IvadaptError:
    return IvadaptError(
        f"{path}: exists, and does not hold {kind.name}, so it would be lost; "
        "give the output another name, or remove the file"
    )


def _matches(name: str, patterns: Iterable[str]) -> bool:
    """Whether a relative path, or a folder on its way, fits one of the patterns."""
    return any(fnmatchcase(name, p) or fnmatchcase(name, f"{p}/*") for p in patterns)


def check_folder(
    folder: Path, owned: Sequence[str] = (), writer: str = "", successor: Path | None = None
) -> set[str]:
    """Return the files that a new run supersedes, or refuse if one of them must not be lost.

    They are those that `writer` wrote before, those that match a pattern in `owned`, and those
    that `successor`, the new folder, has too. `writer` is by default the running subcommand.
    """
    if not folder.is_dir():
        return set()
    writer = writer or invocation.current().command
    layout, record = layout_of(writer), Record.read(folder)
    is_ours = record and (not writer or layout_of(record.command).kind == layout.kind)
    recorded = recorded_checksums(folder) if is_ours else {}
    is_earlier = not record and (not writer or layout.describes(folder, successor))
    earlier = (*layout.files, *(layout.listed(folder) if is_earlier else ()))
    patterns = (*owned, *earlier, *layout.added)
    candidates = _candidates(folder, patterns, successor, record if is_ours else None)
    inputs = _inputs_among(folder, candidates)
    if inputs and not layout.inherits:
        raise IvadaptError(
            f"{folder / min(inputs)}: is both an input and an output of {writer}, and would be "
            "lost; give another folder for the output"
        )
    for name in sorted(candidates - inputs.intersection(layout.inherits)):
        path = folder / name
        if name in recorded and is_edited(path, recorded[name]):
            fault = f"was edited after {writer or 'ivadapt'} wrote it"
        elif (
            name in recorded
            or _matches(path.name, _LITTER)
            or ((is_ours or is_earlier) and _matches(name, layout.added))
            or (is_earlier and _matches(name, earlier or ["*"]))
        ):
            continue
        elif record and not is_ours and name in record.files:
            fault = f"was written by {record.command or 'another command'}, not by {writer}"
        else:
            fault = f"was not written by {writer or 'ivadapt'}"
        raise IvadaptError(
            f"{path}: {fault}, and would be lost; move it away, or give a new or empty folder"
        )
    return candidates


def _candidates(
    folder: Path, patterns: Sequence[str], successor: Path | None, record: Record | None
) -> set[str]:
    """Only these places are searched, since the folder may be a home with a million files."""
    names = {*(record.files if record else ()), *(files_below(successor) if successor else ())}
    for path in (path for pattern in patterns for path in folder.glob(pattern)):
        if not (successor and path.is_relative_to(successor)):
            name = path.relative_to(folder).as_posix()
            names |= {f"{name}/{x}" for x in files_below(path)} if is_folder(path) else {name}
    return {name for name in names if _is_file_below(folder, name)}


def is_folder(path: Path) -> bool:
    return path.is_dir() and not path.is_symlink()


def _is_file_below(folder: Path, name: str) -> bool:
    """A record from elsewhere must not lead out of the folder, by `..` or through a link."""
    path = folder / name
    inside = os.path.realpath(path.parent) == str(Path(os.path.realpath(folder), name).parent)
    return inside and not os.path.isabs(name) and os.path.lexists(path) and not is_folder(path)


def _inputs_among(folder: Path, names: set[str]) -> set[str]:
    """Those that the command was given, by their own path or that of a folder from here down."""
    root = Path(os.path.realpath(folder))
    given = [Path(os.path.realpath(path)) for path in invocation.current().paths]
    with suppress(ValueError):
        given.remove(root)  # where it is named as the output
    inside = [path for path in given if path.is_relative_to(root)]
    return {name for name in names for path in inside if (root / name).is_relative_to(path)}

"""Finding a corpus's files, whatever letter case or audio coding the copy has."""

import os
import unicodedata
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path

from ivadapt.io.text import read_lines

# Best first. The last row are phones' formats, listed so that such files never vanish unnamed.
AUDIO_SUFFIXES = (
    ".wav", ".flac", ".sph", ".opus", ".ogg", ".oga", ".mp3", ".aiff", ".aif", ".au", ".caf",
    ".m4a", ".aac", ".amr", ".3gp", ".wma", ".webm",
)  # fmt: skip


def is_audio(path: Path) -> bool:
    return path.suffix.lower() in AUDIO_SUFFIXES


def is_litter(name: str) -> bool:
    """Whether a file manager, an archiver or an open spreadsheet left this name behind."""
    return name.startswith((".", "~$")) or name == "__MACOSX"


def children(folder: Path) -> list[Path]:
    """List a folder in byte order; a missing folder is empty."""
    if not folder.is_dir():
        return []
    return [folder / name for name in sorted(os.listdir(folder)) if not is_litter(name)]


def walk(root: Path) -> Iterator[Path]:
    """Yield every file below `root` in a fixed order, following each linked folder once."""
    visited = set()
    for folder, folders, names in os.walk(root, followlinks=True):
        real = os.path.realpath(folder)
        if real in visited:
            folders.clear()
            continue
        visited.add(real)
        folders[:] = sorted(name for name in folders if not is_litter(name))
        yield from (Path(folder, name) for name in sorted(names) if not is_litter(name))


def audio_files(root: Path) -> list[Path]:
    """Every recording below `root`, once: a converted copy often lies beside its original."""
    paths = filter(is_audio, walk(root))
    worst_first = sorted(paths, key=lambda path: -AUDIO_SUFFIXES.index(path.suffix.lower()))
    return sorted({path.with_suffix(""): path for path in worst_first}.values())


def first_file(folders: Iterable[Path], names: Iterable[str]) -> Path | None:
    """Find the first of the relative `names` in the first folder that has one."""
    names = tuple(names)
    return next((f / name for f in folders for name in names if (f / name).is_file()), None)


def locate_audio(name: str, folders: Iterable[Path]) -> Path:
    """Resolve a listed audio file against each folder in turn.

    Copies of a corpus are often re-encoded, or listed on Windows, so another audio extension
    and backslashes are tried too. If nothing exists, the first guess is returned.
    """
    spellings = dict.fromkeys([name, name.replace("\\", "/")])
    guesses = [Path(os.path.abspath(folder / s)) for folder in folders for s in spellings]
    for guess in guesses:
        if os.path.isfile(guess):
            return guess
    for guess in guesses:
        stem = str(guess.with_suffix("") if is_audio(guess) else guess)
        for suffix in AUDIO_SUFFIXES:
            for other in (stem + suffix, stem + suffix.upper()):
                if os.path.isfile(other):
                    return Path(other)
    return guesses[0]


def own_credit(root: Path, default: str) -> str:
    """Return the corpus's about.txt, which is how a corpus says that it is not real speech."""
    path = root / "about.txt"
    lines = [line.strip() for _, line in read_lines(path)] if path.is_file() else []
    return " ".join(lines) or default


class AudioFinder:
    """Finds listed files that have moved: bare names, another case, another computer's paths."""

    def __init__(self, root: Path) -> None:
        self.root = root

    def find(self, name: str, listed_in: Path) -> Path:
        """Return the file whose path ends most like `name`, unless that leaves a choice."""
        guess = locate_audio(name, [listed_in, self.root])
        if os.path.isfile(guess):
            return guess
        wanted = _backwards(Path(name.replace("\\", "/")))
        matches = self._by_stem.get(wanted[0], []) if wanted else []
        for depth in range(2, len(wanted) + 1):
            if len(matches) > 1:
                matches = [path for path in matches if _backwards(path)[:depth] == wanted[:depth]]
        # A file in another of the corpus's folders is another recording, not this one moved.
        if len(matches) != 1 or (
            guess.parent.is_dir() and len(wanted) > 1 and _backwards(matches[0])[:2] != wanted[:2]
        ):
            return guess
        return matches[0]

    @cached_property
    def _by_stem(self) -> dict[str, list[Path]]:
        index: dict[str, list[Path]] = {}
        for path in audio_files(self.root):
            index.setdefault(_backwards(path)[0], []).append(path)
        return index


def _backwards(path: Path) -> list[str]:
    """The stem, then each folder above it, in one case and Unicode form."""
    parts = (path.with_suffix("") if is_audio(path) else path).parts
    return [unicodedata.normalize("NFC", part).casefold() for part in reversed(parts)]

"""Finding a corpus's files, whatever letter case or audio coding the copy has."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from ivadapt.io.audio.headerless import HEADERLESS, UNTOLD_SUFFIXES
from ivadapt.io.text import read_lines

# Best first, for a recording that is there in several codings.
AUDIO_SUFFIXES = (
    ".wav", ".wave", ".flac", ".sph", ".nist", ".aiff", ".aif", ".aifc", ".au", ".snd", ".caf",
    ".w64", ".rf64", ".opus", ".ogg", ".oga", ".mp3", ".mpga", ".mp2", ".wv", ".ape",
    ".m4a", ".m4b", ".aac", ".webm", ".weba", ".mka", ".wma", ".spx", ".amr", ".awb", ".3gp",
    ".3gpp", ".3ga", ".mp4", ".mov", ".mkv", *HEADERLESS, *UNTOLD_SUFFIXES,
)  # fmt: skip
NOTE_SUFFIX = ".ivadapt.json"  # see notes.py
SUSPECTS = "suspect-labels.tsv"  # of train's report


def is_audio(path: Path) -> bool:
    return path.suffix.lower() in AUDIO_SUFFIXES


def is_litter(name: str) -> bool:
    """Whether a file manager, an archiver or an open spreadsheet left this name behind."""
    return name.startswith((".", "~$")) or name.lower() in ("__macosx", "thumbs.db", "desktop.ini")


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
    """Return the text of the corpus's about.txt, which reports quote, or else `default`."""
    path = root / "about.txt"
    lines = [line.strip() for _, line in read_lines(path)] if path.is_file() else []
    return " ".join(lines) or default

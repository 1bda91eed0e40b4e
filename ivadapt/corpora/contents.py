"""The files of a corpus: finding those that its lists name, and accounting for the rest."""

import os
import re
import unicodedata
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path

from ivadapt.corpora.files import (
    AUDIO_SUFFIXES,
    NOTE_SUFFIX,
    SUSPECTS,
    children,
    is_audio,
    locate_audio,
    walk,
)
from ivadapt.corpora.splitting import set_named_in

NOT_READ = "not read"
NO_TRANSCRIPT = "audio that no utterance of the corpus uses"
PACKED = (".gz", ".bz2", ".xz", ".zst")

_PAPERWORK = re.compile(
    r"(read_?me|licen[cs]e|copying|citation|change(s|log)|notes?|about|authors|credits|"
    r"requirements|(md5|sha\d*)sums?|checksums?)(?![a-z])|.*\.(md|rst|pdf|html?|png|jpe?g|py|sh)$"
)


def fold(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def unpacked(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() in PACKED else path


def is_paperwork(path: Path) -> bool:
    """Whether this is one of the files that come with a corpus and hold no transcripts."""
    return bool(_PAPERWORK.match(path.name.lower()))


class Contents:
    """Everything below `root`, listed once. Readers mark what they use."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._used: set[Path] = set()
        self._reasons: dict[Path, str] = {}

    @cached_property
    def paths(self) -> list[Path]:
        """The user's files: all but our notes, the recordings beside those, and reports."""
        ours = {(note.parent, note.name.removesuffix(NOTE_SUFFIX) + ".wav") for note in self.notes}
        return [
            path
            for path in self._walked
            if not path.name.endswith((NOTE_SUFFIX, SUSPECTS))
            and not (ours and (path.parent, path.name) in ours)
        ]

    @cached_property
    def notes(self) -> list[Path]:
        return [path for path in self._walked if path.name.endswith(NOTE_SUFFIX)]

    @cached_property
    def _walked(self) -> list[Path]:
        return list(walk(self.root))

    @cached_property
    def audio(self) -> list[Path]:
        """Every recording, once: a converted copy often lies beside its original."""
        best: dict[Path, Path] = {}
        paths = filter(is_audio, self.paths)
        for path in sorted(paths, key=lambda path: AUDIO_SUFFIXES.index(path.suffix.lower())):
            if best.setdefault(path.with_suffix(""), path) != path:
                self.pass_over([path], "another coding of a recording that lies beside it")
        return sorted(best.values())

    @cached_property
    def others(self) -> list[Path]:
        return [path for path in self.paths if not is_audio(path)]

    @property
    def has_own_files(self) -> bool:
        return any(path.is_file() for path in children(self.root))

    def use(self, paths: Iterable[Path | None]) -> None:
        self._used.update(filter(None, paths))

    def pass_over(self, paths: Iterable[Path], reason: str) -> None:
        self._reasons.update(dict.fromkeys(paths, reason))

    def passed_over(self) -> dict[Path, str]:
        """Each file that nothing has used, with the reason."""
        return {
            path: self._reasons.get(path, NO_TRANSCRIPT if is_audio(path) else NOT_READ)
            for path in self.paths
            if path not in self._used
        }

    def names_audio(self, name: str) -> bool:
        """Whether a cell is an audio file's name, or the id of one that is here."""
        last = name.replace("\\", "/").rpartition("/")[2]
        return last.lower().endswith(AUDIO_SUFFIXES) or fold(last) in self._by_stem

    def find(self, name: str, listed_in: Path) -> Path:
        """The file that a list names by a path, an id, another case or another computer's path.

        If none fits, or several do, this is a path that does not exist.
        """
        plain = name.replace("\\", "/")
        folders = (listed_in.parent, self.root)
        guesses = [os.path.abspath(os.path.join(f, n)) for f in folders for n in (name, plain)]
        guess = Path(next(filter(os.path.isfile, guesses), guesses[1]))
        if guess.is_file() and (is_audio(guess) or not self.names_audio(name)):
            return guess
        wanted = _backwards(Path(plain))
        matches = self._by_stem.get(wanted[0], []) if wanted else []
        if len(wanted) > 1:
            matches = _ending_like(matches, wanted)
        else:  # a bare name in one speaker's folder does not mean another speaker's file
            home = next((f for f in listed_in.parents if f in self._audio_folders), self.root)
            matches = [path for path in matches if path.is_relative_to(home)]
        if len(matches) > 1 and (own_set := set_named_in(listed_in.stem)):
            matches = [path for path in matches if self.set_of(path) == own_set]
        # A file in another of the corpus's folders is another recording, not this one moved.
        if len(matches) == 1 and not (
            guess.parent.is_dir() and len(wanted) > 1 and _backwards(matches[0])[:2] != wanted[:2]
        ):
            return matches[0]
        return guess if guess.is_relative_to(self.root) else locate_audio(name, folders)

    def set_of(self, path: Path) -> str:
        """The set that a file's folders name, if they do."""
        return next(filter(None, map(set_named_in, self.below(path).parent.parts)), "")

    def below(self, path: Path) -> Path:
        is_inside = path.is_relative_to(self.root)
        return path.relative_to(self.root) if is_inside else Path(*path.parts[-2:])

    @cached_property
    def _by_stem(self) -> dict[str, list[Path]]:
        index: dict[str, list[Path]] = {}
        for path in self.audio:
            index.setdefault(fold(path.stem), []).append(path)
        return index

    @cached_property
    def _audio_folders(self) -> set[Path]:
        homes = {path.parent for path in self.audio}
        return {f for home in homes for f in (home, *home.parents) if f.is_relative_to(self.root)}


def _backwards(path: Path) -> list[str]:
    """The stem, then each folder above it, in one case and Unicode form."""
    return [
        fold(part) for part in reversed((path.with_suffix("") if is_audio(path) else path).parts)
    ]


def _ending_like(paths: list[Path], wanted: list[str]) -> list[Path]:
    """Narrow namesakes down by the folders above them, passing over a renamed one."""
    for depth, folder in enumerate(wanted[1:], 1):
        if len(paths) > 1:
            paths = [p for p in paths if _backwards(p)[depth : depth + 1] == [folder]] or paths
    return paths

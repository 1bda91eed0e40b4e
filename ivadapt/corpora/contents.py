"""The files of a corpus: finding those that its lists name, and accounting for the rest."""

import logging
import os
import re
import unicodedata
from collections.abc import Callable, Hashable, Iterable
from functools import cached_property
from pathlib import Path
from urllib.parse import unquote

from ivadapt.corpora.files import (
    AUDIO_SUFFIXES,
    NOTE_SUFFIX,
    SUSPECTS,
    children,
    is_audio,
    locate_audio,
    walk,
)
from ivadapt.corpora.set_names import set_named_in, sets_among

log = logging.getLogger(__name__)

NOT_READ = "not read"
NO_TRANSCRIPT = "audio that no utterance of the corpus uses"
PACKED = (".gz", ".bz2", ".xz", ".zst")

_LABEL_STUDIO_FILES = "/data/local-files/?d="
_UPLOAD_PREFIX = re.compile("^[0-9a-f]{8}-")  # Label Studio's, before the name of each upload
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


class _Namesakes:
    """Recordings with one stem. Each way of telling them apart is worked out only once."""

    def __init__(self) -> None:
        self.paths: list[Path] = []
        self._groups: dict[Hashable, dict[Hashable, _Namesakes]] = {}

    def __len__(self) -> int:
        return len(self.paths)

    def where(
        self, way: Hashable, value: Hashable, values_of: Callable[[Path], Iterable[Hashable]]
    ) -> "_Namesakes":
        """Those for which `values_of`, whose name is `way`, gives `value`."""
        if way not in self._groups:
            self._groups[way] = _grouped(self.paths, values_of)
        return self._groups[way].get(value, _NONE)

    def in_folder(self, depth: int, name: str) -> "_Namesakes":
        if len(self) < 2:
            return self
        return self.where(depth, name, lambda path: _backwards(path)[depth : depth + 1])


_NONE = _Namesakes()


def _grouped(
    paths: list[Path], values_of: Callable[[Path], Iterable[Hashable]]
) -> dict[Hashable, _Namesakes]:
    groups: dict[Hashable, _Namesakes] = {}
    for path in paths:
        for value in values_of(path):
            groups.setdefault(value, _Namesakes()).paths.append(path)
    return groups


class Contents:
    """Everything below `root`, listed once. Readers mark what they use."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._used: set[Path] = set()
        self._reasons: dict[Path, str] = {}
        self._sets: dict[Path, str] = {}
        self._set_folders: dict[Path, list[tuple[Path, str]]] = {}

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
        reasons = dict.fromkeys(paths, reason)
        self._reasons |= reasons
        self._used -= reasons.keys()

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
        if plain.startswith(_LABEL_STUDIO_FILES):
            plain = unquote(plain.removeprefix(_LABEL_STUDIO_FILES))
        folders = (listed_in.parent, self.root)
        guesses = [os.path.abspath(os.path.join(f, n)) for f in folders for n in (name, plain)]
        guess = Path(next(filter(os.path.isfile, guesses), guesses[1]))
        if guess.is_file() and (is_audio(guess) or not self.names_audio(name)):
            return guess
        wanted = _backwards(Path(plain))
        found = self._named(wanted[0]) if wanted else _NONE
        if len(wanted) > 1:
            for depth, folder in enumerate(wanted[1:], 1):  # passing over a renamed folder
                found = found.in_folder(depth, folder) or found
        else:  # a bare name in one speaker's folder does not mean another speaker's file
            home = next((f for f in listed_in.parents if f in self._audio_folders), self.root)
            found = found.where("home", home, lambda path: path.parents)
        if len(found) > 1 and (own_set := set_named_in(listed_in.stem)):
            found = found.where("set", own_set, lambda path: [self.set_of(path)])
        matches = found.paths
        # A file in another of the corpus's folders is another recording, not this one moved.
        if len(matches) == 1 and not (
            guess.parent.is_dir() and len(wanted) > 1 and _backwards(matches[0])[:2] != wanted[:2]
        ):
            return matches[0]
        return guess if guess.is_relative_to(self.root) else locate_audio(name, folders)

    def set_of(self, path: Path) -> str:
        """The set that a file's folders name, if they do."""
        return next((name for _, name in self.set_folders(path)), "")

    def set_folders(self, path: Path) -> list[tuple[Path, str]]:
        """Each folder above a file that means a set, with that set, the outermost first."""
        if path.parent not in self._set_folders:
            above = path.parents[: len(self.below(path).parts) - 1][::-1]
            sets = [(folder, self._set_of_folder(folder)) for folder in above]
            self._set_folders[path.parent] = [(folder, name) for folder, name in sets if name]
        return self._set_folders[path.parent]

    def _set_of_folder(self, folder: Path) -> str:
        if not set_named_in(folder.name):
            return ""
        if folder not in self._sets:
            siblings = [path for path in children(folder.parent) if path.is_dir()]
            if folder in self._audio_folders:
                siblings = [path for path in siblings if path in self._audio_folders]
            found = sets_among(path.name for path in siblings)
            self._sets |= {path: found.get(path.name, "") for path in siblings}
            for path in siblings:
                if set_named_in(path.name) and path.name not in found:
                    log.info("%s: is not taken for a set, given the folders beside it", path)
        return self._sets.get(folder, "")

    def below(self, path: Path) -> Path:
        is_inside = path.is_relative_to(self.root)
        return path.relative_to(self.root) if is_inside else Path(*path.parts[-2:])

    def _named(self, stem: str) -> _Namesakes:
        """The recordings with this stem, or with the one that it had before or after an upload."""
        if stem in self._by_stem:
            return self._by_stem[stem]
        is_upload = bool(_UPLOAD_PREFIX.match(stem))
        return self._by_upload.get((_as_uploaded(stem), not is_upload), _NONE)

    @cached_property
    def _by_stem(self) -> dict[Hashable, _Namesakes]:
        return _grouped(self.audio, lambda path: [fold(path.stem)])

    @cached_property
    def _by_upload(self) -> dict[Hashable, _Namesakes]:
        return _grouped(
            self.audio,
            lambda path: [(_as_uploaded(fold(path.stem)), bool(_UPLOAD_PREFIX.match(path.stem)))],
        )

    @cached_property
    def _audio_folders(self) -> set[Path]:
        homes = {path.parent for path in self.audio}
        return {f for home in homes for f in (home, *home.parents) if f.is_relative_to(self.root)}


def _backwards(path: Path) -> list[str]:
    """The stem, then each folder above it, in one case and Unicode form."""
    return [
        fold(part) for part in reversed((path.with_suffix("") if is_audio(path) else path).parts)
    ]


def _as_uploaded(stem: str) -> str:
    """A stem as Label Studio stores it, without the prefix."""
    return re.sub(r"[^-\w.]", "", unquote(_UPLOAD_PREFIX.sub("", stem)).replace(" ", "_"))

"""Kaldi's dict directory: a lexicon, with whichever phone lists came with it."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from ivadapt.errors import IvadaptError
from ivadapt.graph.lexicon import (
    Lexicon,
    Phones,
    add_pronunciation,
    read_lexicon,
    rename_phones,
    without_stress,
)
from ivadapt.io.files.outputs import write_text
from ivadapt.io.text import normalize_word, read_lines, split_fields

log = logging.getLogger(__name__)

LEXICON_NAMES = ("lexiconp.txt", "lexicon.txt")
PHONE_LISTS = (
    "silence_phones.txt",
    "nonsilence_phones.txt",
    "optional_silence.txt",
    "extra_questions.txt",
)


@dataclass
class Dictionary:
    """`phone_lists` holds the lines of Kaldi's files, by their names."""

    lexicon: Lexicon = field(default_factory=dict)
    phone_lists: dict[str, list[Phones]] = field(default_factory=dict)

    @property
    def words(self) -> set[str]:
        return set(self.lexicon)

    @property
    def phones(self) -> set[str]:
        return {phone for _, phones in self.entries for phone in phones}

    @property
    def entries(self) -> list[tuple[str, Phones]]:
        return [(word, phones) for word, variants in self.lexicon.items() for phones in variants]

    def add(self, word: str, phones: Iterable[str], probability: float = 1.0) -> None:
        add_pronunciation(self.lexicon, normalize_word(word), tuple(phones), probability)

    def add_noises(self, phone_of_word: dict[str, str], silence: str) -> None:
        """Add words for noises, whose phones are modelled as kinds of silence."""
        for word, phone in phone_of_word.items():
            self.add(word, [phone])
        quiet = flatten(self.phone_lists.get("silence_phones.txt", [(silence,)]))
        quiet += sorted(set(phone_of_word.values()) - set(quiet))
        self.phone_lists["silence_phones.txt"] = [(phone,) for phone in quiet]

    def list_new_phones(self) -> None:
        """Add to nonsilence_phones.txt, if there is one, the phones that no list has."""
        if "nonsilence_phones.txt" in self.phone_lists:
            listed = {phone for sets in self.phone_lists.values() for phone in flatten(sets)}
            new = sorted(self.phones - listed)
            self.phone_lists["nonsilence_phones.txt"] += [(phone,) for phone in new]

    def without_stress(self) -> "Dictionary":
        lists = {
            name: list(dict.fromkeys(tuple(dict.fromkeys(map(without_stress, s))) for s in sets))
            for name, sets in self.phone_lists.items()
        }
        return Dictionary(rename_phones(self.lexicon, without_stress), lists)

    def write(self, folder: Path) -> None:
        entries = [(word, phones, self.lexicon[word][phones]) for word, phones in self.entries]
        weighted = any(probability != 1 for *_, probability in entries)
        rows = [
            (word, *([f"{probability:g}"] if weighted else []), *phones)
            for word, phones, probability in sorted(entries)
        ]
        folder.mkdir(parents=True, exist_ok=True)
        for name, lines in {LEXICON_NAMES[not weighted]: rows, **self.phone_lists}.items():
            write_text(folder / name, "".join(" ".join(line) + "\n" for line in lines))


def flatten(sets: Iterable[Phones]) -> list[str]:
    return [phone for phones in sets for phone in phones]


def find_lexicon(source: Path) -> Path:
    """The lexicon of a dict directory, in any letter case; or `source`, if that is a file."""
    if not source.is_dir():
        return source
    paths = {path.name.lower(): path for path in sorted(source.iterdir())}
    if not (found := [paths[name] for name in LEXICON_NAMES if name in paths]):
        raise IvadaptError(
            f"{source}: holds no lexicon.txt or lexiconp.txt; name the lexicon itself"
        )
    return found[0]


def read_dictionary(source: Path) -> Dictionary:
    """Read a dict directory or a lone lexicon."""
    if all((source / name).is_file() for name in LEXICON_NAMES):
        log.info("%s: using lexiconp.txt, not lexicon.txt", source)
    dictionary = Dictionary(read_lexicon(find_lexicon(source)))
    for name in PHONE_LISTS:
        if (source / name).is_file():
            lines = (split_fields(line) for _, line in read_lines(source / name))
            sets = (tuple(map(normalize_word, phones)) for phones in lines)
            dictionary.phone_lists[name] = list(dict.fromkeys(sets))
    return dictionary

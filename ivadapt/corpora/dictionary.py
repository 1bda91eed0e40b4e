"""Pronunciation dictionaries on their way from a corpus into a Kaldi dict folder."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from ivadapt.corpora.files import first_file
from ivadapt.errors import IvadaptError
from ivadapt.graph.lexicon import read_lexicon, without_stress
from ivadapt.io.files.outputs import write_text
from ivadapt.io.text import normalize_word, read_lines, split_fields

LEXICON_NAMES = ("lexiconp.txt", "lexicon.txt")
PHONE_LISTS = (
    "silence_phones.txt",
    "optional_silence.txt",
    "nonsilence_phones.txt",
    "extra_questions.txt",
)

Entry = tuple[str, tuple[str, ...]]


@dataclass
class Dictionary:
    """Each distinct (word, phones) with its probability, and Kaldi's phone lists by name."""

    entries: dict[Entry, float] = field(default_factory=dict)
    phone_lists: dict[str, str] = field(default_factory=dict)

    @property
    def words(self) -> set[str]:
        return {word for word, _ in self.entries}

    def add(self, word: str, phones: Iterable[str], probability: float = 1.0) -> None:
        entry = (normalize_word(word), tuple(phones))
        self.entries[entry] = max(probability, self.entries.get(entry, 0.0))

    def add_noises(self, phone_of_word: dict[str, str], silence: str) -> None:
        """Add words for noises, whose phones are modelled as kinds of silence."""
        for word, phone in phone_of_word.items():
            self.add(word, [phone])
        quiet = self.phone_lists.get("silence_phones.txt", silence).split()
        quiet += sorted(set(phone_of_word.values()) - set(quiet))
        self.phone_lists["silence_phones.txt"] = "".join(f"{phone}\n" for phone in quiet)

    def without_stress(self) -> "Dictionary":
        plain = Dictionary()
        for (word, phones), probability in self.entries.items():
            plain.add(word, map(without_stress, phones), probability)
        return plain

    def write(self, folder: Path) -> None:
        weighted = any(probability != 1 for probability in self.entries.values())
        lines = [
            " ".join([word, *([f"{probability:g}"] if weighted else []), *phones]) + "\n"
            for (word, phones), probability in sorted(self.entries.items())
        ]
        folder.mkdir(parents=True, exist_ok=True)
        write_text(folder / ("lexiconp.txt" if weighted else "lexicon.txt"), "".join(lines))
        for name, text in self.phone_lists.items():
            write_text(folder / name, text)


def read_dictionary(path: Path) -> Dictionary:
    """Read a lexicon file, or a dict folder with whichever phone lists it has."""
    lexicon = first_file([path], LEXICON_NAMES) if path.is_dir() else path
    if lexicon is None:
        raise IvadaptError(f"{path}: holds no lexicon.txt; name the lexicon file itself")
    dictionary = Dictionary()
    for word, variants in read_lexicon(lexicon).items():
        for phones, probability in variants.items():
            dictionary.add(word, phones, probability)
    for name in PHONE_LISTS:
        if (path / name).is_file():
            lines = (" ".join(split_fields(line)) + "\n" for _, line in read_lines(path / name))
            dictionary.phone_lists[name] = "".join(lines)
    return dictionary

"""Pronunciation dictionaries on their way from a corpus into a Kaldi dict folder."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from ivadapt.corpora.files import first_file
from ivadapt.errors import IvadaptError
from ivadapt.io.streams import write_text
from ivadapt.io.text import normalize_word, read_lines, split_fields

LEXICON_NAMES = ("lexiconp.txt", "lexicon.txt")
PHONE_LISTS = (
    "silence_phones.txt",
    "optional_silence.txt",
    "nonsilence_phones.txt",
    "extra_questions.txt",
)
_VARIANT_NUMBER = re.compile(r"(?<=.)\(\d+\)$")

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
        entry = (normalize_word(_VARIANT_NUMBER.sub("", word)), tuple(phones))
        self.entries[entry] = max(probability, self.entries.get(entry, 0.0))

    def without_stress(self) -> "Dictionary":
        plain = Dictionary()
        for (word, phones), probability in self.entries.items():
            plain.add(word, (phone.rstrip("012") or phone for phone in phones), probability)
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
    """Read a lexicon file or a dict folder. Only a file named lexiconp has probabilities."""
    if path.is_dir():
        return _read_dict_folder(path)
    dictionary = Dictionary()
    for number, line in read_lines(path):
        if line.startswith(";;;"):
            continue
        word, *phones = split_fields(line)
        probability = 1.0
        if path.name.lower().startswith("lexiconp") and phones:
            probability = _probability(phones.pop(0), f"{path}:{number}")
        if not phones:
            raise IvadaptError(
                f"{path}:{number}: {word!r} has no phones; give a word, then its phones"
            )
        dictionary.add(word, phones, probability)
    if not dictionary.entries:
        raise IvadaptError(f"{path}: holds no words; give a word and its phones on each line")
    return dictionary


def _read_dict_folder(folder: Path) -> Dictionary:
    lexicon = first_file([folder], LEXICON_NAMES)
    if lexicon is None:
        raise IvadaptError(f"{folder}: holds no lexicon.txt; name the lexicon file itself")
    dictionary = read_dictionary(lexicon)
    for name in PHONE_LISTS:
        if (folder / name).is_file():
            lines = (" ".join(split_fields(line)) + "\n" for _, line in read_lines(folder / name))
            dictionary.phone_lists[name] = "".join(lines)
    return dictionary


def _probability(text: str, place: str) -> float:
    try:
        if 0 < float(text) <= 1:
            return float(text)
    except ValueError:
        pass
    raise IvadaptError(
        f"{place}: {text!r} is not a probability in (0, 1]; "
        "name the file lexicon.txt if it has no such column"
    )

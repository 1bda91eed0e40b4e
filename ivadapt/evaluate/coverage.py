"""What a training corpus lacks, judged from its transcripts and its lexicon."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from statistics import median
from typing import NamedTuple

from ivadapt.evaluate.errors import count_errors
from ivadapt.evaluate.names import natural_key
from ivadapt.graph.lexicon import Lexicon

ENOUGH_TAKES = 5
ENOUGH_SPEAKERS = 8

_SCRIPT_SHARE = 0.1  # of the letters, for a script to count as the corpus's own
_INDIC_BLOCKS = range(0x900, 0xD80, 0x80)
# The Indic blocks share one layout. These are the places of the letters in everyday use.
_INDIC_LETTERS = [*range(0x05, 0x0B), 0x0F, 0x10, *range(0x13, 0x29), *range(0x2A, 0x31), 0x32]
_INDIC_LETTERS += [*range(0x35, 0x3A), *range(0x3E, 0x44), 0x47, 0x48, 0x4B, 0x4C]
_ALPHABETS = [
    "abcdefghijklmnopqrstuvwxyz",
    "αβγδεζηθικλμνξοπρστυφχψω",
    "абвгдежзийклмнопрстуфхцчшщъыьэюя",
    "אבגדהוזחטיךכלםמןנסעףפץצקרשת",
    "ءآأؤإئابةتثجحخدذرزسشصضطظعغفقكلمنهوىي",
    *(
        "".join(map(chr, codes))
        for codes in [
            range(0x561, 0x587),  # Armenian
            range(0x10D0, 0x10F1),  # Georgian
            range(0xE01, 0xE2F),  # Thai consonants
            range(0x3041, 0x3094),  # hiragana
            range(0x30A1, 0x30F4),  # katakana
            *([block + place for place in _INDIC_LETTERS] for block in _INDIC_BLOCKS),
        ]
    ),
]
# Persian, Urdu and Assamese write these in place of letters of Arabic and Bengali.
_REPLACEMENTS = {"ک": "ك", "ی": "يى", "ہ": "هة", "ৰ": "র"}
_LARGEST_FAMILY = 30  # words that differ in one place; the rarer ones past this are not compared


class Takes(NamedTuple):
    """How many times a word was recorded, and by how many speakers."""

    word: str
    takes: int
    speakers: int


class SoundAlike(NamedTuple):
    """Two words whose pronunciations are `distance` phones apart: none or one."""

    first: str
    second: str
    distance: int


class Typo(NamedTuple):
    """A word that is seen once, in the utterance `key`, and the commoner word that it resembles."""

    word: str
    twin: str
    twin_takes: int
    key: str


@dataclass(frozen=True)
class Coverage:
    """The training transcripts and speakers, by utterance, and the lexicon."""

    transcripts: Mapping[str, Sequence[str]]
    utt2spk: Mapping[str, str]
    lexicon: Lexicon

    @cached_property
    def takes(self) -> Counter[str]:
        """Each word's count, without markers such as <unk> and [noise]."""
        words = (word for words in self.transcripts.values() for word in words)
        return Counter(word for word in words if word[0] + word[-1] not in ("<>", "[]"))

    @property
    def num_speakers(self) -> int:
        return len({self.utt2spk[key] for key in self.transcripts if key in self.utt2spk})

    @cached_property
    def few_takes(self) -> list[Takes]:
        """Words with under `ENOUGH_TAKES`, or under half the usual number; the fewest first."""
        limit = max(ENOUGH_TAKES, median(self.takes.values() or [0]) / 2)
        rare = {word: set[str]() for word, count in self.takes.items() if count < limit}
        for key, words in self.transcripts.items():
            for word in rare.keys() & words:
                rare[word].add(self.utt2spk.get(key, ""))
        order = sorted(rare, key=lambda word: (self.takes[word], natural_key(word)))
        return [Takes(word, self.takes[word], len(rare[word])) for word in order]

    @cached_property
    def sound_alikes(self) -> list[SoundAlike]:
        """Pairs that are at most a phone apart: the closest first, and then the commonest."""
        spoken = [(w, p) for w, _ in self.takes.most_common() for p in self.lexicon.get(w, ())]
        distances: dict[tuple[str, str], int] = {}
        for (first, phones), (second, others) in _neighbours(spoken):
            distance = count_errors(list(phones), list(others)).errors
            if distance <= 1 and distance < min(len(phones), len(others)):
                distances[first, second] = min(distance, distances.get((first, second), 1))
        order = sorted(distances, key=lambda p: (distances[p], -self.takes[p[1]], p))
        return [SoundAlike(*pair, distances[pair]) for pair in order]

    @cached_property
    def likely_typos(self) -> list[Typo]:
        """Words seen once that are one slip of the keys from a commoner word; the surest first."""
        # Where most words are rare, as in running text, most near twins are real words.
        running_text = median(self.takes.values() or [0]) < 2
        least_takes, least_letters = (5, 5) if running_text else (2, 3)
        in_sentences = self.takes.total() > 2 * len(self.transcripts)
        spellings = [(word, word.casefold()) for word, _ in self.takes.most_common()]
        twins: dict[str, str] = {}
        for (twin, right), (word, typed) in _neighbours(spellings):
            is_slip = count_errors(list(right), list(typed)).errors <= 1
            if (
                self.takes[word] == 1
                and self.takes[twin] >= max(least_takes, self.takes[twins.get(word, "")] + 1)
                and max(len(word), len(twin)) >= least_letters
                and not (in_sentences and self._is_in_a_dictionary(word))
                and (is_slip or sorted(right) == sorted(typed))
            ):
                twins[word] = twin
        typos = [
            Typo(word, twins[word], self.takes[twins[word]], key)
            for key, words in self.transcripts.items()
            for word in twins.keys() & words
        ]
        return sorted(typos, key=lambda typo: (-typo.twin_takes, typo.word))

    @cached_property
    def missing_letters(self) -> list[str]:
        """Everyday letters of the corpus's scripts that no recorded word has."""
        text = "".join(self.takes).lower()
        seen = {*text, *"".join(_REPLACEMENTS.get(letter, "") for letter in set(text))}
        counts = Counter(text)
        return [
            letter
            for alphabet in _ALPHABETS
            if sum(counts[letter] for letter in alphabet) > _SCRIPT_SHARE * len(text)
            for letter in alphabet
            if letter not in seen and unicodedata.category(letter) != "Cn"
        ]

    @cached_property
    def missing_phones(self) -> list[str]:
        """Phones of the lexicon's words that no recorded word has."""

        def phones(words: Iterable[str]) -> set[str]:
            return {p for word in words for variant in self.lexicon.get(word, ()) for p in variant}

        spoken = (word for word in self.lexicon if word[0].isalnum())
        return sorted(phones(spoken) - phones(self.takes) - set(self.missing_letters))

    def _is_in_a_dictionary(self, word: str) -> bool:
        """Whether its phones came from a dictionary, and not from its letters or its own model."""
        phones = (phone for variant in self.lexicon.get(word, ()) for phone in variant)
        return any(phone[0] not in word.lower() and "_" not in phone for phone in phones)


_Spelling = tuple[str, Sequence[str]]


def _neighbours(spellings: Sequence[_Spelling]) -> list[tuple[_Spelling, _Spelling]]:
    """Pairs of words, in the given order, that are equal once each may drop one symbol.

    They include all pairs that are one edit apart, or have two symbols swapped.
    """
    families: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for index, (_, symbols) in enumerate(spellings):
        for rest in {(*symbols[:n], *symbols[n + 1 :]) for n in range(len(symbols) + 1)}:
            families[rest].append(index)
    pairs = {p for family in families.values() for p in combinations(family[:_LARGEST_FAMILY], 2)}
    return [
        (spellings[first], spellings[second])
        for first, second in sorted(pairs)
        if spellings[first][0] != spellings[second][0]
    ]

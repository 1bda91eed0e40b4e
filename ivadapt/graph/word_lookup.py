"""Finding the word of a vocabulary that someone meant, however it was typed."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable
from functools import cached_property

from ivadapt.io.letter_forms import without_joiners

_DOTLESS_I = str.maketrans("Iİ", "ıi")
# Letters that a keyboard of a neighbouring language gives in place of the proper ones.
_NEIGHBOURS = str.maketrans("șțیکھ’‘ʼʻ`´", "şţيكه''''''")
_IRISH_PREFIX = re.compile("^([nt])(?=[AEIOUÁÉÍÓÚ])")
_ACCENTED_GREEK = re.compile("(?<=[α-ω])[\u0300-\u036f]+")
_VARIANTS = str.maketrans("ةىँ", "هيं")


def is_punctuation(character: str) -> bool:
    """Whether this parts words in some script. Apostrophes and signs that are read out do not."""
    if unicodedata.category(character)[0] == "P":
        return character not in "'’%#&@"
    return character in "|¦~=^<>\u09f7"  # a bar and a Bengali numerator are typed for the danda


def stored_form(word: str, vocabulary: Collection[str]) -> str:
    """`word`, unless the vocabulary has it only as models of the first release spell it."""
    if word not in vocabulary and (former := without_joiners(word)) in vocabulary:
        return former
    return word


def lower_case_of(words: Iterable[str]) -> Callable[[str], str]:
    """The lower-casing of the language of `words`: Turkish and its kin pair I with ı."""
    words = set(words)
    # One İstanbul does not make English Turkish, where about a third of all words show it.
    is_turkic = 20 * sum("ı" in word or "İ" in word for word in words) > len(words)
    if is_turkic:
        return lambda word: word.translate(_DOTLESS_I).lower()
    return lambda word: word.replace("İ", "i").lower()


class WordFinder:
    """Looks up words in normal form: as typed, then in any case, then by looser likeness."""

    def __init__(self, vocabulary: Collection[str]) -> None:
        self.vocabulary = vocabulary

    def find(self, word: str) -> str | None:
        if word in self.vocabulary:
            return word
        lower = self._lower(word)
        for form in (lower, self._lower(_IRISH_PREFIX.sub(r"\1-", word)), without_joiners(lower)):
            if form in self._by_lower_case:
                return self._by_lower_case[form]
        alike = self._by_likeness.get(_likeness(lower), ())
        return alike[0] if len(alike) == 1 else None

    @cached_property
    def _lower(self) -> Callable[[str], str]:
        return lower_case_of(self.vocabulary)

    @cached_property
    def _by_lower_case(self) -> dict[str, str]:
        return {self._lower(word): word for word in sorted(self.vocabulary)}

    @cached_property
    def _by_likeness(self) -> dict[str, list[str]]:
        index: dict[str, list[str]] = {}
        for lower, word in self._by_lower_case.items():
            index.setdefault(_likeness(lower), []).append(word)
        return index


def spelling_key(word: str) -> str:
    """What the usual variants of a word's spelling share.

    It has no letter case, accents, hamza or nukta, and digits of any script are ASCII's.
    """
    if word.isascii():
        return word.lower()
    letters = _likeness(word.replace("ı", "i")).translate(_VARIANTS)
    return "".join(str(unicodedata.decimal(c, c)) for c in letters if not unicodedata.combining(c))


def _likeness(lower: str) -> str:
    """What is left of a word in capitals, where ß is SS and Greek has no accents."""
    letters = unicodedata.normalize("NFD", lower.translate(_NEIGHBOURS).casefold())
    return _ACCENTED_GREEK.sub("", letters)

"""A lexicon made from spelling, for languages and word lists that have none."""

import logging
import unicodedata
from collections.abc import Iterable

from ivadapt.graph.dictionary import Dictionary
from ivadapt.io.text import normalize_word

log = logging.getLogger(__name__)

NUKTA_CLASS = 7
VIRAMA_CLASS = 9
KHANDA_TA = "\u09ce"
BENGALI_TA = "\u09a4"
BENGALI_RA = "\u09b0"
ARABIC_TATWEEL = "\u0640"


def spell(word: str) -> list[str]:
    """Split a word into the units that stand in for its phones.

    Letters, digits and vowel signs are units. A nukta or an accent makes another letter of the
    one before it. A virama, a joiner and punctuation have no sound, so they get no unit.
    """
    units: list[str] = []
    for character in normalize_word(normalize_word(word).lower()):
        if "\uac00" <= character <= "\ud7a3":  # a Hangul syllable is two or three letters
            units += unicodedata.normalize("NFD", character)
        elif _is_silent(character):
            continue
        elif units and _modifies_letter(character):
            units[-1] += character
        else:
            # Khanda ta is how ta is drawn when it has no vowel.
            units.append(BENGALI_TA if character == KHANDA_TA else character)
    return units


def dictionary_from_letters(words: Iterable[str]) -> Dictionary:
    """Spell every word that has a letter, leaving out markers such as <unk> and [noise]."""
    dictionary = Dictionary()
    for word in words:
        if word[0] + word[-1] not in ("<>", "[]") and (units := spell(word)):
            dictionary.add(word, units)
    return dictionary


def warn_of_bengali_ra(words: Iterable[str]) -> None:
    """Name words typed with Bengali ra: in Assamese they look right and are different words."""
    suspects = sorted(word for word in words if BENGALI_RA in word)
    if suspects:
        log.warning(
            "%d word(s), such as %s, have Bengali ra (U+09B0) and are kept as typed; "
            "if the text is Assamese, replace it with \u09f0 (U+09F0)",
            len(suspects),
            ", ".join(suspects[:5]),
        )


def _is_silent(character: str) -> bool:
    return (
        unicodedata.category(character)[0] not in "LMN"
        or unicodedata.combining(character) == VIRAMA_CLASS
        or character == ARABIC_TATWEEL
        or character == "\u0652"  # sukun, Arabic's virama
    )


def _modifies_letter(character: str) -> bool:
    # Classes from 200 up are accents; the lower ones are vowel points and tone marks.
    combining = unicodedata.combining(character)
    return combining == NUKTA_CLASS or combining >= 200

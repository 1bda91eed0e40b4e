"""A lexicon made from spelling, for languages and word lists that have none."""

import logging
import unicodedata
from collections.abc import Callable, Collection, Sequence

from ivadapt.graph.dictionary import Dictionary
from ivadapt.graph.word_lookup import lower_case_of
from ivadapt.io.text import normalize_word

log = logging.getLogger(__name__)

NUKTA_CLASS = 7
VIRAMA_CLASS = 9
KHANDA_TA = "\u09ce"
BENGALI_TA = "\u09a4"
BENGALI_RA = "\u09b0"
UNITS_OF_A_DIGIT = 4  # about the phones in its name
MOST_WORD_UNITS = 8


def spell(word: str, lower: Callable[[str], str] = str.lower) -> list[str]:
    """Split a word into the units that stand in for its phones.

    Letters, digits and vowel signs are units. A nukta or an accent makes another letter of the
    one before it. A virama, a joiner and punctuation have no sound, so they get no unit.
    """
    units: list[str] = []
    for character in normalize_word(lower(normalize_word(word))):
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


def dictionary_from_letters(
    transcripts: Sequence[Sequence[str]], dictionary: Dictionary | None = None
) -> Dictionary:
    """Spell every word, leaving out markers such as <unk> and [noise].

    A label whose characters say too little of its sound gets units of its own.
    """
    dictionary = dictionary or Dictionary()
    words = {w for words in transcripts for w in words if not is_marker(w)}
    lone = [words[0] for words in transcripts if len(words) == 1]
    labels = set(lone) if 2 * len(lone) > len(transcripts) else set()
    lower = lower_case_of(words)
    whole = []
    for word in sorted(words):
        units = spell(word, lower)
        if word in labels and (len(units) < 2 or not all(map(_is_sound, units))):
            whole.append(word)
            dictionary.add(word, whole_word_units(word, lower))
        elif units:
            dictionary.add(word, (part for unit in units for part in _sounds_of(unit)))
    if whole:
        log.warning(
            "%d label(s), such as %s, have too few letters to stand for their sounds, so each "
            "gets a whole-word model",
            *(len(whole), ", ".join(whole[:5])),
        )
    if numbers := sorted(w for w in words.difference(whole) if any(map(str.isdigit, w))):
        log.warning(
            "%d word(s), such as %s, have digits, and each digit gets a whole-word model; write "
            "numbers as words unless they are said digit by digit",
            *(len(numbers), ", ".join(numbers[:5])),
        )
    return dictionary


def is_marker(word: str) -> bool:
    return word[0] + word[-1] in ("<>", "[]")


def whole_word_units(word: str, lower: Callable[[str], str] = str.lower) -> list[str]:
    """Units that no other word has, and more of them for a longer word."""
    count = min(UNITS_OF_A_DIGIT - 1 + max(len(spell(word, lower)), 1), MOST_WORD_UNITS)
    return _own_units(lower(word), count)


def _is_sound(unit: str) -> bool:
    """Digits and Chinese characters stand for whole words or syllables."""
    return not unit[0].isnumeric() and "IDEOGRAPH" not in unicodedata.name(unit[0], "")


def _sounds_of(unit: str) -> list[str]:
    return _own_units(unit, UNITS_OF_A_DIGIT) if unit.isdigit() else [unit]


def _own_units(word: str, count: int) -> list[str]:
    name = word.replace("#", "hash")  # Kaldi keeps the names that start with # for itself
    return [f"{name}_{number}" for number in range(1, count + 1)]


def warn_of_bengali_ra(words: Collection[str]) -> None:
    """Name the words that have Bengali ra, if others have Assamese letters."""
    suspects = sorted(word for word in words if BENGALI_RA in word)
    if suspects and any("\u09f0" in word or "\u09f1" in word for word in words):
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
        or character == "\u0652"  # sukun, Arabic's virama
    )


def _modifies_letter(character: str) -> bool:
    # Classes from 200 up are accents; the lower ones are vowel points and tone marks.
    combining = unicodedata.combining(character)
    return combining == NUKTA_CLASS or combining >= 200

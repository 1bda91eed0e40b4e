"""Pronunciation lexicons: `word phone ...`, perhaps with probabilities after the word."""

import logging
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from ivadapt.errors import IvadaptError
from ivadapt.graph.lexicon_columns import NUMBER, Rows, read_fields
from ivadapt.io.text import normalize_word

log = logging.getLogger(__name__)

Phones = tuple[str, ...]
Lexicon = dict[str, dict[Phones, float]]
"""Each word's pronunciations, in the order of the file, with their probabilities."""

EPSILON, BACKOFF, SENTENCE_START, SENTENCE_END = "<eps>", "#0", "<s>", "</s>"
RESERVED_WORDS = (EPSILON, BACKOFF, SENTENCE_START, SENTENCE_END)

_LONGEST_USUAL_PHONE = 4
_VARIANT_MARK = re.compile(r"(?<=.)\([0-9]+\)$")
_OUTPUT_SYMBOL = re.compile(r"\[\S*\]")
_MOST_NUMBERS = 4  # the probability, and then three that MFA and Kaldi have for silence around it
_STRESSED_VOWEL = re.compile(r"(A[AEHOWXY]|AXR|E[AHRY]|I[AHXY]|O[HWY]|U[AHWX])[012]", re.IGNORECASE)


def read_lexicon(path: str | Path) -> Lexicon:
    """Read a lexicon of Kaldi, MFA, HTK or CMU Sphinx, or one that a spreadsheet saved.

    `word(2)` is a variant of `word`. A repeated pronunciation keeps its highest probability.
    """
    rows = read_fields(path)
    is_lexiconp = Path(path).name.lower().startswith("lexiconp")
    ones_are_numbers = _ones_are_numbers(rows)
    lexicon: Lexicon = {}
    by_line: dict[int, Phones] = {}
    for number, fields in rows.items():
        try:
            word, probability, phones = _parse_entry(fields, is_lexiconp, ones_are_numbers)
        except ValueError as error:
            raise IvadaptError(f"{path}: line {number}: {error}") from None
        if word in (SENTENCE_START, SENTENCE_END):  # Sphinx and HTK dictionaries list these
            log.warning("%s: line %d: left out %s, which marks a sentence edge", path, number, word)
        else:
            add_pronunciation(lexicon, word, phones, probability)
            by_line[number] = phones
    _warn_of_strangers(path, by_line)
    if not lexicon:
        raise IvadaptError(f"{path}: holds no words; write one `word phone phone ...` a line")
    return lexicon


def add_pronunciation(
    lexicon: Lexicon, word: str, phones: Phones, probability: float = 1.0
) -> None:
    variants = lexicon.setdefault(word, {})
    variants[phones] = max(probability, variants.get(phones, 0.0))


def rename_phones(lexicon: Lexicon, rename: Callable[[str], str]) -> Lexicon:
    """Map every phone, merging the pronunciations that become equal."""
    renamed: Lexicon = {}
    for word, variants in lexicon.items():
        for phones, probability in variants.items():
            add_pronunciation(renamed, word, tuple(map(rename, phones)), probability)
    return renamed


def without_stress(phone: str) -> str:
    """AH0 gives AH. Other digits stay, as they may name a tone or the phone itself."""
    return phone[:-1] if _STRESSED_VOWEL.fullmatch(phone) else phone


def _is_decimal(field: str) -> bool:
    return not field.isdigit() and field[-1].isdigit() and bool(NUMBER.fullmatch(field))


def _ones_are_numbers(rows: Rows) -> bool:
    """Whether a bare 1 after a word is a probability: others have one, and 1 is never a phone."""
    has_numbers = any(_is_decimal(field) for fields in rows.values() for field in fields[1:3])
    return has_numbers and not any(fields[-1].isdigit() for fields in rows.values())


def _warn_of_strangers(path: str | Path, pronunciations: dict[int, Phones]) -> None:
    """A line that shares no phone with any other is probably a title or a header."""
    uses = Counter(phone for phones in pronunciations.values() for phone in set(phones))
    strangers = [
        (number, phones)
        for number, phones in pronunciations.items()
        if all(uses[phone] == 1 and len(phone) > _LONGEST_USUAL_PHONE for phone in phones)
    ]
    if 2 * len(strangers) < len(pronunciations):  # else these are whole-word models
        for number, phones in strangers[:5]:
            log.warning(
                "%s: line %d: no other word has the phones %r; remove the line if it is a heading",
                *(path, number, " ".join(phones)),
            )


def _parse_entry(
    line: list[str], is_lexiconp: bool, ones_are_numbers: bool
) -> tuple[str, float, Phones]:
    headword, *fields = line
    word = _VARIANT_MARK.sub("", normalize_word(headword))
    if word in (EPSILON, BACKOFF, ""):
        raise ValueError(f"{headword!r} cannot be a word; remove the line")
    if len(fields) > 1 and _OUTPUT_SYMBOL.fullmatch(fields[0]) and fields[1][0] != "[":
        del fields[0]  # what HTK prints for the word
    numbers = [fields.pop(0)] if is_lexiconp and fields else []
    while fields and (_is_decimal(fields[0]) or (ones_are_numbers and fields[0] == "1")):
        numbers.append(fields.pop(0))
    probability = _parse_probability(numbers[0], is_lexiconp) if numbers else 1.0
    if not fields:
        raise ValueError(f"{word!r} has no phones; give its pronunciation or remove the line")
    if len(numbers) > _MOST_NUMBERS:
        raise ValueError(f"{word!r} has over {_MOST_NUMBERS} numbers before its phones; keep one")
    phones = tuple(map(normalize_word, fields))
    for phone in phones:
        if phone in (EPSILON, "") or phone.startswith("#"):
            raise ValueError(f"{phone!r} is reserved and cannot be a phone; rename it")
    return word, probability, phones


def _parse_probability(text: str, is_lexiconp: bool) -> float:
    if NUMBER.fullmatch(text) and 0.0 < (probability := float(text.replace(",", "."))) <= 1.0:
        return probability
    remedy = "name the file lexicon.txt if it has no such column" if is_lexiconp else "mend it"
    raise ValueError(f"{text!r} is not a probability above 0 and up to 1, such as 0.5; {remedy}")

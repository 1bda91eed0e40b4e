"""Pronunciation lexicons: `word phone ...`, or `word probability phone ...` in lexiconp.txt."""

import logging
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from ivadapt.errors import IvadaptError
from ivadapt.io.text import normalize_word, read_lines, split_fields

log = logging.getLogger(__name__)

Phones = tuple[str, ...]
Lexicon = dict[str, dict[Phones, float]]
"""Each word's pronunciations, in the order of the file, with their probabilities."""

EPSILON, BACKOFF, SENTENCE_START, SENTENCE_END = "<eps>", "#0", "<s>", "</s>"
RESERVED_WORDS = (EPSILON, BACKOFF, SENTENCE_START, SENTENCE_END)

_LONGEST_USUAL_PHONE = 4
_VARIANT_MARK = re.compile(r"(?<=.)\([0-9]+\)$")
_DECIMAL = re.compile(r"[0-9]*[.,][0-9]+([eE][-+]?[0-9]+)?")
_SPREADSHEET_ROW = re.compile(r"[^ \t,;]+[,;]")
_STRESSED_VOWEL = re.compile(r"(A[AEHOWXY]|AXR|E[AHRY]|I[AHXY]|O[HWY]|U[AHWX])[012]", re.IGNORECASE)


def read_lexicon(path: str | Path) -> Lexicon:
    """Read a lexicon; it has a column of probabilities if its name starts with `lexiconp`.

    `word(2)` is a variant of `word`. A repeated pronunciation keeps its highest probability.
    """
    has_probabilities = Path(path).name.lower().startswith("lexiconp")
    lines = [(number, line) for number, line in read_lines(path) if not _is_comment(line)]
    _check_separators(path, lines, leading=1 + has_probabilities)
    lexicon: Lexicon = {}
    by_line: dict[int, Phones] = {}
    for number, line in lines:
        try:
            word, probability, phones = _parse_entry(line, has_probabilities)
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


def _is_comment(line: str) -> bool:
    first = split_fields(line)[0]
    return first.startswith(";;;") or not first.strip("#")


def _check_separators(path: str | Path, lines: list[tuple[int, str]], leading: int) -> None:
    """Refuse the layouts in which splitting at spaces would silently give wrong entries.

    `leading` is the number of fields before the phones.
    """
    rows = [entry for entry in lines if _SPREADSHEET_ROW.match(entry[1])]
    if 2 * len(rows) > len(lines):
        raise IvadaptError(
            f"{path}: line {rows[0][0]}: {rows[0][1]!r} has a comma or semicolon between its "
            "columns; save the lexicon with a tab or space after the word"
        )
    tabbed = [(number, line) for number, line in lines if "\t" in line]
    if 2 * len(tabbed) > len(lines):
        for number, line in tabbed:
            if fault := _find_column_fault(line, leading):
                raise IvadaptError(f"{path}: line {number}: {fault}")


def _find_column_fault(line: str, leading: int) -> str | None:
    columns = [cell.strip() for cell in line.partition("\t#")[0].split("\t") if cell.strip()]
    sizes = [len(split_fields(cell)) for cell in columns]
    if any(len(cell) > 2 and cell[0] == cell[-1] == '"' for cell in columns):
        return "its columns are in quotes; save the lexicon without them"
    if sizes[0] > leading:
        return (
            f"the word {columns[0]!r} holds a space; put the word in the first column, and give "
            "each part of a phrase its own line"
        )
    if len(columns) > leading + 1 and max(sizes[leading:]) > 1:
        return "it has a column beside the word and its phones; remove that column"
    return None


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


def _parse_entry(line: str, has_probability: bool) -> tuple[str, float, Phones]:
    headword, *fields = split_fields(line)
    word = _VARIANT_MARK.sub("", normalize_word(headword))
    if word in (EPSILON, BACKOFF, ""):
        raise ValueError(f"{headword!r} cannot be a word; remove the line")
    if "#" in fields:
        fields = fields[: fields.index("#")]
    probability = _parse_probability(fields.pop(0)) if has_probability and fields else 1.0
    if not fields:
        raise ValueError(f"{word!r} has no phones; give its pronunciation or remove the line")
    if _DECIMAL.fullmatch(fields[0]):
        remedy = "only one column of probabilities is read"
        if not has_probability:
            remedy = "name the file lexiconp.txt if its second column holds probabilities"
        raise ValueError(
            f"{fields[0]!r} stands where the first phone of {word!r} belongs; {remedy}"
        )
    phones = tuple(map(normalize_word, fields))
    for phone in phones:
        if phone in (EPSILON, "") or phone.startswith("#"):
            raise ValueError(f"{phone!r} is reserved and cannot be a phone; rename it")
    return word, probability, phones


def _parse_probability(text: str) -> float:
    try:
        if 0.0 < float(text) <= 1.0:
            return float(text)
    except ValueError:
        pass
    raise ValueError(
        f"{text!r} is not a probability above 0 and up to 1, such as 0.5; "
        "name the file lexicon.txt if it has no such column"
    )

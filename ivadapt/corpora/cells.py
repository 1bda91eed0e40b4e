"""Labels and speakers' names that a spreadsheet spoilt: mending them, or saying why not."""

import logging
import re
from collections.abc import Iterable
from functools import cache
from typing import TYPE_CHECKING

from ivadapt.errors import IvadaptError
from ivadapt.tally import Tally

if TYPE_CHECKING:
    from ivadapt.corpora.loose import LooseRecording

log = logging.getLogger(__name__)

# What a formula or a missing value leaves, in Excel's languages, LibreOffice, pandas and SQL.
_NO_VALUE = re.compile(
    r"#[^\s#]{2,}[!?]|#N/[ADV]|#NV|#N/B|#Н/Д|#{3,}|Err:\d{3}|NaN|<NA>|N/A|\\N", re.ASCII
)
# A code page turns each letter that it lacks into a question mark.
_LOST_LETTERS = re.compile(r"^[\s?]*\?[\s?]*$|(?<!\S)\?{3,}(?!\S)|[^\W\d]\?+[a-z]|\ufffd")
_LOST_DIGITS = re.compile(r"\d([.,]\d+)?E\+\d\d")
_WHOLE_NUMBER = re.compile(r"(\d+)[.,]0+")
_RARE = 0.02  # of the rows; so few may be a transcriber's own question marks


def mend_cells(recordings: list["LooseRecording"], tally: Tally) -> list["LooseRecording"]:
    """Mend the texts and speakers in place, and return the recordings that still have both."""
    texts = _mended(recording.text for recording in recordings)
    speakers = _mended(recording.speaker for recording in recordings)
    kept, lost = [], []
    for each in recordings:
        each.text, each.speaker = (
            texts.get(each.text, each.text),
            speakers.get(each.speaker, each.speaker),
        )
        place, cells = each.place or str(each.audio), (each.text, each.speaker)
        if cell := next(filter(_NO_VALUE.fullmatch, cells), None):
            tally.skip(place, f"{cell!r} is a spreadsheet's mark for a missing value; fill it in")
        elif cell := next(filter(_has_lost_letters, cells), None):
            lost.append((place, cell))
        elif _LOST_DIGITS.fullmatch(each.speaker):
            raise IvadaptError(
                f"{place}: a spreadsheet has rounded the speaker's number to {each.speaker}, so "
                "speakers cannot be told apart; format that column as text, and export it again"
            )
        else:
            kept.append(each)
    for place, cell in lost:
        fault = (
            f"{cell[:40]!r} has lost its letters, as happens in a file that is saved in a code "
            "page; export it again from the original as 'CSV UTF-8'"
        )
        if len(lost) > max(1, _RARE * len(recordings)):
            raise IvadaptError(f"{place} (and {len(lost) - 1} more): {fault}")
        tally.skip(place, fault)
    return kept


@cache
def _has_lost_letters(cell: str) -> bool:
    return ("?" in cell or "\ufffd" in cell) and bool(_LOST_LETTERS.search(cell))


def _mended(column: Iterable[str]) -> dict[str, str]:
    """The right form of each cell that was read in the wrong encoding, or made a decimal."""
    cells = set(column)
    forms = {}
    if foreign := [cell for cell in cells if not cell.isascii()]:
        import ftfy

        forms = {cell: form for cell in foreign if (form := ftfy.fix_encoding(cell)) != cell}
    numbers = {cell: match[1] for cell in cells if (match := _WHOLE_NUMBER.fullmatch(cell))}
    if not any(re.fullmatch(r"\d+[.,]\d+", cell) for cell in cells - numbers.keys()):
        forms |= {cell: n for cell, n in numbers.items() if n in cells or len(numbers) > 1}
    if forms:
        examples = ", ".join(f"{cell!r} as {forms[cell]!r}" for cell in sorted(forms)[:3])
        log.warning("mended %d cell(s) that a spreadsheet spoilt: read %s", len(forms), examples)
    return forms

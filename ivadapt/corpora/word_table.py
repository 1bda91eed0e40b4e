"""words.tsv: for each folder name or label, the word's spelling and optionally its phones."""

from itertools import dropwhile
from pathlib import Path

from ivadapt.corpora.letters import spell
from ivadapt.corpora.loose import as_word
from ivadapt.corpora.spreadsheet import Table, lists_audio, read_table
from ivadapt.errors import IvadaptError
from ivadapt.graph.dictionary import Dictionary

WORD_TABLE = "words.tsv"
HEADINGS = (
    {"folder", "label", "class", "name"},
    {"word", "spelling"},
    {"phones", "phonemes", "pronunciation"},
)


def read_word_table(root: Path) -> tuple[dict[str, str], Dictionary | None]:
    """Return the word for each case-folded label, and a dictionary if any phones are given."""
    path = root / WORD_TABLE
    if not path.is_file() or lists_audio(path):
        return {}, None
    spellings: dict[str, str] = {}
    dictionary, has_phones = Dictionary(), False
    for number, row in _rows(read_table(path)):
        label, word, phones, *rest = [*row, "", ""]
        if not label or not word or any(rest):
            raise IvadaptError(
                f"{path}: line {number}: give a folder name, the word and optionally its phones, "
                "in three columns"
            )
        if spellings.setdefault(as_word(label).casefold(), as_word(word)) != as_word(word):
            raise IvadaptError(f"{path}: line {number}: {label!r} has another word above; keep one")
        has_phones |= bool(phones)
        if units := phones.split() or spell(word):
            dictionary.add(as_word(word), units)
    if not spellings:
        raise IvadaptError(f"{path}: has no row with a folder name and a word; fill or remove it")
    return spellings, dictionary if has_phones else None


def _rows(table: Table) -> Table:
    """Drop any title, and put the columns in order if a header names them."""
    for index, (_, row) in enumerate(table):
        columns = [
            next((i for i, cell in enumerate(row) if cell.lower() in names), -1)
            for names in HEADINGS
        ]
        if min(columns[:2]) >= 0:
            return [
                (number, [cells[i] if 0 <= i < len(cells) else "" for i in columns])
                for number, cells in table[index + 1 :]
            ]
    return list(dropwhile(lambda entry: not any(entry[1][1:]), table))

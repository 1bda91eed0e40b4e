"""words.tsv: for each folder name or label, the word's spelling and optionally its phones."""

from itertools import dropwhile
from pathlib import Path

from ivadapt.corpora.contents import Contents
from ivadapt.corpora.letters import dictionary_from_letters
from ivadapt.corpora.lists.choice import is_word_table
from ivadapt.corpora.lists.spreadsheet import Table, read_table
from ivadapt.corpora.loose import as_word
from ivadapt.errors import IvadaptError
from ivadapt.graph.dictionary import Dictionary

HEADINGS = (
    {"folder", "label", "class", "name"},
    {"word", "spelling"},
    {"phones", "phonemes", "pronunciation"},
)


def find_word_table(files: Contents) -> Path | None:
    return next((p for p in files.others if p.parent == files.root and is_word_table(p)), None)


def read_word_table(files: Contents) -> tuple[dict[str, str], Dictionary | None]:
    """Return the word for each case-folded label, and a dictionary if any phones are given."""
    if (path := find_word_table(files)) is None:
        return {}, None
    spellings: dict[str, str] = {}
    dictionary = Dictionary()
    for number, row in _rows(read_table(path)):
        label, word, phones, *rest = [*row, "", ""]
        if not label or not word or any(rest):
            raise IvadaptError(
                f"{path}: line {number}: give a folder name, the word and optionally its phones, "
                "in three columns"
            )
        if spellings.setdefault(as_word(label).casefold(), as_word(word)) != as_word(word):
            raise IvadaptError(f"{path}: line {number}: {label!r} has another word above; keep one")
        if phones:
            dictionary.add(as_word(word), phones.split())
    if not spellings:
        raise IvadaptError(f"{path}: has no row with a folder name and a word; fill or remove it")
    if not dictionary.words:
        return spellings, None
    unspoken = [(word,) for word in set(spellings.values()) - dictionary.words]
    return spellings, dictionary_from_letters(unspoken, dictionary)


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

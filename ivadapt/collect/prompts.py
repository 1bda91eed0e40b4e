"""The file of what volunteers are to say."""

import logging
import re
from pathlib import Path

from ivadapt.corpora.lists.rows import name_columns
from ivadapt.corpora.lists.spreadsheet import read_table, split_table
from ivadapt.errors import IvadaptError
from ivadapt.io.text import decoded_lines, normalize_word

log = logging.getLogger(__name__)

MAX_PROMPTS = 10_000
MAX_CHARACTERS = 400  # about what can be read out in one take

_HEADER_ROWS = 5
_TERMINAL_COLOUR = re.compile(r"\x1b\[[0-9;]*[mK]")
# Alone on the first line these are headings. "Call", "label" or "text" could be a prompt.
_LONE_HEADINGS = {
    "prompt",
    "prompts",
    "word",
    "words",
    "phrase",
    "phrases",
    "sentence",
    "sentences",
}


def read_prompts(path: Path) -> list[str]:
    """Each line, or each cell of a table's column of words or text, once and in order."""
    prompts: dict[tuple[str, ...], str] = {}  # shown as typed, since joiners shape the letters
    for number, cell in _lines(path) if (column := _column(path)) is None else column:
        typed = _TERMINAL_COLOUR.sub("", cell).split()
        prompt, words = " ".join(typed), tuple(map(normalize_word, typed))
        if len(prompt) > MAX_CHARACTERS:
            raise IvadaptError(
                f"{path}: line {number}: is over {MAX_CHARACTERS} characters; split it into lines"
            )
        if words in prompts:
            log.warning("%s: line %d: left out, as it repeats an earlier prompt", path, number)
        elif words:
            prompts[words] = prompt
    if not 0 < len(prompts) <= MAX_PROMPTS:
        raise IvadaptError(
            f"{path}: has {len(prompts)} prompts; give from 1 to {MAX_PROMPTS}, one on each line"
        )
    return list(prompts.values())


def _column(path: Path) -> list[tuple[int, str]] | None:
    """None if the file is no table with a header."""
    table = read_table(path)
    for index, (_, row) in enumerate(table[:_HEADER_ROWS]):
        names = name_columns(row)
        if sum(map(bool, row)) > 1 and {"text", "word"} & set(names):
            column = names.index("text" if "text" in names else "word")
            # A sentence such as "Text, then call" is no header: most rows below are as wide.
            below = table[index + 1 :]
            if len(table) == 1 or 2 * sum(len(c) == len(row) for _, c in below) > len(below):
                return [(number, cells[column]) for number, cells in below if cells[column:]]
    return None


def _lines(path: Path) -> list[tuple[int, str]]:
    """A spreadsheet puts quotes around some, and separators after all."""
    found = []
    for number, line in decoded_lines(path):
        text = line.strip().strip("\x1a").strip(",;|\t ")
        if text.startswith(("# ", "```")) or not text:
            continue
        cells = split_table(path, [(number, text)], "\t")
        if cells and len(cells[0][1]) > 1:
            raise IvadaptError(
                f"{path}: line {number}: has several columns; add a header row that calls one of "
                "them 'prompt'"
            )
        is_quoted = cells and text[0] == text[-1] == '"'
        found.append((number, cells[0][1][0] if is_quoted else text))
    has_heading = len(found) > 1 and found[0][1].lower() in _LONE_HEADINGS
    if has_heading:
        log.info("%s: took %r for a heading", path, found[0][1])
    return found[has_heading:]

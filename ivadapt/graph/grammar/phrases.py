"""Lists of phrases, each of which may end with a `{tag}`: as lines, or as a JSON array."""

import json
import re
from collections.abc import Iterable

from ivadapt.errors import IvadaptError
from ivadapt.graph.grammar import limits
from ivadapt.graph.grammar.builtin import PREFIX
from ivadapt.graph.grammar.tree import (
    GARBAGE,
    Expansion,
    Rule,
    RuleFile,
    Tag,
    one_of,
    series,
    too_large,
    words_of,
)

UNKNOWN = "[unk]"

_UNSPOKEN = re.compile('(?<!\\d),|,(?!\\d)|[;"“”،؛，、!?؟।॥。\x1a]')
_EMPTY_ROW = re.compile('[\\s,;"\x1a\u200b-\u200f\ufeff]*')
_SYNTAX = re.compile(r"[|<>{}\[\]=*]")
_COLUMNS = re.compile(r"[^\s,;](?:(?<!\d),|,(?!\d{3}\b)|;|\t+)[^\s,;{]")
_BUILTIN = re.compile(rf"(?<!\S)({PREFIX}\S*)")
_KEYWORD_THRESHOLD = re.compile(r"/\s*[\d.]+(?:[eE][-+]?\d+)?\s*/[\s,;]*$")  # PocketSphinx's
_FEWEST_ROWS = 2


def parse_list(text: str, source: str) -> RuleFile:
    """A phrase on each line. A line that starts with `#` is a comment."""
    lines = ("" if line.lstrip().startswith("#") else line for line in text.split("\n"))
    return parse_phrases(lines, source)


def parse_json_array(text: str, source: str) -> RuleFile:
    """Vosk's form of a list."""
    remedy = 'write the phrases as ["yes", "no"], or one on each line'
    try:
        phrases = json.loads(text.rstrip("\x1a \n"), strict=False)
    except json.JSONDecodeError as error:
        raise IvadaptError(
            f"{source}: line {error.lineno}: is not valid JSON ({error.msg}); {remedy}"
        ) from None
    except (RecursionError, ValueError):
        phrases = [None]
    if not all(isinstance(phrase, str) for phrase in phrases):
        raise IvadaptError(f"{source}: the JSON array holds more than strings; {remedy}")
    return parse_phrases(phrases, source, "phrase")


def parse_phrases(phrases: Iterable[str], source: str, unit: str = "line") -> RuleFile:
    """One rule, in which each distinct phrase is equally likely. Messages call each a `unit`."""
    file, size, rows, tabular = RuleFile(source, "list"), 0, 0, []
    distinct: dict[Expansion, None] = {}
    origins: dict[str, str] = {}
    for number, phrase in enumerate(phrases, 1):
        if _EMPTY_ROW.fullmatch(phrase) or phrase.lstrip().startswith("# "):
            continue
        where = f"{source}: {unit} {number}"
        phrase = _KEYWORD_THRESHOLD.sub("", phrase)
        items = _items_of(phrase, file, where)
        distinct[series(items)], rows = None, rows + 1
        tabular += [where] if _COLUMNS.search(_BUILTIN.sub("", phrase.partition("{")[0])) else []
        for word in items:
            if isinstance(word, str) and word not in origins:
                origins[word] = where if word == phrase else f"{where}: in {phrase.strip()[:80]!r}"
        if (size := size + len(items)) > limits.MAX_ITEMS:
            raise too_large(where, limits.MAX_ITEMS)
    if not distinct:
        raise IvadaptError(f"{source}: holds no phrases; write one on each line")
    if len(tabular) == rows >= _FEWEST_ROWS:
        raise IvadaptError(
            f"{tabular[0]}: this {unit} and all the others have several columns; keep only the "
            "phrases, with spaces between their words and any {tag} in braces"
        )
    body = one_of(list(distinct), [1.0] * len(distinct))
    file.define(Rule("phrases", body, True, source, origins))
    return file


def _items_of(phrase: str, file: RuleFile, where: str) -> list[Expansion]:
    spoken, brace, tag = phrase.partition("{")
    tag, closed, rest = tag.partition("}")
    items: list[Expansion] = []
    for part in _BUILTIN.split(spoken):
        if part.startswith(PREFIX):
            items.append(file.refer(part, where))
            continue
        if odd := _SYNTAX.search(part.replace(UNKNOWN, "")):
            raise _no_meaning(odd[0], phrase, where)
        words = words_of(_UNSPOKEN.sub(" ", part), where)
        items += [GARBAGE if word == UNKNOWN else word for word in words]
    if brace and (not items or not closed or _UNSPOKEN.sub("", rest).strip()):
        raise _no_meaning(brace, phrase, where)
    if not items:
        raise IvadaptError(f"{where}: {phrase.strip()[:80]!r} has no words to say; remove it")
    return [*items, Tag(tag.strip())] if brace else items


def _no_meaning(mark: str, phrase: str, where: str) -> IvadaptError:
    return IvadaptError(
        f"{where}: {mark!r} has no meaning in a list, in {phrase.strip()[:80]!r}; write one "
        "phrase on each line, with any {tag} last, or begin the file with `#JSGF V1.0;`"
    )

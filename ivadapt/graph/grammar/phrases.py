"""A list with a phrase on each line, which may end with a `{tag}`."""

import re
from collections.abc import Iterable

from ivadapt.errors import IvadaptError
from ivadapt.graph.grammar import limits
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

_UNSPOKEN = re.compile('[,;"“”،؛，、!?؟।॥。\x1a]')
_SYNTAX = re.compile(r"[|<>{}\[\]=*]")
_COLUMNS = re.compile(r"[^\s,;](?:[,;]|\t+)[^\s,;{]")
_FEWEST_ROWS = 2


def parse_phrases(lines: Iterable[str], source: str) -> RuleFile:
    """Every distinct phrase is equally likely. A line that starts with `#` is a comment."""
    file, size, rows, tabular = RuleFile(source, "list"), 0, 0, []
    phrases: dict[Expansion, None] = {}
    for number, line in enumerate(lines, 1):
        if line.lstrip().startswith("#"):
            continue
        where, (spoken, brace, tag) = file.where(number), line.partition("{")
        words = words_of(_UNSPOKEN.sub(" ", spoken), where)
        tag, closed, rest = tag.partition("}")
        odd = _SYNTAX.search(spoken.replace(UNKNOWN, ""))
        if odd or (brace and (not words or not closed or _UNSPOKEN.sub("", rest).strip())):
            raise IvadaptError(
                f"{where}: {odd[0] if odd else brace!r} has no meaning in a list; write one "
                "phrase on each line, with any {tag} last, or begin the file with `#JSGF V1.0;`"
            )
        if words:
            items: list[Expansion] = [GARBAGE if word == UNKNOWN else word for word in words]
            phrases[series([*items, Tag(tag.strip())] if brace else items)] = None
            rows += 1
            tabular += [where] if _COLUMNS.search(spoken) else []
            if (size := size + len(words)) > limits.MAX_ITEMS:
                raise too_large(where, limits.MAX_ITEMS)
    if not phrases:
        raise IvadaptError(f"{source}: holds no phrases; write one on each line")
    if len(tabular) == rows >= _FEWEST_ROWS:
        raise IvadaptError(
            f"{tabular[0]}: this line and all the others have several columns; keep only the "
            "phrases, with spaces between their words and any {tag} in braces"
        )
    file.define(Rule("phrases", one_of(list(phrases), [1.0] * len(phrases)), True, source))
    return file

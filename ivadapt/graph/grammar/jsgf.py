"""The JSpeech Grammar Format, version 1.0."""

import logging
import re
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

from ivadapt.errors import IvadaptError
from ivadapt.graph.grammar import limits, tree
from ivadapt.graph.grammar.tree import Expansion, Reference, Rule, RuleFile

log = logging.getLogger(__name__)

_LOCALE = re.compile(r"\s*(?i:#JSGF)[ \t]+[^\s;]+[ \t]+[^\s;]+[ \t]+([\w-]+)")
_CLOSERS = {"(": ")", "[": "]"}


class _Lexeme(NamedTuple):
    """A mark is its own `kind`."""

    kind: str
    text: str
    line: int


def _lexemes(text: str, lexeme: re.Pattern[str]) -> Iterator[_Lexeme]:
    line = last = 1
    for match in lexeme.finditer(text):
        kind = str(match.lastgroup)
        if kind != "blank":
            yield _Lexeme(match[0] if kind == "mark" else kind, match[kind], last := line)
        line += match[0].count("\n")
    yield _Lexeme("end", "", last)


def parse_jsgf(text: str, source: str) -> RuleFile:
    """The header and the `grammar` line may be missing, as they often are."""
    file = RuleFile.of(text, source, "JSGF")
    file.language = locale[1] if (locale := _LOCALE.match(text)) else ""
    return JsgfParser(text, file).parse()


class JsgfParser:
    LEXEME = re.compile(
        r"""(?P<blank>    [\s\u200b\u200e\u200f\ufeff\x1a]+ | //[^\n]* | /\*.*?\*/
                        | (?i:\#JSGF)[^;\n]*;? )
          | <(?P<rule>    [^<>\s]+ )>
          | "(?P<quoted>  (?:[^"\\\n]|\\.)*+ )"
          | \{(?P<tag>    (?:[^}\\]|\\.)*+ )\}
          | /(?P<weight>  [^/*\n;|]+ )/
          | (?P<mark>     [;=|*+()\[\]] )
          | (?P<word>     (?:[^\s;=|*+<>()\[\]{}"/] | (?<=\w)/(?=\w))++ )
          | (?P<stray>    . )""",
        re.VERBOSE | re.DOTALL,
    )
    UNCLOSED: ClassVar[dict[str, str]] = {
        "<": "a rule's name, which holds no spaces, with >",
        '"': 'the quotation with "',
        "{": "the tag with }",
        "/": "the weight with /, or the comment with */",
    }
    NEEDS_ALL_WEIGHTS = True

    def __init__(self, text: str, file: RuleFile) -> None:
        self.file, self.lexemes = file, _lexemes(text, self.LEXEME)
        self.next = next(self.lexemes)
        self.rule: str | None = None
        self.size = 0

    def parse(self) -> RuleFile:
        while self.next.kind != "end":
            self.statement()
        return self.file

    @property
    def where(self) -> str:
        return self.file.where(self.next.line, self.rule)

    def take(self, kind: str, wanted: str = "") -> str:
        found = self.next
        if found.kind != kind:
            raise self.unexpected(wanted or f"`{kind}`")
        self.next = next(self.lexemes)
        return found.text

    def unexpected(self, wanted: str) -> IvadaptError:
        kind, text, _ = self.next
        if kind == "stray" and text in self.UNCLOSED:
            return IvadaptError(f"{self.where}: `{text}` is left open; end {self.UNCLOSED[text]}")
        if kind == "=" and self.rule:
            return IvadaptError(f"{self.where}: another rule begins here; end this one with `;`")
        found = "the end of the file" if kind == "end" else f"`{text[:40]}`"
        return IvadaptError(f"{self.where}: found {found}; write {wanted} here")

    def statement(self) -> None:
        keyword = self.next.text if self.next.kind == "word" else ""
        if keyword in ("grammar", "import", "public"):
            self.take("word")
        if keyword == "grammar":
            self.file.name = self.take("word", "the grammar's name")
        elif keyword == "import":
            where = self.where
            self.file.imports.append(Reference(self.take("rule", "<grammar.rule>"), where))
        else:
            line, self.rule = self.next.line, self.take("rule", "a rule, as `<name> = words;`")
            self.take("=")
            where = self.file.where(line, self.rule)
            self.file.define(Rule(self.rule, self.alternatives(0), keyword == "public", where))
        self.take(";")
        self.rule = None

    def alternatives(self, depth: int) -> Expansion:
        where = self.where
        tree.check_nesting(depth, where)
        items, weights, unweighted = [], [], 0
        while True:
            unweighted += self.next.kind != "weight"
            weight = self.take("weight") if self.next.kind == "weight" else "1"
            weights.append(tree.parse_weight(weight, self.where))
            items.append(self.series(depth))
            if self.next.kind != "|":
                break
            self.take("|")
        if self.NEEDS_ALL_WEIGHTS and 0 < unweighted < len(items):
            log.warning("%s: only some alternatives have a weight; the others count as /1/", where)
        return tree.one_of(items, weights)

    def series(self, depth: int) -> Expansion:
        items: list[Expansion] = []
        while not items or self.next.kind in ("word", "quoted", "rule", "(", "["):
            item, repeats = self.item(depth), 0
            tags: list[Expansion] = []
            while (kind := self.next.kind) in ("*", "+", "tag"):
                where, text = self.where, self.counted(kind)
                if kind == "tag":
                    tags.append(self.file.tag(re.sub(r"\\([\\{}])", r"\1", text), where))
                else:
                    tree.check_nesting(depth + (repeats := repeats + 1), self.where)
                    item, tags = tree.repeat(tree.series([item, *tags]), int(kind == "+"), None), []
            items += [item, *tags]
        return tree.series(items)

    def item(self, depth: int) -> Expansion:
        kind, where = self.next.kind, self.where
        if kind in ("word", "quoted"):
            text = self.counted(kind)
            text = re.sub(r"\\(.)", r"\1", text) if kind == "quoted" else text
            return tree.series(tree.words_of(text, where))
        if kind == "rule":
            name = self.counted(kind)
            is_special = name in ("NULL", "VOID")
            return tree.SPECIAL_RULES[name] if is_special else self.file.refer(name, where)
        if kind not in _CLOSERS:
            raise self.unexpected("a word, a <rule> or a bracket (<NULL> stands for nothing)")
        self.counted(kind)
        inner = self.alternatives(depth + 1)
        self.take(_CLOSERS[kind])
        return inner if kind == "(" else tree.repeat(inner, 0, 1)

    def counted(self, kind: str) -> str:
        self.size += 1
        if self.size > limits.MAX_ITEMS:
            raise tree.too_large(self.where, limits.MAX_ITEMS)
        return self.take(kind)

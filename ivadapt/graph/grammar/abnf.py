"""The ABNF form of SRGS 1.0, which differs from JSGF in little but its marks."""

import logging
import re
from typing import ClassVar

from ivadapt.errors import IvadaptError
from ivadapt.graph.grammar import tree
from ivadapt.graph.grammar.jsgf import JsgfParser
from ivadapt.graph.grammar.tree import Expansion, Rule, RuleFile

log = logging.getLogger(__name__)

_STARTS_AN_ITEM = ("word", "quoted", "rule", "uri", "tag", "script", "(", "[")


def parse_abnf(text: str, source: str) -> RuleFile:
    """Parse ABNF text. As in the XML form, the language and the root may be missing."""
    file = _AbnfParser(text, RuleFile.of(text, source, "SRGS")).parse()
    file.check_root(source)
    return file


class _AbnfParser(JsgfParser):
    # A language (!en-US) or a media type (~<...>) after an item changes no sentence.
    LEXEME = re.compile(
        r"""(?P<blank>    [\s\u200b\u200e\u200f\ufeff\x1a]+ | //[^\n]* | /\*.*?\*/
                        | (?i:\#ABNF)[^;\n]*;? | ![A-Za-z][\w-]* | ~<[^<>]*> )
          | \$<(?P<uri>   [^<>]* )>
          | \$(?P<rule>   [^\s;=|<>()\[\]{}"/$!~*+?]+ )
          | <(?P<angled>  [^<>]* )>
          | "(?P<quoted>  [^"]* )"
          | \{!\{(?P<script> .*? )\}!\}
          | \{(?P<tag>    [^}]* )\}
          | /(?P<weight>  [^/*\n;|]+ )/
          | (?P<mark>     [;=|()\[\]] )
          | (?P<word>     [^\s;=|<>()\[\]{}"/$!]++ )
          | (?P<stray>    . )""",
        re.VERBOSE | re.DOTALL,
    )
    UNCLOSED: ClassVar[dict[str, str]] = {**JsgfParser.UNCLOSED, "<": "the repeat or URI with >"}
    NEEDS_ALL_WEIGHTS = False

    def statement(self) -> None:
        file, where = self.file, self.where
        keyword = self.take("word") if self.next.kind == "word" else ""
        if keyword == "language":
            file.language = self.take("word", "a language, such as en-US")
        elif keyword == "mode":
            file.set_mode(self.take("word", "voice or dtmf"), where)
        elif keyword == "root":
            file.root = self.take("rule", "a $rule")
        elif keyword == "tag-format":
            file.tag_format = self.take("angled", "<semantics/1.0>")
        elif keyword == "base":
            file.base = self.take("angled", "a <path>")
        elif keyword in ("meta", "http-equiv", "lexicon"):
            if keyword == "lexicon":
                log.warning("%s: lexicon is not read; give pronunciations with --lexicon", where)
            while self.next.kind in ("word", "quoted", "angled", "weight"):
                self.take(self.next.kind)
        elif not keyword and self.next.kind in ("tag", "script"):
            file.header_tags.append(file.tag(self.take(self.next.kind), where))
            if self.next.kind != ";":
                return
        elif keyword in ("", "public", "private"):
            line, self.rule = self.next.line, self.take("rule", "a rule, as `$name = words;`")
            self.take("=")
            body = self.alternatives(0)
            file.define(Rule(self.rule, body, keyword == "public", file.where(line, self.rule)))
        else:
            raise IvadaptError(
                f"{where}: found `{keyword[:40]}`; write a rule, as `$name = words;`"
            )
        self.take(";")
        self.rule = None

    def series(self, depth: int) -> Expansion:
        items: list[Expansion] = []
        while not items or self.next.kind in _STARTS_AN_ITEM:
            item, repeats = self.item(depth), 0
            while self.next.kind == "angled":
                tree.check_nesting(depth + (repeats := repeats + 1), where := self.where)
                counts, _, probability = self.counted("angled").partition("/")
                item = tree.parse_repeat(item, counts, probability.strip(" /") or None, where)
            items.append(item)
        return tree.series(items)

    def item(self, depth: int) -> Expansion:
        kind, where = self.next.kind, self.where
        if kind not in _STARTS_AN_ITEM:
            raise self.unexpected("a word, a $rule or a bracket ($NULL stands for nothing)")
        text = self.counted(kind)
        if kind == "word" and text[-1] in "*+?" and not self.file.is_dtmf:
            raise IvadaptError(f"{where}: ABNF has no `{text[-1]}`; write <0->, <1-> or <0-1>")
        if kind in ("word", "quoted"):
            return tree.series(self.file.tokens(text, where))
        if kind in ("tag", "script"):
            return self.file.tag(text, where)
        if kind == "rule" and text in tree.SPECIAL_RULES:
            return tree.SPECIAL_RULES[text]
        if kind in ("rule", "uri"):
            return self.file.refer("#" * (kind == "rule") + text.strip(), where)
        closer = ")" if kind == "(" else "]"
        inner = tree.NULL if self.next.kind == closer else self.alternatives(depth + 1)
        self.take(closer)
        return inner if kind == "(" else tree.repeat(inner, 0, 1)

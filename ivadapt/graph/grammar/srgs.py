"""The XML form of the W3C's Speech Recognition Grammar Specification, version 1.0."""

import logging
import re
from dataclasses import dataclass, field, replace
from typing import NoReturn
from xml.parsers import expat

from ivadapt.errors import IvadaptError
from ivadapt.graph.grammar import limits, tree
from ivadapt.graph.grammar.tree import Expansion, Rule, RuleFile

log = logging.getLogger(__name__)

# What `writing.py` adds to SRGS, for a model's stored grammar. Version 1 has none of it.
VERSION, VERSION_ATTRIBUTE = "2", "ivadapt:version"
NAME_ATTRIBUTE, KIND_ATTRIBUTE = "ivadapt:name", "ivadapt:kind"
WRITTEN_ATTRIBUTE = "ivadapt:written"
_STORED_AS_VERSION_1 = re.compile(r'\n<grammar version="1.0" xmlns="[^"]*">\n<rule id="r0" scope=')
_NAMES_A_RULE = re.compile(r"<tag>[^<]*(?:(?:rules|meta)\.(?!latest|current)|\$\w)")

_IN_A_RULE = ("item", "one-of", "ruleref", "token", "tag", "example")
_CHILDREN = {
    "": ("grammar",),
    "grammar": ("rule", "meta", "metadata", "lexicon", "tag"),
    "rule": _IN_A_RULE,
    "item": _IN_A_RULE,
    "one-of": ("item",),
}
_UNREAD = ("metadata", "example")
_DECLARATION = re.compile(r"\s*<\?xml\s[^>]*>")


@dataclass
class _Element:
    name: str
    attributes: dict[str, str]
    where: str
    items: list[Expansion] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)
    text: list[str] = field(default_factory=list)


def parse_srgs(text: str, source: str) -> RuleFile:
    """The namespace, the language and `root` may be missing. No DTD or entity is ever read."""
    parser = _SrgsParser(RuleFile.of(text, source, "SRGS"))
    # The text is decoded already, and editors leave blank lines before the declaration.
    if declaration := _DECLARATION.match(text):
        text = "\n" * declaration[0].count("\n") + text[declaration.end() :]
    try:
        parser.xml.Parse(text, True)
    except expat.ExpatError as error:
        raise IvadaptError(
            f"{parser.file.where(error.lineno, parser.rule)}: is not well-formed XML "
            f"({expat.ErrorString(error.code)}); close every element, and write & as &amp;"
        ) from None
    if _STORED_AS_VERSION_1.match(text) and _NAMES_A_RULE.search(text):
        problem = 'throw "the names of the rules were not stored; export the model again"'
        parser.file.header_tags.append(tree.Tag(problem, "script", source))
    return parser.file


class _SrgsParser:
    def __init__(self, file: RuleFile) -> None:
        self.file = file
        self.open = [_Element("", {}, file.source)]
        self.rule: str | None = None
        self.unread_depth = self.size = 0
        self.xml = expat.ParserCreate()
        self.xml.StartElementHandler, self.xml.EndElementHandler = self.start, self.end
        self.xml.CharacterDataHandler = self.characters
        self.xml.EntityDeclHandler = self.xml.SkippedEntityHandler = self.entity

    @property
    def where(self) -> str:
        return self.file.where(self.xml.CurrentLineNumber, self.rule)

    def entity(self, name: str, *_: object) -> NoReturn:
        raise IvadaptError(f"{self.where}: the entity {name} is never expanded; write its text out")

    def characters(self, text: str) -> None:
        parent = self.open[-1]
        if self.unread_depth:
            return
        if parent.name in ("rule", "item", "token", "tag"):
            parent.text.append(text)
        elif text.strip():
            raise IvadaptError(
                f"{self.where}: the text {text.strip()[:30]!r} stands directly in <{parent.name}>; "
                "put it in an <item> of a <rule>"
            )

    def start(self, qualified: str, attributes: dict[str, str]) -> None:
        parent, name = self.open[-1], qualified.rpartition(":")[2]
        tree.check_nesting(len(self.open) + self.unread_depth - 2, self.where)
        if self.unread_depth or (name in _UNREAD and parent.name):
            self.unread_depth += 1
            return
        if name not in (allowed := _CHILDREN.get(parent.name, ())):
            place = f"inside <{parent.name}>" if parent.name else "at the top"
            remedy = f"use <{'>, <'.join(allowed)}>" if allowed else "remove it"
            raise IvadaptError(f"{self.where}: SRGS has no <{qualified}> {place}; {remedy}")
        self.take_words(parent)
        if name == "rule":
            self.rule = attributes.get("id", "").strip()
            if not self.rule:
                raise IvadaptError(f'{self.where}: the <rule> has no name; give it id="NAME"')
        self.open.append(_Element(name, attributes, self.where))
        if name == "grammar":
            self.begin_grammar(attributes)
        elif name == "meta" and attributes.get("name") == "base":
            self.file.base = self.file.base or attributes.get("content", "")
        elif name == "lexicon":
            log.warning("%s: <lexicon> is not read; give pronunciations with --lexicon", self.where)

    def begin_grammar(self, attributes: dict[str, str]) -> None:
        if attributes.get(VERSION_ATTRIBUTE, VERSION) != VERSION:
            raise IvadaptError(f"{self.where}: was written by a newer ivadapt; upgrade to read it")
        self.file.set_mode(attributes.get("mode", "voice"), self.where)
        self.file.language = attributes.get("xml:lang", "").strip()
        self.file.tag_format = attributes.get("tag-format", "").strip()
        self.file.root = attributes.get("root", "").strip() or None
        self.file.base = attributes.get("xml:base", "")

    def end(self, _: str) -> None:
        if self.unread_depth:
            self.unread_depth -= 1
            return
        element = self.open.pop()
        if element.name == "grammar":
            self.file.check_root(element.where)
        elif element.name == "rule":
            self.end_rule(element)
        elif self.rule:
            parent = self.open[-1]
            self.add(parent, [self.expansion(element)])
            if parent.name == "one-of":
                weight = element.attributes.get("weight", "1")
                parent.weights.append(tree.parse_weight(weight, element.where))
        elif element.name == "tag":
            self.file.header_tags.append(self.tag(element))

    def end_rule(self, element: _Element) -> None:
        self.take_words(element)
        if not element.items:
            raise IvadaptError(
                f'{element.where}: is empty; give it words, or <ruleref special="NULL"/>'
            )
        public = element.attributes.get("scope") == "public"
        rule = Rule(str(self.rule), tree.series(element.items), public, element.where)
        self.file.define(rule)
        if (name := element.attributes.get(NAME_ATTRIBUTE)) is not None:
            self.file.rules[rule.name] = replace(rule, name=name)
        self.rule = None

    def expansion(self, element: _Element) -> Expansion:
        if element.name == "tag":
            return self.tag(element)
        if element.name == "ruleref":
            return self.reference(element)
        if element.name == "one-of":
            if not element.items:
                raise IvadaptError(f"{element.where}: <one-of> is empty; give it an <item>")
            if (written := element.attributes.get(WRITTEN_ATTRIBUTE)) is not None:
                return tree.Spoken(written, tuple(map(_form, element.items)))
            return tree.one_of(element.items, element.weights)
        self.take_words(element)
        item, attributes = tree.series(element.items), element.attributes
        if "repeat" not in attributes:
            return item
        probability = attributes.get("repeat-prob")
        return tree.parse_repeat(item, attributes["repeat"], probability, element.where)

    def tag(self, element: _Element) -> tree.Tag:
        text, kind = "".join(element.text), element.attributes.get(KIND_ATTRIBUTE, "")
        if kind in tree.TAG_KINDS:
            return tree.Tag(text, kind, element.where)
        return self.file.tag(text, element.where)

    def reference(self, element: _Element) -> Expansion:
        special, uri = element.attributes.get("special"), element.attributes.get("uri", "").strip()
        if special in tree.SPECIAL_RULES and not uri:
            return tree.SPECIAL_RULES[special]
        if special or not uri:
            raise IvadaptError(
                f"{element.where}: give <ruleref> either a uri, or special= NULL, VOID or GARBAGE"
            )
        return self.file.refer(uri, element.where)

    def take_words(self, element: _Element) -> None:
        """Quotes keep words together in a parse, which changes no sentence."""
        text, element.text = "".join(element.text), []
        self.add(element, [*self.file.tokens(text.replace('"', " "), element.where)])

    def add(self, element: _Element, items: list[Expansion]) -> None:
        element.items += items
        self.size += len(items)
        if self.size > limits.MAX_ITEMS:
            raise tree.too_large(self.where, limits.MAX_ITEMS)


def _form(item: Expansion) -> tree.Form:
    parts = item.items if isinstance(item, tree.Series) else (item,)
    return tuple(part for part in parts if isinstance(part, str))

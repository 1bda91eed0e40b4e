"""The XML form of the W3C's Speech Recognition Grammar Specification, version 1.0."""

import logging
import re
from dataclasses import dataclass, field
from typing import NoReturn
from xml.parsers import expat

from ivadapt.errors import IvadaptError
from ivadapt.graph.grammar import limits, tree
from ivadapt.graph.grammar.tree import Expansion, Rule, RuleFile

log = logging.getLogger(__name__)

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
_REPEAT = re.compile(r"\s*([0-9]{1,12})\s*(?:(-)\s*([0-9]{0,12})\s*)?")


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
    parser = _SrgsParser(source)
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
    return parser.file


class _SrgsParser:
    def __init__(self, source: str) -> None:
        self.file = RuleFile(source, "SRGS")
        self.open = [_Element("", {}, source)]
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
        if (mode := attributes.get("mode", "voice").strip().lower()) != "voice":
            what = "DTMF keys, not speech" if mode == "dtmf" else "nothing that SRGS knows"
            raise IvadaptError(f'{self.where}: mode="{mode}" describes {what}; use mode="voice"')
        self.file.root = attributes.get("root", "").strip() or None
        self.file.base = attributes.get("xml:base", "")

    def end(self, _: str) -> None:
        if self.unread_depth:
            self.unread_depth -= 1
            return
        element = self.open.pop()
        if element.name == "grammar":
            if self.file.root and self.file.root not in self.file.rules:
                raise IvadaptError(
                    f"{element.where}: the root rule {self.file.root} is not defined; define it, "
                    "or correct `root`"
                )
        elif element.name == "rule":
            self.end_rule(element)
        elif self.rule:
            parent = self.open[-1]
            self.add(parent, [self.expansion(element)])
            if parent.name == "one-of":
                weight = element.attributes.get("weight", "1")
                parent.weights.append(tree.parse_weight(weight, element.where))

    def end_rule(self, element: _Element) -> None:
        self.take_words(element)
        if not element.items:
            raise IvadaptError(
                f'{element.where}: is empty; give it words, or <ruleref special="NULL"/>'
            )
        public = element.attributes.get("scope") == "public"
        self.file.define(Rule(str(self.rule), tree.series(element.items), public, element.where))
        self.rule = None

    def expansion(self, element: _Element) -> Expansion:
        if element.name == "tag":
            return tree.Tag("".join(element.text).strip())
        if element.name == "ruleref":
            return self.reference(element)
        if element.name == "one-of":
            if not element.items:
                raise IvadaptError(f"{element.where}: <one-of> is empty; give it an <item>")
            return tree.one_of(element.items, element.weights)
        self.take_words(element)
        return _repeated(tree.series(element.items), element)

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
        self.add(element, [*tree.words_of(text.replace('"', " "), element.where)])

    def add(self, element: _Element, items: list[Expansion]) -> None:
        element.items += items
        self.size += len(items)
        if self.size > limits.MAX_ITEMS:
            raise tree.too_large(self.where, limits.MAX_ITEMS)


def _repeated(item: Expansion, element: _Element) -> Expansion:
    if (text := element.attributes.get("repeat")) is None:
        return item
    least, most = 1, None
    if match := _REPEAT.fullmatch(text):
        least = int(match[1])
        most = int(match[3]) if match[3] else None if match[2] else least
    if not match or (most is not None and most < least):
        raise IvadaptError(f'{element.where}: repeat="{text[:30]}" is no range; write 2, 0-1 or 1-')
    if (most or least) > limits.MAX_REPEAT:
        raise IvadaptError(
            f'{element.where}: repeat="{text}" is over the limit of {limits.MAX_REPEAT}; '
            'write repeat="1-" for any number'
        )
    probability = tree.parse_weight(element.attributes.get("repeat-prob", "0.5"), element.where)
    if probability > 1:
        raise IvadaptError(f"{element.where}: repeat-prob is above 1; give a probability")
    return tree.repeat(item, least, most, probability)

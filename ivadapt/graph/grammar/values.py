"""The value of a sentence, by the rules of the W3C's Semantic Interpretation (SISR 1.0).

Each use of a rule has a value. Its tags set it, from left to right. If no tag ran, it is that of
the last rule that it used, or else its own words.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from ivadapt.graph.grammar.automaton import Automaton, Event, RuleStart, Written
from ivadapt.graph.grammar.scripts import run_scripts
from ivadapt.graph.grammar.tree import BUILTIN_KINDS, TYPED, Tag

# Whatever JSON can hold.
Value = Any


@dataclass(eq=False)
class Phrase:
    """One use of a rule: the words, tags and uses of other rules that it is made of, in order."""

    rule: str
    parts: list["str | Tag | Phrase"] = field(default_factory=list)

    def leaves(self) -> Iterator[str | Tag]:
        waiting = self.parts[::-1]
        while waiting:
            if isinstance(part := waiting.pop(), Phrase):
                waiting += reversed(part.parts)
            else:
                yield part

    @property
    def text(self) -> str:
        return " ".join(leaf for leaf in self.leaves() if isinstance(leaf, str))

    @property
    def tags(self) -> list[Tag]:
        """Its own, and those of the rules in it."""
        return [leaf for leaf in self.leaves() if isinstance(leaf, Tag)]


def parse_tree(events: Sequence[Event | str]) -> Phrase:
    """The parse that the words and events along a path through an automaton describe."""
    waiting, phrases = list(events[::-1]), [Phrase("")]
    starts: list[RuleStart] = []
    ended = phrases[0]
    while waiting:
        event, parts = waiting.pop(), phrases[-1].parts
        if event is None:
            if not (ended := phrases.pop()).rule:  # JSGF's <GARBAGE> is no rule of the author's
                phrases[-1].parts.remove(ended)
            waiting += reversed(starts.pop().then)
        elif isinstance(event, RuleStart):
            phrases.append(Phrase(event.rule))
            if event.wraps_last:
                outer = next(p for p in phrases[::-1] if ended in p.parts)
                outer.parts.remove(ended)
                phrases[-1].parts.append(ended)
            parts.append(phrases[-1])
            starts.append(event)
        elif isinstance(event, Written):
            parts[len(parts) - event.num_words :] = [event.text]
        else:
            parts.append(event)
    return next(part for part in phrases[0].parts if isinstance(part, Phrase))


def tags_in(phrase: Phrase) -> tuple[str, ...]:
    """The text of the tags that the grammar's author wrote."""
    return tuple(tag.text for tag in phrase.tags if tag.kind not in BUILTIN_KINDS)


def value_of(phrase: Phrase, grammar: Automaton) -> Value:
    """The phrase's value. A script that fails raises an IvadaptError."""
    scripts = [tag for tag in phrase.tags if tag.kind == "script"]
    if not scripts:
        return _plain_value(phrase, grammar)
    steps: list[Tag | str] = [*grammar.header.scripts, "__begin();"]
    waiting: list[str | Tag | Phrase] = [phrase]
    while waiting:
        if isinstance(step := waiting.pop(), Phrase):
            waiting += reversed(_as_script(step, grammar))
        else:
            steps.append(step)
    return run_scripts(steps, scripts[0].where)


def _as_script(phrase: Phrase, grammar: Automaton) -> list[str | Tag | Phrase]:
    """JavaScript for one use of a rule, around its scripts and the uses of rules within it."""
    steps: list[str | Tag | Phrase] = []
    if all(tag.kind != "script" for tag in phrase.tags):
        steps = [f"out = {json.dumps(_plain_value(phrase, grammar))};"]
    else:
        for part in phrase.parts:
            if isinstance(part, Tag) and part.kind != "script":
                steps.append(f"out = {json.dumps(_literal(part))};")
            elif not isinstance(part, str):
                steps.append(part)
        if not any(isinstance(part, Tag) for part in phrase.parts):
            steps.append("out = rules.latest();")
    names = f"{json.dumps(phrase.rule)}, {json.dumps(phrase.text)}"
    return [f"__use({names}, function () {{ with (this) {{", *steps, "}});"]


def _plain_value(phrase: Phrase, grammar: Automaton) -> Value:
    """The value of a phrase with no scripts.

    A grammar that declares no tag-format is not bound by SISR, whose defaults would keep only the
    last digit of a PIN, or the last rule of a sentence with no tags. It gets all of them.
    """
    if not grammar.header.declares_tags:
        tags = [tag for tag in phrase.tags if tag.kind not in BUILTIN_KINDS]
        pieces = [_literal(tag) for tag in tags] if phrase.tags else phrase.text.split()
        is_one_each = len(pieces) == len(phrase.text.split())
        are_digits = all(
            p.isdecimal() and len(p) == 1 and TYPED + p in grammar.origins for p in pieces
        )
        if pieces and is_one_each and are_digits:
            return "".join(pieces)
        if not phrase.tags:
            return phrase.text
    while not (tags := [part for part in phrase.parts if isinstance(part, Tag)]):
        if not (used := [part for part in phrase.parts if isinstance(part, Phrase)]):
            return phrase.text
        tagged = [] if grammar.header.declares_tags else [part for part in used if part.tags]
        if len(tagged) < len(used) and tagged:
            return _plain_value(tagged[-1], grammar)
        phrase = used[-1]
    return _builtin_value(tags) if tags[-1].kind in BUILTIN_KINDS else _literal(tags[-1])


def _literal(tag: Tag) -> str:
    return tag.text[1:-1] if tag.kind == "quoted" else tag.text


def _builtin_value(tags: Sequence[Tag]) -> str | bool:
    if tags[0].kind == "boolean":
        return tags[0].text == "true"
    text, total, group = "", 0, 0
    for tag in [*tags, Tag("", "digit")]:
        if tag.kind == "add":
            group += int(tag.text)
        elif tag.kind == "times":
            total, group = total + group * int(tag.text), 0
        else:
            text += (str(total + group) if total + group else "") + tag.text
            total = group = 0
    return text.replace(".", "0.") if text.lstrip("-").startswith(".") else text

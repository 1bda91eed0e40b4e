"""Letting the search hear any number of digits where a grammar counts them.

A graph of exactly six digits would drop one of seven, or make up a sixth, to fit. A loop gives
the digits that were said, and the matcher then rejects a string of the wrong length.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

from ivadapt.errors import IvadaptError
from ivadapt.graph.grammar import tree
from ivadapt.graph.grammar.automaton import Automaton
from ivadapt.graph.grammar.language import DIGITS
from ivadapt.graph.grammar.speaking import rewritten
from ivadapt.graph.grammar.tree import TYPED, Expansion, Rule, Spoken

_DIGIT_KEYS = {(TYPED + digit,) for digit in DIGITS}
_OPEN_CHOICE = 9  # different digits; a choice among fewer is a menu, not a place in a number


class _Digits(NamedTuple):
    """An item that is nothing but digits: how many at least and at most, and which.

    `is_free` says that some place in it takes nearly any digit.
    """

    least: float
    most: float
    digits: tuple[Spoken, ...] = ()
    is_free: bool = False


def with_digit_loops(automaton: Automaton) -> Automaton:
    """A spoken grammar in which each string of digits may have any length."""
    if sum(key in automaton.origins for (key,) in _DIGIT_KEYS) < _OPEN_CHOICE:
        return automaton
    loosener = _Loosener(automaton)
    try:
        rules = {*automaton.entries, *automaton.targets.values()}
        bodies = {rule: loosener.loosened(rule.body) for rule in rules}
    except RecursionError:
        raise IvadaptError(f"{automaton.source}: is nested too deeply; flatten it") from None
    return rewritten(automaton, bodies.__getitem__) if loosener.found_any else automaton


class _Loosener:
    def __init__(self, automaton: Automaton) -> None:
        self.targets, self.found_any = automaton.targets, False
        self.of_rule: dict[Rule, _Digits | None] = {}

    def loosened(self, item: Expansion) -> Expansion:
        if loop := self.loop_for([item]):
            return loop
        match item:
            case tree.Series(items):
                parts: list[Expansion] = []
                for is_digits, group in groupby(items, lambda part: bool(self.measure(part))):
                    run = list(group)
                    loop = self.loop_for(run) if is_digits else None
                    parts += [loop] if loop else map(self.loosened, run)
                return tree.Series(tuple(parts))
            case tree.OneOf(items, costs):
                return tree.OneOf(tuple(map(self.loosened, items)), costs)
            case tree.Repeat():
                return replace(item, item=self.loosened(item.item))
        return item

    def loop_for(self, run: Sequence[Expansion]) -> Expansion | None:
        found = self.measure(tree.Series(tuple(run)))
        is_builtin = isinstance(run[0], tree.Repeat) and run[0].most == run[0].least
        if not found or not found.is_free or found.most < 2 - is_builtin:
            return None
        self.found_any = True
        digit = tree.one_of(found.digits, [1.0] * len(found.digits))
        return tree.repeat(digit, int(found.least > 0), None)

    def measure(self, item: Expansion) -> _Digits | None:
        match item:
            case Spoken(_, forms) if _DIGIT_KEYS.intersection(forms):
                return _Digits(1, 1, (item,))
            case tree.Tag(_, kind) if kind != "boolean":
                return _Digits(0, 0)
            case tree.Series(items) | tree.OneOf(items):
                return self.measure_all(items, isinstance(item, tree.OneOf))
            case tree.Repeat(part, least, most) if found := self.measure(part):
                longest = found.most and found.most * (math.inf if most is None else most)
                return found._replace(least=found.least * least, most=longest)
            case tree.Reference():
                return self.measure_rule(self.targets[item])
        return None

    def measure_all(self, items: Sequence[Expansion], is_choice: bool) -> _Digits | None:
        parts = []
        for item in items:
            if not (found := self.measure(item)):
                return None
            parts.append(found)
        digits = tuple(dict.fromkeys(digit for part in parts for digit in part.digits))
        is_free = any(part.is_free for part in parts)
        leasts, mosts = [part.least for part in parts], [part.most for part in parts]
        if not is_choice:
            return _Digits(sum(leasts), sum(mosts), digits, is_free)
        if not parts or any(part.most > 1 and not part.is_free for part in parts):
            return None  # it lists numbers one by one
        return _Digits(min(leasts), max(mosts), digits, is_free or len(digits) >= _OPEN_CHOICE)

    def measure_rule(self, rule: Rule) -> _Digits | None:
        if rule not in self.of_rule:
            self.of_rule[rule] = None  # a rule that uses itself has no fixed length to loosen
            self.of_rule[rule] = self.measure(rule.body)
        return self.of_rule[rule]

"""Whether a grammar has a sentence, and with which tags."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple, Optional

from ivadapt.graph.grammar.automaton import (
    END,
    GARBAGE_WORD,
    START,
    Automaton,
    Event,
    RuleStart,
    WordArc,
)

# A word is matched as it is written if it can be, else in another letter case, else by GARBAGE.
_OTHER_CASE_COST, _GARBAGE_COST = 1e3, 1e6


class _Trail(NamedTuple):
    events: tuple[Event, ...]
    before: Optional["_Trail"]


class Parse(NamedTuple):
    """A sentence's negative log-probability, and its tags in order."""

    cost: float
    tags: tuple[str, ...]


class Matcher:
    def __init__(self, automaton: Automaton) -> None:
        self._automaton = automaton
        self._arcs: dict[tuple[int, str], list[WordArc]] = defaultdict(list)
        for state, arcs in automaton.spoken.items():
            for arc in arcs:
                self._arcs[state, arc.word.casefold()].append(arc)

    def parse(self, words: Sequence[str]) -> Parse | None:
        """The sentence's likeliest parse, or None if it has none."""
        costs, trails = {START: 0.0}, {START: _Trail((), None)}
        for word in words:
            costs, trails = self._step(self._close(costs, trails), trails, word)
        costs = self._close(costs, trails)
        return Parse(costs[END], _tags_along(trails[END])) if END in costs else None

    def tags(self, words: Sequence[str]) -> tuple[str, ...] | None:
        return parse.tags if (parse := self.parse(words)) else None

    def _close(self, costs: dict[int, float], trails: dict[int, _Trail]) -> dict[int, float]:
        """Follow silent arcs, adding the states that they reach to `trails`."""
        reached = {}
        for state, cost, before, arc in self._automaton.closure(costs):
            reached[state] = cost
            if arc:
                trails[state] = _Trail(arc.events, trails[before]) if arc.events else trails[before]
        return reached

    def _step(
        self, costs: dict[int, float], trails: dict[int, _Trail], word: str
    ) -> tuple[dict[int, float], dict[int, _Trail]]:
        moves = []
        for state, cost in costs.items():
            for arc in self._arcs.get((state, word.casefold()), ()):
                moves.append(
                    (cost + arc.cost + _OTHER_CASE_COST * (arc.word != word), arc.target, state)
                )
            for arc in self._arcs.get((state, GARBAGE_WORD), ()):
                moves.append((cost + _GARBAGE_COST, arc.target, state))
        onward: dict[int, float] = {}
        followed = {}
        for cost, target, state in sorted(moves, key=lambda move: move[0]):
            if target not in onward:
                onward[target], followed[target] = cost, trails[state]
        return onward, followed


def _tags_along(trail: _Trail | None) -> tuple[str, ...]:
    waiting: list[Event] = []  # last first
    while trail:
        waiting += reversed(trail.events)
        trail = trail.before
    tags: list[str] = []
    calls: list[RuleStart] = []
    while waiting:
        if (event := waiting.pop()) is None:
            waiting += reversed(calls.pop().then)
        elif isinstance(event, RuleStart):
            calls.append(event)
        else:
            tags.append(event.text)
    return tuple(tags)

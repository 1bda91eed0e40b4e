"""Whether a grammar has a sentence or a string of keys, what it means, and what may follow."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import NamedTuple, Optional

from ivadapt.errors import IvadaptError
from ivadapt.graph.grammar.automaton import END, GARBAGE_WORD, START, Automaton, Event, WordArc
from ivadapt.graph.grammar.language import DIGITS
from ivadapt.graph.grammar.tree import KEYS, TYPED, keys_of, words_of
from ivadapt.graph.grammar.values import Phrase, Value, parse_tree, tags_in, value_of
from ivadapt.graph.word_lookup import is_punctuation, spelling_key

# A word is matched as it is written if it can be, else in another spelling, else by GARBAGE.
_OTHER_SPELLING_COST, _GARBAGE_COST = 1e3, 1e6
_KEY_TOKENS, _DIGIT_TOKENS = frozenset(keys_of(KEYS)), frozenset(keys_of(DIGITS))
_SHORTEST_PIN = 3
_CLOSING_MARKS = ',.;:!?"”»)،؛，、؟।॥。'
_KEY_OR_WORD = re.compile(r"^-(?=\d)|(?<=\d)\.(?=\d)|[\d*#]|[^\s\d*#,;/-]+")


class _Trail(NamedTuple):
    events: tuple[Event | str, ...]
    before: Optional["_Trail"]


class _Reached(NamedTuple):
    """The states that some tokens lead to: the cost of each, and what happened on the way."""

    costs: dict[int, float]
    trails: dict[int, _Trail]


@dataclass(frozen=True, eq=False)
class Parse:
    """A sentence's negative log-probability, and the tree of the rules that it passed through."""

    cost: float
    tree: Phrase = field(repr=False)
    grammar: Automaton = field(repr=False)

    @cached_property
    def tags(self) -> tuple[str, ...]:
        return tags_in(self.tree)

    @property
    def value(self) -> Value:
        """What the sentence means. It is None if a script failed."""
        return self._evaluated[0]

    @property
    def fault(self) -> str | None:
        """Why a script failed, if one did."""
        return self._evaluated[1]

    @cached_property
    def _evaluated(self) -> tuple[Value, str | None]:
        try:
            return value_of(self.tree, self.grammar), None
        except IvadaptError as error:
            return None, str(error)


class Matcher:
    """Matches sentences against a grammar. Threads may share it."""

    def __init__(self, automaton: Automaton) -> None:
        self.automaton = automaton
        self._arcs: dict[int, dict[str, list[WordArc]]] = {}

    def parse(self, words: Sequence[str]) -> Parse | None:
        """The likeliest parse of recognised words, or None. GARBAGE takes none of them."""
        return self._parse(self._read(words))

    def parse_keys(self, keys: str) -> Parse | None:
        """The same for a string of telephone keys."""
        return self._parse(self._read(keys_of(keys))) if keys else None

    def parse_text(self, sentence: str, where: str = "the sentence") -> Parse | None:
        """The same for typed text, which may have punctuation, numerals and words for GARBAGE."""
        words = words_of(sentence, where)
        pieces = [piece for word in words for piece in _KEY_OR_WORD.findall(word)]
        bare = [word for word in words if not all(map(is_punctuation, word))]
        readings = dict.fromkeys(map(tuple, (words, bare or words, pieces or words)))
        parses = (self._parse(self._read(reading, is_typed=True)) for reading in readings)
        return min(filter(None, parses), key=lambda parse: parse.cost, default=None)

    def tags(self, words: Sequence[str]) -> tuple[str, ...] | None:
        """The tags of typed words, or None if they are no sentence."""
        return parse.tags if (parse := self.parse_text(" ".join(words))) else None

    def may_continue(self, words: Sequence[str]) -> bool:
        """Whether a longer sentence begins with these recognised words."""
        return self._leads_on(self._read(words).costs, _is_word)

    def keys_may_continue(self, keys: str) -> bool:
        """Whether a longer string of keys that begins with these is a sentence."""
        return self._leads_on(self._read(keys_of(keys)).costs, _KEY_TOKENS.__contains__)

    @cached_property
    def takes_keys(self) -> bool:
        return not _KEY_TOKENS.isdisjoint(self.automaton.origins) and self.keys_may_continue("")

    @cached_property
    def has_digits(self) -> bool:
        """Whether a sentence may be a PIN: it has a built-in number, or three digits in a row."""
        automaton = self.automaton
        if _DIGIT_TOKENS.isdisjoint(automaton.origins):
            return False
        if any(tag.kind == "digit" for tag in automaton.tags):
            return True
        states: Iterable[int] = automaton.spoken
        for _ in range(_SHORTEST_PIN):
            arcs = (arc for state in states for arc in automaton.spoken.get(state, ()))
            after = {arc.target: 0.0 for arc in arcs if arc.word in _DIGIT_TOKENS}
            states = [state for state, *_ in automaton.closure(after)]
        return bool(states)

    def _parse(self, reached: _Reached) -> Parse | None:
        if END not in reached.costs:
            return None
        events: list[Event | str] = []
        trail: _Trail | None = reached.trails[END]
        while trail:
            events += reversed(trail.events)
            trail = trail.before
        return Parse(reached.costs[END], parse_tree(events[::-1]), self.automaton)

    def _read(self, tokens: Sequence[str], is_typed: bool = False) -> _Reached:
        reached = self._closed(_Reached({START: 0.0}, {START: _Trail((), None)}))
        for token in tokens:
            reached = self._closed(self._step(reached, token, is_typed))
        return reached

    def _closed(self, reached: _Reached) -> _Reached:
        """With all that silent arcs lead to."""
        costs, trails = {}, dict(reached.trails)
        for state, cost, before, arc in self.automaton.closure(reached.costs):
            costs[state] = cost
            if arc:
                trails[state] = _Trail(arc.events, trails[before]) if arc.events else trails[before]
        return _Reached(costs, trails)

    def _step(self, reached: _Reached, token: str, is_typed: bool) -> _Reached:
        exact = (token, TYPED + token, GARBAGE_WORD) if is_typed else (token,)
        keys, moves = list(dict.fromkeys(map(_lookup_key, exact))), []
        for state, cost in reached.costs.items():
            arcs = self._arcs_from(state)
            for arc in (arc for key in keys for arc in arcs.get(key, ())):
                penalty = _OTHER_SPELLING_COST * (arc.word not in exact)
                penalty += _GARBAGE_COST * (arc.word == GARBAGE_WORD)
                moves.append((cost + arc.cost + penalty, arc, state))
        onward = _Reached({}, {})
        for cost, arc, state in sorted(moves, key=lambda move: move[0]):
            if arc.target not in onward.costs:
                taken = () if arc.word == GARBAGE_WORD else (arc.word.removeprefix(TYPED),)
                onward.costs[arc.target] = cost
                onward.trails[arc.target] = _Trail(taken, reached.trails[state])
        return onward

    def _arcs_from(self, state: int) -> dict[str, list[WordArc]]:
        if state not in self._arcs:
            arcs: dict[str, list[WordArc]] = {}
            for arc in self.automaton.spoken.get(state, ()):
                arcs.setdefault(_lookup_key(arc.word), []).append(arc)
            self._arcs[state] = arcs
        return self._arcs[state]

    def _leads_on(self, states: Iterable[int], is_allowed: Callable[[str], bool]) -> bool:
        """Whether the end can be reached from `states` by one or more allowed tokens."""
        spoken, silent = self.automaton.spoken, self.automaton.silent

        def after_a_token(state: int) -> Iterator[int]:
            return (arc.target for arc in spoken.get(state, ()) if is_allowed(arc.word))

        waiting: list[Iterator[int]] = [chain.from_iterable(map(after_a_token, states))]
        seen = set()
        while waiting and END not in seen:
            if (state := next(waiting[-1], None)) is None:
                waiting.pop()
            elif state not in seen:
                seen.add(state)
                waiting += [after_a_token(state), (arc.target for arc in silent.get(state, ()))]
        return END in seen


def _is_word(token: str) -> bool:
    return token != GARBAGE_WORD and not token.startswith(TYPED)


def _lookup_key(token: str) -> str:
    return spelling_key(token.rstrip(_CLOSING_MARKS).lstrip('"“«(¿¡') or token)

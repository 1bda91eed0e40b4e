"""G for a grammar: its automaton made deterministic, without the tags and keys."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ivadapt.errors import IvadaptError
from ivadapt.graph.grammar.automaton import END, START, Automaton, WordArc
from ivadapt.graph.grammar.limits import MAX_NESTING
from ivadapt.graph.grammar.tree import TYPED, too_large
from ivadapt.graph.operations import drop_dead_ends, from_rows
from ivadapt.io.kaldi.fst import Fst

# The automaton's states that one sentence start leads to, each with its cost above the cheapest.
_Subset = tuple[tuple[int, float], ...]

_STEPS_AN_ITEM = 4


class WordFst(NamedTuple):
    """An acceptor with no epsilons, in which label n is `words[n - 1]`."""

    fst: Fst
    words: list[str]


def word_fst(automaton: Automaton) -> WordFst:
    """Each sentence has one path, with the cost of its likeliest parse.

    Where parses that compete in a loop drift ever further apart, no such acceptor exists. The
    sentences then stay exact, and each word takes its cheapest cost in any live parse.
    """
    size = sum(map(len, automaton.silent.values())) + sum(map(len, automaton.spoken.values()))
    most_steps = _STEPS_AN_ITEM * automaton.max_items
    found = _determinized(automaton, True, min(most_steps, 20 * size + 10_000))
    found = found or _determinized(automaton, False, most_steps)
    if found is None or found.fst.num_arcs > automaton.max_items:
        raise too_large(automaton.source, automaton.max_items)
    fst = drop_dead_ends(found.fst)
    if not np.isfinite(fst.finals).any() or not fst.num_arcs:
        raise IvadaptError(
            f"{automaton.source}: allows no sentence with a word in it; look for VOID, a weight of "
            "0, or a rule that can only use itself"
        )
    used, places = np.unique(fst.olabels, return_inverse=True)
    labels = (places + 1).astype(np.int32)
    fst = Fst(fst.start, fst.finals, fst.offsets, labels, labels, fst.weights, fst.targets)
    return WordFst(fst, [found.words[label - 1] for label in used.tolist()])


def _to_next_choice(automaton: Automaton, arc: WordArc) -> WordArc:
    """Pass over tags and the ends of rules, or each tagged word would need a state of its own."""
    word, cost, state = arc
    for _ in range(3 * MAX_NESTING):  # a rule that only uses itself is a circle
        if state in automaton.spoken or len(arcs := automaton.silent.get(state, [])) != 1:
            break
        cost, state = cost + arcs[0].cost, arcs[0].target
    return WordArc(word, cost, state)


def _determinized(automaton: Automaton, exact: bool, steps: int) -> WordFst | None:
    """The subset construction, or None if it takes more than `steps`."""
    subsets: list[_Subset] = [((START, 0.0),)]
    numbers, finals, arcs = {subsets[0]: 0}, [], []
    labels: dict[str, int] = {}
    for number, subset in enumerate(subsets):
        onward: dict[str, dict[int, float]] = defaultdict(dict)
        finals.append(math.inf)
        for state, cost, _, _ in automaton.closure(dict(subset)):
            if state == END:
                finals[-1] = cost
            spoken = automaton.spoken.get(state, ())
            if (steps := steps - 1 - len(spoken)) < 0:
                return None
            for arc in (arc for arc in spoken if not arc.word.startswith(TYPED)):
                word, more, target = _to_next_choice(automaton, arc)
                onward[word][target] = min(cost + more, onward[word].get(target, math.inf))
        for word, costs in onward.items():
            least = min(costs.values())
            reached = tuple((s, round(costs[s] - least, 3) * exact) for s in sorted(costs))
            if numbers.setdefault(reached, len(subsets)) == len(subsets):
                subsets.append(reached)
            label = labels.setdefault(word, len(labels) + 1)
            arcs.append((number, label, label, least, numbers[reached]))
    return WordFst(from_rows(0, np.array(finals, np.float32), arcs), list(labels))

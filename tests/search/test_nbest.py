"""The n best sentences, against enumeration."""

import itertools

import numpy as np
import pytest

from ivadapt.search.nbest import best_sentences
from ivadapt.search.word_lattice import WordLattice

STATES = 6


def random_segment(rng):
    """Deterministic on words, like a real one. Also its sentences with their costs."""
    arcs = [
        (source, rng.integers(source + 1, STATES - 1), word, rng.uniform(0, 3))
        for source in range(STATES - 2)
        for word in rng.permutation([1, 2, 3])[: rng.integers(1, 4)]
    ]
    arcs += [(source, STATES - 1, 0, rng.uniform(0, 3)) for source in (1, STATES - 2)]
    arcs.sort()

    def paths(state):
        if state == STATES - 1:
            yield (), 0.0
        for _, target, word, cost in (arc for arc in arcs if arc[0] == state):
            yield from (((word,) * bool(word) + rest, cost + more) for rest, more in paths(target))

    *numbers, costs = zip(*arcs, strict=True)
    return WordLattice(*np.int32(numbers), np.array(costs), np.zeros(0)), list(paths(0))


@pytest.mark.parametrize("seed", range(20))
def test_they_are_the_cheapest_distinct_ones(seed):
    rng = np.random.default_rng(seed)
    segments, sentences = zip(*(random_segment(rng) for _ in range(1 + seed % 2)), strict=True)
    costs = {}
    for parts in itertools.product(*sentences):
        words, cost = sum((part[0] for part in parts), ()), sum(part[1] for part in parts)
        costs[words] = min(cost, costs.get(words, np.inf))
    expected, found = sorted(costs, key=costs.get)[:6], best_sentences(segments, 6)
    assert [one.words for one in found] == expected
    above = [costs[words] - costs[expected[0]] for words in expected]
    assert [one.cost for one in found] == pytest.approx(above, abs=1e-4)

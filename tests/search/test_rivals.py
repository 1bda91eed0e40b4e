"""Lattices taken apart by sentence, against a list of all their paths."""

from collections import Counter
from itertools import combinations

import numpy as np
import pytest

from ivadapt.search.options import SearchOptions
from ivadapt.search.rivals import by_sentence, saying, side_by_side
from support.searching import random_lattice

OPTIONS = SearchOptions(lattice_beam=100, acoustic_scale=1)


def paths(lattice):
    """Each as (words, transition-ids, cost)."""
    arcs, reaching = lattice.arcs, {0: [((), (), 0.0)]}
    assert (arcs.sources < arcs.targets).all() and (np.diff(arcs.sources) >= 0).all()
    costs, endings = lattice.costs(OPTIONS)
    for source, target, word, id_, cost in zip(
        arcs.sources, arcs.targets, arcs.words, arcs.transition_ids, costs, strict=True
    ):
        for words, ids, so_far in reaching[source]:
            longer = words + (word,) * bool(word), ids + (id_,) * bool(id_), so_far + cost
            assert lattice.state_frames[target] == len(longer[1])
            reaching.setdefault(target, []).append(longer)
    return Counter(
        (words, ids, round(cost + endings[state], 4))
        for state in np.flatnonzero(np.isfinite(endings))
        for words, ids, cost in reaching[state]
    )


@pytest.mark.parametrize("seed", range(20))
def test_the_sentences_share_out_the_paths_and_join_again(seed):
    whole = random_lattice(seed, frames=4)
    sentences = {words for words, _, _ in paths(whole)}
    parts = [saying(whole, words) for words in sentences]
    for words, part in zip(sentences, parts, strict=True):
        assert set(paths(part)) == {path for path in paths(whole) if path[0] == words}
        assert part.has_one_sentence
    assert not any(side_by_side(pair).has_one_sentence for pair in combinations(parts[:8], 2))
    assert paths(side_by_side(parts)) == paths(whole)
    assert saying(whole, (1, 7)) is None


def test_the_best_sentence_comes_first_and_one_alone_is_not_taken_apart():
    whole = random_lattice(0, frames=4)
    parts = by_sentence(whole, OPTIONS, 3)
    costs = [part.best_path(OPTIONS).cost for part in parts]
    assert len(costs) == 3 and costs == sorted(costs)
    assert costs[0] == pytest.approx(whole.best_path(OPTIONS).cost)
    assert by_sentence(parts[0], OPTIONS, 3) == []

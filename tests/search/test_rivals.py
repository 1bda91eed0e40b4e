"""Lattices taken apart by sentence, against a list of all their paths."""

from collections import Counter

import numpy as np
import pytest

from ivadapt.io.kaldi.lattice import Lattice
from ivadapt.search.lattice import SortedLattice
from ivadapt.search.options import SearchOptions
from ivadapt.search.rivals import by_sentence, saying, side_by_side

OPTIONS = SearchOptions(lattice_beam=100, acoustic_scale=1)


def random_lattice(seed, frames=4, width=2):
    rng, rows = np.random.default_rng(seed), []
    for frame in range(frames):
        for source in range(1 + (frame - 1) * width, 1 + frame * width) if frame else [0]:
            for target in range(1 + frame * width, 1 + (frame + 1) * width):
                word = rng.choice([0, 0, 0, 1, 2])
                rows.append((source, target, rng.integers(1, 4), word, *rng.random(2)))
    finals, columns = np.full((1 + frames * width, 2), np.inf, "f4"), np.array(rows).T
    finals[-width:] = rng.random((width, 2))
    arcs = Lattice(0, finals, *columns[:4].astype("i4"), *columns[4:].astype("f4"))
    return SortedLattice.sort(arcs, np.arange(4, dtype="i4"))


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
    whole = random_lattice(seed)
    sentences = {words for words, _, _ in paths(whole)}
    parts = [saying(whole, words) for words in sentences]
    for words, part in zip(sentences, parts, strict=True):
        assert set(paths(part)) == {path for path in paths(whole) if path[0] == words}
    assert paths(side_by_side(parts)) == paths(whole)
    assert saying(whole, (1, 7)) is None


def test_the_best_sentence_comes_first_and_one_alone_has_no_rival():
    whole = random_lattice(0)
    parts = by_sentence(whole, OPTIONS, 3)
    costs = [part.best_path(OPTIONS).cost for part in parts]
    assert len(costs) == 3 and costs == sorted(costs)
    assert costs[0] == pytest.approx(whole.best_path(OPTIONS).cost)
    assert by_sentence(parts[0], OPTIONS, 3) == []

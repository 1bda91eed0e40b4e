import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import softmax

from ivadapt.acoustic.likelihoods import GmmScores
from ivadapt.io.kaldi.kinds import LATTICE
from ivadapt.io.kaldi.lattice import Lattice
from ivadapt.io.kaldi.tables import read_table
from ivadapt.search import word_lattice
from ivadapt.search.consensus import consensus
from ivadapt.search.decoder import Decoder
from ivadapt.search.lattice import SortedLattice
from ivadapt.search.options import SearchOptions
from ivadapt.search.word_lattice import word_lattices
from ivadapt.search.words import choose_words
from support.searching import AN4_OPTIONS, UNPRUNED, lattice_readings, random_case

MBR = SearchOptions(lattice_beam=100, mbr=True)


def lattice_of(*sentences):
    """Separate paths of four frames, each given as (words, probability)."""
    rows, states = [], itertools.count(2)
    for words, probability in sentences:
        path = [0, next(states), next(states), next(states), 1]
        labels, costs = [*words, 0, 0, 0, 0][:4], [-np.log(probability), 0, 0, 0]
        rows += zip(path, path[1:], [1] * 4, labels, costs, [0] * 4, strict=False)
    finals, columns = np.full((next(states), 2), np.inf, np.float32), np.array(rows).T
    finals[1] = 0
    arcs = Lattice(0, finals, *columns[:4].astype("i4"), *columns[4:].astype("f4"))
    return SortedLattice.sort(arcs, np.zeros(2, np.int32))


def sentences_of(words):
    """Each path of a word lattice, as (words, cost)."""
    paths = {0: [((), 0.0)]}
    for source, target, word, cost in zip(*(c.tolist() for c in words[:4]), strict=True):
        longer = [(s + (word,) * bool(word), c + cost) for s, c in paths[source]]
        paths.setdefault(target, []).extend(longer)
    return paths[max(paths)]


def distance(first, second):
    row = list(range(len(second) + 1))
    for i, a in enumerate(first, 1):
        above, row = row, [i]
        for j, b in enumerate(second):
            row.append(min(above[j] + (a != b), above[j + 1] + 1, row[j] + 1))
    return row[-1]


def test_the_consensus_may_be_a_sentence_that_no_path_has():
    lattice = lattice_of(([1, 2, 3], 0.4), ([1, 4, 5], 0.3), ([1, 4, 6], 0.3))
    assert choose_words(lattice, MBR).tolist() == [1, 4, 3]
    np.testing.assert_allclose(consensus(lattice, MBR).confidences, [1, 0.6, 0.4], atol=1e-6)
    words, confidences, _ = consensus(lattice, replace(MBR, mbr=False))
    assert words.tolist() == [1, 2, 3]
    np.testing.assert_allclose(confidences, [1, 0.4, 0.4], atol=1e-6)


@pytest.mark.parametrize(
    ("sentences", "expected"),
    [
        ((([1, 2], 0.4), ([1, 7, 2, 3], 0.3), ([1, 7, 2, 4], 0.3)), [1, 7, 2]),
        ((([1, 7, 2], 0.4), ([1, 2], 0.3), ([2], 0.3)), [1, 2]),
        ((([], 0.4), ([1], 0.3), ([1, 1], 0.3)), [1]),
        ((([], 1.0),), []),
        ((([1], 0.4), ([2], 0.3), ([2], 0.3)), [1]),  # two alignments count once
    ],
)
def test_words_are_inserted_and_deleted(sentences, expected):
    assert choose_words(lattice_of(*sentences), MBR).tolist() == expected


@pytest.mark.parametrize("seed", range(20))
def test_expected_error_is_never_above_the_best_paths(seed):
    rng = np.random.default_rng(seed)
    sentences = list({tuple(rng.integers(1, 4, rng.integers(5))) for _ in range(8)})
    weighted = list(zip(sentences, rng.dirichlet(np.full(len(sentences), 5)), strict=True))
    lattice = lattice_of(*weighted)

    def risk(words):
        return sum(weight * distance(words, sentence) for sentence, weight in weighted)

    assert risk(choose_words(lattice, MBR)) <= risk(lattice.best_path(MBR).words) + 1e-9


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.parametrize("max_states", [2, 2000])
def test_word_lattice_is_deterministic_and_has_the_best_path(system, monkeypatch, seed, max_states):
    monkeypatch.setattr(word_lattice, "MAX_STATES", max_states)
    monkeypatch.setattr(word_lattice, "_FIRST_ROOM", 4)
    graph, scores, readings = random_case(seed, system.model)
    lattice = Decoder(graph, system.model, UNPRUNED).decode(scores, 6).lattice
    [(words, _)] = word_lattices(lattice, UNPRUNED)
    sentences = sentences_of(words)
    assert (words.sources < words.targets).all()
    assert len(dict(sentences)) == len(sentences)
    assert dict(sentences)[readings[0].words] == pytest.approx(readings[0].cost, abs=1e-4)
    assert min(cost for _, cost in sentences) == pytest.approx(readings[0].cost, abs=1e-4)


def test_sentence_posteriors_are_near_those_of_kaldis_exact_determinisation(an4, an4_lattices):
    gaps = []
    for key, arcs in list(read_table(f"ark:{an4.folder}/test/lat.1.gz", LATTICE))[::3]:
        exact = lattice_readings(SortedLattice.sort(arcs, an4.model.transitions.pdfs), AN4_OPTIONS)
        [(words, _)] = word_lattices(an4_lattices[key], AN4_OPTIONS)
        sentences, costs = zip(*sentences_of(words), strict=True)
        found = dict(zip(sentences, softmax(-np.array(costs)), strict=True))
        expected = zip(exact, softmax([-one.cost for one in exact]), strict=True)
        gaps.append(sum(abs(found.get(one.words, 0) - weight) for one, weight in expected))
    assert np.mean(gaps) < 0.005
    assert max(gaps) < 0.1


@pytest.mark.parametrize("mbr", [False, True])
def test_cutting_a_long_lattice_changes_little(system, monkeypatch, mbr):
    options = replace(AN4_OPTIONS, mbr=mbr)
    scores = GmmScores(system.model.gmm, np.concatenate(list(system.feats.values())[:35]))
    lattice = Decoder(system.graph, system.model, options).decode(scores, 6).lattice
    monkeypatch.setattr(word_lattice, "SEGMENT_FRAMES", scores.num_frames)
    whole = consensus(lattice, options)
    monkeypatch.setattr(word_lattice, "SEGMENT_FRAMES", 400)
    cut = consensus(lattice, options)
    assert len(list(word_lattices(lattice, options))) > 10
    assert cut.words.tolist() == whole.words.tolist() == lattice.arcs.words[cut.anchors].tolist()
    np.testing.assert_allclose(cut.confidences, whole.confidences, atol=0.05)

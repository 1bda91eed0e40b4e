from dataclasses import replace

import numpy as np
import pytest
from scipy.special import softmax

from ivadapt.acoustic.likelihoods import GmmScores
from ivadapt.errors import UtteranceError
from ivadapt.features.transforms import apply_transform
from ivadapt.io.kaldi.kinds import LATTICE, MATRIX, POSTERIOR
from ivadapt.io.kaldi.lattice import Lattice
from ivadapt.io.kaldi.tables import read_table
from ivadapt.io.text import read_keyed, read_transcripts
from ivadapt.search.decoder import Decoder
from ivadapt.search.lattice import SortedLattice
from support.searching import (
    AN4_OPTIONS,
    UNPRUNED,
    graph_readings,
    lattice_readings,
    random_case,
    random_scores,
)


@pytest.fixture(scope="module")
def kaldi_lattices(an4):
    table = read_table(f"ark:{an4.folder}/test/lat.1.gz", LATTICE)
    return {key: SortedLattice.sort(arcs, an4.model.transitions.pdfs) for key, arcs in table}


def spelled(system, lattice):
    return [system.words.symbols[word] for word in lattice.best_path(AN4_OPTIONS).words]


def by_pdf(posterior, model):
    table = np.zeros((posterior.num_frames, model.gmm.num_pdfs))
    np.add.at(table, (posterior.frames, model.transitions.pdfs[posterior.ids]), posterior.weights)
    return table


def make_lattice(finals, sources, targets, ids, start=0):
    ends = np.array([[cost, cost] for cost in finals], np.float32).reshape(-1, 2)
    columns, costs = np.array([sources, targets, ids, ids], np.int32), np.zeros(len(ids), "f4")
    return Lattice(start, ends, *columns, costs, costs)


def test_kaldis_lattices_rank_as_in_kaldi(an4, kaldi_lattices):
    found = {key: spelled(an4, lattice) for key, lattice in kaldi_lattices.items()}
    assert found == read_transcripts(an4.folder / "test/hyp.txt")


def test_rescoring_with_the_same_model_keeps_kaldis_costs(an4, kaldi_lattices):
    for key, lattice in kaldi_lattices.items():
        again = lattice.rescored(GmmScores(an4.model.gmm, an4.feats[key]))
        expected = lattice.best_path(AN4_OPTIONS).cost
        assert again.best_path(AN4_OPTIONS).cost == pytest.approx(expected, abs=0.01)


def test_rescoring_with_kaldis_transforms_gives_kaldis_words(an4, kaldi_lattices, an4_lattices):
    transforms = dict(read_table(f"ark:{an4.folder}/test/fmllr.ark", MATRIX))
    speakers = read_keyed(an4.folder / "test/utt2spk")
    expected, same = read_transcripts(an4.folder / "test/hyp_rescored.txt"), 0
    for key, lattice in kaldi_lattices.items():
        feats = apply_transform(an4.feats[key], transforms[speakers[key]])
        scores = GmmScores(an4.model.gmm, feats)
        assert spelled(an4, lattice.rescored(scores)) == expected[key]
        same += spelled(an4, an4_lattices[key].rescored(scores)) == expected[key]
    assert same >= 120  # ours also hold other alignments of the same words


def test_posteriors_of_kaldis_lattices_are_kaldis(an4, kaldi_lattices):
    for key, expected in read_table(f"ark:{an4.folder}/test/post.ark", POSTERIOR):
        found = kaldi_lattices[key].posteriors(AN4_OPTIONS)
        np.testing.assert_allclose(by_pdf(found, an4.model), by_pdf(expected, an4.model), atol=0.05)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("sharpness", [1, 0.4])
def test_posteriors_sum_over_all_paths(system, seed, sharpness):
    graph, scores, readings = random_case(seed, system.model)
    expected = np.zeros_like(scores.table, float)
    for one, weight in zip(readings, softmax([-sharpness * r.cost for r in readings]), strict=True):
        expected[np.arange(len(expected)), system.model.transitions.pdfs[list(one.ids)]] += weight
    expected[expected < 0.01] = 0
    expected /= expected.sum(axis=1, keepdims=True)
    lattice = Decoder(graph, system.model, UNPRUNED).decode(scores, 500).lattice
    found = by_pdf(lattice.posteriors(UNPRUNED, sharpness), system.model)
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_posteriors_survive_more_paths_than_a_double_can_count():
    sources = np.repeat(np.arange(3000), 2)
    arcs = make_lattice([np.inf] * 3000 + [0], sources, sources + 1, [1, 2] * 3000)
    posterior = SortedLattice.sort(arcs, np.arange(3, dtype=np.int32)).posteriors(UNPRUNED)
    np.testing.assert_allclose(posterior.weights, np.full(6000, 0.5), atol=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_a_shuffled_lattice_rescored_equals_a_search_with_the_new_scores(system, seed):
    graph, scores, _ = random_case(seed, system.model)
    arcs = Decoder(graph, system.model, UNPRUNED).decode(scores, 500).lattice.arcs
    rng = np.random.default_rng(seed)
    names, order = rng.permutation(arcs.num_states).astype("i4"), rng.permutation(arcs.num_arcs)
    columns = (names[arcs.sources], names[arcs.targets], arcs.transition_ids, arcs.words)
    columns += (arcs.graph_costs, arcs.acoustic_costs)
    shuffled = Lattice(int(names[0]), arcs.finals[names.argsort()], *(c[order] for c in columns))
    other = random_scores(rng, system.model, scores.num_frames)
    lattice = SortedLattice.sort(shuffled, system.model.transitions.pdfs).rescored(other)
    expected = [one.cost for one in graph_readings(graph, system.model, other, UNPRUNED)]
    found = [one.cost for one in lattice_readings(lattice, UNPRUNED)]
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_what_the_start_cannot_reach_is_dropped():
    arcs = make_lattice([np.inf, np.inf, 0, 0], [0, 0, 1], [1, 3, 2], [1, 1, 2], start=1)
    lattice = SortedLattice.sort(arcs, np.arange(3, dtype=np.int32))
    assert (lattice.arcs.start, lattice.arcs.num_states, lattice.num_frames) == (0, 2, 1)
    assert lattice.best_path(UNPRUNED).words.tolist() == [2]


@pytest.mark.parametrize(
    ("arcs", "message"),
    [
        (make_lattice([], [], [], [], start=-1), "empty"),
        (make_lattice([np.inf, 0], [0, 1], [1, 0], [1, 1]), "cycle"),
        (make_lattice([np.inf, 0], [0, 1], [1, 1], [1, 1]), "cycle"),
        (make_lattice([np.inf, np.inf], [0], [1], [1]), "no full path"),
        (make_lattice([np.inf, 0], [0, 0], [1, 1], [1, 0]), "unequal length"),
        (make_lattice([0, 0], [0], [1], [1]), "unequal length"),
        (
            replace(make_lattice([np.inf, 0], [0], [1], [1]), graph_costs=np.full(1, np.inf, "f4")),
            "no full path",
        ),
    ],
)
def test_an_unusable_lattice_is_a_fault_of_its_utterance(arcs, message):
    with pytest.raises(UtteranceError, match=message):
        SortedLattice.sort(arcs, np.arange(3, dtype=np.int32))


def test_features_of_another_length_are_refused(system, lattices):
    key, lattice = next(iter(lattices.items()))
    with pytest.raises(UtteranceError, match="features that were decoded"):
        lattice.rescored(GmmScores(system.model.gmm, system.feats[key][1:]))

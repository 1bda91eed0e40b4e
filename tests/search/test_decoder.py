from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from ivadapt.acoustic.likelihoods import GmmScores
from ivadapt.acoustic.model import AcousticModel
from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.io.kaldi.fst import Fst, read_fst
from ivadapt.io.kaldi.kinds import INT_VECTOR
from ivadapt.io.kaldi.tables import read_table
from ivadapt.io.text import read_transcripts
from ivadapt.search import decoder as decoder_module
from ivadapt.search.decoder import Decoder
from ivadapt.search.options import SearchOptions
from support.searching import (
    AN4_OPTIONS,
    UNPRUNED,
    TableScores,
    graph_readings,
    lattice_readings,
    random_case,
    random_scores,
)


def joined(system, count):
    return GmmScores(system.model.gmm, np.concatenate(list(system.feats.values())[:count]))


def silent(model, frames):
    return TableScores(np.zeros((frames, model.gmm.num_pdfs), np.float32))


def small_graph(model, finals, *arcs):
    """Arcs are (source, target, word, cost), and each takes a frame."""
    sources, targets, words, costs = zip(*arcs, strict=True)
    labels = np.full(len(arcs), model.transitions.is_self_loop[1:].argmax() + 1)
    return Fst.from_arcs(0, finals, sources, labels, words, costs, targets)


def test_words_and_alignments_are_kaldis(an4, an4_lattices):
    hyps = read_transcripts(an4.folder / "test/hyp.txt")
    alignments = dict(read_table(f"ark:{an4.folder}/test/ali.ark", INT_VECTOR))
    paths = {key: lattice.best_path(AN4_OPTIONS) for key, lattice in an4_lattices.items()}
    assert len(paths) == 130
    assert sum([an4.words.symbols[w] for w in paths[k].words] == hyps[k] for k in hyps) >= 128
    assert sum(np.array_equal(paths[k].alignment, alignments[k]) for k in hyps) >= 128


@pytest.mark.parametrize("seed", range(40))
def test_lattice_holds_every_path_within_its_beam_and_no_arc_beyond(system, seed):
    graph, scores, expected = random_case(seed, system.model)
    decoder = Decoder(graph, system.model, UNPRUNED)
    for beam in (0, 2.5, 500):
        lattice, complete = decoder.decode(scores, beam)
        found = lattice_readings(lattice, UNPRUNED)
        within = [one for one in expected if one.cost <= expected[0].cost + beam]
        assert complete
        np.testing.assert_allclose(
            [one.cost for one in found[: len(within)]], [one.cost for one in within], atol=1e-4
        )
        assert {one[1:] for one in within} <= {one[1:] for one in found}
        assert {one[1:] for one in found} <= {one[1:] for one in expected}
        assert lattice.pruned(UNPRUNED, beam + 1e-3).arcs.num_arcs == lattice.arcs.num_arcs
        assert lattice.best_path(UNPRUNED).cost == pytest.approx(expected[0].cost, abs=1e-4)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(
    "limit", [{"WINDOW_FRAMES": 1}, {"WINDOW_FRAMES": 3}, {"WINDOW_TOKENS": 1}]
)
def test_windows_do_not_change_a_small_lattice(system, monkeypatch, seed, limit):
    graph, scores, _ = random_case(seed, system.model, frames=7, emitting=10, epsilons=4)
    decoder = Decoder(graph, system.model, UNPRUNED)
    whole = lattice_readings(decoder.decode(scores, 3).lattice, UNPRUNED)
    monkeypatch.setattr(decoder_module, *next(iter(limit.items())))
    windowed = lattice_readings(decoder.decode(scores, 3).lattice, UNPRUNED)
    assert sorted(one[1:] for one in windowed) == sorted(one[1:] for one in whole)
    np.testing.assert_allclose([r.cost for r in windowed], [r.cost for r in whole], atol=1e-4)


def test_windows_and_scarce_room_do_not_change_a_real_lattice(system, monkeypatch):
    decoder, scores = Decoder(system.graph, system.model, AN4_OPTIONS), joined(system, 4)
    whole = decoder.decode(scores, 6).lattice
    monkeypatch.setattr(decoder_module, "WINDOW_FRAMES", 90)
    monkeypatch.setattr(decoder_module, "_FIRST_LINK_ROOM", 16)
    windowed = decoder.decode(scores, 6).lattice
    assert windowed.arcs.num_arcs == pytest.approx(whole.arcs.num_arcs, rel=1e-3)
    paths = [lattice.best_path(AN4_OPTIONS) for lattice in (whole, windowed)]
    np.testing.assert_array_equal(paths[0].alignment, paths[1].alignment)
    assert paths[0].cost == pytest.approx(paths[1].cost, abs=1e-2)


def test_a_long_lattice_keeps_to_its_arcs_and_keeps_the_best_path(system, monkeypatch):
    decoder, scores = Decoder(system.graph, system.model, AN4_OPTIONS), joined(system, 12)
    monkeypatch.setattr(decoder_module, "WINDOW_FRAMES", 100)
    full = decoder.decode(scores, 8).lattice
    monkeypatch.setattr(decoder_module, "LATTICE_ARCS", full.arcs.num_arcs // 4)
    capped = decoder.decode(scores, 8).lattice
    assert 2 * scores.num_frames < capped.arcs.num_arcs < full.arcs.num_arcs * 0.3
    np.testing.assert_array_equal(*(one.best_path(AN4_OPTIONS).alignment for one in (full, capped)))


def test_threads_may_share_a_decoder(system, lattices):
    decoder, keys = Decoder(system.graph, system.model, AN4_OPTIONS), list(system.feats)[:16]
    with ThreadPoolExecutor(4) as pool:
        results = list(
            pool.map(
                lambda key: decoder.decode(GmmScores(system.model.gmm, system.feats[key]), 6), keys
            )
        )
    for key, (lattice, _) in zip(keys, results, strict=True):
        np.testing.assert_array_equal(lattice.arcs.targets, lattices[key].arcs.targets)


@pytest.mark.parametrize(("max_active", "word"), [(2, 2), (3, 3), (4, 4)])
def test_max_active_keeps_the_cheapest_states(system, max_active, word):
    # The dearer a branch is at first, the cheaper it is in the end.
    arcs = [(0, n, n, n) for n in range(1, 5)] + [(n, 5, 0, 9 - 2 * n) for n in range(1, 5)]
    options = SearchOptions(max_active=max_active)
    decoder = Decoder(small_graph(system.model, [np.inf] * 5 + [0], *arcs), system.model, options)
    assert decoder.decode(silent(system.model, 2)).lattice.best_path(options).words == [word]


@pytest.mark.parametrize(("beam", "complete", "word"), [(6, True, 2), (2, True, 2), (1, False, 1)])
def test_a_lost_utterance_is_tried_again_and_then_given_in_part(system, beam, complete, word):
    arcs = (0, 1, 1, 0), (1, 1, 0, 0), (0, 2, 2, 5), (2, 2, 0, 0)
    graph, options = small_graph(system.model, [np.inf, np.inf, 0], *arcs), SearchOptions(beam=beam)
    decoded = Decoder(graph, system.model, options).decode(silent(system.model, 4))
    path = decoded.lattice.best_path(options)
    assert (decoded.complete, path.words.tolist(), len(path.alignment)) == (complete, [word], 4)


def test_a_partial_result_is_the_best_path_to_any_state(system):
    graph, scores, _ = random_case(0, system.model)
    endless = replace(graph, finals=np.full_like(graph.finals, np.inf))
    lattice, complete = Decoder(endless, system.model, UNPRUNED).decode(scores)
    anywhere = replace(graph, finals=np.zeros_like(graph.finals))
    best = graph_readings(anywhere, system.model, scores, UNPRUNED)[0]
    assert not complete
    assert lattice.best_path(UNPRUNED).cost == pytest.approx(best.cost, abs=1e-4)


def test_arcs_of_infinite_cost_are_never_taken(system):
    arcs = (0, 0, 1, np.inf), (0, 1, 2, np.inf), (0, 0, 3, 1)
    decoder = Decoder(small_graph(system.model, [0, 0], *arcs), system.model, UNPRUNED)
    assert decoder.decode(silent(system.model, 3), 50).lattice.arcs.words.tolist() == [3, 3, 3]


def test_faults_of_one_utterance(system):
    decoder = Decoder(small_graph(system.model, [np.inf, 0], (0, 1, 1, 0)), system.model, UNPRUNED)
    damaged = random_scores(np.random.default_rng(0), system.model, 1)
    damaged.table[0, 5] = np.nan
    for scores, message in (
        (silent(system.model, 0), "shorter than one frame"),
        (silent(system.model, 2), "no path through the graph"),
        (damaged, "not finite"),
    ):
        with pytest.raises(UtteranceError, match=message):
            decoder.decode(scores)
    with pytest.raises(ValueError, match="do not fit"):
        decoder.decode(TableScores(np.zeros((1, 3), np.float32)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ilabels": [10**6, 0]}, "transition-ids"),
        ({"ilabels": [-1, 0]}, "transition-ids"),
        ({"targets": [2, 0]}, "states beyond"),
        ({"targets": [-1, 0]}, "states beyond"),
        ({"start": 2}, "states beyond"),
        ({"start": -1}, "empty"),
        ({"ilabels": [0, 0]}, "consumes no frame"),
    ],
)
def test_a_faulty_graph_never_reaches_a_kernel(system, change, message):
    fields = {"start": 0, "finals": [0, 0], "sources": [0, 1], "targets": [1, 0]}
    fields |= {"ilabels": [1, 0], "olabels": [0, 0], "weights": [0, 0]}
    with pytest.raises(IvadaptError, match=f"HCLG.*{message}"):
        Decoder(Fst.from_arcs(**fields | change), system.model, UNPRUNED, "HCLG")


def test_a_graph_of_another_model_is_refused(an4, reference):
    larger = AcousticModel.read(reference / "speechocean762/final.mdl")
    with pytest.raises(IvadaptError, match="another model"):
        Decoder(an4.graph, larger, UNPRUNED)
    with pytest.raises(IvadaptError, match="with this model"):
        Decoder(read_fst(reference / "speechocean762/graph/HCLG.fst"), an4.model, UNPRUNED)

"""A search that is fed its frames in pieces."""

from dataclasses import asdict, replace

import numpy as np
import pytest

from ivadapt.acoustic.likelihoods import GmmScores
from ivadapt.search import decoder as decoder_module
from ivadapt.search.decoder import Decoder
from ivadapt.search.options import SearchOptions
from support.searching import UNPRUNED, TableScores, graph_readings, random_case

NARROW = SearchOptions(beam=7, max_active=12, acoustic_scale=0.02)


def cut(rng, rows):
    """Pieces of any size, some of them empty."""
    return np.split(rows, np.sort(rng.integers(len(rows) + 1, size=rng.integers(1, len(rows)))))


def assert_same(found, expected):
    assert found.complete == expected.complete
    np.testing.assert_equal(asdict(found.lattice.arcs), asdict(expected.lattice.arcs))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(
    "limit", [{}, {"WINDOW_FRAMES": 1}, {"WINDOW_FRAMES": 37}, {"WINDOW_TOKENS": 1}]
)
def test_pieces_of_any_size_give_the_lattice_of_the_whole(system, monkeypatch, seed, limit):
    for name, value in limit.items():
        monkeypatch.setattr(decoder_module, name, value)
    rng, feats = np.random.default_rng(seed), list(system.feats.values())[seed]
    table = GmmScores(system.model.gmm, feats).of_frames(0, len(feats))
    decoder = Decoder(system.graph, system.model, NARROW)
    search = decoder.start(5)
    for piece in cut(rng, table):
        search.accept(TableScores(piece))
        search.partial()  # looking changes nothing
    whole = decoder.decode(TableScores(table), 5)
    assert whole.lattice.arcs.num_arcs > 2 * len(feats)
    assert_same(search.finish(), whole)


def test_searches_on_one_thread_do_not_disturb_each_other(system):
    decoder, gmm = Decoder(system.graph, system.model, NARROW), system.model.gmm
    utterances = list(system.feats.values())[:3]
    searches = [decoder.start(5) for _ in utterances]
    for pieces in zip(*(np.array_split(feats, 9) for feats in utterances), strict=True):
        for search, piece in zip(searches, pieces, strict=True):
            search.accept(GmmScores(gmm, piece))
    for search, feats in zip(searches, utterances, strict=True):
        found, whole = search.finish().lattice, decoder.decode(GmmScores(gmm, feats), 5).lattice
        np.testing.assert_equal(found.best_path(NARROW)[:2], whole.best_path(NARROW)[:2])


@pytest.mark.parametrize("seed", range(5))
def test_a_partial_result_is_the_best_path_through_all_but_the_newest_frame(system, seed):
    graph, scores, _ = random_case(seed, system.model)
    anywhere = replace(graph, finals=np.zeros_like(graph.finals))
    search = Decoder(graph, system.model, UNPRUNED).start()
    assert not len(search.partial().path.words)
    search.accept(scores)
    path, final_cost = search.partial()
    earlier = TableScores(scores.table[:-1])
    best = graph_readings(anywhere, system.model, earlier, UNPRUNED)[0]
    ended = [one.cost for one in graph_readings(graph, system.model, earlier, UNPRUNED)]
    assert path.cost == pytest.approx(best.cost, abs=1e-4)
    assert final_cost == pytest.approx(min(ended, default=np.inf) - best.cost, abs=1e-4)


def test_pieces_that_lose_every_final_state_are_tried_again(system):
    feats = next(iter(system.feats.values()))[:30]  # it stops inside the first word
    decoder = Decoder(system.graph, system.model, SearchOptions(beam=1))
    table = GmmScores(system.model.gmm, feats).of_frames(0, len(feats))
    search = decoder.start(1)
    for piece in np.array_split(table, 7):
        search.accept(TableScores(piece))
    assert search.partial().final_cost == np.inf
    assert_same(search.finish(), decoder.decode(TableScores(table), 1))

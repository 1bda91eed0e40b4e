from dataclasses import replace

import numpy as np
import pytest

from ivadapt.acoustic.likelihoods import log_likelihoods
from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.io.kaldi.fst import Fst
from ivadapt.search.aligner import Aligner
from ivadapt.search.options import AlignOptions
from support.searching import random_graph


def dense_viterbi(graph, model, feats, options):
    scores = log_likelihoods(model.gmm, feats)[:, model.transitions.pdfs[graph.ilabels]]
    moves = model.transitions.costs(options.transition_scale, options.self_loop_scale)
    best, entries = np.where(np.arange(graph.num_states) == graph.start, 0, np.inf), []
    enters = graph.targets == np.arange(graph.num_states)[:, None]
    for row in scores.astype(float):
        costs = best[graph.sources] + graph.weights + moves[graph.ilabels]
        table = np.where(enters, costs - options.acoustic_scale * row, np.inf)
        best = table.min(axis=1)
        entries.append(table.argmin(axis=1))
    state, ids = np.argmin(best + graph.finals), []
    for entry in reversed(entries):
        ids.append(graph.ilabels[entry[state]])
        state = graph.sources[entry[state]]
    return ids[::-1]


def trap(model, cost):
    """A free path that never ends, and one of this cost that does."""
    label = model.transitions.is_self_loop[1:].argmax() + 1
    sources, targets = [0, 0, 1, 2], [1, 2, 1, 2]
    weights = [0, cost, 0, 0]
    return Fst.from_arcs(0, [np.inf, np.inf, 0], sources, [label] * 4, [0] * 4, weights, targets)


@pytest.mark.parametrize("seed", range(10))
def test_alignment_is_that_of_a_dense_viterbi(system, seed):
    # So many live states outgrow the first room for tokens.
    graph = random_graph(np.random.default_rng(seed), system.model, 60, 300, epsilons=0)
    feats, options = list(system.feats.values())[seed][:120], AlignOptions(beam=1e4)
    found = Aligner(system.model, options).align(graph, feats)
    assert found.tolist() == dense_viterbi(graph, system.model, feats, options)


def test_the_wider_beam_is_tried_and_then_the_utterance_is_given_up(system):
    aligner, feats = Aligner(system.model, AlignOptions()), next(iter(system.feats.values()))[:9]
    assert len(aligner.align(trap(system.model, 20), feats)) == 9
    for cost, frames in ((50, feats), (0, feats[:0])):
        with pytest.raises(UtteranceError, match="even at beam 40"):
            aligner.align(trap(system.model, cost), frames)


@pytest.mark.parametrize(
    ("field", "value"), [("ilabels", 0), ("ilabels", 10**6), ("targets", 3), ("targets", -1)]
)
def test_a_faulty_graph_never_reaches_the_kernel(system, field, value):
    graph = replace(trap(system.model, 0), **{field: np.full(4, value, np.int32)})
    with pytest.raises(IvadaptError, match="the training graph"):
        Aligner(system.model, AlignOptions()).align(graph, np.zeros((3, 39), np.float32))

"""The first model: each transcript's states spread evenly over its speech."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_array

from ivadapt.acoustic.posteriors import GaussianPosteriors
from ivadapt.acoustic.transitions import TransitionModel
from ivadapt.arrays import Floats, Ints
from ivadapt.io.kaldi.fst import Fst
from ivadapt.train.gmm_stats import GmmStats
from ivadapt.train.shards import Shard, frame_blocks


class FlatStart(NamedTuple):
    transitions: TransitionModel
    silence_phone: int


def flat_start_stats(job: FlatStart, shard: Shard) -> GmmStats:
    """Statistics by pdf, from a shard that holds `feats` and monophone graphs."""
    transitions = job.transitions
    silence = np.unique(transitions.pdfs[transitions.phones == job.silence_phone])
    pdfs = []
    for graph, feats in zip(shard.graphs(), shard.parts("feats"), strict=True):
        first, end = _loud_span(feats[:, 0])
        speech = transitions.pdfs[_shortest_path(graph)]
        pdfs += [_spread(silence, first), _spread(speech, end - first)]
        pdfs += [_spread(silence, len(feats) - end)]
    feats, assigned = shard.whole("feats"), np.concatenate(pdfs)
    stats = GmmStats.empty(transitions.num_pdfs, feats.shape[1])
    for block in frame_blocks(len(feats)):
        count = block.stop - block.start
        even = GaussianPosteriors(np.arange(count), assigned[block], np.ones(count), 0.0)
        stats.add(feats[block], even)
    return stats


def _loud_span(energies: Floats) -> tuple[int, int]:
    """The frames from the first loud one to the last."""
    loud = np.flatnonzero(energies >= np.percentile(energies, [10, 90]).mean())
    return int(loud[0]), int(loud[-1]) + 1


def _spread(pdfs: Ints, num_frames: int) -> Ints:
    return pdfs[np.arange(num_frames) * len(pdfs) // max(num_frames, 1)]


def _shortest_path(graph: Fst) -> Ints:
    """The transition-ids of a path with the fewest states, which has no optional silence."""
    shape = (graph.num_states, graph.num_states)
    links = csr_array((graph.ilabels, graph.targets, graph.offsets), shape)
    order, parents = csgraph.breadth_first_order(links, graph.start)
    entering = np.zeros(graph.num_states, np.int32)
    entering[graph.targets] = graph.ilabels  # all arcs into a state share their pdf
    states = [order[np.isfinite(graph.finals[order])][0]]
    while parents[states[-1]] != graph.start:
        states.append(parents[states[-1]])
    return entering[states[::-1]]

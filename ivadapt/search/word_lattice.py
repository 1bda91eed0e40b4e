"""Word lattices, made from state-level ones a segment at a time."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ivadapt.arrays import Floats, Ints
from ivadapt.search import lattice_kernels as kernels
from ivadapt.search.determinize import OUT_OF_ROOM, InputLattice, Room, determinize
from ivadapt.search.lattice import SortedLattice
from ivadapt.search.options import SearchOptions

# Consensus takes time and memory in arcs times words, so longer lattices are cut.
SEGMENT_FRAMES = 2000
MAX_STATES = 2000
_FIRST_ROOM = 200_000


class WordLattice(NamedTuple):
    """Arcs in topological order, from state 0 to the last; those into the last have word 0.

    Each word sequence has one path. `anchors` are the state-level arcs that carry the words.
    """

    sources: Ints
    targets: Ints
    words: Ints
    costs: Floats
    anchors: Ints


def word_lattices(
    lattice: SortedLattice, options: SearchOptions
) -> Iterator[tuple[WordLattice, Ints]]:
    """For each segment in time: its word lattice, within the lattice beam, and its best words."""
    arcs, (costs, final_costs) = lattice.arcs, lattice.costs(options)
    path, _ = kernels.best_path(arcs.sources, arcs.targets, costs, final_costs)
    cuts = _cuts(lattice, path, costs, final_costs)
    for first, last in pairwise(cuts):
        low, high = np.searchsorted(arcs.sources, np.array([first, last], np.int32))
        inside = low + np.flatnonzero(arcs.targets[low:high] <= last)
        ends = final_costs[first:]
        if last != cuts[-1]:
            ends = np.append(np.full(last - first, np.inf), 0.0)
        segment = _determinized(
            arcs.sources[inside] - first, arcs.targets[inside] - first, arcs.words[inside],
            costs[inside], ends, options.lattice_beam,
        )  # fmt: skip
        best = arcs.words[path[np.searchsorted(path, low) : np.searchsorted(path, high)]]
        yield segment._replace(anchors=np.append(inside, -1)[segment.anchors]), best[best != 0]


def _cuts(lattice: SortedLattice, path: Ints, costs: Floats, final_costs: Floats) -> list[int]:
    """The first state, the last, and between them states of the best path where most paths meet."""
    cuts, arcs = [0], lattice.arcs
    if lattice.num_frames > SEGMENT_FRAMES:
        of_arcs = kernels.arc_posteriors(arcs.sources, arcs.targets, costs, final_costs)
        states = arcs.sources[path]
        shares, frames = np.bincount(arcs.sources, of_arcs)[states], lattice.state_frames[states]
        while (start := lattice.state_frames[cuts[-1]]) + SEGMENT_FRAMES < lattice.num_frames:
            low, high = np.searchsorted(
                frames, start + np.array([SEGMENT_FRAMES // 2, SEGMENT_FRAMES], np.int32)
            )
            cuts.append(int(states[low + shares[low:high].argmax()]))
    return [*cuts, len(final_costs) - 1]


def _determinized(
    sources: Ints, targets: Ints, words: Ints, costs: Floats, final_costs: Floats, beam: float
) -> WordLattice:
    after = kernels.costs_to_end(sources, targets, costs, final_costs)
    offsets = np.append(0, np.cumsum(np.bincount(sources, minlength=len(after))))
    # The kernel keeps a slot for each word, so words are numbered from 1 without gaps.
    numbered, spoken = np.zeros_like(words), np.flatnonzero(words)
    numbered[spoken] = np.unique(words[spoken], return_inverse=True)[1] + 1
    source = InputLattice(offsets, targets, numbered, costs, final_costs, after)
    size, num_states = _FIRST_ROOM, OUT_OF_ROOM
    while num_states == OUT_OF_ROOM:
        room = Room(*np.empty((6, size), np.int32), *np.empty((2, size)))
        num_states, num_arcs = determinize(source, float(beam), MAX_STATES, room)
        size *= 4
    # Target -1, of the arcs that end a sentence, becomes one last state.
    numbers = np.append(room.ranks[:num_states].argsort().argsort(), num_states).astype(np.int32)
    kept = np.flatnonzero((room.targets[:num_arcs] >= 0) | (room.anchors[:num_arcs] < 0))
    kept = kept[np.argsort(numbers[room.sources[kept]], kind="stable")]
    anchors = room.anchors[kept]
    return WordLattice(
        numbers[room.sources[kept]],
        numbers[room.targets[kept]],
        np.append(words, np.int32(0))[anchors],
        room.costs[kept],
        anchors,
    )

"""Minimum-Bayes-risk words, and their posteriors.

Xu, Povey, Mangu and Zhu (2011), "Minimum Bayes risk decoding and system combination based on a
recursion for edit distance": align the whole lattice to a hypothesis, put the likeliest word in
each slot, and repeat.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ivadapt.arrays import Floats, Ints
from ivadapt.jit import kernel
from ivadapt.search import lattice_kernels as kernels
from ivadapt.search.lattice import SortedLattice
from ivadapt.search.options import SearchOptions
from ivadapt.search.word_lattice import WordLattice, word_lattices

_MAX_ITERATIONS = 20
# Makes an extra word fill an empty slot, where it can be chosen, rather than fall between two.
_BETWEEN_SLOTS = 1e-5
_MATCH, _EXTRA, _MISSING = 0, 1, 2

Segments = Sequence[tuple[WordLattice, Ints]]


class Consensus(NamedTuple):
    """Word ids, their posteriors, and for each the state-level arc that supports it most."""

    words: Ints
    confidences: Floats
    anchors: Ints


def consensus(
    lattice: SortedLattice, options: SearchOptions, segments: Segments | None = None
) -> Consensus:
    """The words of least expected error if `options.mbr`, else those of the best path.

    `segments` are the lattice's word lattices, if they have been made already.
    """
    iterations = _MAX_ITERATIONS if options.mbr else 0
    parts = [_improved(*part, iterations) for part in segments or word_lattices(lattice, options)]
    return Consensus(*map(np.concatenate, zip(*parts, strict=True)))


def _improved(lattice: WordLattice, best: Ints, iterations: int) -> Consensus:
    sources, targets = lattice.sources, lattice.targets
    ends = np.append(np.full(targets.max(), np.inf), 0.0)
    vocabulary, numbers = np.unique(np.append(lattice.words, best), return_inverse=True)
    words, chosen = np.split(numbers, [len(sources)])
    posteriors = kernels.arc_posteriors(sources, targets, lattice.costs, ends) + 1e-300
    shares = posteriors / np.bincount(targets, posteriors)[targets]
    for remaining in range(iterations, -1, -1):
        # Slot 0 stands before the hypothesis; an empty slot lies on each side of every word.
        slots = np.zeros(2 * np.count_nonzero(chosen) + 2, np.int64)
        slots[2::2] = chosen[chosen != 0]
        votes, supporters = np.zeros((len(slots), len(vocabulary))), np.zeros_like(slots)
        _vote(sources, targets, words, shares, slots, len(ends), votes, supporters)
        held = votes[np.arange(len(slots)), slots]
        chosen = np.where(votes.max(axis=1) > held + 1e-9, votes.argmax(axis=1), slots)
        if not remaining or np.array_equal(chosen, slots):
            break
    return Consensus(
        vocabulary[slots[2::2]], held[2::2].clip(0, 1), lattice.anchors[supporters[2::2]]
    )


@kernel
def _vote(
    sources: Ints,
    targets: Ints,
    words: Ints,
    shares: Floats,
    slots: Ints,
    num_states: int,
    votes: Floats,
    supporters: Ints,
) -> None:
    """Add up each word's posterior in each slot, and note the arc that best backs the slot's own.

    distances[target, slot] = sum over arcs of shares[arc] * min(match, extra word, missing word).
    distances is [states, slots], and votes [slots, words].
    `shares` are the arcs' parts of the probability of reaching their targets.
    """
    width = len(slots)
    distances = np.zeros((num_states, width))
    moves = np.empty((len(sources), width), np.int8)
    for slot in range(1, width):
        distances[0, slot] = distances[0, slot - 1] + (slots[slot] != 0)
    for arc in range(len(sources)):
        before, after, word = distances[sources[arc]], distances[targets[arc]], words[arc]
        extra = 1 + _BETWEEN_SLOTS if word else 0.0
        least, moves[arc, 0] = before[0] + extra, _EXTRA
        after[0] += shares[arc] * least
        for slot in range(1, width):
            matched, added = before[slot - 1] + (word != slots[slot]), before[slot] + extra
            skipped, taken = least + (slots[slot] != 0), min(matched, added)
            move = _MATCH if matched <= added else _EXTRA
            moves[arc, slot] = move if taken <= skipped else _MISSING
            least = min(taken, skipped)
            after[slot] += shares[arc] * least
    mass = np.zeros((num_states, width))
    mass[-1, -1] = 1
    support = np.zeros(width)
    for arc in range(len(sources) - 1, -1, -1):
        before, after, word = mass[sources[arc]], mass[targets[arc]], words[arc]
        carried = 0.0
        for slot in range(width - 1, -1, -1):
            weight, carried = carried + shares[arc] * after[slot], 0.0
            if weight == 0:
                continue
            if moves[arc, slot] == _MATCH:
                before[slot - 1] += weight
                votes[slot, word] += weight
                if word == slots[slot] and weight > support[slot]:
                    support[slot], supporters[slot] = weight, arc
            elif moves[arc, slot] == _EXTRA:
                before[slot] += weight
            else:
                votes[slot, 0] += weight
                carried = weight
    carried = 0.0
    for slot in range(width - 1, 0, -1):
        carried += mass[0, slot]
        votes[slot, 0] += carried

"""Putting a larger n-gram model's costs in place of the graph's own, on a lattice."""

from typing import NamedTuple

import numpy as np

from ivadapt.arrays import Floats, Ints
from ivadapt.graph.language_model import Ngrams
from ivadapt.io.kaldi.lattice import CompactLattice, Lattice, expand_strings
from ivadapt.io.kaldi.openfst import joined_ranges
from ivadapt.jit import inner_kernel, kernel
from ivadapt.search.compact import determinize
from ivadapt.search.determinize import OUT_OF_ROOM
from ivadapt.search.lattice import SortedLattice
from ivadapt.search.lattice_kernels import as_index
from ivadapt.search.options import SearchOptions

# A word lattice that longer histories would split into more arcs than this gets a narrower beam.
MAX_ARCS = 200_000
_NARROWING = 0.7
NO_SENTENCE = "a language model allows none of its lattice's sentences, so it was not rescored"
_END = -1  # stands for </s>, whose cost is a final weight

# A state of the word lattice, with a history in each model. `sibling` is another with the same
# `node`, and `next` another in the same bucket of the hash table; either may be -1.
_STATE = np.dtype([(name, "i4") for name in ("node", "old", "new", "sibling", "next")])
# `arc` is the word lattice's own, and `change` is added to its cost.
_ARC = np.dtype([("source", "i4"), ("target", "i4"), ("arc", "i4"), ("change", "f4")])


class Rescored(NamedTuple):
    """`remarks` say why `lattice` is less than was asked for."""

    lattice: SortedLattice
    remarks: tuple[str, ...]


class LmRescorer(NamedTuple):
    """`old` is the model that the graph was built from."""

    old: Ngrams
    new: Ngrams

    def rescore(self, lattice: SortedLattice, options: SearchOptions) -> Rescored:
        """Each sentence within the lattice beam, with its best alignment and its new cost."""
        beam = options.lattice_beam
        while True:
            words, beam = determinize(lattice, options, beam)
            if composed := self._composed(words, max(MAX_ARCS, words.skeleton.num_arcs)):
                break
            beam *= _NARROWING
        if np.isinf(composed.skeleton.finals[:, 0]).all():
            return Rescored(lattice, (NO_SENTENCE,))
        narrowed = f"its lattice grew too large, and was rescored within a beam of {beam:.1f}"
        rescored = SortedLattice.sort(expand_strings(composed), lattice.pdfs)
        return Rescored(rescored, (narrowed,) * (beam < options.lattice_beam))

    def _composed(self, words: CompactLattice, room: int) -> CompactLattice | None:
        """None if it takes more than `room` arcs."""
        given = words.skeleton
        offsets = np.searchsorted(given.sources, np.arange(given.num_states + 1))
        states, arcs = np.empty(room + 1, _STATE), np.empty(room, _ARC)
        endings, latest = np.empty(room + 1, np.float32), np.full(given.num_states, -1, np.int32)
        buckets = np.full(1 << (4 * given.num_arcs).bit_length(), -1, np.int32)
        num_states, num_arcs = _compose(
            *self, offsets, given.targets, given.words, states, arcs, endings, latest, buckets
        )
        if num_states == OUT_OF_ROOM:
            return None
        nodes, arcs = states["node"][:num_states], arcs[:num_arcs]
        own, finals = arcs["arc"], given.finals[nodes]
        finals[:, 0] += endings[:num_states]
        skeleton = Lattice(
            0, finals, arcs["source"].copy(), arcs["target"].copy(), given.words[own],
            given.words[own], given.graph_costs[own] + arcs["change"], given.acoustic_costs[own],
        )  # fmt: skip
        strings = np.concatenate([own, given.num_arcs + nodes])
        firsts, lengths = (
            (np.cumsum(words.lengths) - words.lengths)[strings],
            words.lengths[strings],
        )
        return CompactLattice(skeleton, lengths, words.ids[joined_ranges(firsts, lengths)])


@kernel
def _compose(
    old: Ngrams,
    new: Ngrams,
    offsets: Ints,
    targets: Ints,
    words: Ints,
    states: np.ndarray,
    arcs: np.ndarray,
    endings: Floats,
    latest: Ints,
    buckets: Ints,
) -> tuple[int, int]:
    """Split the nodes of a sorted word lattice by history; return the numbers of states and arcs.

    (node, g, h) goes by a word w to (the arc's target, g w, h w), with the change
    cost_new(w | h) - cost_old(w | g). `endings` [states] gets the change for </s>. `latest`
    [nodes] and `buckets` [a power of two] hold the first of each list of states, and start at -1.
    """
    first = states[0]
    first.node, first.old, first.new, first.sibling, latest[0] = 0, old.start, new.start, -1, 0
    num_states, num_arcs = 1, 0
    for node in range(len(latest)):
        source = latest[node]
        while source >= 0:
            state = states[source]
            endings[source] = _change(old, new, state.old, state.new, as_index(_END))[0]
            for arc in range(offsets[node], offsets[node + 1]):
                change, g, h = _change(old, new, state.old, state.new, as_index(words[arc]))
                if change == np.inf:
                    continue
                if num_arcs == len(arcs):
                    return OUT_OF_ROOM, 0
                after = targets[arc]
                bucket = (after * 1_000_003 + g * 7919 + h) & (len(buckets) - 1)
                target = buckets[bucket]
                while target >= 0 and not (
                    states[target].node == after
                    and states[target].old == g
                    and states[target].new == h
                ):
                    target = states[target].next
                if target < 0:
                    target, fresh = num_states, states[num_states]
                    fresh.node, fresh.old, fresh.new = after, g, h
                    fresh.sibling, fresh.next = latest[after], buckets[bucket]
                    latest[after] = buckets[bucket] = target
                    num_states += 1
                made = arcs[num_arcs]
                made.source, made.target, made.arc, made.change = source, target, arc, change
                num_arcs += 1
            source = state.sibling
    return num_states, num_arcs


@inner_kernel
def _change(old: Ngrams, new: Ngrams, g: int, h: int, word: int) -> tuple[float, int, int]:
    """cost_new(word | h) - cost_old(word | g), infinite if either is; and the next histories."""
    old_cost, next_g = _follow(old, as_index(g), word)
    new_cost, next_h = _follow(new, as_index(h), word)
    return new_cost - old_cost if old_cost < np.inf else np.inf, next_g, next_h


@inner_kernel
def _follow(model: Ngrams, history: int, word: int) -> tuple[float, int]:
    """cost(w | h) = that of h's arc for w if it has one, else back-off(h) + cost(w | shorter h)."""
    cost = 0.0
    for _ in range(len(model.finals)):  # a damaged model may back off in a circle
        if word == _END and model.finals[history] < np.inf:
            return cost + model.finals[history], history
        first, end = model.offsets[history], model.offsets[history + 1]
        low, high = first, end
        while low < high:
            middle = (low + high) >> 1
            low, high = (middle + 1, high) if model.words[middle] < word else (low, middle)
        if low < end and model.words[low] == word:
            return cost + model.costs[low], as_index(model.targets[low])
        if first == end or model.words[first] != 0:
            break
        cost, history = cost + model.costs[first], as_index(model.targets[first])
    return np.inf, history

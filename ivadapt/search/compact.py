"""Compact lattices as Kaldi's decoders write them: one path for each word sequence."""

from typing import NamedTuple

import numpy as np

from ivadapt.io.kaldi.lattice import CompactLattice, Lattice
from ivadapt.io.kaldi.openfst import joined_ranges
from ivadapt.search import compact_kernels as kernels
from ivadapt.search.determinize import OUT_OF_ROOM
from ivadapt.search.lattice import SortedLattice
from ivadapt.search.lattice_kernels import costs_to_end
from ivadapt.search.options import SearchOptions

# Some lattices have exponentially many states. The trees may hold this many tokens, and four more
# for each of the lattice's arcs.
MAX_TOKENS = 2_000_000
_FIRST_ROOM = 200_000


class Determinized(NamedTuple):
    """`beam` is less than was asked for if the lattice would have grown too large."""

    lattice: CompactLattice
    beam: float


def determinize(lattice: SortedLattice, options: SearchOptions, beam: float) -> Determinized:
    """Every word sequence within `beam` of the best, once, with its best costs and alignment.

    Some worse sequences are kept too, where they cost no further states or arcs.
    """
    arcs, (costs, final_costs) = lattice.arcs, lattice.costs(options)
    after = costs_to_end(arcs.sources, arcs.targets, costs, final_costs)
    with np.errstate(invalid="ignore"):  # nothing leads on from a dead end
        extras = np.fmin(after.take(arcs.targets) + costs - after.take(arcs.sources), np.inf)
        final_extras = np.fmin(final_costs - after, np.inf)
    offsets = np.zeros(len(after) + 1, np.int32)
    np.cumsum(np.bincount(arcs.sources, minlength=len(after)), out=offsets[1:])
    numbered, spoken = np.zeros_like(arcs.words), np.flatnonzero(arcs.words)
    words, numbers = np.unique(arcs.words[spoken], return_inverse=True)
    numbered[spoken] = numbers + 1
    source = kernels.Source(
        offsets, arcs.targets, numbered, extras.astype("f4"), final_extras.astype("f4"),
        arcs.transition_ids, arcs.graph_costs, arcs.acoustic_costs, arcs.finals,
    )  # fmt: skip
    size, num_states = _FIRST_ROOM + 4 * arcs.num_arcs, OUT_OF_ROOM
    while num_states == OUT_OF_ROOM:
        records = (kernels.TOKEN, kernels.MEMBER, kernels.STATE, kernels.ARC)
        tokens, members, states, made = (np.empty(size, kind) for kind in records)
        room = kernels.Room(tokens, members, states, made, np.empty(4 * size, "i4"))
        num_states, num_arcs, reached = kernels.determinize(
            source, float(beam), MAX_TOKENS + 4 * arcs.num_arcs, room
        )
        size *= 4
    compact = _assemble(room.states[:num_states], room.arcs[1:num_arcs], room.ids, words)
    return Determinized(compact, beam if reached == np.float32(beam) else reached)


def _assemble(
    states: np.ndarray, arcs: np.ndarray, ids: np.ndarray, words: np.ndarray
) -> CompactLattice:
    """Along any arc the root moves on or the lag grows, which orders the states."""
    numbers = np.lexsort((states["lag"], states["node"])).argsort().astype(np.int32)
    arcs = arcs[np.argsort(numbers[arcs["source"]], kind="stable")]
    endings, arcs = arcs[arcs["target"] == kernels.ENDING], arcs[arcs["target"] >= 0]
    enders = numbers[endings["source"]]
    finals = np.full((len(states), 2), np.inf, np.float32)
    finals[enders, 0], finals[enders, 1] = endings["graph"], endings["acoustic"]
    lengths = np.append(arcs["length"], np.zeros(len(states), np.int32))
    lengths[len(arcs) + enders] = endings["length"]
    spelt = np.concatenate([arcs, endings])[::-1]
    labels = words[arcs["word"] - 1]
    skeleton = Lattice(
        0, finals, numbers[arcs["source"]], numbers[arcs["target"]], labels, labels,
        arcs["graph"].copy(), arcs["acoustic"].copy(),
    )  # fmt: skip
    return CompactLattice(
        skeleton, lengths, ids[joined_ranges(spelt["first"], spelt["length"])[::-1]]
    )

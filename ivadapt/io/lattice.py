"""State-level lattices, and their binary form."""

from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from ivadapt.arrays import Ints
from ivadapt.io import openfst
from ivadapt.io.scanner import Scanner

# By arc type: whether costs are doubles, and whether weights carry strings of transition-ids.
_ARC_TYPES = {
    "lattice4": (False, False),
    "lattice8": (True, False),
    "compactlattice44": (False, True),
    "compactlattice84": (True, True),
}


@dataclass(frozen=True, eq=False)
class Lattice:
    """Arcs in any order, each with at most one transition-id. Acoustic costs are unscaled."""

    start: int  # -1 if the lattice is empty
    finals: NDArray[np.float32]  # [S, 2]: graph and acoustic cost, inf if not final
    sources: NDArray[np.int32]
    targets: NDArray[np.int32]
    transition_ids: NDArray[np.int32]  # 0 takes no frame
    words: NDArray[np.int32]
    graph_costs: NDArray[np.float32]
    acoustic_costs: NDArray[np.float32]

    @property
    def num_states(self) -> int:
        return len(self.finals)

    @property
    def num_arcs(self) -> int:
        return len(self.targets)


def check_lattice(scanner: Scanner, lattice: Lattice) -> Lattice:
    labels = (lattice.transition_ids, lattice.words)
    costs = (lattice.graph_costs, lattice.acoustic_costs, lattice.finals)
    openfst.check_arcs(scanner, lattice.num_states, lattice.targets, labels, costs)
    if lattice.start < 0 and lattice.num_states:
        raise scanner.error("the lattice has no start state; check the step that wrote it")
    return lattice


def _ranges(starts: Ints, lengths: Ints) -> Ints:
    """The ranges starts[i] : starts[i] + lengths[i], joined."""
    shifts: Ints = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
    return shifts + np.arange(len(shifts))


def expand_strings(compact: Lattice, lengths: Ints, ids: Ints) -> Lattice:
    """Turn each string of transition-ids into a chain of arcs, whose first has word and costs.

    `lengths` [A + S] is the length of each arc's string and then of each final weight's;
    `ids` is all of them, joined.
    """
    arcs, states = compact.num_arcs, compact.num_states
    enders = np.flatnonzero(lengths[arcs:])
    finals = compact.finals.copy()
    finals[enders] = np.inf
    lengths = np.concatenate([lengths[:arcs], lengths[arcs:][enders]])
    links = np.maximum(lengths, 1)
    last = np.cumsum(links) - 1
    first = last - links + 1
    total, first_inner = int(links.sum()), states + len(enders)

    targets = first_inner + np.arange(total) - np.repeat(np.arange(len(links)), links)
    sources = targets - 1
    sources[first] = np.concatenate([compact.sources, enders])
    targets[last] = np.concatenate([compact.targets, states + np.arange(len(enders))])
    transition_ids, words = np.zeros((2, total), np.int32)
    transition_ids[_ranges(first, lengths)] = ids
    words[first[:arcs]] = compact.words
    graph, acoustic = np.zeros((2, total), np.float32)
    graph[first] = np.concatenate([compact.graph_costs, compact.finals[enders, 0]])
    acoustic[first] = np.concatenate([compact.acoustic_costs, compact.finals[enders, 1]])
    added = np.full((len(enders) + total - len(links), 2), np.inf, np.float32)
    added[: len(enders)] = 0
    return Lattice(
        compact.start,
        np.concatenate([finals, added]),
        sources.astype(np.int32),
        targets.astype(np.int32),
        transition_ids,
        words,
        graph,
        acoustic,
    )


def read_binary_lattice(scanner: Scanner) -> Lattice:
    """Read a Lattice or a CompactLattice, in single or double precision."""
    header = openfst.read_header(scanner)
    if header.fst_type != "vector" or header.arc_type not in _ARC_TYPES:
        raise scanner.error(
            f"expected a lattice but found a {header.fst_type!r} FST with {header.arc_type!r} "
            "arcs; give the lattices that a decoder wrote"
        )
    double, compact = _ARC_TYPES[header.arc_type]
    width = 2 if double else 1
    body = openfst.read_vector_body(scanner, header.num_states, 2 * width, compact)
    words, arcs, states = body.words, body.arc_starts, body.state_starts
    past_costs = arcs + 2 + 2 * width
    lattice = Lattice(
        header.start,
        np.stack([body.floats(states, double), body.floats(states + width, double)], axis=1),
        np.repeat(np.arange(header.num_states, dtype=np.int32), body.arc_counts),
        words[past_costs + 1 + words[past_costs] if compact else past_costs],
        words[arcs],
        words[arcs + 1],
        body.floats(arcs + 2, double),
        body.floats(arcs + 2 + width, double),
    )
    check_lattice(scanner, lattice)
    if not compact:
        return lattice
    counted = np.concatenate([past_costs, states + 2 * width])
    lengths = words[counted].astype(np.int64)
    ids = words[_ranges(counted + 1, lengths)]
    return check_lattice(scanner, expand_strings(lattice, lengths, ids))


def write_binary_lattice(stream: BinaryIO, lattice: Lattice) -> None:
    arcs = (
        lattice.transition_ids,
        lattice.words,
        np.asarray(lattice.graph_costs, np.float32),
        np.asarray(lattice.acoustic_costs, np.float32),
        lattice.targets,
    )
    finals = lattice.finals.reshape(-1, 2)
    openfst.write_vector_fst(stream, "lattice4", lattice.start, finals, lattice.sources, arcs)

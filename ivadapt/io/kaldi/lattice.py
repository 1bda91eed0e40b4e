"""Lattices, state-level and compact, and their binary and text forms."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from ivadapt.arrays import Ints
from ivadapt.io import limits
from ivadapt.io.files.scanner import Scanner, quote
from ivadapt.io.kaldi import openfst

# By arc type: whether costs are doubles, and whether weights carry strings of transition-ids.
_ARC_TYPES = {
    "lattice4": (False, False),
    "lattice8": (True, False),
    "compactlattice44": (False, True),
    "compactlattice84": (True, True),
}
_EMPTY_LINE = re.compile(rb"\n[ \t\r]*\n")
_NO_COST = b"0,0"

_Weight = tuple[float, float, list[int]]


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


@dataclass(frozen=True, eq=False)
class CompactLattice:
    """Arcs and final weights that each carry a string of transition-ids.

    `skeleton` has the word as both its labels, and its arcs are ordered by source. `lengths`
    [A + S] is the length of each arc's string and then of each final weight's; `ids` is all of
    them, joined.
    """

    skeleton: Lattice
    lengths: Ints
    ids: Ints


def check_lattice(scanner: Scanner, lattice: Lattice) -> Lattice:
    labels = (lattice.transition_ids, lattice.words)
    costs = (lattice.graph_costs, lattice.acoustic_costs, lattice.finals)
    openfst.check_arcs(scanner, lattice.num_states, lattice.targets, labels, costs)
    if lattice.start < 0 and lattice.num_states:
        raise scanner.error("the lattice has no start state; check the step that wrote it")
    return lattice


def expand_strings(lattice: CompactLattice) -> Lattice:
    """Turn each string of transition-ids into a chain of arcs, whose first has word and costs."""
    compact, lengths, ids = lattice.skeleton, lattice.lengths, lattice.ids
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
    transition_ids[openfst.joined_ranges(first, lengths)] = ids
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
    ids = words[openfst.joined_ranges(counted + 1, lengths)]
    return check_lattice(scanner, expand_strings(CompactLattice(lattice, lengths, ids)))


def write_binary_lattice(stream: BinaryIO, lattice: Lattice | CompactLattice) -> None:
    arc_type, strings = "lattice4", None
    if isinstance(lattice, CompactLattice):
        arc_type, strings = "compactlattice44", (lattice.lengths, lattice.ids)
        lattice = lattice.skeleton
    arcs = (
        lattice.transition_ids,
        lattice.words,
        np.asarray(lattice.graph_costs, np.float32),
        np.asarray(lattice.acoustic_costs, np.float32),
        lattice.targets,
    )
    finals = lattice.finals.reshape(-1, 2)
    openfst.write_vector_fst(
        stream, arc_type, lattice.start, finals, lattice.sources, arcs, strings
    )


def _parse_id(field: bytes) -> int:
    if not field.isdigit() or int(field) > limits.MAX_DIMENSION:
        raise ValueError(field)
    return int(field)


def _parse_weight(field: bytes) -> _Weight:
    graph, acoustic, *strings = field.split(b",", 2)
    ids = strings[0].split(b"_") if any(strings) else []
    return float(graph), float(acoustic), [_parse_id(part) for part in ids]


def _parse_line(fields: list[bytes]) -> tuple[list[int], _Weight]:
    """[state] or [source, target, word], and the weight with any transition-ids."""
    weight = _parse_weight(fields.pop() if b"," in fields[-1] else _NO_COST)
    numbers = [_parse_id(field) for field in fields]
    if len(numbers) == 4 and not weight[2]:
        weight[2].append(numbers.pop(2))
    if len(numbers) not in (1, 3):
        raise ValueError(fields)
    return numbers, weight


def read_text_lattice(scanner: Scanner) -> Lattice:
    """Read a Lattice or a CompactLattice, starting at the line break after its key."""
    opening, *lines = scanner.read_until(_EMPTY_LINE, limits.MAX_TEXT_OBJECT_BYTES).split(b"\n")
    if opening.strip():
        raise scanner.error(
            f"expected a lattice but found {quote(opening)}; check the argument order"
        )
    if not scanner.peek(1):
        raise scanner.error("the lattice is cut short: an empty line must end it")
    arcs: list[list[int]] = []
    weights: list[_Weight] = []
    final_weights: dict[int, _Weight] = {}
    for line in lines:
        try:
            numbers, weight = _parse_line(line.split())
        except (ValueError, IndexError):
            raise scanner.error(f"{quote(line)} is not a lattice's arc or final state") from None
        if len(numbers) == 1:
            final_weights[numbers[0]] = weight
        else:
            arcs.append(numbers)
            weights.append(weight)
    start = int(lines[0].split()[0]) if lines else -1
    return check_lattice(scanner, _assemble(scanner, start, arcs, weights, final_weights))


def _assemble(
    scanner: Scanner,
    start: int,
    arcs: list[list[int]],
    weights: list[_Weight],
    final_weights: dict[int, _Weight],
) -> Lattice:
    sources, targets, words = np.array(arcs, np.int32).reshape(-1, 3).T
    enders = sorted(final_weights)
    num_states = 1 + int(max([sources.max(initial=-1), targets.max(initial=-1), *enders]))
    if num_states > limits.MAX_TEXT_STATES:
        raise scanner.error(
            f"names state {num_states - 1}, past the limit of {limits.MAX_TEXT_STATES} for a "
            "text lattice; use the binary form"
        )
    weights = weights + [final_weights[state] for state in enders]
    with np.errstate(over="ignore"):
        costs = np.array([weight[:2] for weight in weights], np.float32).reshape(-1, 2)
    finals = np.full((num_states, 2), np.inf, np.float32)
    finals[enders] = costs[len(arcs) :]
    lengths = np.zeros(len(arcs) + num_states, np.int64)
    owners = [*range(len(arcs)), *(len(arcs) + state for state in enders)]
    lengths[owners] = [len(weight[2]) for weight in weights]
    ids = np.array([number for weight in weights for number in weight[2]], np.int32)
    graph, acoustic = costs[: len(arcs)].T
    compact = Lattice(start, finals, sources, targets, words, words, graph, acoustic)
    return expand_strings(CompactLattice(compact, lengths, ids))


def _format_weight(graph: float, acoustic: float, ids: Ints | None) -> str:
    if graph == acoustic == 0 and (ids is None or not len(ids)):
        return ""
    costs = f"\t{graph:.7g},{acoustic:.7g}".replace("inf", "Infinity")
    return costs if ids is None else f"{costs},{'_'.join(map(str, ids.tolist()))}"


def write_text_lattice(stream: BinaryIO, lattice: Lattice | CompactLattice) -> None:
    strings: Sequence[Ints | None]
    if isinstance(lattice, CompactLattice):
        strings, lattice = np.split(lattice.ids, np.cumsum(lattice.lengths)), lattice.skeleton
        columns = [lattice.words]
    else:
        strings = [None] * (lattice.num_arcs + lattice.num_states)
        columns = [lattice.transition_ids, lattice.words]
    labels = np.stack([lattice.sources, lattice.targets, *columns], axis=1)
    costs = np.stack([lattice.graph_costs, lattice.acoustic_costs], axis=1)
    lines = [
        (arc[0], "\t".join(map(str, arc)) + _format_weight(graph, acoustic, ids))
        for arc, (graph, acoustic), ids in zip(
            labels.tolist(), costs.tolist(), strings, strict=False
        )
    ]
    # The first line names the start state, so that state needs a line even if it leads nowhere.
    listed = np.isfinite(lattice.finals.reshape(-1, 2).sum(axis=1))
    if lattice.num_states and lattice.start not in lattice.sources:
        listed[lattice.start] = True
    for state in np.flatnonzero(listed).tolist():
        graph, acoustic = lattice.finals[state].tolist()
        weight = _format_weight(graph, acoustic, strings[lattice.num_arcs + state])
        lines.append((state, f"{state}{weight}"))
    lines.sort(key=lambda line: (line[0] != lattice.start, line[0]))
    stream.write(("\n" + "".join(f"{text}\n" for _, text in lines) + "\n").encode())

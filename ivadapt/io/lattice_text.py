"""The text form of lattices: a line for each arc and final state, then an empty line."""

import re
from typing import BinaryIO

import numpy as np

from ivadapt.io import limits
from ivadapt.io.lattice import Lattice, check_lattice, expand_strings
from ivadapt.io.scanner import Scanner, quote

_EMPTY_LINE = re.compile(rb"\n[ \t\r]*\n")
_NO_COST = b"0,0"

_Weight = tuple[float, float, list[int]]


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
    return expand_strings(compact, lengths, ids)


def _format_costs(graph: float, acoustic: float) -> str:
    if graph == acoustic == 0:
        return ""
    return f"\t{graph:.7g},{acoustic:.7g}".replace("inf", "Infinity")


def write_text_lattice(stream: BinaryIO, lattice: Lattice) -> None:
    labels = np.stack([lattice.sources, lattice.targets, lattice.transition_ids, lattice.words], 1)
    costs = np.stack([lattice.graph_costs, lattice.acoustic_costs], axis=1)
    lines = [
        (arc[0], "\t".join(map(str, arc)) + _format_costs(*cost))
        for arc, cost in zip(labels.tolist(), costs.tolist(), strict=True)
    ]
    # The first line names the start state, so that state needs a line even if it leads nowhere.
    listed = np.isfinite(lattice.finals.reshape(-1, 2).sum(axis=1))
    if lattice.num_states and lattice.start not in lattice.sources:
        listed[lattice.start] = True
    for state in np.flatnonzero(listed).tolist():
        lines.append((state, f"{state}{_format_costs(*lattice.finals[state].tolist())}"))
    lines.sort(key=lambda line: (line[0] != lattice.start, line[0]))
    stream.write(("\n" + "".join(f"{text}\n" for _, text in lines) + "\n").encode())

"""The backward half of the beam search: the arcs that lie on good paths through a trellis.

A token's *extra* cost is how much the best path through it costs beyond the best path of all.
Walking incoming arcs from the tokens whose extra cost is within the lattice beam finds every
link of the pruned lattice, and touches little else.
"""

from typing import Any, NamedTuple

import numpy as np

from ivadapt.arrays import Floats, Ints
from ivadapt.jit import inner_kernel, kernel
from ivadapt.search.forward import Trellis
from ivadapt.search.graph import ArcTable, SearchGraph
from ivadapt.search.lattice_kernels import as_index

# Rounding makes an epsilon arc on the best path look slightly worse than it is.
_ROUNDING = np.float32(1e-4)
OUT_OF_ROOM = -1


class Links(NamedTuple):
    """Room for a lattice. Nodes are trellis tokens; an epsilon link has frame -1."""

    node_tokens: Ints
    node_extras: Floats
    sources: Ints
    targets: Ints
    arc_ids: Ints
    frames: Ints


def trace(graph: SearchGraph, *rest: Any) -> tuple[int, int, int]:
    """`_trace`, which compiles sooner for being handed only the arcs that it follows."""
    return _trace(graph.emitting_in, graph.epsilon_in, *rest)


@kernel
def _trace(
    emitting: ArcTable,
    epsilon: ArcTable,
    trellis: Trellis,
    acoustic: Floats,
    last_column: int,
    last_extras: Floats,
    lattice_beam: Any,
    links: Links,
    token_of: Ints,
    node_of: Ints,
) -> tuple[int, int, int]:
    """Fill `links`, last column first; return the numbers of nodes, final nodes and links.

    extra[source] = min over arcs of extra[target] + (cost[source] + arc cost - cost[target]).
    acoustic is [frames, pdfs], and last_extras has a value for each token of the last column.
    `token_of` and `node_of` have a slot for each graph state, and need no clearing: a slot counts
    only if what it points to points back at its state.
    """
    limit = lattice_beam + _ROUNDING
    if len(last_extras) > len(links.node_tokens):
        return OUT_OF_ROOM, 0, 0
    nodes = used = begun = as_index(0)
    no_frame = as_index(-1)
    for i in range(len(last_extras)):
        if last_extras[i] <= limit:
            token = trellis.ends[last_column] + i
            links.node_tokens[nodes], links.node_extras[nodes] = token, last_extras[i]
            node_of[trellis.states[token]] = nodes
            nodes += 1
    num_finals = nodes
    _index_column(trellis, last_column, token_of)
    for column in range(last_column, -1, -1):
        # Epsilon links lower the extra costs of their own column: repeat until none changes.
        settled, changed = used, True
        while changed:
            nodes, used, changed = _link(
                epsilon, trellis, last_extras, np.float32(0), column, no_frame,
                begun, nodes, begun, settled, limit, links, token_of, node_of,
            )  # fmt: skip
            if nodes == OUT_OF_ROOM:
                return OUT_OF_ROOM, 0, 0
        if column == 0:
            break
        _index_column(trellis, column - 1, token_of)
        first, begun = begun, nodes
        nodes, used, _ = _link(
            emitting, trellis, acoustic[column - 1], trellis.shifts[column], column - 1,
            column - 1, first, nodes, begun, used, limit, links, token_of, node_of,
        )  # fmt: skip
        if nodes == OUT_OF_ROOM:
            return OUT_OF_ROOM, 0, 0
    return nodes, num_finals, used


@inner_kernel
def _index_column(trellis: Trellis, column: int, token_of: Ints) -> None:
    """token_of[state] = the state's token in this column; token_of is [states]."""
    states = trellis.states
    for token in range(np.uint64(trellis.ends[column]), np.uint64(trellis.ends[column + 1])):
        token_of[states[token]] = token


@inner_kernel
def _link(
    incoming: ArcTable,
    trellis: Trellis,
    acoustic: Floats,
    shift: Any,
    source_column: int,
    frame: int,
    first: int,
    nodes: int,
    source_nodes: int,
    used: int,
    limit: Any,
    links: Links,
    token_of: Ints,
    node_of: Ints,
) -> tuple[int, int, bool]:
    """Link nodes `first` to `nodes` to their predecessors, whose nodes begin at `source_nodes`.

    Returns the new numbers of nodes and links, and whether any extra cost fell. Epsilon arcs have
    the frame -1, and leave `acoustic` unread.
    """
    states, costs, offsets, arcs = trellis.states, trellis.costs, incoming.offsets, incoming.arcs
    node_tokens, node_extras = links.node_tokens, links.node_extras
    low, high = trellis.ends[source_column], trellis.ends[source_column + 1]
    changed = False
    for node in range(first, nodes):
        token = np.uint64(node_tokens[node])
        state = states[token]
        for a in range(np.uint64(offsets[state]), np.uint64(offsets[state + np.uint32(1)])):
            arc = arcs[a]
            before = token_of[arc.state]
            if not low <= before < high or states[before] != arc.state:
                continue
            emitted = acoustic[arc.pdf] if frame >= 0 else np.float32(0)
            slack = costs[before] + arc.cost + emitted - shift - costs[token]
            extra = node_extras[node] + (slack if slack > _ROUNDING else np.float32(0))
            if not extra <= limit:
                continue
            if nodes == len(node_tokens) or used == len(links.sources):
                return OUT_OF_ROOM, 0, False
            source = node_of[arc.state]
            if not source_nodes <= source < nodes or node_tokens[source] != before:
                source = node_of[arc.state] = nodes
                node_tokens[source], node_extras[source] = before, np.inf
                nodes += 1
            if extra < node_extras[source]:
                node_extras[source] = extra
                changed = True
            links.sources[used], links.targets[used] = source, node
            links.arc_ids[used], links.frames[used] = incoming.ids[a], frame
            used += 1
    return nodes, used, changed

"""Pruned determinisation on words, keeping one best alignment for each word sequence.

A state of the result is a subset: lattice nodes that one word sequence reaches just after its last
word, each with its cost. Subsets are expanded best first, and those that share their best node are
merged. That is an approximation, but it keeps the best path exact and the result small.
"""

import heapq
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic

from ivadapt.arrays import Floats, Ints
from ivadapt.jit import inner_kernel, kernel
from ivadapt.search.lattice_kernels import as_index

OUT_OF_ROOM = -1
_ROUNDING = 1e-6


class InputLattice(NamedTuple):
    """A topologically sorted lattice. `after` is each node's least cost to an end."""

    offsets: Ints
    targets: Ints
    words: Ints
    costs: Floats
    final_costs: Floats
    after: Floats


class Room(NamedTuple):
    """Space for the result. An arc's subset is `members[bounds[arc] : bounds[arc + 1]]`.

    Members are the source's word arcs, costed from the start; `anchors` names the best of each
    subset, or is -1 for an arc that ends the sentence. `targets` is -1 for those and for arcs
    never followed. A state's `ranks` entry, its earliest node, orders the result topologically.
    """

    sources: Ints
    targets: Ints
    anchors: Ints
    bounds: Ints
    ranks: Ints
    members: Ints
    costs: Floats
    member_costs: Floats


@intrinsic
def trailing_zeros(typing_context: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], context.get_constant(types.boolean, False))

    return bits(bits), generate


@kernel
def determinize(source: InputLattice, beam: float, max_states: int, room: Room) -> tuple[int, int]:
    """Fill `room`; return the numbers of states and arcs. Past `max_states` the beam closes.

    A word's successor subset is the targets of its arcs from the subset's epsilon closure, each
    at its least cost. The source has [N] nodes and [A] arcs.
    """
    num_nodes = len(source.after)
    reached = np.full(num_nodes, np.inf)
    live = np.zeros(num_nodes // 64 + 1, np.int64)
    state_of = np.full(num_nodes, -1, np.int32)
    found, found_costs = np.empty(len(source.words), np.int32), np.empty(len(source.words))
    arc_of_word = np.full(len(source.words) + 1, -1, np.int32)
    limit = source.after[0] + beam + _ROUNDING
    queue = [(source.after[0], -1)]
    states = arcs = room.bounds[0] = as_index(0)
    while len(queue) and queue[0][0] <= limit:
        total, arc = heapq.heappop(queue)
        node = rank = as_index(0)
        if arc < 0:
            reached[0], live[0] = 0, 1
        else:
            node = rank = source.targets[room.anchors[arc]]
            known = state_of[node]
            if known >= 0 and room.ranks[known] > room.ranks[room.sources[arc]]:
                room.targets[arc] = known
                continue
            room.targets[arc] = states
            for member in range(room.bounds[arc], room.bounds[arc + 1]):
                target = source.targets[room.members[member]]
                reached[target] = min(reached[target], room.member_costs[member])
                live[target >> 6] |= 1 << (target & 63)
                rank = min(rank, target)
        if state_of[node] < 0:
            state_of[node] = states
        if states == max_states:
            limit = min(limit, total + _ROUNDING)
        count, ending = _close(source, rank, limit, reached, live, found, found_costs)
        if max(arcs, room.bounds[arcs]) + count + 2 >= len(room.members):
            return OUT_OF_ROOM, 0
        room.ranks[states], so_far = rank, total - source.after[node]
        first, arcs = arcs, _group(source, found, found_costs, count, arcs, arc_of_word, room)
        for new in range(first, arcs):
            heapq.heappush(queue, (room.costs[new], new))
            room.costs[new] -= source.after[source.targets[room.anchors[new]]]
        if ending <= limit:
            room.anchors[arcs], room.costs[arcs] = -1, ending
            room.bounds[arcs + 1] = room.bounds[arcs]
            arcs += 1
        for new in range(first, arcs):
            room.sources[new], room.targets[new] = states, -1
            room.costs[new] -= so_far
        states += 1
    return states, arcs


@inner_kernel
def _close(
    source: InputLattice,
    earliest: int,
    limit: float,
    reached: Floats,
    live: Ints,
    found: Ints,
    found_costs: Floats,
) -> tuple[int, float]:
    """Follow wordless arcs from the `live` nodes, a bit each, in order, and clear them.

    Returns how many word arcs were found on the way, and the least cost of ending without one.
    """
    offsets, targets, words, costs, final_costs, after = source
    count, ending = 0, np.inf
    for block in range(earliest >> 6, len(live)):
        while live[block]:
            node = np.uint64(block * 64 + trailing_zeros(live[block]))  # type: ignore
            live[block] &= live[block] - 1
            so_far, reached[node] = reached[node], np.inf
            ending = min(ending, so_far + final_costs[node])
            for arc in range(np.uint64(offsets[node]), np.uint64(offsets[node + np.uint64(1)])):
                target, cost = np.uint32(targets[arc]), so_far + costs[arc]
                if not cost + after[target] <= limit:
                    continue
                if words[arc]:
                    found[count], found_costs[count] = arc, cost
                    count += 1
                else:
                    reached[target] = min(reached[target], cost)
                    live[target >> 6] |= 1 << np.int64(target & 63)
    return count, ending


@inner_kernel
def _group(
    source: InputLattice,
    found: Ints,
    found_costs: Floats,
    count: int,
    first: int,
    arc_of_word: Ints,
    room: Room,
) -> int:
    """Make an arc, from `first` on, of each word found; its cost is that of its best full path."""
    arcs = first
    for i in range(count):
        word = source.words[found[i]]
        if arc_of_word[word] < first:
            arc_of_word[word] = arcs
            room.costs[arcs], room.bounds[arcs + 1] = np.inf, 0
            arcs += 1
        arc = arc_of_word[word]
        room.bounds[arc + 1] += 1
        total = found_costs[i] + source.after[source.targets[found[i]]]
        if total < room.costs[arc]:
            room.costs[arc], room.anchors[arc] = total, found[i]
    start = room.bounds[first]
    for arc in range(first, arcs):
        start, room.bounds[arc + 1] = start + room.bounds[arc + 1], start
    for i in range(count):
        arc = arc_of_word[source.words[found[i]]]
        slot = room.bounds[arc + 1]
        room.members[slot], room.member_costs[slot] = found[i], found_costs[i]
        room.bounds[arc + 1] += 1
    return arcs

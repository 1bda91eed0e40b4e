"""Exact pruned determinisation on words, with each word sequence's best alignment.

Costs are *extra* costs: what an arc adds to the best path through its source. They are never
negative, and a node's best arc adds exactly 0, so pruning cannot leave a dead end.

A state of the result is a tree of best paths: those that speak one word sequence, and stop short
of the next word. States are made best first, and their trees are pruned by the beam. A tree's
*root* is the last node that all its paths share, and the state's arcs hold the frames from there
on. All that can follow is fixed by the root and the words spoken since, which number `lag`. So a
new tree whose trunk passes through an earlier state's root, and then speaks the same words, adds
nothing to that state, and its arc leads there.
"""

import heapq
from typing import Any, NamedTuple

import numpy as np

from ivadapt.arrays import Floats, Ints
from ivadapt.jit import inner_kernel, kernel
from ivadapt.search.determinize import OUT_OF_ROOM, trailing_zeros
from ivadapt.search.lattice_kernels import as_index

ENDING = -2  # the target of an arc that stands for a final weight
_INF = np.float32(np.inf)
_ONE = np.uint32(1)

# A path to `node`: its last arc, and the token before it, whose number is lower. Token 0 is empty.
TOKEN = np.dtype([("parent", "i4"), ("arc", "i4"), ("node", "i4"), ("mark", "i4")])
# A path that has just taken a word's arc. `next` is another that took the same word, or -1.
MEMBER = np.dtype([("parent", "i4"), ("arc", "i4"), ("next", "i4"), ("extra", "f4")])
# `arc` made the state, and `next` is an earlier state rooted at the same node, or -1.
STATE = np.dtype([("root", "i4"), ("node", "i4"), ("lag", "i4"), ("arc", "i4"), ("next", "i4")])
# `target` is -1 until the arc is followed. Its transition-ids are `ids[first : first + length]`.
ARC = np.dtype(
    [(name, "i4") for name in ("source", "target", "word", "members", "first", "length")]
    + [(name, "f4") for name in ("extra", "graph", "acoustic")]
)
# The best path so far to a node of the tree that is growing.
NODE = np.dtype([("parent", "i4"), ("arc", "i4"), ("extra", "f4")])


class Source(NamedTuple):
    """A sorted lattice. Node n owns arcs `offsets[n] : offsets[n + 1]`; words count from 1."""

    offsets: Ints
    targets: Ints
    words: Ints
    extras: Floats
    final_extras: Floats
    transition_ids: Ints
    graph_costs: Floats
    acoustic_costs: Floats
    finals: Floats


class Room(NamedTuple):
    """Arrays of the records above, all of one length, and four times as many `ids`."""

    tokens: np.ndarray
    members: np.ndarray
    states: np.ndarray
    arcs: np.ndarray
    ids: Ints


@kernel
def determinize(source: Source, beam: float, max_tokens: int, room: Room) -> tuple[int, int, Any]:
    """Fill `room`; return the numbers of states and arcs, and the beam that was reached.

    Arc 0 leads into the start state. Past `max_tokens`, only the paths under way are finished.
    """
    tokens, members, states, arcs, _ = room
    num_nodes, limit = len(source.final_extras), np.float32(beam)
    nodes, live = np.empty(num_nodes, NODE), np.zeros(num_nodes // 64 + 1, np.int64)
    for node in range(num_nodes):
        nodes[node].extra = _INF
    state_at, arc_of_word = np.full(num_nodes, -1, np.int32), np.zeros(len(source.words) + 1, "i4")
    num_tokens = num_members = num_states = num_ids = as_index(0)
    num_arcs, arcs[0].members, arcs[0].word = as_index(1), -1, 0
    queue = [(np.float32(0), as_index(0))]
    while len(queue) and queue[0][0] <= limit:
        extra, arc = heapq.heappop(queue)
        if num_tokens > max_tokens:
            limit = extra
        most = max(num_tokens, num_members, num_arcs, num_ids // 4)
        if most + num_nodes + len(source.words) >= len(tokens):
            return OUT_OF_ROOM, 0, 0.0
        new_tokens, new_members, ending = _grow(
            source, room, arcs[arc].members, limit, nodes, live, num_tokens, num_members
        )
        earliest = as_index(states[arcs[arc].source].root if arc else 0)
        leaf = as_index(members[num_members].parent) if new_members > num_members else ending
        root = _common_root(room, earliest, leaf, ending, num_members, new_members, arc)
        # The start state has no arc to hold the frames before a later root.
        root, lag, target = _find_state(
            source, room, state_at, arc, leaf, root * (arc > 0), earliest
        )
        if arc:
            num_ids = _spell(source, room, arc, root, earliest, num_ids)
        if target >= 0:
            arcs[arc].target = target
            continue
        node, state = tokens[root].node, states[num_states]
        state.root, state.node, state.lag, state.arc = root, node, lag, arc
        state.next, state_at[node], arcs[arc].target = state_at[node], num_states, num_states
        first = num_arcs
        for member in range(num_members, new_members):
            word = source.words[members[member].arc]
            if arc_of_word[word] < first:
                arc_of_word[word], new = num_arcs, arcs[num_arcs]
                new.source, new.target, new.word = num_states, -1, word
                new.members, new.extra = -1, _INF
                num_arcs += 1
            new = arcs[arc_of_word[word]]
            members[member].next, new.members = new.members, member
            new.extra = min(new.extra, members[member].extra)
        for fresh in range(first, num_arcs):
            heapq.heappush(queue, (arcs[fresh].extra, fresh))
        if ending >= 0:
            new, node = arcs[num_arcs], tokens[ending].node
            num_ids = _spell(source, room, num_arcs, ending, root, num_ids)
            new.source, new.target = num_states, ENDING
            new.graph += source.finals[node, 0]
            new.acoustic += source.finals[node, 1]
            num_arcs += 1
        num_tokens, num_members, num_states = new_tokens, new_members, num_states + 1
    return num_states, num_arcs, limit


@inner_kernel
def _grow(
    source: Source,
    room: Room,
    member: int,
    limit: Any,
    nodes: np.ndarray,
    live: Ints,
    num_tokens: int,
    num_members: int,
) -> tuple[int, int, int]:
    """Grow a tree from a list of members, or from the start: extra(m) = min extra(n) + extra(arc).

    Wordless arcs are followed in the order of the nodes, which `live` marks with a bit each.
    Returns the new numbers of tokens and members, and the best token that ends, or -1.
    """
    offsets, targets, words, extras, final_extras = source[:5]
    tokens, members = room.tokens, room.members
    block, last = len(live), 0
    if member < 0:
        nodes[0].parent, nodes[0].arc, nodes[0].extra, live[0], block = -1, -1, 0, 1, 0
    while member >= 0:
        path = members[member]
        target, member = targets[path.arc], path.next
        if path.extra < nodes[target].extra and path.extra <= limit:
            best = nodes[target]
            best.parent, best.arc, best.extra = path.parent, path.arc, path.extra
            live[target >> 6] |= 1 << (target & 63)
            block, last = min(block, target >> 6), max(last, target >> 6)
    ending, least = as_index(-1), _INF
    while block <= last:
        if not live[block]:
            block += 1
            continue
        node = np.uint32(block * 64 + trailing_zeros(live[block]))  # type: ignore
        live[block] &= live[block] - 1
        token, best = tokens[num_tokens], nodes[node]
        token.parent, token.arc, token.node, token.mark = best.parent, best.arc, node, -1
        so_far, best.extra = best.extra, _INF
        if so_far + final_extras[node] < least:
            ending, least = num_tokens, so_far + final_extras[node]
        for arc in range(np.uint64(offsets[node]), np.uint64(offsets[node + _ONE])):
            extra, after = so_far + extras[arc], np.uint32(targets[arc])
            if extra > limit:
                continue
            if words[arc]:
                path = members[num_members]
                path.parent, path.arc, path.extra = num_tokens, arc, extra
                num_members += 1
            elif extra < nodes[after].extra:
                best = nodes[after]
                best.parent, best.arc, best.extra = num_tokens, arc, extra
                live[after >> 6] |= 1 << np.int64(after & 63)
                last = max(last, as_index(after >> 6))
        num_tokens += 1
    return num_tokens, num_members, ending if least <= limit else -1


@inner_kernel
def _common_root(
    room: Room, earliest: int, leaf: int, ending: int, first: int, end: int, mark: int
) -> int:
    """The last token before `leaf`, `ending` and members `first` to `end`, or equal to them."""
    tokens, root, token = room.tokens, leaf, leaf
    while token >= earliest:
        tokens[token].mark, token = mark, tokens[token].parent
    for member in range(first, end + (ending >= 0)):
        token = room.members[member].parent if member < end else ending
        while tokens[token].mark != mark:
            tokens[token].mark, token = mark, tokens[token].parent
        root = min(root, token)
    return root


@inner_kernel
def _find_state(
    source: Source, room: Room, state_at: Ints, arc: int, leaf: int, root: int, earliest: int
) -> tuple[int, int, int]:
    """The token, lag and number of a state on the trunk; without one, those of `root` and -1."""
    found, token, lag = (root, as_index(0), as_index(-1)), leaf, as_index(0)
    while token >= earliest:
        if token == root:
            found = root, lag, as_index(-1)
        state = as_index(state_at[room.tokens[token].node] if token <= root else -1)
        while state >= 0:
            same, ours, theirs = room.states[state].lag == lag, arc, room.states[state].arc
            for _ in range(lag * same):
                same &= room.arcs[ours].word == room.arcs[theirs].word
                ours = room.states[room.arcs[ours].source].arc
                theirs = room.states[room.arcs[theirs].source].arc
            if same:
                found = token, lag, state
            state = room.states[state].next
        lag += token > 0 and source.words[room.tokens[token].arc] != 0
        token = room.tokens[token].parent
    return found


@inner_kernel
def _spell(source: Source, room: Room, arc: int, token: int, earliest: int, first: int) -> int:
    """Give `arc` the costs and the transition-ids, last first, from `earliest` to `token`."""
    end, graph, acoustic = first, 0.0, 0.0
    while token > earliest:
        step, token = room.tokens[token].arc, room.tokens[token].parent
        room.ids[end] = source.transition_ids[step]
        end += source.transition_ids[step] != 0
        graph += source.graph_costs[step]
        acoustic += source.acoustic_costs[step]
    spelt = room.arcs[arc]
    spelt.first, spelt.length, spelt.graph, spelt.acoustic = first, end - first, graph, acoustic
    return end

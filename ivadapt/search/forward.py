"""The forward half of the beam search.

A token is only a graph state and a cost. It has no back-pointer, so following an arc is a
minimum without a branch; `backward` finds the arcs again, for the few tokens that matter.
"""

from typing import Any, NamedTuple

import numpy as np

from ivadapt.arrays import Floats, Ints
from ivadapt.jit import inner_kernel, kernel
from ivadapt.search.graph import ArcTable, SearchGraph
from ivadapt.search.lattice_kernels import as_index

_INF = np.float32(np.inf)
_BEAM_SLACK = np.float32(0.5)
_HISTOGRAM_BINS = 512
# Looked up, because the compiler would turn a choice between the two into a branch.
_PENALTIES = np.array([np.inf, 0], np.float32)
_BEFORE_START = -1
_ONE = np.uint64(1)


class Trellis(NamedTuple):
    """The tokens of a window of frames. Column c lies between frames c - 1 and c.

    Its tokens are `ends[c]` to `ends[c + 1]`, with costs relative to `shifts[c]`, and `widths[c]`
    is the beam that pruning left it.
    """

    states: Ints
    costs: Floats
    ends: Ints
    shifts: Floats
    widths: Floats


class Scratch(NamedTuple):
    """Working space. Between frames `best` is all infinite, and `queued` and `opens` all zero.

    Five arrays have a slot for each graph state, three for each emitting arc, and one spare.
    """

    best: Floats
    touched: Ints
    waiting: Ints
    queued: Ints
    token_costs: Floats
    opens: Ints
    arc_targets: Ints
    arc_costs: Floats
    histogram: Ints

    @classmethod
    def for_graph(cls, graph: SearchGraph) -> "Scratch":
        states, arcs = len(graph.finals) + 1, len(graph.emitting.arcs) + 1
        return cls(
            np.full(states, np.inf, np.float32), np.empty(states, np.uint32),
            np.empty(states, np.uint32), np.zeros(states, np.uint8), np.empty(states, np.float32),
            np.zeros(arcs, np.uint8), np.empty(arcs, np.uint32), np.empty(arcs, np.float32),
            np.empty(_HISTOGRAM_BINS + 1, np.int32),
        )  # fmt: skip


def begin(graph: SearchGraph, trellis: Trellis, scratch: Scratch, beam: Any) -> None:
    """Fill column 0 with what the start state reaches without a frame."""
    trellis.states[0], scratch.best[graph.start], trellis.ends[0] = graph.start, 0, 0
    advance(graph, trellis, scratch, np.zeros((0, 0), np.float32), _BEFORE_START, beam, 0, 0)


def advance(
    graph: SearchGraph,
    trellis: Trellis,
    scratch: Scratch,
    acoustic: Floats,
    column: int,
    beam: Any,
    max_active: int,
    final_column: int,
) -> int:
    """Consume rows of `acoustic` (scaled costs) from `column` on; return the column reached.

    Stops early if the trellis is full, or if no token survives.
    """
    limits = beam, max_active, final_column
    return _advance(graph.emitting, graph.epsilon, trellis, scratch, acoustic, column, *limits)


@kernel
def _advance(
    emitting: ArcTable,
    epsilon: ArcTable,
    trellis: Trellis,
    scratch: Scratch,
    acoustic: Floats,
    column: int,
    beam: Any,
    max_active: int,
    final_column: int,
) -> int:
    """cost[c + 1, target] = min over arcs of cost[c, source] + arc cost + acoustic[c, pdf].

    Then the same over epsilon arcs, without a frame. acoustic is [frames, pdfs].
    """
    best, touched = scratch.best, scratch.touched
    if column == _BEFORE_START:
        column, trellis.widths[0] = as_index(0), beam
        _close_column(epsilon, trellis, scratch, column, as_index(1), _INF, np.float32(0))
    while column < len(acoustic) and trellis.ends[column + 1] + len(best) < len(trellis.states):
        # Final states may lie far behind the best token, so the last frame is pruned by beam alone.
        is_last = column + 1 == final_column
        width = beam if is_last else min(beam, trellis.widths[column] + _BEAM_SLACK)
        count, lowest = _emit(emitting, trellis, scratch, acoustic[column], column, width)
        if count == 0:
            break
        if count > max_active and not is_last:
            width = _narrow(best, touched[:count], lowest, width, max_active, scratch.histogram)
        cutoff = lowest + width
        used = np.uint64(trellis.ends[column + 1])
        for i in range(np.uint64(count)):
            state = touched[i]
            cost, trellis.states[used] = best[state], state
            used += np.uint64(cost <= cutoff)
            best[state] = cost + _PENALTIES[np.uint8(cost <= cutoff)]
        column += 1
        _close_column(epsilon, trellis, scratch, column, as_index(used), cutoff, lowest)
        trellis.widths[column] = width
    return column


@inner_kernel
def _emit(
    emitting: ArcTable,
    trellis: Trellis,
    scratch: Scratch,
    acoustic: Floats,
    column: int,
    width: Any,
) -> tuple[int, Any]:
    """Follow a column's emitting arcs; return how many states they reach, and the least cost.

    best[target] = min of token cost + arc cost + acoustic[pdf]; acoustic is [pdfs], best [states].
    A loop over each token's few arcs would end at a mispredicted branch, so the arcs of all tokens
    are laid end to end, with a mark in `opens` where a token's begin.
    """
    offsets, arcs = emitting.offsets, emitting.arcs
    best, touched, skips, _, token_costs, opens, arc_targets, arc_costs, _ = scratch
    states, costs = trellis.states, trellis.costs
    owner = total = leader = np.uint64(0)
    least = _INF
    for token in range(np.uint64(trellis.ends[column]), np.uint64(trellis.ends[column + 1])):
        first, end = offsets[states[token]], offsets[states[token] + np.uint32(1)]
        skips[owner + _ONE], token_costs[owner + _ONE], opens[total] = (
            first - total,
            costs[token],
            1,
        )
        owner += np.uint64(end != first)
        total += np.uint64(end - first)
        if costs[token] <= 0:
            leader, least = np.uint64(states[token]), costs[token]
    opens[total] = 0
    # A token at or below the column's shift goes first, so that the cutoff is tight from the start.
    lowest = _INF
    for a in range(offsets[leader], offsets[leader + _ONE]):
        lowest = min(lowest, least + arcs[a].cost + acoustic[arcs[a].pdf])
    owner = kept = np.uint64(0)
    for position in range(total):
        owner += opens[position]
        opens[position] = 0
        arc = arcs[np.uint32(position + skips[owner])]
        cost = token_costs[owner] + arc.cost + acoustic[arc.pdf]
        arc_targets[kept], arc_costs[kept] = arc.state, cost
        kept += np.uint64(cost < lowest + width)
        lowest = cost if cost < lowest else lowest
    count = np.uint64(0)
    for position in range(kept):
        state, cost = arc_targets[position], arc_costs[position]
        before = best[state]
        best[state] = cost if cost < before else before
        touched[count] = state
        count += np.uint64(before == _INF)
    return as_index(count), lowest


@inner_kernel
def _narrow(
    best: Floats, touched: Ints, lowest: Any, width: Any, max_active: int, histogram: Ints
) -> Any:
    """The beam, at most `width`, that keeps `max_active` tokens, to the nearest bin."""
    for position in range(len(histogram)):
        histogram[position] = 0
    per_cost = np.float32(_HISTOGRAM_BINS) / width
    for state in touched:
        position = (best[state] - lowest) * per_cost
        histogram[np.uint32(position if position < _HISTOGRAM_BINS else _HISTOGRAM_BINS)] += 1
    kept = 0
    for position in range(_HISTOGRAM_BINS):
        kept += histogram[position]
        if kept > max_active:
            return np.float32(position) / per_cost
    return width


@inner_kernel
def _close_column(
    epsilon: ArcTable,
    trellis: Trellis,
    scratch: Scratch,
    column: int,
    used: int,
    cutoff: Any,
    shift: Any,
) -> None:
    """Follow epsilon arcs from the column's tokens, then move their costs into the trellis.

    best[target] = min(best[target], best[source] + arc cost), in waves until none falls.
    """
    offsets, arcs = epsilon.offsets, epsilon.arcs
    states, costs, best, queued = trellis.states, trellis.costs, scratch.best, scratch.queued
    wave, next_wave = scratch.touched, scratch.waiting
    first, end, size = np.uint64(trellis.ends[column]), np.uint64(used), np.uint64(0)
    for token in range(first, end):
        state = wave[size] = states[token]
        size += np.uint64(offsets[state + np.uint32(1)] != offsets[state])
    while size:
        for position in range(size):
            queued[wave[position]] = 0
        next_size = np.uint64(0)
        for position in range(size):
            state = wave[position]
            for a in range(np.uint64(offsets[state]), np.uint64(offsets[state + np.uint32(1)])):
                target, cost = arcs[a].state, best[state] + arcs[a].cost
                before = best[target]
                cost += _PENALTIES[np.uint8(cost <= cutoff)]
                best[target] = cost if cost < before else before
                states[end] = next_wave[next_size] = target
                end += np.uint64((cost < before) & (before == _INF))
                goes_on = offsets[target + np.uint32(1)] != offsets[target]
                joins = np.uint8((cost < before) & goes_on & (queued[target] == 0))
                queued[target] |= joins
                next_size += joins
        wave, next_wave, size = next_wave, wave, next_size
    for token in range(first, end):
        costs[token] = best[states[token]] - shift
        best[states[token]] = _INF
    trellis.ends[column + 1] = end
    trellis.shifts[column] = shift

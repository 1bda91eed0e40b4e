"""The forward half of the beam search.

A token is only a graph state and a cost. It has no back-pointer, so following an arc is a
minimum without a branch; `backward` finds the arcs again, for the few tokens that matter.
"""

from typing import Any, NamedTuple

import numpy as np

from ivadapt.arrays import Floats, Ints
from ivadapt.jit import kernel
from ivadapt.search.graph import SearchGraph

_INF = np.float32(np.inf)
_BEAM_SLACK = np.float32(0.5)
_HISTOGRAM_BINS = 512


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
    """One slot a graph state. `best` is all infinite between frames."""

    best: Floats
    touched: Ints
    queued: Ints


@kernel
def begin(graph: SearchGraph, trellis: Trellis, scratch: Scratch, beam: Any) -> None:
    """Fill column 0 with what the start state reaches without a frame."""
    trellis.states[0] = graph.start
    scratch.best[graph.start] = 0
    trellis.ends[0] = 0
    _close_column(graph, trellis, scratch, 0, 1, _INF, np.float32(0))
    trellis.widths[0] = beam


@kernel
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
    best, touched = scratch.best, scratch.touched
    histogram = np.empty(_HISTOGRAM_BINS + 1, np.int32)
    while column < len(acoustic) and trellis.ends[column + 1] + len(best) < len(trellis.states):
        # Final states may lie far behind the best token, so the last frame is pruned by beam alone.
        is_last = column + 1 == final_column
        width = beam if is_last else min(beam, trellis.widths[column] + _BEAM_SLACK)
        count, lowest = _emit(graph, trellis, scratch, acoustic[column], column, width)
        if count == 0:
            break
        if count > max_active and not is_last:
            width = _narrow(best, touched[:count], lowest, width, max_active, histogram)
        cutoff = lowest + width
        used = np.uint64(trellis.ends[column + 1])
        for i in range(count):
            state = touched[i]
            keep = best[state] <= cutoff
            trellis.states[used] = state
            used += np.uint64(keep)
            best[state] = best[state] if keep else _INF
        column += 1
        _close_column(graph, trellis, scratch, column, np.int64(used), cutoff, lowest)
        trellis.widths[column] = width
    return column


@kernel
def _emit(
    graph: SearchGraph,
    trellis: Trellis,
    scratch: Scratch,
    acoustic: Floats,
    column: int,
    width: Any,
) -> tuple[int, Any]:
    """Follow the emitting arcs of a column; return how many states they reach, and the least cost."""
    offsets, arcs = graph.emitting.offsets, graph.emitting.arcs
    states, costs, best, touched = trellis.states, trellis.costs, scratch.best, scratch.touched
    first, end = trellis.ends[column], trellis.ends[column + 1]
    # The best token goes first, so that the cutoff is tight from the start.
    leader = first + np.argmin(costs[first:end])
    lowest = _INF
    for a in range(offsets[states[leader]], offsets[states[leader] + 1]):
        lowest = min(lowest, costs[leader] + arcs[a].cost + acoustic[arcs[a].pdf])
    count = np.uint64(0)
    for token in range(np.uint64(first), np.uint64(end)):
        state, so_far = states[token], costs[token]
        cutoff = lowest + width
        for a in range(np.uint64(offsets[state]), np.uint64(offsets[state + np.uint32(1)])):
            arc = arcs[a]
            cost = so_far + arc.cost + acoustic[arc.pdf]
            cost = cost if cost < cutoff else _INF
            before = best[arc.state]
            best[arc.state] = cost if cost < before else before
            touched[count] = arc.state
            count += np.uint64((before == _INF) & (cost < _INF))
            lowest = cost if cost < lowest else lowest
    return np.int64(count), lowest  # type: ignore[return-value]


@kernel
def _narrow(
    best: Floats, touched: Ints, lowest: Any, width: Any, max_active: int, histogram: Ints
) -> Any:
    """The beam, at most `width`, that keeps `max_active` tokens, to the nearest bin."""
    histogram[:] = 0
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


@kernel
def _close_column(
    graph: SearchGraph,
    trellis: Trellis,
    scratch: Scratch,
    column: int,
    used: int,
    cutoff: Any,
    shift: Any,
) -> None:
    """Follow epsilon arcs from the column's tokens, then move their costs into the trellis."""
    offsets, arcs = graph.epsilon.offsets, graph.epsilon.arcs
    states, best, stack, queued = trellis.states, scratch.best, scratch.touched, scratch.queued
    first = trellis.ends[column]
    depth = np.uint64(0)
    for token in range(np.uint64(first), np.uint64(used)):
        state = states[token]
        stack[depth] = state
        depth += np.uint64(offsets[state + np.uint32(1)] != offsets[state])
    for waiting in range(depth):
        queued[stack[waiting]] = 1
    while depth:
        depth -= np.uint64(1)
        state = stack[depth]
        queued[state] = 0
        for a in range(np.uint64(offsets[state]), np.uint64(offsets[state + np.uint32(1)])):
            target, cost = arcs[a].state, best[state] + arcs[a].cost
            if cost > cutoff or cost >= best[target]:
                continue
            if best[target] == _INF:
                states[used] = target
                used += 1
            best[target] = cost
            if offsets[target + np.uint32(1)] != offsets[target] and not queued[target]:
                queued[target] = 1
                stack[depth] = target
                depth += np.uint64(1)
    for token in range(np.uint64(first), np.uint64(used)):
        trellis.costs[token] = best[states[token]] - shift
        best[states[token]] = _INF
    trellis.ends[column + 1] = used
    trellis.shifts[column] = shift

"""Loops over acyclic graphs: sorting their arcs [A], and passes over sorted arcs and states [S]."""

import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from ivadapt.arrays import Floats, Ints
from ivadapt.jit import kernel

# A kernel that is passed a bare constant is compiled once more, for that very value.
as_index = cast(Callable[[Any], int], np.int64)


@kernel
def group_by(keys: Ints, num_keys: int) -> tuple[Ints, Ints]:
    """A counting sort of keys [N]: those equal to k are `order[offsets[k] : offsets[k + 1]]`."""
    offsets = np.zeros(num_keys + 1, np.int64)
    for key in keys:
        offsets[key + 1] += 1
    free = np.empty(num_keys, np.int64)
    for key in range(num_keys):
        free[key] = offsets[key]
        offsets[key + 1] += offsets[key]
    order = np.empty(len(keys), np.int32)
    for item in range(len(keys)):
        order[free[keys[item]]] = item
        free[keys[item]] += 1
    return offsets, order


@kernel
def topological_order(num_states: int, sources: Ints, targets: Ints) -> Ints:
    """Kahn's order for arcs [A]: a state follows its sources. A cycle's states are left out."""
    offsets, arcs = group_by(sources, num_states)
    waiting = np.zeros(num_states, np.int32)
    for target in targets:
        waiting[target] += 1
    order = np.empty(num_states, np.int32)
    placed = 0
    for state in range(num_states):
        if waiting[state] == 0:
            order[placed] = state
            placed += 1
    visited = 0
    while visited < placed:
        state = order[visited]
        visited += 1
        for position in range(offsets[state], offsets[state + 1]):
            target = targets[arcs[position]]
            waiting[target] -= 1
            if waiting[target] == 0:
                order[placed] = target
                placed += 1
    return order[:placed]


@kernel
def frames_before(
    start: int, num_states: int, sources: Ints, targets: Ints, transition_ids: Ints
) -> tuple[Ints, bool]:
    """frames[target] = frames[source] + 1 for an emitting arc: [S], with -1 where not reached.

    The last value is false if two paths reach a state after different numbers of frames.
    """
    frames = np.full(num_states, -1, np.int32)
    frames[start] = 0
    consistent = True
    for arc in range(len(sources)):
        if frames[sources[arc]] >= 0:
            frame, known = frames[sources[arc]] + (transition_ids[arc] != 0), frames[targets[arc]]
            consistent &= (known < 0) | (known == frame)
            frames[targets[arc]] = frame
    return frames, consistent


@kernel
def distinct_pairs(
    by_frame: Ints, arc_frames: Ints, transition_ids: Ints, pdf_of_id: Ints, num_pdfs: int
) -> tuple[Ints, Ints, Ints]:
    """The frame and a transition-id of each distinct (frame, pdf) pair, and each arc's pair."""
    frames = np.empty(len(by_frame), np.int32)
    ids = np.empty(len(by_frame), np.int32)
    of_arc = np.full(len(by_frame), -1, np.int32)
    latest = np.full(num_pdfs, -1, np.int32)
    used = 0
    for arc in by_frame:
        if transition_ids[arc] == 0:
            continue
        pdf = pdf_of_id[transition_ids[arc]]
        if latest[pdf] < 0 or frames[latest[pdf]] != arc_frames[arc]:
            latest[pdf] = used
            frames[used], ids[used] = arc_frames[arc], transition_ids[arc]
            used += 1
        of_arc[arc] = latest[pdf]
    return frames[:used], ids[:used], of_arc


@kernel
def best_costs(
    sources: Ints, targets: Ints, costs: Floats, final_costs: Floats
) -> tuple[Floats, Floats]:
    """before[target] = min(before[source] + cost); after[source] = min(cost + after[target])."""
    before = np.full(len(final_costs), np.inf)
    before[0] = 0
    for arc in range(len(costs)):
        before[targets[arc]] = min(before[targets[arc]], before[sources[arc]] + costs[arc])
    after = final_costs.copy()
    for arc in range(len(costs) - 1, -1, -1):
        after[sources[arc]] = min(after[sources[arc]], after[targets[arc]] + costs[arc])
    return before, after


@kernel
def best_path(
    sources: Ints, targets: Ints, costs: Floats, final_costs: Floats
) -> tuple[Ints, float]:
    """after[source] = min of cost + after[target]; the best path's arcs, and its cost."""
    after = final_costs.copy()
    next_arc = np.full(len(after), -1, np.int32)
    for arc in range(len(costs) - 1, -1, -1):
        cost = after[targets[arc]] + costs[arc]
        if cost < after[sources[arc]]:
            after[sources[arc]], next_arc[sources[arc]] = cost, arc
    path = np.empty(len(after), np.int32)
    state, length = 0, 0
    while next_arc[state] >= 0:
        path[length] = next_arc[state]
        state = targets[next_arc[state]]
        length += 1
    return path[:length], after[0]


@kernel
def arc_posteriors(sources: Ints, targets: Ints, costs: Floats, final_costs: Floats) -> Floats:
    """Forward-backward, with one exponential an arc.

    beta[source] = sum of exp(-cost) beta[target]; an arc then takes its share of reached[source].
    Costs are first pushed by the best cost to an end, so that no arc has odds above 1. Each
    state's sum is kept as a mantissa and a power of two, since path counts overflow a double.
    """
    _, after = best_costs(sources, targets, costs, final_costs)
    odds = np.zeros(len(costs))
    mass = np.zeros(len(after))
    powers = np.zeros(len(after), np.int32)
    for state in range(len(after)):
        if final_costs[state] < np.inf:
            mass[state] = math.exp(after[state] - final_costs[state])
    for arc in range(len(costs) - 1, -1, -1):
        source, target = sources[arc], targets[arc]
        if after[target] + costs[arc] == np.inf:
            continue
        odds[arc] = math.exp(after[source] - after[target] - costs[arc]) * mass[target]
        if powers[target] > powers[source]:
            mass[source] = math.ldexp(mass[source], powers[source] - powers[target])
            powers[source] = powers[target]
        mass[source] += _rescale(odds[arc], powers[target] - powers[source])
        if mass[source] > 2.0**200:
            mass[source] /= 2.0**200
            powers[source] += 200
    reached = np.zeros(len(after))
    reached[0] = 1
    for arc in range(len(costs)):
        source, target = sources[arc], targets[arc]
        if odds[arc] > 0:
            share = _rescale(odds[arc], powers[target] - powers[source]) / mass[source]
            odds[arc] = reached[source] * share
            reached[target] += odds[arc]
    return odds


@kernel
def _rescale(value: float, power: int) -> float:
    """value * 2 ** power."""
    return value if power == 0 else math.ldexp(value, power)

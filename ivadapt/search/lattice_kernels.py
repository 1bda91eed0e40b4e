"""The loops behind `SortedLattice`. Unless said otherwise, arcs come in topological order."""

import math

import numpy as np

from ivadapt.arrays import Floats, Ints
from ivadapt.jit import kernel


@kernel
def frames_before(
    start: int, num_states: int, sources: Ints, targets: Ints, transition_ids: Ints
) -> tuple[Ints, bool]:
    """The number of frames before each state, or -1 if `start` does not reach it.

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
    """The cost of the best way to each state, and of the best way from it to an end."""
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
    """The arcs of the cheapest path, and its cost."""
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
    return value if power == 0 else math.ldexp(value, power)

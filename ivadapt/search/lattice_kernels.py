"""Loops over acyclic graphs: sorting their arcs [A], and passes over sorted arcs and states [S]."""

import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from ivadapt.arrays import Floats, Ints
from ivadapt.jit import inner_kernel, kernel

# A kernel that is passed a bare constant is compiled once more, for that very value.
as_index = cast(Callable[[Any], int], np.int64)


def group_by(keys: Ints, num_keys: int) -> tuple[Ints, Ints]:
    """A counting sort of keys [N]: those equal to k are `order[offsets[k] : offsets[k + 1]]`."""
    offsets, order = np.zeros(num_keys + 2, np.int64), np.empty(len(keys), np.int32)
    _sort_by_counting(keys, offsets, order)
    return offsets[:-1], order


@kernel
def _sort_by_counting(keys: Ints, offsets: Ints, order: Ints) -> None:
    """offsets[k + 1] is first where the keys k begin, and moves on to where they end."""
    for item in range(len(keys)):
        offsets[keys[item] + 2] += 1
    for key in range(2, len(offsets)):
        offsets[key] += offsets[key - 1]
    for item in range(len(keys)):
        order[offsets[keys[item] + 1]] = item
        offsets[keys[item] + 1] += 1


def topological_order(num_states: int, sources: Ints, targets: Ints) -> Ints:
    """For arcs [A], an order in which a state follows its sources. A cycle's are left out."""
    offsets, arcs = group_by(sources, num_states)
    waiting, order = np.bincount(targets, minlength=num_states), np.empty(num_states, np.int32)
    free = np.flatnonzero(waiting == 0)
    order[: len(free)] = free
    return order[: _place(offsets, arcs, targets, waiting, order, len(free))]


@kernel
def _place(
    offsets: Ints, arcs: Ints, targets: Ints, waiting: Ints, order: Ints, placed: int
) -> int:
    """Kahn's method: a state joins `order` [S] once it is `waiting` [S] for no more arcs."""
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
    return placed


@kernel
def count_frames(sources: Ints, targets: Ints, transition_ids: Ints, frames: Ints) -> bool:
    """frames[target] = frames[source] + 1 for an emitting arc; [S], with -1 where not reached.

    False if two paths reach a state after different numbers of frames.
    """
    consistent = True
    for arc in range(len(sources)):
        if frames[sources[arc]] >= 0:
            frame, known = frames[sources[arc]] + (transition_ids[arc] != 0), frames[targets[arc]]
            consistent &= (known < 0) | (known == frame)
            frames[targets[arc]] = frame
    return consistent


def distinct_pairs(
    arc_frames: Ints, num_frames: int, transition_ids: Ints, pdf_of_id: Ints
) -> tuple[Ints, Ints, Ints]:
    """The frame and a transition-id of each distinct (frame, pdf) pair, and each arc's pair."""
    _, by_frame = group_by(arc_frames, num_frames + 1)
    pairs = np.full((3, len(by_frame)), -1, np.int32)
    latest = np.full(pdf_of_id.max() + 1, -1, np.int32)
    used = _number_pairs(by_frame, arc_frames, transition_ids, pdf_of_id, latest, *pairs)
    return pairs[0, :used], pairs[1, :used], pairs[2]


@kernel
def _number_pairs(
    by_frame: Ints,
    arc_frames: Ints,
    transition_ids: Ints,
    pdf_of_id: Ints,
    latest: Ints,
    frames: Ints,
    ids: Ints,
    of_arc: Ints,
) -> int:
    """An arc makes a new pair unless latest[its pdf] has its frame. Returns how many there are."""
    used = 0
    for position in range(len(by_frame)):
        arc = by_frame[position]
        if transition_ids[arc] == 0:
            continue
        pdf = pdf_of_id[transition_ids[arc]]
        if latest[pdf] < 0 or frames[latest[pdf]] != arc_frames[arc]:
            latest[pdf] = used
            frames[used], ids[used] = arc_frames[arc], transition_ids[arc]
            used += 1
        of_arc[arc] = latest[pdf]
    return used


def costs_to_end(sources: Ints, targets: Ints, costs: Floats, final_costs: Floats) -> Floats:
    """Each state's least cost to an end."""
    after = final_costs.copy()
    _relax(sources, targets, costs, after, np.full(len(after), -1, np.int32))
    return after


def best_costs(
    sources: Ints, targets: Ints, costs: Floats, final_costs: Floats
) -> tuple[Floats, Floats]:
    """Each state's least cost from the start, and to an end."""
    starts = np.full(len(final_costs), np.inf)
    starts[0] = 0
    before = costs_to_end(targets[::-1].copy(), sources[::-1].copy(), costs[::-1].copy(), starts)
    return before, costs_to_end(sources, targets, costs, final_costs)


def best_path(
    sources: Ints, targets: Ints, costs: Floats, final_costs: Floats
) -> tuple[Ints, float]:
    """The best path's arcs, and its cost."""
    after, arcs = final_costs.copy(), np.full(len(final_costs), -1, np.int32)
    length = _relax(sources, targets, costs, after, arcs)
    return arcs[:length].copy(), float(after[0])


@kernel
def _relax(sources: Ints, targets: Ints, costs: Floats, after: Floats, arcs: Ints) -> int:
    """after[source] = min of cost + after[target], by the arc `arcs[source]`; both are [S].

    The best path from state 0 then overwrites the start of `arcs`, and its length is returned.
    """
    for arc in range(len(costs) - 1, -1, -1):
        cost = after[targets[arc]] + costs[arc]
        if cost < after[sources[arc]]:
            after[sources[arc]], arcs[sources[arc]] = cost, arc
    state, length = 0, 0
    while arcs[state] >= 0:
        arcs[length], state = arcs[state], targets[arcs[state]]
        length += 1
    return length


def arc_posteriors(sources: Ints, targets: Ints, costs: Floats, final_costs: Floats) -> Floats:
    """Each arc's share of the probability of all paths."""
    after, odds = costs_to_end(sources, targets, costs, final_costs), np.zeros(len(costs))
    ends, (mass, reached) = np.isfinite(final_costs), np.zeros((2, len(after)))
    mass[ends], reached[0] = np.exp(after[ends] - final_costs[ends]), 1
    powers = np.zeros(len(after), np.int32)
    _forward_backward(sources, targets, costs, after, mass, powers, reached, odds)
    return odds


@kernel
def _forward_backward(
    sources: Ints,
    targets: Ints,
    costs: Floats,
    after: Floats,
    mass: Floats,
    powers: Ints,
    reached: Floats,
    odds: Floats,
) -> None:
    """Fill `odds` [A] with posteriors, at one exponential an arc.

    beta[source] = sum of exp(-cost) beta[target]; an arc then takes its share of reached[source].
    Costs are first pushed by the best cost to an end, so that no arc has odds above 1. Each
    state's sum is kept as a mantissa and a power of two, since path counts overflow a double.
    """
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
    for arc in range(len(costs)):
        source, target = sources[arc], targets[arc]
        if odds[arc] > 0:
            share = _rescale(odds[arc], powers[target] - powers[source]) / mass[source]
            odds[arc] = reached[source] * share
            reached[target] += odds[arc]


@inner_kernel
def _rescale(value: float, power: int) -> float:
    """value * 2 ** power."""
    return value if power == 0 else math.ldexp(value, power)


@kernel
def count_words(sources: Ints, targets: Ints, words: Ints, counts: Ints, said: Ints) -> bool:
    """Fill in the words before each state, and each word in turn. False if paths differ in either.

    `counts` starts as -1 but for the start state's 0, and `said` as 0.
    """
    for arc in range(len(words)):
        count = counts[sources[arc]]
        if words[arc]:
            if said[count] and said[count] != words[arc]:
                return False
            said[count] = words[arc]
            count += 1
        if counts[targets[arc]] >= 0 and counts[targets[arc]] != count:
            return False
        counts[targets[arc]] = count
    return True

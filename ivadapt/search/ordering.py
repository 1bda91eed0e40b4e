"""Orderings of the states and arcs of acyclic graphs."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from ivadapt.arrays import Ints
from ivadapt.jit import kernel

# A kernel that is passed a bare constant is compiled once more, for that very value.
as_index = cast(Callable[[Any], int], np.int64)


@kernel
def group_by(keys: Ints, num_keys: int) -> tuple[Ints, Ints]:
    """A counting sort: items with key k are `order[offsets[k] : offsets[k + 1]]`."""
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
    """States such that every arc points forward. Those on or after a cycle are left out."""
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

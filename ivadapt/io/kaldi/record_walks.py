"""Compiled walks over records of varying size. Imported only when such data is read.

Each walk trusts nothing in the data, and returns where it ended or one of the codes below.
"""

import numpy as np
from numpy.typing import NDArray

from ivadapt.jit import inner_kernel, kernel

NEEDS_MORE = -1
DAMAGED = -2


@inner_kernel
def _past_weight(words: NDArray[np.int32], position: int, floats: int, strings: bool) -> int:
    """The position in words [N] after a weight: its floats, then any string with its length."""
    position += floats
    if not strings:
        return position
    if position >= len(words):
        return NEEDS_MORE
    return DAMAGED if words[position] < 0 else position + 1 + words[position]


@kernel
def walk_vector_fst(
    words: NDArray[np.int32],
    floats: int,
    strings: bool,
    state_starts: NDArray[np.int64],
    arc_counts: NDArray[np.int64],
    arc_starts: NDArray[np.int64],
) -> int:
    """Fill in where each state and arc starts. `arc_starts` has room for len(words) // 4."""
    position = 0
    arcs = 0
    for state in range(len(state_starts)):
        state_starts[state] = position
        position = _past_weight(words, position, floats, strings)
        if position < 0:
            return position
        if position + 2 > len(words):
            return NEEDS_MORE
        if words[position] < 0 or words[position + 1] != 0:
            return DAMAGED
        arc_counts[state] = words[position]
        position += 2
        for _ in range(arc_counts[state]):
            end = _past_weight(words, position + 2, floats, strings)
            if end < 0:
                return end
            if end >= len(words):
                return NEEDS_MORE
            arc_starts[arcs] = position
            arcs += 1
            position = end + 1
    return position


@kernel
def walk_posterior(cells: NDArray[np.int32], counts: NDArray[np.int64]) -> int:
    """Fill in the number of (id, weight) pairs in each frame."""
    position = 0
    for frame in range(len(counts)):
        if position >= len(cells):
            return NEEDS_MORE
        if cells[position] < 0:
            return DAMAGED
        counts[frame] = cells[position]
        position += 1 + 2 * counts[frame]
    return position if position <= len(cells) else NEEDS_MORE

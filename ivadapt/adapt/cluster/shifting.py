"""Adding weighted shifts to the means, in one sweep over only the memory that matters."""

import numpy as np

from ivadapt.arrays import Floats, Ints
from ivadapt.jit import vector_kernel

_BLOCK_VALUES = 4096


def shifted_means(means: Floats, shifts: Floats, weights: Floats, rows: Ints | None) -> Floats:
    """`means` [G, D] plus `weights` [K] times `shifts` [K, G, D], at the ascending `rows` or all.

    Shifts of weight 0 are never read.
    """
    if shifts.shape != (len(weights), *means.shape):
        raise ValueError("means, shifts and weights disagree in size")
    if rows is None:
        runs = np.array([[0, len(means)]])
    elif len(rows) and not 0 <= rows.min() <= rows.max() < len(means):
        raise ValueError("a row is out of range")
    else:
        firsts = rows[np.diff(rows, prepend=-2) != 1]
        runs = np.column_stack([firsts, rows[np.diff(rows, append=-2) != 1] + 1])
    result = np.array(means, np.float32, order="C")
    flat_shifts = np.ascontiguousarray(shifts, np.float32).reshape(len(shifts), means.size)
    spans = runs.astype(np.int64) * means.shape[1]
    _add(result.reshape(-1), flat_shifts, np.ascontiguousarray(weights, np.float32), spans)
    return result


@vector_kernel
def _add(means: Floats, shifts: Floats, weights: Floats, spans: Ints) -> None:
    for first, end in spans:
        for start in range(first, end, _BLOCK_VALUES):
            stop = min(start + _BLOCK_VALUES, end)
            block = means[start:stop]
            for k in range(len(weights)):
                weight, shift = weights[k], shifts[k, start:stop]
                if weight:
                    for i in range(len(block)):
                        block[i] += weight * shift[i]

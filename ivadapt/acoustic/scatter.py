"""Outer products of frames, weighted for each dimension: the core of MLLT and of CMLLR."""

import numpy as np

from ivadapt.arrays import Floats
from ivadapt.jit import vector_kernel

_BLOCK_FRAMES = 256


def weighted_scatters(vectors: Floats, weights: Floats, earlier: Floats | None = None) -> Floats:
    """float64 [K, n, n]: for each column k of `weights`, the sum over t of w[t, k] v[t] v[t]'.

    The sum goes on from `earlier`, if that is given.
    """
    count, size = vectors.shape
    upper = np.triu_indices(size)
    packed = np.zeros((weights.shape[1], len(upper[0])))
    if earlier is not None:
        packed += earlier[:, upper[0], upper[1]]
    products = np.empty((min(count, _BLOCK_FRAMES), len(upper[0])), np.float32)
    vectors = np.ascontiguousarray(vectors, np.float32)
    weights = np.ascontiguousarray(weights, np.float32)
    for start in range(0, count, _BLOCK_FRAMES):
        block = vectors[start : start + _BLOCK_FRAMES]
        _upper_products(block, products)
        packed += weights[start : start + _BLOCK_FRAMES].T @ products[: len(block)]
    places = np.empty((size, size), np.intp)
    places[upper] = places.T[upper] = np.arange(len(upper[0]))
    return packed.take(places, axis=1)


@vector_kernel
def _upper_products(vectors: Floats, products: Floats) -> None:
    size = np.uint64(vectors.shape[1])
    for t in range(len(vectors)):
        used = np.uint64(0)
        for i in range(size):
            value = vectors[t, i]
            for j in range(size - i):
                products[t, used + j] = value * vectors[t, i + j]
            used += size - i

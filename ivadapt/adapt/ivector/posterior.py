"""The posterior of an utterance's iVector, and the means that an iVector gives.

Bases are float32 [G, R, D]: `y @ bases[g]` is what Gaussian g's mean moves by.
"""

from typing import NamedTuple

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.adapt.stats import SparseStats
from ivadapt.arrays import Floats, Ints
from ivadapt.jit import vector_kernel


class IvectorPosterior(NamedTuple):
    """`gain` is the marginal log-likelihood of the statistics, less that under zero bases."""

    mean: Floats
    covariance: Floats
    gain: float


def ivector_posterior(
    bases: Floats, gmm: GmmSet, stats: SparseStats, scale: float = 1.0, rank: int | None = None
) -> IvectorPosterior:
    """The posterior over the first `rank` bases, with every frame counting `scale` times."""
    rank = rank or bases.shape[1]
    _check(bases, gmm, stats.gaussians, rank)
    counts = np.maximum(scale * stats.counts, 1e-20)[:, None]
    weights = np.sqrt(counts * gmm.precisions[stats.gaussians]).astype(np.float32)
    # With the visited rows whitened and side by side, the precision is one matrix product.
    whitened = _whitened(bases, stats.gaussians.astype(np.int64), weights, rank)
    precision = np.eye(rank) + whitened @ whitened.T
    linear = whitened @ (scale * stats.sums / counts * weights).astype(np.float32).ravel()
    covariance = np.linalg.inv(precision)
    mean = covariance @ linear
    gain = 0.5 * (mean @ linear - np.linalg.slogdet(precision)[1])
    return IvectorPosterior(mean, covariance, float(gain))


def shifted_means(bases: Floats, gmm: GmmSet, ivector: Floats, pdfs: Ints | None = None) -> Floats:
    """float32 [G, D]. If `pdfs` is given, the other pdfs' means are left as they are."""
    rows = np.arange(gmm.num_gaussians) if pdfs is None else gmm.gaussians_of(pdfs)
    _check(bases, gmm, rows, len(ivector))
    means = np.array(gmm.means, np.float32)
    _shift(bases, rows, np.trim_zeros(ivector, "b").astype(np.float32), means)
    return means


def _check(bases: Floats, gmm: GmmSet, rows: Ints, rank: int) -> None:
    if bases.shape[::2] != gmm.means.shape or rank > bases.shape[1]:
        raise ValueError("bases, model and iVector disagree in size")
    if len(rows) and not 0 <= rows.min() <= rows.max() < len(bases):
        raise ValueError("a Gaussian is out of range")


@vector_kernel
def _whitened(bases: Floats, rows: Ints, weights: Floats, rank: int) -> Floats:
    count, dim = weights.shape
    whitened = np.empty((rank, count, dim), np.float32)
    for i in range(count):
        g = np.uint64(rows[i])
        for r in range(rank):
            for d in range(dim):
                whitened[r, i, d] = bases[g, r, d] * weights[i, d]
    return whitened.reshape(rank, count * dim)


@vector_kernel
def _shift(bases: Floats, rows: Ints, ivector: Floats, means: Floats) -> None:
    for row in rows:
        g = np.uint64(row)
        for r in range(len(ivector)):
            step = ivector[r]
            for d in range(means.shape[1]):
                means[g, d] += step * bases[g, r, d]

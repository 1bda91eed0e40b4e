"""The MAP formulas, shared by the method and by the trainers of speaker and cluster models."""

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.adapt.stats import SparseStats
from ivadapt.arrays import Floats

_TINY = 1e-30


def map_shifts(counts: Floats, sums: Floats, relevance: float) -> Floats:
    """How far each mean moves, from its count and centred sum. Unvisited ones do not move."""
    return np.asarray(sums / np.maximum(counts + relevance, _TINY)[:, None])


def map_weights(gmm: GmmSet, counts: Floats, relevance: float, floor: float = 0.0) -> Floats:
    """Mixture weights from every Gaussian's count. An unvisited pdf keeps its own."""
    beliefs = max(relevance, _TINY) * gmm.weights.astype(np.float64)
    return gmm.normalize_weights(np.maximum(gmm.normalize_weights(counts + beliefs), floor))


def shift_gain(stats: SparseStats, gmm: GmmSet, shifts: Floats) -> float:
    """What the auxiliary function gains if the visited means move by `shifts` [n, D]."""
    pull = stats.sums - 0.5 * stats.counts[:, None] * shifts
    return float((shifts * gmm.precisions[stats.gaussians] * pull).sum())


def weight_gain(stats: SparseStats, gmm: GmmSet, weights: Floats) -> float:
    """What it gains if the visited Gaussians get the mixture weights `weights` [n]."""
    ratios = np.maximum(weights, _TINY) / np.maximum(gmm.weights[stats.gaussians], _TINY)
    return float(stats.counts @ np.log(ratios))

"""Maximum-likelihood weights for means that are a linear function of them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.adapt.evidence import Evidence
from ivadapt.adapt.map.updates import shift_gain
from ivadapt.adapt.stats import SparseStats
from ivadapt.arrays import Floats, Ints

_SETTLED = 1e-3
# Directions this much weaker than the strongest are lost in single-precision rounding.
_CUTOFF = 1e-7


class Subspace(NamedTuple):
    """At n Gaussians, the means `origin + weights @ basis`: [n, D] and [K, n, D]."""

    origin: Floats
    basis: Floats

    @classmethod
    def of_models(cls, means: Floats, shifts: Floats) -> "Subspace":
        """Weighted sums of whole models, each of which is `means` plus its `shifts`."""
        return cls(np.zeros_like(means), means + shifts)

    def means(self, weights: Floats) -> Floats:
        return self.origin + np.tensordot(weights.astype(self.basis.dtype), self.basis, 1)


def normal_equations(space: Subspace, stats: SparseStats, gmm: GmmSet) -> tuple[Floats, Floats]:
    """The auxiliary function's curvature [K, K], and its slope [K] where all weights are 0."""
    rows, counts, precision = stats.gaussians, stats.counts[:, None], space.basis.dtype
    scales = np.sqrt(counts.astype(precision) * gmm.precisions[rows])
    target = (stats.sums / counts + gmm.means[rows] - space.origin).astype(precision) * scales
    scaled = (space.basis * scales).reshape(len(space.basis), -1)
    return (scaled @ scaled.T).astype(np.float64), (scaled @ target.ravel()).astype(np.float64)


def ml_weights(
    space_at: Callable[[Ints], Subspace],
    evidence: Evidence,
    stats: SparseStats,
    gmm: GmmSet,
    iterations: int,
    ridge: Floats | None = None,
) -> tuple[Floats, float]:
    """Solve for the weights, share the frames among the Gaussians anew, and repeat.

    `space_at` gives the subspace at any Gaussians, and `ridge` the precision of a prior of mean 0
    on each weight. Returns the weights, and what the last auxiliary function gains over `gmm`.
    """
    if iterations == 1:
        return _solve(space_at(stats.gaussians), stats, gmm, ridge)
    rows = gmm.gaussians_of(evidence.pdfs)
    space, means = space_at(rows), gmm.means.astype(np.float32)
    weights, gain = np.full(len(space.basis), np.inf), 0.0
    for iteration in range(iterations):
        if iteration:
            means[rows] = space.means(weights)
            stats = SparseStats.of(evidence, gmm, evidence.under(gmm.adapted(means)))
        visited = np.searchsorted(rows, stats.gaussians)
        local = Subspace(space.origin[visited], space.basis.take(visited, axis=1))
        earlier, (weights, gain) = weights, _solve(local, stats, gmm, ridge)
        if np.abs(weights - earlier).max() <= _SETTLED * np.abs(weights).max():
            break
    return weights, gain


def _solve(
    space: Subspace, stats: SparseStats, gmm: GmmSet, ridge: Floats | None
) -> tuple[Floats, float]:
    curvature, slope = normal_equations(space, stats, gmm)
    damped = curvature if ridge is None else curvature + np.diag(ridge)
    weights = np.linalg.lstsq(damped, slope, rcond=_CUTOFF)[0]
    at_origin = shift_gain(stats, gmm, space.origin - gmm.means[stats.gaussians])
    return weights, at_origin + float(weights @ (slope - 0.5 * curvature @ weights))

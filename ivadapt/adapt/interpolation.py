"""Means that are a weighted sum of trained models: cluster models, eigenvoices or speakers."""

from abc import abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.likelihoods import GmmScores, Scores
from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.adapter import Adapter, Estimate
from ivadapt.adapt.evidence import Evidence
from ivadapt.adapt.map import shift_gain
from ivadapt.adapt.options import WeightOptions
from ivadapt.adapt.stats import SparseStats
from ivadapt.arrays import Floats, Ints
from ivadapt.jit import vector_kernel

_BLOCK_VALUES = 4096
_SETTLED = 1e-3
# Directions this much weaker than the strongest are lost in single-precision rounding.
_CUTOFF = 1e-7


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
    """means[i] += sum over k of weights[k] * shifts[k, i], for shifts [K, G D] and i in spans."""
    for first, end in spans:
        for start in range(first, end, _BLOCK_VALUES):
            stop = min(start + _BLOCK_VALUES, end)
            block = means[start:stop]
            for k in range(len(weights)):
                weight, shift = weights[k], shifts[k, start:stop]
                if weight:
                    for i in range(len(block)):
                        block[i] += weight * shift[i]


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


class InterpolatingAdapter(Adapter):
    options: WeightOptions

    def __init__(self, model: AcousticModel, options: WeightOptions) -> None:
        super().__init__(model, options)
        self._means = model.gmm.means.astype("float32")

    @abstractmethod
    def mixtures(self, params: Floats, rows: Ints | None = None) -> GmmSet:
        """The adapted model. If `rows` is given, only those Gaussians need be right."""

    @abstractmethod
    def _estimate(self, evidence: Evidence, stats: SparseStats) -> Estimate:
        """Parameters from enough evidence, whose statistics are centred on the unadapted means."""

    def estimate(self, evidence: Evidence, start: Floats | None = None) -> Estimate:
        if not evidence.count or evidence.count < self.options.min_count:
            return self.fall_back()
        gmm = self.model.gmm
        latest = gmm if start is None else self.mixtures(start, gmm.gaussians_of(evidence.pdfs))
        return self._estimate(evidence, SparseStats.of(evidence, gmm, evidence.under(latest)))

    def apply(self, params: Floats, feats: Floats, pdfs: Ints | None = None) -> Scores:
        rows = None if pdfs is None else self.model.gmm.gaussians_of(pdfs)
        return GmmScores(self.mixtures(params, rows), feats)

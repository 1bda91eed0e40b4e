"""The methods `map` and `map-weights`, and the MAP formulas that other trainers share."""

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.likelihoods import GmmScores, Scores
from ivadapt.adapt.adapter import Adapter, Estimate
from ivadapt.adapt.evidence import Evidence
from ivadapt.adapt.options import MapOptions
from ivadapt.adapt.stats import SparseStats
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError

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
    residuals = stats.sums - 0.5 * stats.counts[:, None] * shifts
    return float((shifts * gmm.precisions[stats.gaussians] * residuals).sum())


def weight_gain(stats: SparseStats, gmm: GmmSet, weights: Floats) -> float:
    """What the auxiliary function gains if the visited Gaussians get these `weights` [n]."""
    ratios = np.maximum(weights, _TINY) / np.maximum(gmm.weights[stats.gaussians], _TINY)
    return float(stats.counts @ np.log(ratios))


class MapAdapter(Adapter):
    """Parameters have a row for each visited Gaussian: [index, weight factor, shift of the mean].

    Each pdf's weights are multiplied by their factors, and then scaled to sum to one.
    """

    options: MapOptions

    @property
    def neutral(self) -> Floats:
        params = np.zeros((1, self.model.gmm.dim + 2), np.float32)
        params[0, 1] = 1
        return params

    def estimate(self, evidence: Evidence, start: Floats | None = None) -> Estimate:
        options, gmm = self.options, self.model.gmm
        if not evidence.count or evidence.count < options.min_count:
            return self.fall_back()
        posteriors = evidence.under(gmm if start is None else self._adapted(start))
        stats = SparseStats.of(evidence, gmm, posteriors)
        shifts = map_shifts(stats.counts, stats.sums, options.relevance)
        gain, factors = shift_gain(stats, gmm, shifts), np.ones(len(shifts))
        if options.weight_relevance is not None:
            beliefs = options.weight_relevance * gmm.weights[stats.gaussians]
            factors += stats.counts / np.maximum(beliefs, 1e-20)
            counts = np.bincount(stats.gaussians, stats.counts, gmm.num_gaussians).astype(float)
            weights = map_weights(gmm, counts, options.weight_relevance)
            gain += weight_gain(stats, gmm, weights[stats.gaussians])
        params = np.column_stack([stats.gaussians, factors, shifts])
        return Estimate(params.astype(np.float32), gain)

    def apply(self, params: Floats, feats: Floats, pdfs: Ints | None = None) -> Scores:
        return GmmScores(self._adapted(params), feats)

    def check_params(self, params: Floats, source: str) -> None:
        gmm = self.model.gmm
        if params.shape[1:] == (gmm.dim + 2,):
            indices, factors = params[:, 0], params[:, 1]
            in_order = (np.diff(indices, prepend=-1, append=gmm.num_gaussians) >= 1).all()
            if in_order and not (indices % 1).any() and (factors > 0).all():
                return
        raise IvadaptError(
            f"{source} is not what map estimates for {self.model.name}: rows of a Gaussian's "
            f"index, a weight factor and {gmm.dim} shifts; give the --method that estimated it"
        )

    def _adapted(self, params: Floats) -> GmmSet:
        gmm, rows = self.model.gmm, params[:, 0].astype(np.int64)
        means, weights = gmm.means.astype(np.float32), gmm.weights.astype(np.float64)
        means[rows] += params[:, 2:]
        weights[rows] *= params[:, 1]
        return gmm.adapted(means, gmm.normalize_weights(weights))

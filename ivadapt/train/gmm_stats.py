"""Statistics of Gaussian mixtures, and the update that they give."""

from dataclasses import dataclass

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.posteriors import GaussianPosteriors, add_weighted
from ivadapt.arrays import Floats
from ivadapt.train.options import UpdateOptions

_WEIGHT_FLOOR = 1e-5
_VARIANCE_FLOOR_SHARE = 0.01
_SMALLEST_VARIANCE = 1e-6


@dataclass
class GmmStats:
    """For each Gaussian, the sum of its frames, of their squares, and its count, side by side."""

    moments: Floats
    log_likelihood: float = 0.0

    @classmethod
    def empty(cls, num_gaussians: int, dim: int) -> "GmmStats":
        return cls(np.zeros((num_gaussians, 2 * dim + 1)))

    @classmethod
    def of(cls, feats: Floats, posteriors: GaussianPosteriors, num_gaussians: int) -> "GmmStats":
        stats = cls.empty(num_gaussians, feats.shape[1])
        stats.add(feats, posteriors)
        return stats

    def add(self, feats: Floats, posteriors: GaussianPosteriors) -> None:
        values = np.empty((len(feats), 2 * feats.shape[1] + 1), np.float32)
        values[:, : feats.shape[1]], values[:, -1] = feats, 1
        np.square(feats, out=values[:, feats.shape[1] : -1])
        entries = posteriors.frames, posteriors.gaussians, posteriors.weights
        add_weighted(values, *entries, self.moments)
        self.log_likelihood += posteriors.log_likelihood

    def __iadd__(self, other: "GmmStats") -> "GmmStats":
        self.moments += other.moments
        self.log_likelihood += other.log_likelihood
        return self

    @property
    def counts(self) -> Floats:
        return self.moments[:, -1]

    @property
    def sums(self) -> Floats:
        return self.moments[:, : self.moments.shape[1] // 2]

    @property
    def squares(self) -> Floats:
        return self.moments[:, self.moments.shape[1] // 2 : -1]


def update_gmm(gmm: GmmSet, stats: GmmStats, options: UpdateOptions) -> GmmSet:
    """Maximum likelihood, with each variance shrunk to the average of all.

    On a few hours of speech a Gaussian has too few speakers behind it to trust its own variance.
    """
    counts = stats.counts[:, None]
    enough = counts >= options.min_gaussian_count
    if not enough.any():
        return gmm
    means = np.where(enough, stats.sums / np.maximum(counts, 1e-10), gmm.means)
    scatter = stats.squares - 2 * means * stats.sums + counts * means**2
    average = np.maximum(scatter.sum(axis=0) / counts.sum(), _SMALLEST_VARIANCE)
    prior = options.variance_smoothing
    smoothed = (scatter + prior * average) / np.maximum(counts + prior, 1e-10)
    variances = np.where(
        enough, np.maximum(smoothed, _VARIANCE_FLOOR_SHARE * average), gmm.variances
    )
    totals = gmm.sum_by_pdf(stats.counts)[gmm.pdf_of]
    weights = np.where(totals > 0, stats.counts / np.maximum(totals, 1e-10), gmm.weights)
    weights = gmm.normalize_weights(np.maximum(weights, _WEIGHT_FLOOR))
    return GmmSet(gmm.offsets, weights, means, variances)


def single_gaussians(stats: GmmStats, options: UpdateOptions) -> GmmSet:
    """One Gaussian a pdf, from statistics by pdf; a pdf without frames gets the global one."""
    num_pdfs, total = len(stats.counts), stats.counts.sum()
    mean = stats.sums.sum(axis=0) / total
    variance = np.maximum(stats.squares.sum(axis=0) / total - mean**2, _SMALLEST_VARIANCE)
    flat = GmmSet(
        np.arange(num_pdfs + 1),
        np.ones(num_pdfs),
        np.tile(mean, (num_pdfs, 1)),
        np.tile(variance, (num_pdfs, 1)),
    )
    return update_gmm(flat, stats, options)

"""Statistics of Gaussian mixtures, the update that they give, and mixing up."""

from dataclasses import dataclass

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.posteriors import GaussianPosteriors, add_weighted
from ivadapt.arrays import Floats, Ints
from ivadapt.train.options import UpdateOptions

_WEIGHT_FLOOR = 1e-5
_VARIANCE_FLOOR_SHARE = 0.01
_SMALLEST_VARIANCE = 1e-6
_MIN_FRAMES_PER_GAUSSIAN = 20
_PERTURBATION = 0.1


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


def mix_up(
    gmm: GmmSet, pdf_counts: Floats, total: int, power: float, rng: np.random.Generator
) -> GmmSet:
    """Split towards `total` Gaussians, shared among the pdfs by a power of their counts."""
    wanted = _allot(pdf_counts, np.diff(gmm.offsets), total, power)
    while (missing := wanted - np.diff(gmm.offsets)).any():
        gmm = _split_heaviest(gmm, missing, rng)
    return gmm


def _allot(counts: Floats, sizes: Ints, total: int, power: float) -> Ints:
    """The largest allotment within `total` that takes no Gaussian away and starves none."""
    most = np.maximum(counts // _MIN_FRAMES_PER_GAUSSIAN, sizes).astype(np.int64)
    claims = np.maximum(counts, 1) ** power

    def allotted(rate: float) -> Ints:
        return np.asarray(np.clip(np.rint(rate * claims).astype(np.int64), sizes, most))

    low, high = 0.0, float(total)
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if allotted(middle).sum() <= total else (low, middle)
    return allotted(low)


def _split_heaviest(gmm: GmmSet, missing: Ints, rng: np.random.Generator) -> GmmSet:
    """Split up to `missing[p]` Gaussians of each pdf, each at most once."""
    by_weight = np.lexsort((-gmm.weights, gmm.pdf_of))
    ranks = np.empty(gmm.num_gaussians, np.int64)
    ranks[by_weight] = np.arange(gmm.num_gaussians) - gmm.offsets[gmm.pdf_of]
    copies = 1 + (ranks < missing[gmm.pdf_of])
    steps = _PERTURBATION * np.sqrt(gmm.variances) * rng.standard_normal(gmm.means.shape)
    parents = np.repeat(np.arange(gmm.num_gaussians), copies)
    is_twin = np.concatenate([[False], parents[1:] == parents[:-1]])
    signs = np.where(is_twin, -1, copies[parents] - 1)
    return GmmSet(
        np.concatenate([[0], np.cumsum(copies)])[gmm.offsets],
        (gmm.weights / copies)[parents],
        gmm.means[parents] + signs[:, None] * steps[parents],
        gmm.variances[parents],
    )

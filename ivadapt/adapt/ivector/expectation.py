"""The E-step: what the utterances say about each Gaussian's bases."""

from dataclasses import dataclass

import numpy as np

from ivadapt.adapt.ivector.posterior import IvectorPosterior
from ivadapt.adapt.stats import SparseStats
from ivadapt.arrays import Floats, Ints
from ivadapt.jit import vector_kernel


@dataclass
class BasesStats:
    """Additive sums over utterances. Single precision keeps a large model's within memory."""

    counts: Floats  # [G]
    moments: Floats  # [G, R(R+1)/2]: the upper triangle of count * E[y y']
    products: Floats  # [G, R, D]: E[y] times the centred sum
    prior: Floats  # [R, R]: E[y y'], unweighted
    utterances: int = 0
    gain: float = 0.0

    @classmethod
    def empty(cls, num_gaussians: int, rank: int, dim: int) -> "BasesStats":
        return cls(
            np.zeros(num_gaussians),
            np.zeros((num_gaussians, rank * (rank + 1) // 2), np.float32),
            np.zeros((num_gaussians, rank, dim), np.float32),
            np.zeros((rank, rank)),
        )

    @property
    def rank(self) -> int:
        return len(self.prior)

    def add(self, stats: SparseStats, posterior: IvectorPosterior) -> None:
        """Add one utterance, whose posterior was computed from these statistics."""
        if (len(posterior.mean), stats.sums.shape[1]) != self.products.shape[1:]:
            raise ValueError("the posterior or the statistics do not fit the accumulator")
        second = posterior.covariance + np.outer(posterior.mean, posterior.mean)
        self.counts[stats.gaussians] += stats.counts  # which also checks the indices
        _scatter(
            stats.gaussians.astype(np.int64),
            np.ascontiguousarray(stats.counts, np.float32),
            np.ascontiguousarray(stats.sums, np.float32),
            posterior.mean.astype(np.float32),
            second[np.triu_indices(self.rank)].astype(np.float32),
            self.moments,
            self.products,
        )
        self.prior += second
        self.utterances += 1
        self.gain += posterior.gain

    def __iadd__(self, other: "BasesStats") -> "BasesStats":
        self.counts += other.counts
        self.moments += other.moments
        self.products += other.products
        self.prior += other.prior
        self.utterances += other.utterances
        self.gain += other.gain
        return self


def unpack(triangles: Floats, rank: int) -> Floats:
    """float64 [..., R, R] from upper triangles."""
    places, upper = np.empty((rank, rank), np.intp), np.triu_indices(rank)
    places[upper] = places.T[upper] = np.arange(len(upper[0]))
    return triangles.take(places, axis=-1).astype(np.float64)


@vector_kernel
def _scatter(
    rows: Ints,
    counts: Floats,
    sums: Floats,
    mean: Floats,
    second: Floats,
    moments: Floats,
    products: Floats,
) -> None:
    for i in range(len(rows)):
        g, count = np.uint64(rows[i]), counts[i]
        for k in range(len(second)):
            moments[g, k] += count * second[k]
        for r in range(len(mean)):
            value = mean[r]
            for d in range(sums.shape[1]):
                products[g, r, d] += value * sums[i, d]

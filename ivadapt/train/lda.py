"""Linear discriminant analysis of spliced frames, with tied states as the classes."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from ivadapt.acoustic.posteriors import add_weighted
from ivadapt.arrays import Floats, Ints
from ivadapt.train.shards import joined_blocks


@dataclass
class LdaStats:
    counts: Floats
    sums: Floats
    scatter: Floats

    @classmethod
    def of(cls, feats: Iterable[Floats], classes: Ints, num_classes: int, dim: int) -> "LdaStats":
        """From utterances [T, dim], and the class of each of their frames, end to end."""
        sums, lower = np.zeros((num_classes, dim)), np.zeros((dim, dim), order="F")
        for block, frames in joined_blocks(feats, len(classes)):
            add_weighted(frames, np.arange(len(frames)), classes[block], np.ones(len(frames)), sums)
            lower = blas.dsyrk(1.0, frames.astype(np.float64).T, 1.0, lower, lower=True)
        counts = np.bincount(classes, minlength=num_classes).astype(np.float64)
        return cls(counts, sums, np.ascontiguousarray(lower + np.tril(lower, -1).T))

    def __iadd__(self, other: "LdaStats") -> "LdaStats":
        self.counts += other.counts
        self.sums += other.sums
        self.scatter += other.scatter
        return self


def estimate_lda(stats: LdaStats, dim: int, shrinkage: float = 0.0) -> Floats:
    """The [dim, input] projection that best separates the classes, and whitens within them.

    `shrinkage` times the median variance within classes is added to each. That keeps the projection
    out of directions in which a few training speakers merely happen not to vary.
    """
    seen, total = stats.counts > 0, stats.counts.sum()
    mean = stats.sums.sum(axis=0) / total
    class_scatter = (stats.sums[seen].T / stats.counts[seen]) @ stats.sums[seen]
    within = (stats.scatter - class_scatter) / total
    between = class_scatter / total - np.outer(mean, mean)
    within += 1e-8 * (np.trace(within) / len(within) + 1e-8) * np.eye(len(within))
    within += shrinkage * np.median(np.diag(within)) * np.eye(len(within))
    whiten = np.linalg.inv(np.linalg.cholesky(within))
    _, directions = np.linalg.eigh(whiten @ between @ whiten.T)
    return np.asarray(directions[:, ::-1][:, :dim].T @ whiten)


def estimate_pca(stats: LdaStats, dim: int) -> Floats:
    """The [dim, input] projection on the main components of the correlations, without classes."""
    mean = stats.sums.sum(axis=0) / stats.counts.sum()
    covariance = stats.scatter / stats.counts.sum() - np.outer(mean, mean)
    deviations = np.sqrt(np.maximum(np.diag(covariance), 1e-8))
    _, directions = np.linalg.eigh(covariance / np.outer(deviations, deviations))
    return np.asarray(directions[:, ::-1][:, :dim].T / deviations)

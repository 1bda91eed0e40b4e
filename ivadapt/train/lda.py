"""Linear discriminant analysis of spliced frames, with tied states as the classes."""

from dataclasses import dataclass

import numpy as np

from ivadapt.acoustic.posteriors import weighted_sums
from ivadapt.arrays import Floats, Ints


@dataclass
class LdaStats:
    counts: Floats
    sums: Floats
    scatter: Floats

    @classmethod
    def of(cls, feats: Floats, classes: Ints, num_classes: int) -> "LdaStats":
        sums = weighted_sums(
            feats, np.arange(len(feats)), classes, np.ones(len(feats)), num_classes
        )
        precise = feats.astype(np.float64)
        counts = np.bincount(classes, minlength=num_classes).astype(np.float64)
        return cls(counts, sums, precise.T @ precise)

    def __iadd__(self, other: "LdaStats") -> "LdaStats":
        self.counts += other.counts
        self.sums += other.sums
        self.scatter += other.scatter
        return self


def estimate_lda(stats: LdaStats, dim: int) -> Floats:
    """The [dim, input] projection that best separates the classes, and whitens within them."""
    seen, total = stats.counts > 0, stats.counts.sum()
    mean = stats.sums.sum(axis=0) / total
    class_scatter = (stats.sums[seen].T / stats.counts[seen]) @ stats.sums[seen]
    within = (stats.scatter - class_scatter) / total
    between = class_scatter / total - np.outer(mean, mean)
    within += 1e-8 * (np.trace(within) / len(within) + 1e-8) * np.eye(len(within))
    whiten = np.linalg.inv(np.linalg.cholesky(within))
    _, directions = np.linalg.eigh(whiten @ between @ whiten.T)
    return np.asarray(directions[:, ::-1][:, :dim].T @ whiten)

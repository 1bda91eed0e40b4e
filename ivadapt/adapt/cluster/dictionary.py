"""The cluster dictionary: a model for each cluster of training speakers."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.adapt.stats import SparseStats
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError
from ivadapt.io.bundle import Bundle, write_bundle

KIND = "cluster-dictionary"
VERSION = 1

_BLOCK_GAUSSIANS = 512


@dataclass(frozen=True, eq=False)
class ClusterDictionary:
    """For N clusters: `shifts` [N, G, D] from the unadapted means, mixture `weights` [N, G], and
    the number of speakers in each, `sizes` [N].

    An atom is a cluster's means over the unadapted standard deviations; `gram` [N, N] holds their
    inner products.
    """

    shifts: Floats
    weights: Floats
    sizes: Ints
    gram: Floats

    @classmethod
    def of_models(
        cls, gmm: GmmSet, shifts: Floats, weights: Floats, sizes: Ints
    ) -> "ClusterDictionary":
        shifts, gram = shifts.astype(np.float32, copy=False), np.zeros((len(shifts), len(shifts)))
        for first in range(0, gmm.num_gaussians, _BLOCK_GAUSSIANS):
            rows = slice(first, first + _BLOCK_GAUSSIANS)
            means = gmm.means[rows].astype(np.float64) + shifts[:, rows]
            atoms = (means / np.sqrt(gmm.variances[rows])).reshape(len(shifts), -1)
            gram += atoms @ atoms.T
        return cls(shifts, weights.astype(np.float32), sizes, gram)

    @classmethod
    def from_bundle(cls, bundle: Bundle, gmm: GmmSet) -> "ClusterDictionary":
        shifts = bundle.array("shifts", (None, *gmm.means.shape)).astype(np.float32, copy=False)
        weights = bundle.array("weights", shifts.shape[:2]).astype(np.float32, copy=False)
        sizes = bundle.array("sizes", (len(shifts),))
        gram = bundle.array("gram", (len(shifts), len(shifts)))
        if not len(shifts) or min(weights.min(), sizes.min(), gram.diagonal().min()) <= 0:
            raise IvadaptError(
                f"{bundle.name}: has an empty cluster, or a mixture weight that is not positive; "
                "make it again with build-cluster-dict"
            )
        return cls(shifts, weights, sizes, gram)

    def write(self, name: str | Path, gmm: GmmSet) -> None:
        write_bundle(name, KIND, VERSION, gmm.fingerprint, vars(self))

    def __len__(self) -> int:
        return len(self.shifts)

    def shifts_at(self, clusters: Ints, rows: Ints) -> Floats:
        """[clusters, rows, D]."""
        flat = self.shifts.reshape(-1, self.shifts.shape[2])
        return np.asarray(flat.take(clusters[:, None] * self.shifts.shape[1] + rows, axis=0))

    def correlations(self, stats: SparseStats, gmm: GmmSet) -> Floats:
        """Each atom's inner product with the target, which is the mean of the frames at each
        visited Gaussian over its standard deviation, and zero elsewhere.
        """
        rows, means = stats.gaussians, gmm.means[stats.gaussians]
        target = (means + stats.sums / stats.counts[:, None]) / gmm.variances[rows]
        shifts = self.shifts.take(rows, axis=1).reshape(len(self), -1)
        # The atoms are nearly parallel, so what they share is summed apart, in double precision.
        return np.asarray((target * means).sum() + shifts @ target.astype(np.float32).ravel())

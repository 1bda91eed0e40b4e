"""A set of bases, and the posterior of an utterance's iVector under them.

Bases are float32 [G, R, D]: `y @ bases[g]` is what Gaussian g's mean moves by.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.adapt.stats import SparseStats
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError
from ivadapt.io.bundle import Bundle, write_bundle
from ivadapt.jit import vector_kernel

KIND, VERSION = "ivector-bases", 1
TARGET_BASES = "target-bases"

# A new direction starts so short that it barely changes the objective, and EM lengthens it.
_NEW_LENGTH = 0.05
_BLOCK_GAUSSIANS = 2048


class IvectorPosterior(NamedTuple):
    """`gain` is the marginal log-likelihood of the statistics, less that under zero bases."""

    mean: Floats
    covariance: Floats
    gain: float


def ivector_posterior(
    bases: Floats, gmm: GmmSet, stats: SparseStats, scale: float = 1.0, rank: int | None = None
) -> IvectorPosterior:
    """The posterior over the first `rank` bases, with every frame counting `scale` times."""
    rank = rank or bases.shape[1]
    _check(bases, gmm, stats.gaussians, rank)
    counts = np.maximum(scale * stats.counts, 1e-20)[:, None]
    weights = np.sqrt(counts * gmm.precisions[stats.gaussians]).astype(np.float32)
    # With the visited rows whitened and side by side, the precision is one matrix product.
    whitened = _whitened(bases, stats.gaussians.astype(np.int64), weights, rank)
    precision = np.eye(rank) + whitened @ whitened.T
    linear = whitened @ (scale * stats.sums / counts * weights).astype(np.float32).ravel()
    covariance = np.linalg.inv(precision)
    mean = covariance @ linear
    gain = 0.5 * (mean @ linear - np.linalg.slogdet(precision)[1])
    return IvectorPosterior(mean, covariance, float(gain))


def shifted_means(bases: Floats, gmm: GmmSet, ivector: Floats, pdfs: Ints | None = None) -> Floats:
    """The means [G, D] under an iVector. With `pdfs`, the other pdfs' means stay as they are."""
    rows = np.arange(gmm.num_gaussians) if pdfs is None else gmm.gaussians_of(pdfs)
    _check(bases, gmm, rows, len(ivector))
    means = np.array(gmm.means, np.float32)
    _shift(bases, rows, np.trim_zeros(ivector, "b").astype(np.float32), means)
    return means


def _check(bases: Floats, gmm: GmmSet, rows: Ints, rank: int) -> None:
    if bases.shape[::2] != gmm.means.shape or rank > bases.shape[1]:
        raise ValueError("bases, model and iVector disagree in size")
    if len(rows) and not 0 <= rows.min() <= rows.max() < len(bases):
        raise ValueError("a Gaussian is out of range")


@vector_kernel
def _whitened(bases: Floats, rows: Ints, weights: Floats, rank: int) -> Floats:
    """[rank, N D] of bases[rows[i], r, d] * weights[i, d], from bases [G, R, D]."""
    count, dim = weights.shape
    whitened = np.empty((rank, count, dim), np.float32)
    for i in range(count):
        g = np.uint64(rows[i])
        for r in range(rank):
            for d in range(dim):
                whitened[r, i, d] = bases[g, r, d] * weights[i, d]
    return whitened.reshape(rank, count * dim)


@vector_kernel
def _shift(bases: Floats, rows: Ints, ivector: Floats, means: Floats) -> None:
    """means[g] += ivector @ bases[g] for g in rows; means is [G, D] and bases [G, R, D]."""
    for row in rows:
        g = np.uint64(row)
        for r in range(len(ivector)):
            step = ivector[r]
            for d in range(means.shape[1]):
                means[g, d] += step * bases[g, r, d]


@dataclass(frozen=True, eq=False)
class Bases:
    """`vectors` is float32 [G, R, D]; `scale` is what a frame counted for in training."""

    vectors: Floats
    scale: float

    @property
    def rank(self) -> int:
        return int(self.vectors.shape[1])

    @classmethod
    def none(cls, gmm: GmmSet, scale: float) -> "Bases":
        return cls(np.zeros((gmm.num_gaussians, 0, gmm.dim), np.float32), scale)

    @classmethod
    def from_bundle(cls, bundle: Bundle, gmm: GmmSet) -> "Bases":
        vectors = bundle.array("bases", (gmm.num_gaussians, None, gmm.dim))
        scale = float(bundle.array("stats-scale", ()))
        if scale <= 0 or vectors.shape[1] == 0:
            raise IvadaptError(f"{bundle.name}: has no bases, or no scale; train them again")
        return cls(np.ascontiguousarray(vectors, np.float32), scale)

    def write(
        self, name: str | Path, gmm: GmmSet, extras: Mapping[str, Floats | Ints] | None = None
    ) -> None:
        """Write the adapter file, with the variance that each basis adds, for `inspect` to show."""
        arrays = {
            "bases": self.vectors,
            "stats-scale": np.array(self.scale),
            "variances": np.diag(self.gram(gmm)),
        }
        write_bundle(name, KIND, VERSION, gmm.fingerprint, {**arrays, **(extras or {})})

    def gram(self, gmm: GmmSet) -> Floats:
        """[R, R]: the bases' inner products, whitened, for a frame of the average pdf."""
        gram = np.zeros((self.rank, self.rank))
        roots = np.sqrt(gmm.weights[:, None] * gmm.precisions / gmm.num_pdfs).astype(np.float32)
        for start in range(0, gmm.num_gaussians, _BLOCK_GAUSSIANS):
            block = slice(start, start + _BLOCK_GAUSSIANS)
            whitened = self.vectors[block] * roots[block, None, :]
            gram += np.tensordot(whitened, whitened, axes=([0, 2], [0, 2]))
        return gram

    def mixed(self, mixing: Floats) -> "Bases":
        """New bases, each a row of `mixing` times the old."""
        return replace(self, vectors=np.matmul(mixing.astype(np.float32), self.vectors))

    def ordered(self, gmm: GmmSet) -> "Bases":
        """The same model, rotated so that the bases are orthogonal and the strongest is first."""
        directions = np.linalg.eigh(self.gram(gmm))[1][:, ::-1].T
        largest = directions[np.arange(self.rank), np.abs(directions).argmax(axis=1)]
        return self.mixed(directions * np.sign(largest)[:, None])

    def grown(self, gmm: GmmSet, rank: int, smooth: bool, seed: int) -> "Bases":
        """Add short random directions, orthogonal to those that exist, up to `rank`.

        `smooth` ones are affine in the mean, as the shared part of tied bases is.
        """
        rng, old, added = np.random.default_rng([seed, rank]), self.rank, rank - self.rank
        noise: Floats
        if smooth:
            spread = np.sqrt(gmm.dim) * (gmm.means.std(axis=0) + 1e-6)
            inputs = np.column_stack(
                [(gmm.means - gmm.means.mean(axis=0)) / spread, np.ones(len(gmm.means))]
            )
            noise = inputs @ rng.standard_normal((gmm.dim + 1, added * gmm.dim))
        else:
            noise = rng.standard_normal((gmm.num_gaussians, added * gmm.dim), np.float32)
        noise = noise.reshape(-1, added, gmm.dim) * np.sqrt(gmm.variances.mean(axis=0), dtype="f4")
        joined = replace(self, vectors=np.concatenate([self.vectors, noise], 1, dtype=np.float32))
        gram = joined.gram(gmm)
        ridge = 1e-9 * np.trace(gram) * np.eye(rank)
        mixing = np.eye(rank)  # Gram-Schmidt, which leaves the old bases as they are
        mixing[old:] = _NEW_LENGTH * np.linalg.inv(np.linalg.cholesky(gram + ridge))[old:]
        return joined.mixed(mixing)

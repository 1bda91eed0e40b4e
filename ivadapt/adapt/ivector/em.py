"""EM on the bases: free as published, or tied down the model's hierarchy."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.ivector.bases import IvectorPosterior
from ivadapt.adapt.ivector.options import TyingOptions
from ivadapt.adapt.stats import SparseStats
from ivadapt.arrays import Floats, Ints
from ivadapt.jit import vector_kernel

_BLOCK_GAUSSIANS = 2048
_SMALLEST_COUNT = 1e-6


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
    """For g = rows[i]: moments[g] += counts[i] * second; products[g] [R, D] += mean sums[i]'."""
    for i in range(len(rows)):
        g, count = np.uint64(rows[i]), counts[i]
        for k in range(len(second)):
            moments[g, k] += count * second[k]
        for r in range(len(mean)):
            value = mean[r]
            for d in range(sums.shape[1]):
                products[g, r, d] += value * sums[i, d]


def free_bases(stats: BasesStats) -> Floats:
    """Each Gaussian's own maximum-likelihood bases; zero for one that was never visited."""
    bases = np.zeros(stats.products.shape, np.float32)
    for block in _blocks(len(bases)):
        seen = block.start + np.flatnonzero(stats.counts[block] > _SMALLEST_COUNT)
        moments = unpack(stats.moments[seen], stats.rank)
        moments += 1e-6 * stats.counts[seen, None, None] * np.eye(stats.rank)
        bases[seen] = np.linalg.solve(moments, stats.products[seen])
    return bases


def tied_bases(stats: BasesStats, gmm: GmmSet, levels: list[tuple[Ints, float]]) -> Floats:
    """Bases that are one affine function of the mean, plus a shrunken residual at each level.

    A level is each Gaussian's group, and the prior count that shrinks the groups' residuals.
    """
    bases = _affine_bases(stats, gmm)
    identity = np.eye(stats.rank)
    for groups, prior_count in levels:
        unexplained = np.empty_like(bases)
        for block in _blocks(len(bases)):
            moments = unpack(stats.moments[block], stats.rank).astype(np.float32)
            unexplained[block] = stats.products[block] - moments @ bases[block]
        members = sparse.csr_array((np.ones(len(groups), "f4"), (groups, np.arange(len(groups)))))
        residuals = (members @ unexplained.reshape(len(groups), -1)).reshape(-1, *bases.shape[1:])
        pooled = members @ stats.moments
        for block in _blocks(len(pooled)):
            shrunk = unpack(pooled[block], stats.rank) + prior_count * identity
            residuals[block] = np.linalg.inv(shrunk).astype(np.float32) @ residuals[block]
        for block in _blocks(len(bases)):
            bases[block] += residuals[groups[block]]
    bases[gmm.sum_by_pdf(stats.counts)[gmm.pdf_of] <= _SMALLEST_COUNT] = 0
    return bases


def hierarchy(model: AcousticModel, options: TyingOptions) -> list[tuple[Ints, float]]:
    """The levels of `tied_bases`: phones, tied states and Gaussians."""
    return [
        (phone_groups(model), options.phone_prior),
        (model.gmm.pdf_of, options.state_prior),
        (np.arange(model.gmm.num_gaussians), options.gaussian_prior),
    ]


def phone_groups(model: AcousticModel) -> Ints:
    """Each Gaussian's phone. Phones that share a pdf, as word positions do, count as one."""
    transitions, size = model.transitions, model.gmm.num_pdfs
    links = (transitions.pdfs[1:], size + transitions.phones[1:])
    nodes = size + int(transitions.phones.max()) + 1
    graph = sparse.coo_array((np.ones(transitions.num_ids), links), shape=(nodes, nodes))
    labels = sparse.csgraph.connected_components(graph, directed=False)[1][:size]
    return np.unique(labels, return_inverse=True)[1][model.gmm.pdf_of]


def _affine_bases(stats: BasesStats, gmm: GmmSet) -> Floats:
    """Solve for the shared part, taking each Gaussian's precisions as a multiple of the average.

    Every dimension then has the same normal equations, which are built and solved once.
    """
    rank, size = stats.rank, gmm.dim + 1
    spread = gmm.means.std(axis=0) + 1e-6
    inputs = np.column_stack(
        [(gmm.means - gmm.means.mean(axis=0)) / spread, np.ones(len(gmm.means))]
    )
    inputs = inputs.astype(np.float32)
    weights = np.exp((gmm.log_norms - gmm.log_norms.mean()) * 2 / gmm.dim).astype(np.float32)
    rows, columns = np.triu_indices(size)
    normal: Floats = np.zeros((stats.moments.shape[1], len(rows)))
    for block in _blocks(len(inputs)):
        squares = inputs[block][:, rows] * inputs[block][:, columns] * weights[block, None]
        normal += stats.moments[block].T @ squares
    normal = unpack(unpack(normal, size).transpose(1, 2, 0), rank).transpose(0, 2, 1, 3)
    normal = normal.reshape(size * rank, size * rank)
    normal[np.diag_indices_from(normal)] += 1e-4 * np.trace(normal) / len(normal) + 1e-9
    right = (inputs.T * weights) @ stats.products.reshape(len(inputs), -1)
    shared = linalg.solve(normal, right.reshape(size * rank, gmm.dim), assume_a="sym")
    return np.asarray(inputs @ shared.reshape(size, -1).astype("f4")).reshape(stats.products.shape)


def _blocks(count: int) -> Iterator[slice]:
    return (slice(start, start + _BLOCK_GAUSSIANS) for start in range(0, count, _BLOCK_GAUSSIANS))

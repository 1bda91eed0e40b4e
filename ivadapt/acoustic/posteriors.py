"""From posteriors of states to posteriors of Gaussians, and the sums that they weigh."""

from dataclasses import dataclass

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.likelihoods import checked_pairs, expand, room_for_shares, score_mixture
from ivadapt.arrays import Floats, Ints
from ivadapt.jit import vector_kernel

_SMALLEST_SHARE = 1e-3
_BLOCK_FRAMES = 256


@dataclass(frozen=True)
class GaussianPosteriors:
    """Sparse entries (frame, Gaussian, weight), and the weighted log-likelihood behind them."""

    frames: Ints
    gaussians: Ints
    weights: Floats
    log_likelihood: float

    def visited(self, num_gaussians: int) -> tuple[Ints, Ints]:
        """The distinct Gaussians, ascending, and each entry's place among them."""
        distinct = np.flatnonzero(np.bincount(self.gaussians, minlength=num_gaussians))
        places = np.zeros(num_gaussians, np.int32)
        places[distinct] = np.arange(len(distinct))
        return distinct, places[self.gaussians]


def gaussian_posteriors(
    gmm: GmmSet, feats: Floats, frames: Ints, pdfs: Ints, weights: Floats
) -> GaussianPosteriors:
    """Share each (frame, pdf, weight) among the pdf's Gaussians, dropping negligible shares."""
    frames, pdfs = checked_pairs(gmm, feats, frames, pdfs)
    if len(weights) != len(frames):
        raise ValueError("frames and weights disagree in size")
    weights = np.ascontiguousarray(weights, np.float32)
    room, entries = int(np.diff(gmm.offsets)[pdfs].sum()), (frames, pdfs, weights)
    found = np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room, np.float32)
    used, log_likelihood = _share(
        gmm.packed, gmm.offsets, expand(feats), *entries, room_for_shares(gmm), *found
    )
    return GaussianPosteriors(found[0][:used], found[1][:used], found[2][:used], log_likelihood)


def weighted_sums(values: Floats, rows: Ints, bins: Ints, weights: Floats, num_bins: int) -> Floats:
    """float64 [num_bins, columns]: each entry adds `weight * values[row]` to its bin."""
    sums = np.zeros((num_bins, values.shape[1]))
    add_weighted(values, rows, bins, weights, sums)
    return sums


def add_weighted(values: Floats, rows: Ints, bins: Ints, weights: Floats, sums: Floats) -> None:
    """Add to existing `weighted_sums`. Entries go in one by one, so blocks change no rounding."""
    if sums.shape[1:] != values.shape[1:]:
        raise ValueError("values and sums disagree in width")
    if not len(rows) == len(bins) == len(weights):
        raise ValueError("rows, bins and weights disagree in size")
    for indices, limit in ((rows, len(values)), (bins, len(sums))):
        if len(indices) and not 0 <= indices.min() <= indices.max() < limit:
            raise ValueError("a row or bin is out of range")
    _add_rows(
        np.ascontiguousarray(values, np.float32),
        np.ascontiguousarray(rows, np.int32),
        np.ascontiguousarray(bins, np.int32),
        np.ascontiguousarray(weights, np.float32),
        sums,
    )


@vector_kernel
def _share(
    packed: Floats,
    offsets: Ints,
    expanded: Floats,
    frames: Ints,
    pdfs: Ints,
    weights: Floats,
    shares: Floats,
    out_frames: Ints,
    out_gaussians: Ints,
    out_weights: Floats,
) -> tuple[int, float]:
    """Entry i of [N] gives each Gaussian g of its pdf weights[i] P(g | frame), if not tiny."""
    used, log_likelihood = 0, 0.0
    for i in range(len(frames)):
        first, end = offsets[pdfs[i]], offsets[pdfs[i] + 1]
        score = score_mixture(packed, first, end, expanded, frames[i], shares)
        log_likelihood += weights[i] * score
        smallest = min(_SMALLEST_SHARE, 0.5 / (end - first))
        begun, kept = used, np.float32(0)
        for g in range(end - first):
            if shares[g] >= smallest:
                out_frames[used], out_gaussians[used] = frames[i], first + g
                out_weights[used] = shares[g]
                kept += shares[g]
                used += 1
        for entry in range(begun, used):
            out_weights[entry] *= weights[i] / kept
    return used, log_likelihood


@vector_kernel
def _add_rows(values: Floats, rows: Ints, bins: Ints, weights: Floats, sums: Floats) -> None:
    """sums[bins[i]] += weights[i] * values[rows[i]]; values is [T, D] and sums [bins, D]."""
    for i in range(len(rows)):
        row, target, weight = np.uint64(rows[i]), np.uint64(bins[i]), np.float64(weights[i])
        for d in range(values.shape[1]):
            sums[target, d] += weight * values[row, d]


def weighted_scatters(vectors: Floats, weights: Floats, earlier: Floats | None = None) -> Floats:
    """float64 [K, n, n]: for each column k of `weights`, the sum over t of w[t, k] v[t] v[t]'.

    The sum goes on from `earlier`, if that is given.
    """
    count, size = vectors.shape
    upper = np.triu_indices(size)
    packed = np.zeros((weights.shape[1], len(upper[0])))
    if earlier is not None:
        packed += earlier[:, upper[0], upper[1]]
    products = np.empty((min(count, _BLOCK_FRAMES), len(upper[0])), np.float32)
    vectors = np.ascontiguousarray(vectors, np.float32)
    weights = np.ascontiguousarray(weights, np.float32)
    for start in range(0, count, _BLOCK_FRAMES):
        block = vectors[start : start + _BLOCK_FRAMES]
        _upper_products(block, products)
        packed += weights[start : start + _BLOCK_FRAMES].T @ products[: len(block)]
    places = np.empty((size, size), np.intp)
    places[upper] = places.T[upper] = np.arange(len(upper[0]))
    return packed.take(places, axis=1)


@vector_kernel
def _upper_products(vectors: Floats, products: Floats) -> None:
    """products[t] = the upper triangle of v v' by rows; [T, D] gives [T, D (D + 1) / 2]."""
    size = np.uint64(vectors.shape[1])
    for t in range(len(vectors)):
        used = np.uint64(0)
        for i in range(size):
            value = vectors[t, i]
            for j in range(size - i):
                products[t, used + j] = value * vectors[t, i + j]
            used += size - i

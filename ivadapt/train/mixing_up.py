"""Growing mixtures by splitting their heaviest Gaussians."""

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.arrays import Floats, Ints

_MIN_FRAMES_PER_GAUSSIAN = 20
_PERTURBATION = 0.1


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

"""Divisive clustering of Gaussians into a codebook."""

from typing import NamedTuple

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.arrays import Floats, Ints

_MAX_REASSIGNMENTS = 100


class _Split(NamedTuple):
    """A leaf's Gaussians, its best two halves, and the log-likelihood that they would gain."""

    members: Ints
    halves: tuple[Ints, ...] = ()
    gain: float = 0.0


def cluster_gaussians(gmm: GmmSet, num_leaves: int) -> GmmSet:
    """A Gaussian, as a pdf of its own, for each leaf of a tree over the mixture `gmm`.

    The leaf whose division gains most is divided next. There are fewer leaves than asked only if
    too few Gaussians differ.
    """
    leaves = [_best_split(gmm, np.arange(gmm.num_gaussians))]
    while len(leaves) < num_leaves:
        best = int(np.argmax([leaf.gain for leaf in leaves]))
        if leaves[best].gain <= 0:
            break
        leaves[best : best + 1] = [_best_split(gmm, half) for half in leaves[best].halves]
    means, variances = zip(*(_merged(gmm, leaf.members) for leaf in leaves), strict=True)
    return GmmSet(
        np.arange(len(leaves) + 1),
        np.ones(len(leaves), np.float32),
        np.array(means, np.float32),
        np.array(variances, np.float32),
    )


def _merged(gmm: GmmSet, members: Ints) -> tuple[Floats, Floats]:
    """The mean and variance of the members' mixture."""
    shares = gmm.weights[members] / gmm.weights[members].sum()
    mean = shares @ gmm.means[members]
    return mean, shares @ (gmm.variances[members] + (gmm.means[members] - mean) ** 2)


def _fit(gmm: GmmSet, members: Ints, cluster: Ints) -> Floats:
    """Each member's expected log density under the merged `cluster`, but for a constant."""
    mean, variance = _merged(gmm, cluster)
    spread = gmm.variances[members] + (gmm.means[members] - mean) ** 2
    return np.asarray(-0.5 * (spread / variance + np.log(variance)).sum(axis=1))


def _best_split(gmm: GmmSet, members: Ints) -> _Split:
    """Cut across the widest direction, then move each Gaussian to the half of least divergence."""
    mean, variance = _merged(gmm, members)
    weights, offsets = gmm.weights[members], (gmm.means[members] - mean) / np.sqrt(variance)
    widest = np.linalg.svd(np.sqrt(weights)[:, None] * offsets, full_matrices=False)[2][0]
    is_first = offsets @ widest > 0
    for _ in range(_MAX_REASSIGNMENTS):
        if is_first.all() or not is_first.any():
            return _Split(members)
        halves = members[is_first], members[~is_first]
        first, second = (_fit(gmm, members, half) for half in halves)
        if np.array_equal(is_first, is_first := first > second):
            break
    gain = weights @ (np.maximum(first, second) - _fit(gmm, members, members))
    return _Split(members, halves, float(gain))

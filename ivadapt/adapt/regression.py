"""Vector quantisation, and regression trees: classes of Gaussians that can share a transform.

No random numbers are used, so the same points always group alike.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.arrays import Bools, Floats, Ints

_MAX_ITERATIONS = 30
_SMALLEST_WEIGHT = 1e-6


def split_repeatedly(points: Floats, weights: Floats, num_groups: int) -> tuple[Ints, Ints]:
    """Halve the most scattered group until there are `num_groups`, or all hold one distinct point.

    Returns each node's parent (node 0 is the root, with -1) and each point's leaf node.
    """
    parents, nodes = [-1], np.zeros(len(points), np.int64)
    scatter = {0: _scatter(points, weights)}
    while scatter and len(parents) < 2 * num_groups - 1:
        node = max(scatter, key=scatter.__getitem__)
        del scatter[node]
        members = np.flatnonzero(nodes == node)
        side = _bisect(points[members], weights[members])
        if side.all() or not side.any():
            continue
        for half in (members[side == side[0]], members[side != side[0]]):
            nodes[half] = len(parents)
            scatter[len(parents)] = _scatter(points[half], weights[half])
            parents.append(node)
    return np.array(parents), nodes


def refine_groups(points: Floats, weights: Floats, groups: Ints) -> Ints:
    """Lloyd's iterations from groups numbered from 0. They stop short of emptying a group."""
    numbers = np.arange(groups.max() + 1)
    for _ in range(_MAX_ITERATIONS):
        shares = (groups == numbers[:, None]) * weights
        centres = shares @ points / shares.sum(axis=1, keepdims=True)
        nearest = (points @ centres.T - 0.5 * (centres**2).sum(axis=1)).argmax(axis=1)
        if (nearest == groups).all() or not np.bincount(nearest, minlength=len(numbers)).all():
            break
        groups = nearest
    return groups


def _scatter(points: Floats, weights: Floats) -> float:
    centred = points - np.average(points, axis=0, weights=weights)
    return float(weights @ (centred**2).sum(axis=1))


def _bisect(points: Floats, weights: Floats) -> Bools:
    """Cut across the principal axis, then let the two halves settle."""
    centred = points - np.average(points, axis=0, weights=weights)
    axis = np.linalg.eigh((centred.T * weights) @ centred)[1][:, -1]
    side: Bools = centred @ axis > 0
    if side.all() or not side.any():
        return side
    return np.asarray(refine_groups(centred, weights, side.astype(np.int64)) == 1)


@dataclass(frozen=True, eq=False)
class RegressionTree:
    """A binary tree whose leaves are the classes. Node 0 is the root; parents come first.

    `parents` [nodes] has -1 for the root, `leaves` [classes] is each class's node, and
    `class_of` [Gaussians] is each Gaussian's class.
    """

    parents: Ints
    leaves: Ints
    class_of: Ints

    @classmethod
    def build(cls, gmm: GmmSet, max_classes: int, by_pdf: bool = False) -> "RegressionTree":
        """Group the means, in units of the average standard deviation.

        The tree depends on nothing but the arguments, and has fewer classes than asked only if the
        model has too few distinct means. With `by_pdf` no pdf is divided, so that
        `class_of[gmm.offsets[:-1]]` is each pdf's class.
        """
        weights = np.maximum(gmm.weights, _SMALLEST_WEIGHT, dtype=np.float64)
        points = gmm.means / np.sqrt(np.average(gmm.variances, axis=0, weights=weights))
        if by_pdf:
            centres = gmm.sum_by_pdf(gmm.normalize_weights(weights)[:, None] * points)
            parents, nodes = split_repeatedly(centres, np.ones(gmm.num_pdfs), max_classes)
            nodes = nodes[gmm.pdf_of]
        else:
            parents, nodes = split_repeatedly(points, weights, max_classes)
        return cls(parents, *np.unique(nodes, return_inverse=True))

    @property
    def num_classes(self) -> int:
        return len(self.leaves)

    @cached_property
    def members(self) -> list[Ints]:
        """Each class's Gaussians, ascending."""
        return [np.flatnonzero(self.class_of == number) for number in range(self.num_classes)]

    def sum_by_node(self, by_class: Floats) -> Floats:
        """From an array [classes, ...] to its sums below each node, [nodes, ...]."""
        sums = np.zeros((len(self.parents), *by_class.shape[1:]))
        sums[self.leaves] = by_class
        for node in range(len(self.parents) - 1, 0, -1):
            sums[self.parents[node]] += sums[node]
        return sums

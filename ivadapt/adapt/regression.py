"""Regression trees: classes of Gaussians that lie close enough to share a transform."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.adapt.quantize import split_repeatedly
from ivadapt.arrays import Floats, Ints

_SMALLEST_WEIGHT = 1e-6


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

"""The method `mllr`: affine transforms of the means, one for each regression class."""

from functools import cached_property

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.likelihoods import GmmScores, Scores
from ivadapt.acoustic.model import AcousticModel
from ivadapt.acoustic.posteriors import weighted_scatters
from ivadapt.adapt.adapter import Adapter, Estimate, at_most
from ivadapt.adapt.evidence import Evidence
from ivadapt.adapt.options import MAX_CLASSES, MllrOptions
from ivadapt.adapt.regression import RegressionTree
from ivadapt.adapt.stats import SparseStats
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError
from ivadapt.io.bundle import Bundle

# Keeps a row at its parent's in directions that no visited mean spans. It lies above the
# rounding of the single-precision scatter.
_RIDGE = 1e-5


class MeanTransforms:
    """Transforms are [classes, D, D + 1]: a mean m becomes `W @ [m, 1]`."""

    def __init__(self, gmm: GmmSet, max_classes: int) -> None:
        self.gmm = gmm
        self.tree = RegressionTree.build(gmm, max_classes)
        self._extended = np.column_stack([gmm.means, np.ones(gmm.num_gaussians)]).astype(np.float32)

    @property
    def identity(self) -> Floats:
        dim = self.gmm.dim
        return np.tile(np.eye(dim, dim + 1, dtype=np.float32), (self.tree.num_classes, 1, 1))

    def estimate(
        self, stats: SparseStats, min_count: float, prior_count: float
    ) -> tuple[Floats, float]:
        """The transforms, and the gain of the auxiliary function.

        From the root down, a node with `min_count` frames corrects its parent's transform, as if
        `prior_count` more frames, spread over all its Gaussians, had agreed with the parent.
        """
        counts, scatters, slopes = map(self.tree.sum_by_node, self._class_stats(stats))
        changes = np.zeros(slopes.shape)
        for node, parent in enumerate(self.tree.parents):
            if parent >= 0:
                changes[node] = changes[parent]
            if counts[node] > 0 and counts[node] >= min_count:
                residual = slopes[node] - _times(scatters[node], changes[node])
                prior = prior_count * self._frame_scatters[node] if prior_count else 0.0
                changes[node] += _solve_rows(scatters[node] + prior, residual)
        leaves = self.tree.leaves
        gain = (changes * (slopes - 0.5 * _times(scatters, changes)))[leaves].sum()
        return (self.identity + changes[leaves]).astype(np.float32), float(gain)

    def means(self, transforms: Floats) -> Floats:
        """The transformed means, float32 [Gaussians, D]."""
        if self.tree.num_classes == 1:
            return np.asarray(self._extended @ transforms[0].T)
        means = np.empty(self.gmm.means.shape, np.float32)
        for rows, transform in zip(self.tree.members, transforms, strict=True):
            means[rows] = self._extended[rows] @ transform.T
        return means

    def _class_stats(self, stats: SparseStats) -> tuple[Floats, Floats, Floats]:
        """Counts [C], and each row's curvature [C, D, D + 1, D + 1] and slope [C, D, D + 1]."""
        classes = self.tree.class_of[stats.gaussians]
        scatters, slopes = [], []
        for number in range(self.tree.num_classes):
            own = classes == number
            rows = stats.gaussians[own]
            scatters.append(self._scatter(rows, stats.counts[own]))
            slopes.append((stats.sums[own] * self.gmm.precisions[rows]).T @ self._extended[rows])
        counts = np.bincount(classes, stats.counts, self.tree.num_classes).astype(float)
        return counts, np.array(scatters), np.array(slopes)

    def _scatter(self, rows: Ints, counts: Floats) -> Floats:
        return weighted_scatters(self._extended[rows], counts[:, None] * self.gmm.precisions[rows])

    @cached_property
    def _frame_scatters(self) -> Floats:
        """The curvature that an average frame adds, at each node."""
        weights, tree = np.maximum(self.gmm.weights, 1e-10), self.tree
        scatters = np.array([self._scatter(rows, weights[rows]) for rows in tree.members])
        totals = tree.sum_by_node(np.bincount(tree.class_of, weights).astype(float))
        return np.asarray(tree.sum_by_node(scatters) / totals[:, None, None, None])


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray((matrices @ vectors[..., None])[..., 0])


def _solve_rows(scatters: Floats, slopes: Floats) -> Floats:
    diagonal = np.arange(scatters.shape[-1])
    damped = scatters.copy()
    damped[:, diagonal, diagonal] = scatters[:, diagonal, diagonal] * (1 + _RIDGE) + 1e-12
    return np.linalg.solve(damped, slopes[..., None])[..., 0]


class MllrAdapter(Adapter):
    """Parameters are the classes' D x (D + 1) transforms, one below the other.

    Their height gives the number of classes, from which the regression tree follows.
    """

    options: MllrOptions

    def __init__(
        self, model: AcousticModel, options: MllrOptions, bundle: Bundle | None = None
    ) -> None:
        super().__init__(model, options)
        self._own = MeanTransforms(model.gmm, options.num_classes)
        self._by_classes = {self._own.tree.num_classes: self._own}

    @property
    def neutral(self) -> Floats:
        return np.concatenate(self._own.identity)

    def unmet_options(self) -> dict[str, str]:
        found = self._own.tree.num_classes
        return at_most("num-classes", self.options.num_classes, found, "distinct Gaussians")

    def estimate(self, evidence: Evidence, start: Floats | None = None) -> Estimate:
        options, gmm = self.options, self.model.gmm
        if not evidence.count or evidence.count < options.min_count:
            return self.fall_back()
        posteriors = evidence.under(gmm if start is None else gmm.adapted(self._means(start)))
        stats = SparseStats.of(evidence, gmm, posteriors)
        transforms, gain = self._own.estimate(stats, options.min_count, options.prior_count)
        return Estimate(np.concatenate(transforms), gain)

    def apply(self, params: Floats, feats: Floats, pdfs: Ints | None = None) -> Scores:
        return GmmScores(self.model.gmm.adapted(self._means(params)), feats)

    def check_params(self, params: Floats, source: str) -> None:
        dim = self.model.gmm.dim
        classes, rest = divmod(len(params), dim)
        if (
            params.shape[1:] != (dim + 1,)
            or rest
            or not 1 <= classes <= MAX_CLASSES
            or self._transforms(classes).tree.num_classes != classes
        ):
            raise IvadaptError(
                f"{source} has the shape {params.shape}, but mllr and {self.model.name} take a "
                f"{dim} x {dim + 1} matrix for each class; give the --method that estimated it"
            )

    def _transforms(self, classes: int) -> MeanTransforms:
        if classes not in self._by_classes:
            self._by_classes[classes] = MeanTransforms(self.model.gmm, classes)
        return self._by_classes[classes]

    def _means(self, params: Floats) -> Floats:
        dim = self.model.gmm.dim
        transforms = params.astype(np.float32).reshape(-1, dim, dim + 1)
        return self._transforms(len(transforms)).means(transforms)

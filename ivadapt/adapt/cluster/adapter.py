"""The method `cluster`, and the published forms that are settings of it."""

from functools import cached_property, partial

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.adapter import Estimate
from ivadapt.adapt.cluster import dictionary
from ivadapt.adapt.cluster.options import ClusterOptions
from ivadapt.adapt.cluster.sparse_coding import (
    approximate_weights,
    lasso,
    orthogonal_matching_pursuit,
)
from ivadapt.adapt.evidence import Evidence
from ivadapt.adapt.interpolation import (
    InterpolatingAdapter,
    Subspace,
    ml_weights,
    normal_equations,
    shifted_means,
)
from ivadapt.adapt.map.adapter import shift_gain, weight_gain
from ivadapt.adapt.stats import SparseStats
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError
from ivadapt.io.bundle import Bundle

# The rows of the parameters.
MEANS, MIXTURE_WEIGHTS, COEFFICIENTS = range(3)


class ClusterAdapter(InterpolatingAdapter):
    """Parameters are [3, 1 + N]: a column for the unadapted model, then one for each cluster.

    The rows hold each model's weight in the means, its weight in the mixture weights, and, for
    the record only, its sparse coefficient.
    """

    file_kind = dictionary.KIND
    file_version = dictionary.VERSION
    options: ClusterOptions

    def __init__(self, model: AcousticModel, options: ClusterOptions, bundle: Bundle) -> None:
        super().__init__(model, options)
        self.dictionary = dictionary.ClusterDictionary.from_bundle(bundle, model.gmm)
        self._all = np.arange(len(self.dictionary))
        # A small cluster lies further out and is less sure, so its weight is held more tightly.
        self._ridge = options.shrinkage * self.dictionary.sizes.sum() / self.dictionary.sizes

    @property
    def neutral(self) -> Floats:
        params = np.zeros((3, 1 + len(self.dictionary)), np.float32)
        params[[MEANS, MIXTURE_WEIGHTS], 0] = 1
        return params

    def check_params(self, params: Floats, source: str) -> None:
        super().check_params(params, source)
        shares = params[MIXTURE_WEIGHTS]
        if shares.min() < 0 or not shares.any():
            raise IvadaptError(
                f"{source}: its second row weighs mixture weights, so must be positive or 0, "
                "and not all 0; estimate it again"
            )

    def mixtures(self, params: Floats, rows: Ints | None = None) -> GmmSet:
        weights = params[MEANS]
        means = shifted_means(
            weights.sum() * self._means, self.dictionary.shifts, weights[1:], rows
        )
        return self.model.gmm.adapted(means, self._mixture_weights(params))

    def _mixture_weights(self, params: Floats, rows: Ints | slice = slice(None)) -> Floats:
        shares, own = params[MIXTURE_WEIGHTS], self.model.gmm.weights[rows]
        if not shares[1:].any():
            return own
        mixed = shares[0] * own + shares[1:] @ self.dictionary.weights[:, rows]
        return np.asarray(mixed / shares.sum())

    def _estimate(self, evidence: Evidence, stats: SparseStats) -> Estimate:
        options, gmm, params = self.options, self.model.gmm, self.neutral
        chosen, scores = self._select(evidence, stats)
        if not len(chosen):
            return self.fall_back()
        if options.selection in ("omp", "lasso"):
            params[COEFFICIENTS, 1 + chosen] = scores
        weights, gain = self._weigh(chosen, scores, evidence, stats)
        if options.interpolate == "weights":
            gain = 0.0
        else:
            params[MEANS, 0] = 1 - weights.sum() if options.weighting == "shrunk" else 0
            params[MEANS, 1 + chosen] = weights
        if options.interpolate != "means" and weights.max() > 0:
            shares = np.maximum(weights, 0)
            params[MIXTURE_WEIGHTS, 0] = 0
            params[MIXTURE_WEIGHTS, 1 + chosen] = shares / shares.sum()
            gain += weight_gain(stats, gmm, self._mixture_weights(params, stats.gaussians))
        return Estimate(params, gain)

    def _select(self, evidence: Evidence, stats: SparseStats) -> tuple[Ints, Floats]:
        """The chosen clusters, and the scores from which approximate weights follow."""
        options, gmm = self.options, self.model.gmm
        if options.selection == "likelihood":
            scores = np.array([evidence.under(each).log_likelihood for each in self._models])
            chosen = np.argsort(-scores, kind="stable")[: options.num_atoms]
            return chosen, scores[chosen]
        if options.selection == "all" and options.weighting != "approximate":
            return self._all, np.zeros(len(self._all))
        if options.weighting == "shrunk":  # select by the objective that sets the weights
            gram, matches = normal_equations(self._space(self._all, stats.gaussians), stats, gmm)
            gram += np.diag(self._ridge)
        else:
            gram, matches = self.dictionary.gram, self.dictionary.correlations(stats, gmm)
        lengths = np.sqrt(gram.diagonal())
        solve = lasso if options.selection == "lasso" else orthogonal_matching_pursuit
        most = len(gram) if options.selection == "all" else options.num_atoms
        return solve(gram / np.outer(lengths, lengths), matches / lengths, most)

    def _weigh(
        self, chosen: Ints, scores: Floats, evidence: Evidence, stats: SparseStats
    ) -> tuple[Floats, float]:
        options, gmm = self.options, self.model.gmm
        if options.weighting == "approximate":
            weights = approximate_weights(scores)
            shifts = self.dictionary.shifts_at(chosen, stats.gaussians)
            return weights, shift_gain(stats, gmm, np.tensordot(weights.astype("f4"), shifts, 1))
        ridge = self._ridge[chosen] if options.weighting == "shrunk" else None
        space_at = partial(self._space, chosen)
        return ml_weights(space_at, evidence, stats, gmm, options.num_iters, ridge)

    def _space(self, chosen: Ints, rows: Ints) -> Subspace:
        shifts = self.dictionary.shifts_at(chosen, rows)
        if self.options.weighting == "shrunk":
            return Subspace(self._means[rows], shifts)
        return Subspace.of_models(self._means[rows], shifts)

    @cached_property
    def _models(self) -> list[GmmSet]:
        pairs = zip(self.dictionary.shifts, self.dictionary.weights, strict=True)
        return [self.model.gmm.adapted(self._means + shift, weights) for shift, weights in pairs]

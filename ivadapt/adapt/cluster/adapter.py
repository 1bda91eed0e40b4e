"""The cluster dictionary, the method `cluster`, and the published forms that are its settings."""

from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.adapter import Estimate, at_most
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
from ivadapt.adapt.map import shift_gain, weight_gain
from ivadapt.adapt.stats import SparseStats
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError
from ivadapt.io.bundle import Bundle, write_bundle

KIND = "cluster-dictionary"
VERSION = 1

_BLOCK_GAUSSIANS = 512
# The rows of the parameters.
MEANS, MIXTURE_WEIGHTS, COEFFICIENTS = range(3)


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
        """The shifts of these clusters' means at the Gaussians `rows`, [clusters, rows, D]."""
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


class ClusterAdapter(InterpolatingAdapter):
    """Parameters are [3, 1 + N]: a column for the unadapted model, then one for each cluster.

    The rows hold each model's weight in the means, its weight in the mixture weights, and, for
    the record only, its sparse coefficient.
    """

    file_kind = KIND
    file_version = VERSION
    options: ClusterOptions

    def __init__(self, model: AcousticModel, options: ClusterOptions, bundle: Bundle) -> None:
        super().__init__(model, options)
        self.dictionary = ClusterDictionary.from_bundle(bundle, model.gmm)
        self._all = np.arange(len(self.dictionary))
        # A small cluster lies further out and is less sure, so its weight is held more tightly.
        self._ridge = options.shrinkage * self.dictionary.sizes.sum() / self.dictionary.sizes

    @property
    def neutral(self) -> Floats:
        params = np.zeros((3, 1 + len(self.dictionary)), np.float32)
        params[[MEANS, MIXTURE_WEIGHTS], 0] = 1
        return params

    def unmet_options(self) -> dict[str, str]:
        options = self.options
        unmet = at_most("num-atoms", options.num_atoms, len(self.dictionary), "clusters")
        if options.selection == "all":
            unmet["num-atoms"] = "all clusters are selected; set `selection` too"
        if options.weighting != "shrunk":
            unmet["shrinkage"] = "the weights are not shrunk; set `weighting` to shrunk"
        if options.weighting == "approximate":
            unmet["num-iters"] = "approximate weights take no rounds; set `weighting` to ml"
        return unmet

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

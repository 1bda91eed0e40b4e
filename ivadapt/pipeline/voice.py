"""From a profile's statistics to the Gaussians of its voice.

Each stage moves the means by what the stages before it left unexplained, against a prior. So the
first seconds go to a trained subspace, more speech to a shared transform, and a state that has been
heard gets its own shift. A state that has not stays as broad as this voice is far from the model.
Without that, the words heard so far would fit best, and draw the others' answers to themselves.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.likelihoods import GmmScores
from ivadapt.acoustic.posteriors import weighted_sums
from ivadapt.adapt.adapter import Adapter
from ivadapt.adapt.evidence import Evidence
from ivadapt.adapt.map import shift_gain
from ivadapt.adapt.mllr import MeanTransforms
from ivadapt.adapt.stats import SparseStats
from ivadapt.arrays import Floats, Ints
from ivadapt.model.directory import ModelDirectory

_SUBSPACE_METHODS = ("ivector", "cluster")
_SUBSPACE_SECONDS = 5.0  # of speech; with more, it adds nothing to the transform
# What each prior is worth, in frames.
_BIAS_PRIOR, _TRANSFORM_PRIOR, _STATE_PRIOR, _GAUSSIAN_PRIOR = 20, 700, 3, 5
_UNLABELLED_WEIGHT = 0.6


class Voice(NamedTuple):
    """A profile's Gaussians, and those of any `stranger` who is as far from the model."""

    own: GmmSet
    stranger: GmmSet


class VoiceEstimator:
    """Its statistics have one more column: the frames' squared distance, in variances."""

    def __init__(self, directory: ModelDirectory) -> None:
        self.directory, self.gmm = directory, directory.model.gmm

    def accumulate(self, evidence: Evidence, voice: Voice | None) -> SparseStats:
        """Statistics centred on the model, with the frames shared out as the `voice` has them."""
        gmm, shares = self.gmm, evidence.under(voice.own if voice else self.gmm)
        stats = SparseStats.of(evidence, gmm, shares)
        offsets = evidence.feats[shares.frames] - gmm.means[shares.gaussians]
        distances = shares.weights * (offsets**2 * gmm.precisions[shares.gaussians]).mean(axis=1)
        totals = np.bincount(shares.gaussians, distances, gmm.num_gaussians)[stats.gaussians]
        return replace(stats, sums=np.column_stack([stats.sums, totals]))

    def seconds(self, stats: SparseStats) -> float:
        return float(stats.counts.sum() * self.directory.front_end.features.frame_seconds)

    def estimate(self, labelled: SparseStats, unlabelled: SparseStats) -> Voice:
        gmm, guessed = self.gmm, scaled(unlabelled, _UNLABELLED_WEIGHT)
        total = SparseStats.total([labelled, guessed])
        stats, known = (replace(part, sums=part.sums[:, :-1]) for part in (total, labelled))
        shifts = self._in_subspace(stats)
        shifts += self._tied_shifts(_left(stats, shifts), np.zeros_like(gmm.pdf_of), _BIAS_PRIOR)
        transforms, _ = self._transforms.estimate(_left(stats, shifts), 0, _TRANSFORM_PRIOR)
        shifts += self._transforms.means(transforms) - gmm.means
        explained = 2 * shift_gain(stats, gmm, shifts[stats.gaussians]) / gmm.dim
        distance = max((total.sums[:, -1].sum() - explained) / stats.counts.sum(), 1.0)
        shifts += self._tied_shifts(_left(stats, shifts), gmm.pdf_of, _STATE_PRIOR)
        shifts += self._tied_shifts(
            _left(known, shifts), np.arange(gmm.num_gaussians), _GAUSSIAN_PRIOR
        )
        heard = np.bincount(gmm.pdf_of[stats.gaussians], stats.counts, gmm.num_pdfs)[gmm.pdf_of]
        doubt = _STATE_PRIOR / (heard + _STATE_PRIOR)
        return Voice(
            self._changed(shifts, 1 + (distance - 1) * doubt),
            self._changed(np.zeros_like(shifts), np.full(len(doubt), distance)),
        )

    def _in_subspace(self, stats: SparseStats) -> Floats:
        """The subspace's shifts, from one weighted frame at each visited Gaussian's average."""
        gmm, adapter, rows = self.gmm, self._subspace, stats.gaussians
        if adapter is None or self.seconds(stats) > _SUBSPACE_SECONDS:
            return np.zeros(gmm.means.shape, np.float32)
        frames = (gmm.means[rows] + stats.sums / stats.counts[:, None]).astype(np.float32)
        numbers, weights = np.arange(len(rows), dtype=np.int32), stats.counts.astype(np.float32)
        params = adapter.estimate(Evidence(frames, numbers, gmm.pdf_of[rows], weights)).params
        scores = adapter.apply(params, frames)
        assert isinstance(scores, GmmScores)
        return (scores.gmm.means - gmm.means).astype(np.float32)

    def _tied_shifts(self, stats: SparseStats, groups: Ints, prior: float) -> Floats:
        """[Gaussians, D]: the MAP estimate of one shift for each group of Gaussians."""
        size, bins, count = int(groups[-1]) + 1, groups[stats.gaussians], len(stats.counts)
        sums = weighted_sums(stats.sums, np.arange(count), bins, np.ones(count), size)
        shifts = sums / (np.bincount(bins, stats.counts, size) + prior)[:, None]
        return np.asarray(shifts.astype(np.float32)[groups])

    def _changed(self, shifts: Floats, widening: Floats) -> GmmSet:
        """Silence belongs to the line and not to the voice, so it stays as it is."""
        gmm, is_speech = self.gmm, self._is_speech[:, None]
        variances = gmm.variances * np.where(is_speech, widening[:, None], 1).astype(np.float32)
        return replace(gmm, means=gmm.means + shifts * is_speech, variances=variances)

    @cached_property
    def _is_speech(self) -> Floats:
        transitions = self.directory.model.transitions
        is_silence = np.isin(transitions.phones, self.directory.settings.silence_phones)
        return np.isin(self.gmm.pdf_of, transitions.pdfs[is_silence], invert=True).astype("f4")

    @cached_property
    def _transforms(self) -> MeanTransforms:
        return MeanTransforms(self.gmm, 1)

    @cached_property
    def _subspace(self) -> Adapter | None:
        """The model's iVectors or clusters, if a system of that name adapts the model itself."""
        for name in _SUBSPACE_METHODS:
            steps = self.directory.systems[name].steps if name in self.directory.systems else ()
            if [step.options.method for step in steps] == [name]:
                return self.directory.system(name).passes[0].adapter
        return None


def scaled(stats: SparseStats, weight: float) -> SparseStats:
    return SparseStats(stats.gaussians, weight * stats.counts, weight * stats.sums)


def _left(stats: SparseStats, shifts: Floats) -> SparseStats:
    """The same statistics, centred on the shifted means."""
    return replace(stats, sums=stats.sums - stats.counts[:, None] * shifts[stats.gaussians])

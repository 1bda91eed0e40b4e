"""From a profile's statistics to the Gaussians of its voice."""

from functools import cached_property

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.adapt.mllr import MeanTransforms
from ivadapt.adapt.stats import SparseStats
from ivadapt.model.directory import ModelDirectory


class VoiceEstimator:
    def __init__(self, directory: ModelDirectory) -> None:
        self.directory, self.gmm = directory, directory.model.gmm

    def seconds(self, stats: SparseStats) -> float:
        return float(stats.counts.sum() * self.directory.front_end.features.frame_seconds)

    def estimate(self, labelled: SparseStats, unlabelled: SparseStats) -> GmmSet:
        stats = SparseStats.total([labelled, unlabelled])
        means = self._transforms.means(self._transforms.estimate(stats, 0, 1000)[0])
        rows = labelled.gaussians
        left = labelled.sums - labelled.counts[:, None] * (means[rows] - self.gmm.means[rows])
        means[rows] += (left / (labelled.counts + 2)[:, None]).astype(np.float32)
        return self.gmm.adapted(means)

    @cached_property
    def _transforms(self) -> MeanTransforms:
        return MeanTransforms(self.gmm, 1)

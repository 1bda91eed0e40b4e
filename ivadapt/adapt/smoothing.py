"""A prior for the means of a speaker or a cluster, whose Gaussians have few frames each."""

from dataclasses import replace

import numpy as np

from ivadapt.acoustic.model import AcousticModel
from ivadapt.acoustic.posteriors import weighted_sums
from ivadapt.adapt.ivector.em import phone_groups
from ivadapt.adapt.map import map_shifts
from ivadapt.adapt.mllr import MeanTransforms
from ivadapt.adapt.stats import SparseStats
from ivadapt.arrays import Bools, Floats, Ints

# The regression classes, and at each level the frames of belief in the level above.
_MLLR_CLASSES = 4
_MLLR_PRIOR_COUNT = 500.0
_PHONE_STATE_RELEVANCE = 100.0
_PDF_RELEVANCE = 50.0


def phone_states(model: AcousticModel) -> Ints:
    """Each Gaussian's monophone state: its phone and its place in the HMM, numbered from 0."""
    transitions, gmm = model.transitions, model.gmm
    states = np.zeros(gmm.num_pdfs, np.int64)
    np.maximum.at(states, transitions.pdfs[1:], transitions.hmm_states[1:])
    codes = phone_groups(model) * (states.max() + 1) + states[gmm.pdf_of]
    return np.unique(codes, return_inverse=True)[1]


def tied_shifts(stats: SparseStats, ties: Ints, relevance: float) -> Floats:
    """One MAP shift for all the Gaussians that have the same number in `ties` [G]."""
    bins, size = ties[stats.gaussians], int(ties.max()) + 1
    sums = weighted_sums(stats.sums, np.arange(len(bins)), bins, np.ones(len(bins)), size)
    return map_shifts(np.bincount(bins, stats.counts, size).astype(float), sums, relevance)


class Smoother:
    """MLLR, corrected for each state of a phone, and then for each pdf."""

    def __init__(self, model: AcousticModel) -> None:
        self._gmm = gmm = model.gmm
        self._regression = MeanTransforms(gmm, _MLLR_CLASSES)
        self._levels = (phone_states(model), _PHONE_STATE_RELEVANCE), (gmm.pdf_of, _PDF_RELEVANCE)

    def prior_shifts(self, stats: SparseStats, heard: Bools) -> Floats:
        """Smoothed shifts of the means [G, D]. MLLR moves only the pdfs that are `heard` [P].

        Nothing would correct it at states that never get frames, as silence may not.
        """
        transforms = self._regression.estimate(stats, 0, _MLLR_PRIOR_COUNT)[0]
        shifts = (self._regression.means(transforms) - self._gmm.means).astype(np.float32)
        shifts[~heard[self._gmm.pdf_of]] = 0
        for ties, relevance in self._levels:
            rest = replace(stats, sums=stats.sums - stats.counts[:, None] * shifts[stats.gaussians])
            shifts += tied_shifts(rest, ties, relevance)[ties]
        return shifts

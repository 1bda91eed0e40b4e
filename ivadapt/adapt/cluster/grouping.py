"""Grouping the training speakers by their monophone supervectors."""

import logging

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.model import AcousticModel
from ivadapt.acoustic.posteriors import weighted_sums
from ivadapt.adapt.cluster.speakers import Speakers
from ivadapt.adapt.ivector.maximization import phone_groups
from ivadapt.adapt.map.updates import map_shifts
from ivadapt.adapt.quantize import refine_groups, split_repeatedly
from ivadapt.adapt.stats import SparseStats
from ivadapt.arrays import Floats, Ints

log = logging.getLogger(__name__)

# The supervectors' leading principal components, which are all that the quantiser sees.
_MAX_DIMENSIONS = 1000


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


def group_speakers(
    speakers: Speakers, ties: Ints, num_clusters: int, relevance: float
) -> list[list[str]]:
    """Each cluster's speakers, largest cluster first."""
    gmm = speakers.reader.builder.model.gmm
    vectors = {name: _supervector(stats, gmm, ties, relevance) for name, stats in speakers}
    points, weights = _coordinates(np.array(list(vectors.values()))), np.ones(len(vectors))
    leaves = split_repeatedly(points, weights, num_clusters)[1]
    groups = refine_groups(points, weights, np.unique(leaves, return_inverse=True)[1])
    clusters: dict[int, list[str]] = {}
    for name, group in zip(vectors, groups.tolist(), strict=True):
        clusters.setdefault(group, []).append(name)
    if len(clusters) < num_clusters:
        log.warning(
            "%d speakers make only %d clusters, not %d", len(vectors), len(clusters), num_clusters
        )
    return sorted(clusters.values(), key=len, reverse=True)


def _supervector(stats: SparseStats, gmm: GmmSet, ties: Ints, relevance: float) -> Floats:
    """The speaker's MAP shifts, in standard deviations."""
    sums = stats.sums * np.sqrt(gmm.precisions[stats.gaussians])
    scaled = SparseStats(stats.gaussians, stats.counts, sums)
    return tied_shifts(scaled, ties, relevance).astype(np.float32).ravel()


def _coordinates(vectors: Floats) -> Floats:
    """The same points in as many dimensions as there are points, where splitting is cheap."""
    centred = vectors - vectors.mean(axis=0)
    variances, axes = np.linalg.eigh((centred @ centred.T).astype(np.float64))
    return np.asarray(axes * np.sqrt(np.maximum(variances, 0)))[:, -_MAX_DIMENSIONS:]

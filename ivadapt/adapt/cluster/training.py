"""Building the cluster dictionary: group the speakers, then adapt the model to each group."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.batch import EvidenceTables
from ivadapt.adapt.cluster.adapter import ClusterDictionary
from ivadapt.adapt.cluster.options import DictionaryOptions
from ivadapt.adapt.map import map_shifts, map_weights
from ivadapt.adapt.regression import refine_groups, split_repeatedly
from ivadapt.adapt.smoothing import Smoother, phone_states, tied_shifts
from ivadapt.adapt.speakers import Speakers, open_speakers
from ivadapt.adapt.stats import SparseStats
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError
from ivadapt.parallel.workers import Workers

log = logging.getLogger(__name__)

# The supervectors' leading principal components, which are all that the quantiser sees.
_MAX_DIMENSIONS = 1000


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
    """Project [N, D] points to [N, N], which keeps their distances and makes splitting cheap."""
    centred = vectors - vectors.mean(axis=0)
    variances, axes = np.linalg.eigh((centred @ centred.T).astype(np.float64))
    return np.asarray(axes * np.sqrt(np.maximum(variances, 0)))[:, -_MAX_DIMENSIONS:]


def build_cluster_dictionary(
    tables: EvidenceTables,
    monophones: EvidenceTables | None,
    options: DictionaryOptions,
    output: str | Path,
    workers: Workers,
) -> list[list[str]]:
    """Write the dictionary, and return each cluster's speakers.

    Without `monophones`, the model's own Gaussians, tied by phone and state, stand in for them.
    """
    grouping = options.num_clusters, options.speaker_relevance
    with open_speakers(tables, workers) as speakers:
        if monophones is None:
            clusters = group_speakers(speakers, phone_states(tables.model), *grouping)
        else:
            with open_speakers(monophones, workers) as by_monophones:
                untied = np.arange(monophones.model.gmm.num_gaussians)
                clusters = group_speakers(by_monophones, untied, *grouping)
        pooled = _pool(speakers, clusters)
    if not pooled:
        raise IvadaptError(
            f"{tables.states_rspec} and the monophone alignments have no speaker in common; "
            "give both for the same training set"
        )
    clusters = [names for names, _ in pooled]
    models = _cluster_models(tables.model, [stats for _, stats in pooled], options)
    sizes = np.array([len(names) for names in clusters])
    ClusterDictionary.of_models(tables.model.gmm, *models, sizes).write(output, tables.model.gmm)
    return clusters


def _pool(speakers: Speakers, clusters: list[list[str]]) -> list[tuple[list[str], SparseStats]]:
    """The speakers and summed statistics of each cluster that has any."""
    gmm = speakers.reader.builder.model.gmm
    numbers = {name: number for number, names in enumerate(clusters) for name in names}
    heard: list[list[str]] = [[] for _ in clusters]
    counts = np.zeros((len(clusters), gmm.num_gaussians))
    sums = np.zeros((len(clusters), *gmm.means.shape))
    for name, stats in speakers:
        if name in numbers:
            heard[numbers[name]].append(name)
            counts[numbers[name], stats.gaussians] += stats.counts
            sums[numbers[name], stats.gaussians] += stats.sums
    everything = np.arange(gmm.num_gaussians)
    parts = zip(heard, counts, sums, strict=True)
    return [(names, SparseStats(everything, *totals)) for names, *totals in parts if names]


def _cluster_models(
    model: AcousticModel, pooled: Sequence[SparseStats], options: DictionaryOptions
) -> tuple[Floats, Floats]:
    """Shifts of the means [N, G, D], and mixture weights [N, G]."""
    gmm = model.gmm
    heard = gmm.sum_by_pdf(np.sum([stats.counts for stats in pooled], axis=0)) > 0
    smoother = Smoother(model) if options.smooth else None
    shifts = np.zeros((len(pooled), *gmm.means.shape), np.float32)
    for own, stats in zip(shifts, pooled, strict=True):
        if smoother:
            own += smoother.prior_shifts(stats, heard)
        own += map_shifts(stats.counts, stats.sums - stats.counts[:, None] * own, options.relevance)
    weights = [
        map_weights(gmm, stats.counts, options.weight_relevance, options.weight_floor)
        for stats in pooled
    ]
    return shifts, np.array(weights)

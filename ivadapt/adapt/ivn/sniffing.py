"""Acoustic sniffing over tables: training the codebooks, and labelling frames with them."""

import hashlib
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.likelihoods import expand
from ivadapt.acoustic.posteriors import GaussianPosteriors
from ivadapt.adapt.ivn.codebooks import Codebooks, windows
from ivadapt.adapt.labelled.options import CodebookOptions
from ivadapt.adapt.labelled.transforms import Labels
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.io.checkpoint import Checkpoint, resumable_folder
from ivadapt.io.curves import write_curve
from ivadapt.io.kaldi.kinds import INT_VECTOR, MATRIX
from ivadapt.io.kaldi.tables import Entry, TableWriter, index_table, read_entry
from ivadapt.parallel.shards import split
from ivadapt.parallel.workers import Workers
from ivadapt.tally import Tally
from ivadapt.train.gmm_stats import GmmStats, mix_up, single_gaussians, update_gmm
from ivadapt.train.options import UpdateOptions

log = logging.getLogger(__name__)

_MAX_REASSIGNMENTS = 100
_SHARD_UTTERANCES = 200
_BLOCK_FRAMES = 1024
_GROWING_SHARE = 0.75
_NEGLIGIBLE_LOG_SHARE = -10.0
# Smoothing keeps a component that catches a few like windows from collapsing on them.
_UPDATE = UpdateOptions(variance_smoothing=5.0)


class _Split(NamedTuple):
    """A leaf's Gaussians, its best two halves, and the log-likelihood that they would gain."""

    members: Ints
    halves: tuple[Ints, ...] = ()
    gain: float = 0.0


def cluster_gaussians(gmm: GmmSet, num_leaves: int) -> GmmSet:
    """A Gaussian, as a pdf of its own, for each leaf of a tree over the mixture `gmm`.

    The leaf whose division gains most is divided next. There are fewer leaves than asked only if
    too few Gaussians differ.
    """
    leaves = [_best_split(gmm, np.arange(gmm.num_gaussians))]
    while len(leaves) < num_leaves:
        best = int(np.argmax([leaf.gain for leaf in leaves]))
        if leaves[best].gain <= 0:
            break
        leaves[best : best + 1] = [_best_split(gmm, half) for half in leaves[best].halves]
    means, variances = zip(*(_merged(gmm, leaf.members) for leaf in leaves), strict=True)
    return GmmSet(
        np.arange(len(leaves) + 1),
        np.ones(len(leaves), np.float32),
        np.array(means, np.float32),
        np.array(variances, np.float32),
    )


def _merged(gmm: GmmSet, members: Ints) -> tuple[Floats, Floats]:
    """The mean and variance of the members' mixture."""
    shares = gmm.weights[members] / gmm.weights[members].sum()
    mean = shares @ gmm.means[members]
    return mean, shares @ (gmm.variances[members] + (gmm.means[members] - mean) ** 2)


def _fit(gmm: GmmSet, members: Ints, cluster: Ints) -> Floats:
    """Each member's expected log density under the merged `cluster`, but for a constant."""
    mean, variance = _merged(gmm, cluster)
    spread = gmm.variances[members] + (gmm.means[members] - mean) ** 2
    return np.asarray(-0.5 * (spread / variance + np.log(variance)).sum(axis=1))


def _best_split(gmm: GmmSet, members: Ints) -> _Split:
    """Cut across the widest direction, then move each Gaussian to the half of least divergence."""
    mean, variance = _merged(gmm, members)
    weights, offsets = gmm.weights[members], (gmm.means[members] - mean) / np.sqrt(variance)
    widest = np.linalg.svd(np.sqrt(weights)[:, None] * offsets, full_matrices=False)[2][0]
    is_first = offsets @ widest > 0
    for _ in range(_MAX_REASSIGNMENTS):
        if is_first.all() or not is_first.any():
            return _Split(members)
        halves = members[is_first], members[~is_first]
        first, second = (_fit(gmm, members, half) for half in halves)
        if np.array_equal(is_first, is_first := first > second):
            break
    gain = weights @ (np.maximum(first, second) - _fit(gmm, members, members))
    return _Split(members, halves, float(gain))


class _Reading(NamedTuple):
    """A pass over a table: every `step`th window, under `gmm`, or else as one Gaussian."""

    rspec: str
    dim: int
    step: int
    gmm: GmmSet | None = None


def train_codebooks(rspec: str, output: Path, options: CodebookOptions, workers: Workers) -> None:
    """Write the codebooks to `output`, and the curve of their GMM beside it."""
    with resumable_folder(output) as scratch, index_table(rspec, MATRIX, scratch) as entries:
        reading = _Reading(rspec, _first_dim(entries, rspec), options.subsample)
        shards = split(entries, _SHARD_UTTERANCES)
        gmm, curve = _train_gmm(reading, shards, options, workers, scratch)
        wanted = options.num_matrices, options.num_biases
        codebooks = Codebooks(cluster_gaussians(gmm, wanted[0]), cluster_gaussians(gmm, wanted[1]))
        if codebooks.sizes != wanted:
            log.warning(
                "%s: has frames for only %d matrices and %d biases", rspec, *codebooks.sizes
            )
        codebooks.write(output)
        rows = [{"iteration": n, "log-likelihood per window": v} for n, v in enumerate(curve, 1)]
        write_curve(output.with_suffix(".curve.tsv"), rows)


def write_labels(codebooks: Codebooks, rspec: str, wspecs: Sequence[str], workers: Workers) -> None:
    """Write each frame's matrix label to the first table, and its bias label to the second."""
    tally = Tally()
    with (
        index_table(rspec, MATRIX) as entries,
        TableWriter(wspecs[0], INT_VECTOR) as matrices,
        TableWriter(wspecs[1], INT_VECTOR) as biases,
    ):
        reading = _Reading(rspec, _first_dim(entries, rspec), 1)
        codebooks.check_dim(reading.dim, rspec)
        shards = split(entries, _SHARD_UTTERANCES)
        for labelled in workers.map_tallied(
            _sniff, (reading, codebooks), shards, tally, "sniffing"
        ):
            for key, labels in labelled.items():
                matrices.write(key, labels.matrices)
                biases.write(key, labels.biases)
        tally.finish(rspec)
        matrices.flush()


def _sniff(
    shared: tuple[_Reading, Codebooks], shard: list[Entry], tally: Tally
) -> dict[str, Labels]:
    reading, codebooks = shared
    return {key: codebooks.sniff(feats) for key, feats in _usable(reading, shard, tally)}


def _train_gmm(
    reading: _Reading,
    shards: list[list[Entry]],
    options: CodebookOptions,
    workers: Workers,
    scratch: Path,
) -> tuple[GmmSet, list[float]]:
    stats, tally = workers.reduce(_accumulate, reading, shards, "reading features")
    tally.finish(reading.rspec)
    if stats is None:
        raise IvadaptError(f"{reading.rspec}: has no usable frames; compute the features again")
    digest = hashlib.sha256(stats.moments.tobytes()).hexdigest()
    checkpoint = Checkpoint.of(scratch, digest, options)
    gmm, curve, count = single_gaussians(stats, _UPDATE), [], float(stats.counts.sum())
    if saved := checkpoint.load():
        gmm, curve = GmmSet.from_checkpoint(saved), saved["curve"].tolist()
        log.info("resuming after iteration %d", len(curve))
    for iteration in range(len(curve) + 1, options.num_iters + 1):
        grown = min(1.0, iteration / int(_GROWING_SHARE * options.num_iters))
        rng = np.random.default_rng([options.seed, iteration])
        gmm = mix_up(gmm, np.array([count]), round(options.num_gaussians**grown), 1.0, rng)
        label = f"iteration {iteration}"
        stats = workers.reduce(_accumulate, reading._replace(gmm=gmm), shards, label)[0]
        assert stats is not None
        gmm = update_gmm(gmm, stats, _UPDATE)
        curve.append(stats.log_likelihood / count)
        log.info("%s: %.4f a window, %d Gaussians", label, curve[-1], gmm.num_gaussians)
        checkpoint.save(gmm.to_checkpoint() | {"curve": curve})
    return gmm, curve


def _accumulate(reading: _Reading, shard: list[Entry]) -> tuple[GmmStats | None, Tally]:
    tally = Tally()
    parts = [
        windows(feats, reading.step) for _, feats in _usable(reading, shard, tally) if len(feats)
    ]
    if not parts:
        return None, tally
    stacked = np.concatenate(parts)
    if reading.gmm is None:
        frames = np.arange(len(stacked))
        posteriors = GaussianPosteriors(frames, 0 * frames, np.ones(len(frames)), 0.0)
        return GmmStats.of(stacked, posteriors, 1), tally
    return GmmStats.of(stacked, _posteriors(reading.gmm, stacked), reading.gmm.num_gaussians), tally


def _posteriors(gmm: GmmSet, stacked: Floats) -> GaussianPosteriors:
    """Score all components by matrix products, and keep the few that matter to each window."""
    blocks, log_likelihood = [], 0.0
    for start in range(0, len(stacked), _BLOCK_FRAMES):
        scores = expand(stacked[start : start + _BLOCK_FRAMES]) @ gmm.packed.T
        peaks = scores.max(axis=1)
        kept = np.flatnonzero(scores >= (peaks + _NEGLIGIBLE_LOG_SHARE)[:, None])
        frames, gaussians = np.divmod(kept, gmm.num_gaussians)
        shares = np.exp(scores[frames, gaussians] - peaks[frames])
        totals = np.bincount(frames, shares)
        log_likelihood += float((peaks + np.log(totals)).sum())
        blocks.append((start + frames, gaussians, shares / totals[frames]))
    frames, gaussians, shares = map(np.concatenate, zip(*blocks, strict=True))
    return GaussianPosteriors(frames, gaussians, shares, log_likelihood)


def _first_dim(entries: Sequence[Entry], rspec: str) -> int:
    for entry in entries:
        with Tally().attempt(entry.key):  # the pass that follows names the losses
            if (feats := read_entry(entry, MATRIX)).ndim == 2 and feats.size:
                return int(feats.shape[1])
    raise IvadaptError(f"{rspec}: holds no frames; give a table of features")


def _usable(reading: _Reading, shard: list[Entry], tally: Tally) -> Iterator[tuple[str, Floats]]:
    for entry in shard:
        with tally.attempt(entry.key):
            feats = read_entry(entry, MATRIX)
            if feats.size and feats.shape[1:] != (reading.dim,):
                raise IvadaptError(
                    f"{reading.rspec}: {entry.key} has the shape {feats.shape}, but the first has "
                    f"{reading.dim} dimensions; compute all features with the same settings"
                )
            if not np.isfinite(feats).all():
                raise UtteranceError("its features are not finite; compute them again")
            yield entry.key, feats.reshape(-1, reading.dim)

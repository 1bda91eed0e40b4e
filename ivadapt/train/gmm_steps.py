"""One iteration of GMM training as two steps, with an accumulator file between them."""

import logging
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from ivadapt.acoustic.alignment import check_alignment
from ivadapt.acoustic.model import AcousticModel
from ivadapt.acoustic.posteriors import gaussian_posteriors
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.io.bundle import GMM, read_accumulator, write_accumulator
from ivadapt.io.kaldi.kinds import INT_VECTOR, MATRIX
from ivadapt.io.kaldi.tables import Entry, index_table, read_entry
from ivadapt.parallel.shards import split
from ivadapt.parallel.workers import Workers
from ivadapt.tally import Tally
from ivadapt.train.gmm_stats import GmmStats, mix_up, update_gmm
from ivadapt.train.options import GmmStepOptions

log = logging.getLogger(__name__)

_SHARD_UTTERANCES = 200


class _AccumulationSetup(NamedTuple):
    model: AcousticModel
    feats_rspec: str
    ali_rspec: str


def accumulate_gmm(
    model: AcousticModel, feats_rspec: str, ali_rspec: str, output: str, workers: Workers
) -> None:
    """Write the sums of the Gaussians and the counts of the transitions."""
    setup = _AccumulationSetup(model, feats_rspec, ali_rspec)
    with ExitStack() as stack:
        entries = stack.enter_context(index_table(feats_rspec, MATRIX))
        aligned = {e.key: e for e in stack.enter_context(index_table(ali_rspec, INT_VECTOR))}
        # An empty table still gets a shard, so that its tally says what is wrong.
        shards = split(((e, aligned.get(e.key)) for e in entries), _SHARD_UTTERANCES) or [[]]
        stats, transition_counts, tally = workers.reduce(_accumulate, setup, shards, "statistics")
    tally.finish(feats_rspec)
    arrays = {
        "moments": stats.moments,
        "log-likelihood": np.array(stats.log_likelihood),
        "transition-counts": transition_counts,
    }
    write_accumulator(output, GMM, model.gmm.fingerprint, arrays)


def update_model(model: AcousticModel, accumulator: str, options: GmmStepOptions) -> AcousticModel:
    """Re-estimate Gaussians and transitions, then split towards `options.num_gaussians`."""
    stats, transition_counts = _read(accumulator, model)
    frames = stats.counts.sum()
    gmm = update_gmm(model.gmm, stats, options)
    if options.num_gaussians and options.num_gaussians > gmm.num_gaussians:
        rng = np.random.default_rng([options.seed, gmm.num_gaussians])
        gmm = mix_up(gmm, gmm.sum_by_pdf(stats.counts), options.num_gaussians, options.power, rng)
    log.info(
        "%.4f a frame over %.0f frames before the update; %d Gaussians after it",
        stats.log_likelihood / frames, frames, gmm.num_gaussians,
    )  # fmt: skip
    return AcousticModel(model.transitions.reestimated(transition_counts), gmm)


def _read(name: str, model: AcousticModel) -> tuple[GmmStats, Ints]:
    gmm = model.gmm
    bundle = read_accumulator(name, GMM, gmm.fingerprint, model.name)
    moments = bundle.array("moments", (gmm.num_gaussians, 2 * gmm.dim + 1))
    stats = GmmStats(moments, float(bundle.array("log-likelihood", ())))
    transition_counts = bundle.array("transition-counts", (model.transitions.num_ids + 1,))
    if min(stats.counts.min(), transition_counts.min()) < 0 or not stats.counts.any():
        raise IvadaptError(f"{bundle.name}: has no frames, or negative counts; accumulate it again")
    return stats, transition_counts


def _accumulate(
    setup: _AccumulationSetup, pairs: list[tuple[Entry, Entry | None]]
) -> tuple[GmmStats, Ints, Tally]:
    transitions, gmm, tally = setup.model.transitions, setup.model.gmm, Tally()
    stats = GmmStats.empty(gmm.num_gaussians, gmm.dim)
    transition_counts = np.zeros(transitions.num_ids + 1, np.int64)
    for feats_entry, ali_entry in pairs:
        with tally.attempt(feats_entry.key):
            feats, alignment = _read_pair(setup, feats_entry, ali_entry)
            frames, pdfs = np.arange(len(feats)), transitions.pdfs[alignment]
            stats.add(feats, gaussian_posteriors(gmm, feats, frames, pdfs, np.ones(len(feats))))
            np.add.at(transition_counts, alignment, 1)
    return stats, transition_counts, tally


def _read_pair(
    setup: _AccumulationSetup, feats_entry: Entry, ali_entry: Entry | None
) -> tuple[Floats, Ints]:
    if ali_entry is None:
        raise UtteranceError(f"it is not in {setup.ali_rspec}")
    feats, alignment = read_entry(feats_entry, MATRIX), read_entry(ali_entry, INT_VECTOR)
    setup.model.check_feats(feats_entry.key, feats, setup.feats_rspec)
    check_alignment(setup.model, alignment, f"{setup.ali_rspec}: {ali_entry.key}")
    if feats.size == 0:
        raise UtteranceError("it is shorter than one frame")
    if len(feats) != len(alignment):
        raise UtteranceError(
            f"it has {len(feats)} frames, but its alignment has {len(alignment)}; align it again"
        )
    return feats, alignment

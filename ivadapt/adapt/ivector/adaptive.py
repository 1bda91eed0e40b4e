"""Adaptive training with iVectors.

Each training utterance gets the iVector that it would get at test time, from the unadapted model
and its bases. A canonical model and bases of its own are then fitted to those fixed iVectors, so
its Gaussians need cover only the variation that an iVector cannot tell.
"""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.posteriors import GaussianPosteriors
from ivadapt.adapt.batch import EvidenceReader, EvidenceTables, Unit
from ivadapt.adapt.canonical import as_stored
from ivadapt.adapt.evidence import Evidence
from ivadapt.adapt.ivector.adapter import IvectorAdapter
from ivadapt.adapt.ivector.expectation import BasesStats
from ivadapt.adapt.ivector.maximization import hierarchy, tied_bases
from ivadapt.adapt.ivector.options import AdaptiveOptions
from ivadapt.adapt.ivector.posterior import IvectorPosterior, shifted_means
from ivadapt.adapt.options import SilenceOptions
from ivadapt.adapt.stats import SparseStats
from ivadapt.arrays import Floats
from ivadapt.io.checkpoint import Checkpoint, resumable_folder
from ivadapt.parallel.workers import Workers
from ivadapt.tally import Tally
from ivadapt.train.gmm_stats import GmmStats, update_gmm
from ivadapt.train.shards import Shard

log = logging.getLogger(__name__)

_SHARD_UTTERANCES = 1300


class _Job(NamedTuple):
    reader: EvidenceReader
    gmm: GmmSet
    vectors: Floats


def train_adaptively(
    tables: EvidenceTables,
    adapter: IvectorAdapter,
    output: str,
    options: AdaptiveOptions,
    workers: Workers,
) -> None:
    model, tally = tables.model, Tally()
    # Silence is kept out of the iVectors, but its Gaussians are trained like any others.
    everything = replace(tables, silence=SilenceOptions())
    with (
        resumable_folder(output) as scratch,
        tables.open(tally, _SHARD_UTTERANCES) as (reader, groups),
    ):
        shards = [(Shard(scratch / str(number)), units) for number, units in enumerate(groups)]
        total, losses = workers.reduce(_store_ivectors, (reader, adapter), shards, "iVectors") or (
            0,
            Tally(),
        )
        tally += losses
        tally.finish(tables.feats_rspec)
        checkpoint = Checkpoint.of(
            scratch, np.asarray(total).tolist(), model.gmm.fingerprint, options
        )
        job, done = _Job(everything.reader(), as_stored(model.gmm), adapter.bases.vectors), 0
        if saved := checkpoint.load():
            gmm = GmmSet(model.gmm.offsets, saved["weights"], saved["means"], saved["variances"])
            job, done = job._replace(gmm=gmm, vectors=saved["bases"]), int(saved["done"])
        for iteration in range(done + 1, options.num_iters + 1):
            stats, centred = workers.reduce(_accumulate, job, shards, f"iteration {iteration}")
            log.info(
                "iteration %d: %.4f a frame",
                iteration,
                centred.log_likelihood / centred.counts.sum(),
            )
            vectors = tied_bases(stats, job.gmm, hierarchy(model, options))
            job = job._replace(
                gmm=as_stored(update_gmm(job.gmm, centred, options)), vectors=vectors
            )
            arrays = {name: getattr(job.gmm, name) for name in ("weights", "means", "variances")}
            checkpoint.save(arrays | {"bases": vectors, "done": np.array(iteration)})
        adapter.bases.write(output, model.gmm, (job.gmm, job.vectors))


def _store_ivectors(
    job: tuple[EvidenceReader, IvectorAdapter], task: tuple[Shard, list[Unit]]
) -> tuple[Floats, Tally]:
    (reader, adapter), (shard, units), tally = job, task, Tally()
    ivectors = [adapter.estimate(evidence).params for _, evidence in reader.read_all(units, tally)]
    shard.folder.mkdir(exist_ok=True)
    shard.save("ivectors", [np.reshape(ivectors, (len(ivectors), adapter.bases.rank))])
    return np.abs(shard.whole("ivectors")).sum(axis=0, dtype=np.float64), tally


def _accumulate(job: _Job, task: tuple[Shard, list[Unit]]) -> tuple[BasesStats, GmmStats]:
    """Statistics for the bases, and for the Gaussians of frames with the speaker's shift removed."""
    (shard, units), gmm = task, job.gmm
    stats = BasesStats.empty(*job.vectors.shape)
    centred = GmmStats(np.zeros((gmm.num_gaussians, 2 * gmm.dim + 1)))
    certain = np.zeros((stats.rank, stats.rank))
    for (_, evidence), ivector in zip(
        job.reader.read_all(units), shard.whole("ivectors"), strict=True
    ):
        means = shifted_means(job.vectors, gmm, ivector, evidence.pdfs)
        posteriors = evidence.under(gmm.adapted(means))
        visited, own = _visited_stats(evidence, posteriors, gmm.num_gaussians)
        counts, shifts = own.counts[:, None], means[visited] - gmm.means[visited]
        sparse = SparseStats(visited, own.counts, own.sums - counts * gmm.means[visited])
        stats.add(sparse, IvectorPosterior(ivector, certain, 0.0))
        own.squares[:] += shifts * (counts * shifts - 2 * own.sums)
        own.sums[:] -= counts * shifts
        centred.moments[visited] += own.moments
        centred.log_likelihood += posteriors.log_likelihood
    return stats, centred


def _visited_stats(
    evidence: Evidence, posteriors: GaussianPosteriors, num_gaussians: int
) -> tuple[np.ndarray, GmmStats]:
    visited, rows = posteriors.visited(num_gaussians)
    return visited, GmmStats.of(evidence.feats, replace(posteriors, gaussians=rows), len(visited))

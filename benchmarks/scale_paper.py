"""iVectors at the size of the paper's model, on synthetic statistics. Needs Linux's /proc."""

import logging
import multiprocessing
import os
import re
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.model import AcousticModel
from ivadapt.acoustic.topology import FINAL_STATE, HmmState, Topology
from ivadapt.acoustic.transitions import TransitionModel
from ivadapt.adapt.ivector.bases import Bases, ivector_posterior
from ivadapt.adapt.ivector.options import UpdateBasesOptions
from ivadapt.adapt.ivector.training import StatsTable, open_stats, update_bases
from ivadapt.adapt.stats import SparseStats
from ivadapt.arrays import Floats
from ivadapt.io.kaldi.kinds import MATRIX
from ivadapt.io.kaldi.tables import TableWriter
from ivadapt.parallel.shards import GROUP, split
from ivadapt.parallel.threads import one_blas_thread
from ivadapt.parallel.workers import Workers

GAUSSIANS, STATES, PHONES, DIM, RANK = 38_121, 2_284, 42, 39, 32
UTTERANCE_SECONDS, FRAMES = 4, 400
VISITED = 1_000  # Gaussians an utterance
UTTERANCES = 200
# A worker sums a group of shards. Short ones serve, since each still has a whole accumulator.
SHARDS, SHARD_UTTERANCES = 3 * GROUP, 100


class PaperFigures(NamedTuple):
    ivector_ms: Floats  # CPU, for each utterance
    bases_mb: float
    e_step_ms: float  # CPU an utterance
    m_step_seconds: float
    local_worker_mib: float
    dask_worker_mib: float
    command_mib: float


def synthetic_model(rng: np.random.Generator) -> AcousticModel:
    hmm = (*(HmmState(s, s, ((s, 0.75), (s + 1, 0.25))) for s in range(3)), FINAL_STATE)
    topology = Topology((hmm,), dict.fromkeys(range(1, PHONES + 1), 0))
    pdfs = np.arange(STATES)
    phones, states = np.divmod(pdfs * 3 * PHONES // STATES, 3)
    transitions = TransitionModel(topology, np.column_stack([phones + 1, states, pdfs, pdfs]))
    offsets = np.arange(STATES + 1) * GAUSSIANS // STATES
    weights = np.repeat(1 / np.diff(offsets), np.diff(offsets))
    shape = GAUSSIANS, DIM
    gmm = GmmSet(offsets, weights, rng.standard_normal(shape), rng.uniform(0.5, 1.5, shape))
    return AcousticModel(transitions, gmm)


def synthetic_stats(bases: Bases, gmm: GmmSet, rng: np.random.Generator) -> SparseStats:
    """An utterance drawn from the model that the bases state."""
    gaussians = np.sort(rng.choice(GAUSSIANS, VISITED, replace=False))
    counts = FRAMES * rng.dirichlet(np.ones(VISITED))[:, None]
    shifts = rng.standard_normal(RANK).astype(np.float32) @ bases.vectors[gaussians]
    noise = np.sqrt(counts * gmm.variances[gaussians]) * rng.standard_normal((VISITED, DIM))
    return SparseStats(gaussians, counts[:, 0], counts * shifts + noise)


def peak_mib(process: int | str = "self") -> float:
    """The most resident memory that a process has had."""
    match = re.search(r"VmHWM:\s*(\d+) kB", Path(f"/proc/{process}/status").read_text())
    assert match
    return int(match[1]) / 1024


def ivector_ms(bases: Bases, gmm: GmmSet, stats: SparseStats) -> float:
    started = time.process_time()
    ivector_posterior(bases.vectors, gmm, stats, bases.scale)
    return 1000 * (time.process_time() - started)


def local_worker_mib(table: StatsTable, bases: Bases) -> float:
    with Workers(2) as workers:
        table.accumulate(bases, workers)
        return max(peak_mib(str(child.pid)) for child in multiprocessing.active_children())


def dask_worker_mib(table: StatsTable, bases: Bases) -> float:
    """With no limit on memory, so that Dask spills nothing to disk."""
    from distributed import Client, LocalCluster

    sizes = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": 0}
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**sizes, **addresses, silence_logs=logging.CRITICAL) as cluster:
        with Workers(scheduler=cluster.scheduler_address) as workers:
            table.accumulate(bases, workers)
        with Client(cluster) as client:
            return max(map(peak_mib, client.run(os.getpid).values()))


def measure(folder: Path) -> PaperFigures:
    rng, options = np.random.default_rng(0), UpdateBasesOptions()
    model, rspec = synthetic_model(rng), f"ark:{folder / 'paper-stats.ark'}"
    gmm = model.gmm
    vectors = 0.05 * rng.standard_normal((GAUSSIANS, RANK, DIM), np.float32)
    bases = Bases(vectors, options.scale)
    bases.write(folder / "paper-bases.ark", gmm)
    utterances = [synthetic_stats(bases, gmm, rng) for _ in range(UTTERANCES)]
    with TableWriter(rspec, MATRIX) as writer:
        for number, stats in enumerate(utterances):
            writer.write(str(number), stats.to_matrix(gmm))
    with one_blas_thread(), open_stats(model, rspec, Workers()) as table:
        ivector_ms(bases, gmm, utterances[0])  # loads the kernel
        times = np.array([ivector_ms(bases, gmm, stats) for stats in utterances])
        entries = table.shards[0] * (SHARDS * SHARD_UTTERANCES // UTTERANCES)
        started = time.process_time()
        sums = table._replace(shards=[entries]).accumulate(bases, Workers())
        accumulated = time.process_time()
        update_bases(model, sums, options)
        updated = time.process_time()
        del sums
        sharded = table._replace(shards=split(entries, SHARD_UTTERANCES))
        local_mib, command_mib = local_worker_mib(sharded, bases), peak_mib()
        dask_mib = dask_worker_mib(sharded, bases)
    size = (folder / "paper-bases.ark").stat().st_size / 1e6
    steps = 1000 * (accumulated - started) / len(entries), updated - accumulated
    return PaperFigures(times, size, *steps, local_mib, dask_mib, command_mib)

"""Training the bases by EM, growing them in stages."""

import hashlib
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.ivector.bases import Bases
from ivadapt.adapt.ivector.expectation import BasesStats
from ivadapt.adapt.ivector.maximization import free_bases, hierarchy, tied_bases
from ivadapt.adapt.ivector.options import BasesOptions, UpdateBasesOptions
from ivadapt.adapt.ivector.posterior import ivector_posterior
from ivadapt.adapt.stats import SparseStats
from ivadapt.errors import IvadaptError
from ivadapt.io.checkpoint import Checkpoint, resumable_folder
from ivadapt.io.curves import write_curve
from ivadapt.io.kinds import MATRIX
from ivadapt.io.tables import Entry, index_table, read_entry
from ivadapt.parallel.shards import split
from ivadapt.parallel.workers import Workers
from ivadapt.tally import Tally

log = logging.getLogger(__name__)

_FIRST_RANK = 4
# An accumulator is as large as the bases, so a shard must hold enough utterances to repay it.
SHARD_UTTERANCES = 1300


class StatsTable(NamedTuple):
    """A table from `acc-stats`, checked once and cut into shards."""

    model: AcousticModel
    rspec: str
    shards: list[list[Entry]]
    digest: str

    def accumulate(self, bases: Bases, workers: Workers, label: str = "") -> BasesStats:
        job = self._replace(shards=[]), bases
        return workers.reduce(_expectation, job, self.shards, label)

    def read(self, entry: Entry) -> SparseStats:
        matrix, source = read_entry(entry, MATRIX), f"{self.rspec}: {entry.key}"
        return SparseStats.from_matrix(matrix, self.model.gmm, source, self.model.name)


@contextmanager
def open_stats(
    model: AcousticModel, rspec: str, workers: Workers, scratch: Path | None = None
) -> Iterator[StatsTable]:
    with index_table(rspec, MATRIX, scratch) as entries:
        table, tally, digest = StatsTable(model, rspec, [], ""), Tally(), hashlib.sha256()
        for shard_digest, shard_tally in workers.map(
            _survey, table, split(entries, 500), "checking"
        ):
            digest.update(shard_digest)
            tally += shard_tally
        tally.finish(rspec)
        lost = {key for key, _ in tally.lost}
        shards = split((entry for entry in entries if entry.key not in lost), SHARD_UTTERANCES)
        yield table._replace(shards=shards, digest=digest.hexdigest())


def train_bases(
    model: AcousticModel, stats_rspec: str, output: str, options: BasesOptions, workers: Workers
) -> list[float]:
    """Write the bases, and the objective of each iteration beside them; return those too."""
    gmm, ranks = model.gmm, _ranks(options)
    with (
        resumable_folder(output) as scratch,
        open_stats(model, stats_rspec, workers, scratch) as table,
    ):
        checkpoint = Checkpoint.of(scratch, table.digest, gmm.fingerprint, options)
        bases, objectives = Bases.none(gmm, options.scale), []
        if saved := checkpoint.load():
            bases, objectives = Bases(saved["bases"], options.scale), saved["objectives"].tolist()
            log.info("resuming after iteration %d", len(objectives))
        for iteration, rank in list(enumerate(ranks, start=1))[len(objectives) :]:
            if rank > bases.rank:
                bases = bases.grown(gmm, rank, options.form == "tied", options.seed)
            stats = table.accumulate(bases, workers, f"iteration {iteration}")
            bases = update_bases(model, stats, options)
            objectives.append(objective(stats, options.scale))
            log.info(
                "iteration %d: %d bases, objective %.6f a frame", iteration, rank, objectives[-1]
            )
            checkpoint.save({"bases": bases.vectors, "objectives": np.array(objectives)})
        bases.ordered(gmm).write(output, gmm)
    write_objectives(output, objectives)
    return objectives


def write_objectives(output: str, objectives: list[float]) -> None:
    if Path(output).is_file():
        rows = [{"iteration": n, "gain per frame": value} for n, value in enumerate(objectives, 1)]
        write_curve(Path(output).with_suffix(".curve.tsv"), rows)


def objective(stats: BasesStats, scale: float) -> float:
    """The marginal log-likelihood a frame, above that of the unadapted model."""
    return float(stats.gain / (scale * stats.counts.sum()))


def update_bases(model: AcousticModel, stats: BasesStats, options: UpdateBasesOptions) -> Bases:
    if not stats.counts.any():
        raise IvadaptError("the statistics hold no frames; check --silence-phones of acc-stats")
    if options.form == "free":
        return Bases(free_bases(stats), options.scale)
    # Rescaling so that the iVectors have unit covariance, as the prior says, speeds EM up.
    spread = np.linalg.cholesky(stats.prior / stats.utterances)
    vectors = tied_bases(stats, model.gmm, hierarchy(model, options))
    return Bases(vectors, options.scale).mixed(spread.T)


def _ranks(options: BasesOptions) -> list[int]:
    """The number of bases in each iteration."""
    ranks, rank = [], _FIRST_RANK
    while rank < options.num_bases:
        ranks += [rank] * options.iters_per_stage
        rank *= 2
    return ranks + [options.num_bases] * options.final_iters


def _survey(table: StatsTable, entries: list[Entry]) -> tuple[bytes, Tally]:
    tally, digest = Tally(), hashlib.sha256()
    for entry in entries:
        with tally.attempt(entry.key):
            stats = table.read(entry)
            digest.update(stats.counts.tobytes() + stats.sums.sum(axis=0).tobytes())
    return digest.digest(), tally


def _expectation(job: tuple[StatsTable, Bases], entries: list[Entry]) -> BasesStats:
    table, bases = job
    total = BasesStats.empty(*bases.vectors.shape)
    for entry in entries:
        stats = table.read(entry)
        total.add(stats, ivector_posterior(bases.vectors, table.model.gmm, stats, bases.scale))
    return total

"""Training the bases by EM, in stages or one iteration at a time; and training an extractor."""

import hashlib
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.batch import EvidenceReader, EvidenceTables, Unit, write_stats
from ivadapt.adapt.canonical import TARGET, train_target
from ivadapt.adapt.ivector.bases import KIND, TARGET_BASES, VERSION, Bases, ivector_posterior
from ivadapt.adapt.ivector.em import BasesStats, free_bases, hierarchy, tied_bases
from ivadapt.adapt.ivector.options import BasesOptions, BasesStepOptions, UpdateBasesOptions
from ivadapt.adapt.stats import SparseStats
from ivadapt.errors import IvadaptError
from ivadapt.io.bundle import IVECTOR, SETTING, read_accumulator, read_bundle, write_accumulator
from ivadapt.io.checkpoint import Checkpoint, resumable_folder
from ivadapt.io.curves import write_curve
from ivadapt.io.kaldi.kinds import MATRIX
from ivadapt.io.kaldi.tables import Entry, index_table, read_entry
from ivadapt.parallel.shards import split
from ivadapt.parallel.workers import Workers
from ivadapt.tally import Tally
from ivadapt.train.options import UpdateOptions

log = logging.getLogger(__name__)

_FIRST_RANK = 4
# An accumulator is as large as the bases, so a shard must hold enough utterances to repay it.
SHARD_UTTERANCES = 1300
_SCALE = f"{SETTING}stats-scale"
# A target's Gaussians are its states, so its last level of tying is shrunk away.
_NO_RESIDUAL = 1e9


class StatsTable(NamedTuple):
    """A table from `acc-stats`, checked once and cut into shards."""

    model: AcousticModel
    rspec: str
    shards: list[list[Entry]]
    digest: str

    def accumulate(self, bases: Bases, workers: Workers, label: str = "") -> BasesStats:
        shared = self._replace(shards=[]), bases
        return workers.reduce(_expectation, shared, self.shards, label)

    def read(self, entry: Entry) -> SparseStats:
        matrix, source = read_entry(entry, MATRIX), f"{self.rspec}: {entry.key}"
        return SparseStats.from_matrix(matrix, self.model.gmm, source, self.model.name)


@contextmanager
def open_stats(
    model: AcousticModel, rspec: str, workers: Workers, scratch: Path | None = None
) -> Iterator[StatsTable]:
    with index_table(rspec, MATRIX, scratch) as entries:
        table, tally, digest = StatsTable(model, rspec, [], ""), Tally(), hashlib.sha256()
        keyed = ((entry.key, entry) for entry in entries)
        for _, mark in workers.map_utterances(_survey, table, keyed, tally, "checking", 500):
            digest.update(mark)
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


def _survey(table: StatsTable, entry: Entry, _: Tally) -> bytes:
    stats = table.read(entry)
    return bytes(stats.counts.tobytes() + stats.sums.sum(axis=0).tobytes())


def _expectation(shared: tuple[StatsTable, Bases], entries: list[Entry]) -> BasesStats:
    table, bases = shared
    total = BasesStats.empty(*bases.vectors.shape)
    for entry in entries:
        stats = table.read(entry)
        total.add(stats, ivector_posterior(bases.vectors, table.model.gmm, stats, bases.scale))
    return total


def accumulate_bases(
    model: AcousticModel, bases_name: str, stats_rspec: str, output: str, workers: Workers
) -> None:
    """The E-step. The file's fingerprint names the model and the bases, as `MODEL+BASES`."""
    bases = _read_bases(bases_name, model)
    with open_stats(model, stats_rspec, workers) as table:
        stats = table.accumulate(bases, workers, "E-step")
    digest = hashlib.sha256(bases.vectors.data).hexdigest()[:16]
    arrays = vars(stats) | {_SCALE: bases.scale}
    write_accumulator(output, IVECTOR, f"{model.gmm.fingerprint}+{digest}", arrays)


def next_bases(model: AcousticModel, accumulator: str | None, options: BasesStepOptions) -> Bases:
    """The M-step, strongest basis first, and then any growth. With no accumulator, only growth."""
    bases = Bases.none(model.gmm, options.scale)
    if accumulator is not None:
        stats = _read_stats(accumulator, model, options)
        log.info(
            "%d bases, objective %.6f a frame over %d utterances before the update",
            stats.rank, objective(stats, options.scale), stats.utterances,
        )  # fmt: skip
        bases = update_bases(model, stats, options).ordered(model.gmm)
    if options.num_bases and options.num_bases > bases.rank:
        bases = bases.grown(model.gmm, options.num_bases, options.form == "tied", options.seed)
    return bases


def _read_bases(name: str, model: AcousticModel) -> Bases:
    bundle = read_bundle(name, KIND, VERSION)
    if bundle.fingerprint != model.gmm.fingerprint:
        raise IvadaptError(
            f"{bundle.name} belongs to a model with fingerprint {bundle.fingerprint}, but "
            f"{model.name} has {model.gmm.fingerprint}; start bases for this model"
        )
    return Bases.from_bundle(bundle, model.gmm)


def _read_stats(name: str, model: AcousticModel, options: BasesStepOptions) -> BasesStats:
    size, dim = model.gmm.means.shape
    bundle = read_accumulator(name, IVECTOR, model.gmm.fingerprint, model.name)
    products = bundle.array("products", (size, None, dim))
    rank = products.shape[1]
    stats = BasesStats(
        bundle.array("counts", (size,)),
        bundle.array("moments", (size, rank * (rank + 1) // 2)),
        products,
        bundle.array("prior", (rank, rank)),
        int(bundle.array("utterances", ())),
        float(bundle.array("gain", ())),
    )
    if min(rank, stats.utterances) < 1 or np.linalg.eigvalsh(stats.prior)[0] <= 0:
        raise IvadaptError(f"{bundle.name}: is empty or damaged; accumulate it again")
    if not stats.counts.any():
        raise IvadaptError(f"{bundle.name}: holds no frames; check --silence-phones of acc-stats")
    if (scale := float(bundle.array(_SCALE, ()))) != options.scale:
        raise IvadaptError(
            f"{bundle.name}: was accumulated with a scale of {scale:g}, not {options.scale:g}; "
            "give the same --form and --stats-scale in every iteration"
        )
    if (options.num_bases or rank) < rank:
        raise IvadaptError(
            f"{bundle.name}: has {rank} bases, more than --num-bases {options.num_bases}; "
            "bases only grow, but `adapt --num-bases` can use fewer"
        )
    return stats


def train_extractor(
    tables: EvidenceTables, output: str, options: BasesOptions, workers: Workers
) -> None:
    """Train the target's bases by EM, fit the recogniser's to those iVectors, and write both.

    More steps, or retraining the Gaussians too, fit the training speakers and lose on new ones.
    """
    model, target = tables.model, train_target(tables, UpdateOptions(), workers)
    with resumable_folder(output) as scratch:
        stats_spec, bases_file = f"ark:{scratch / 'stats.ark'}", str(scratch / "bases.ark")
        write_stats(replace(tables, model=target), stats_spec, workers)
        by_state = replace(options, gaussian_prior=_NO_RESIDUAL)
        objectives = train_bases(target, stats_spec, bases_file, by_state, workers)
        extractor = Bases.from_bundle(read_bundle(bases_file, KIND, VERSION), target.gmm)
        with tables.open(Tally(), SHARD_UTTERANCES) as (reader, shards):
            stats = workers.reduce(_regress, (reader, target.gmm, extractor), shards, "bases")
        bases = replace(extractor, vectors=tied_bases(stats, model.gmm, hierarchy(model, options)))
        extras = target.gmm.to_arrays(TARGET) | {TARGET_BASES: extractor.vectors}
        bases.write(output, model.gmm, extras)
    write_objectives(output, objectives)


def _regress(shared: tuple[EvidenceReader, GmmSet, Bases], units: list[Unit]) -> BasesStats:
    reader, target, extractor = shared
    gmm = reader.builder.model.gmm
    total = BasesStats.empty(gmm.num_gaussians, extractor.rank, gmm.dim)
    for _, evidence in reader.read_all(units):
        on_target = SparseStats.of(evidence, target)
        posterior = ivector_posterior(extractor.vectors, target, on_target, extractor.scale)
        total.add(SparseStats.of(evidence, gmm), posterior)
    return total

"""The models that adaptive training brings, with the unadapted model's tree and transitions.

The *canonical* model is of speech from which the speaker has been taken out. The *target* has one
Gaussian a state, and a speaker is measured against it: a large mixture has Gaussians for every
kind of voice, so against that no speaker looks unusual.
"""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.model import AcousticModel
from ivadapt.acoustic.posteriors import GaussianPosteriors
from ivadapt.adapt.adapter import FeatureAdapter
from ivadapt.adapt.batch import EvidenceReader, EvidenceTables, Unit
from ivadapt.adapt.evidence import Evidence
from ivadapt.adapt.options import CanonicalOptions, SilenceOptions
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError
from ivadapt.io.bundle import Bundle
from ivadapt.io.checkpoint import Checkpoint, resumable_folder
from ivadapt.io.files.directories import atomic_directory
from ivadapt.io.kaldi.kinds import INT_VECTOR, MATRIX
from ivadapt.io.kaldi.tables import TableWriter, read_entry
from ivadapt.parallel.workers import Workers
from ivadapt.tally import Tally
from ivadapt.train.gmm_stats import GmmStats, mix_up, single_gaussians, update_gmm
from ivadapt.train.options import UpdateOptions
from ivadapt.train.shards import Shard

log = logging.getLogger(__name__)

TARGET = "target"
SHARD_UTTERANCES = 400
CANONICAL = "canonical"
_SETTLING_ITERATIONS = 2
_POOLED = ("feats", "frames", "pdfs", "weights")

# An utterance's key, its frames with the speaker taken out, and its alignment.
Normalized = tuple[str, Floats, Ints]


def read_model(bundle: Bundle, role: str, model: AcousticModel) -> AcousticModel:
    """The target or the canonical model in an adapter file; `model` if the file has none."""
    if f"{role}-means" not in bundle:
        return model
    gmm = GmmSet.from_bundle(bundle, role)
    is_too_large = role == TARGET and gmm.num_gaussians != gmm.num_pdfs
    if (gmm.num_pdfs, gmm.dim) != (model.gmm.num_pdfs, model.gmm.dim) or is_too_large:
        raise IvadaptError(f"{bundle.name}: its model does not fit {model.name}; train it again")
    return AcousticModel(model.transitions, gmm, f"the {role} model of {bundle.name}")


def train_target(tables: EvidenceTables, options: UpdateOptions, workers: Workers) -> AcousticModel:
    """Train the target: a model with one Gaussian for each state, silence included."""
    tally, with_silence = Tally(), replace(tables, silence=SilenceOptions())
    with with_silence.open(tally, SHARD_UTTERANCES) as (reader, shards):
        stats, losses = workers.reduce(_by_pdf, reader, shards, "target") or (None, Tally())
    tally += losses
    tally.finish(tables.feats_rspec)
    if stats is None or not stats.counts.any():
        raise IvadaptError(f"{tables.feats_rspec}: has no frames; check the step that wrote it")
    return replace(tables.model, gmm=as_stored(single_gaussians(stats, options)))


def as_stored(gmm: GmmSet) -> GmmSet:
    """The mixtures as an adapter file gives them back, so that their fingerprints agree."""
    arrays = (gmm.weights, gmm.means, gmm.variances)
    return GmmSet(gmm.offsets, *(array.astype(np.float32) for array in arrays))


def pooled_evidence(reader: EvidenceReader, units: list[Unit], tally: Tally) -> Evidence:
    parts = [evidence for _, evidence in reader.read_all(units, tally)]
    return Evidence.pool(
        parts or [Evidence.without_states(np.zeros((0, reader.builder.model.gmm.dim)))]
    )


def _by_pdf(reader: EvidenceReader, units: list[Unit]) -> tuple[GmmStats, Tally]:
    tally = Tally()
    evidence = pooled_evidence(reader, units, tally)
    states = GaussianPosteriors(evidence.frames, evidence.pdfs, evidence.weights, 0.0)
    return GmmStats.of(evidence.feats, states, reader.builder.model.gmm.num_pdfs), tally


def normalize_table(
    tables: EvidenceTables, adapter: FeatureAdapter, workers: Workers
) -> Iterator[Normalized]:
    """Yield each utterance, transformed by what `adapter` estimates for it or its speaker."""
    with tables.open(Tally()) as (reader, shards):
        for rows in workers.map(_normalize, (reader, adapter), shards, "adapting"):
            yield from rows


@contextmanager
def training_folders(adapter_out: str, normalized: Path | None) -> Iterator[tuple[Path, Path]]:
    """A scratch folder, and one for the normalised training set, which is kept if it was named."""
    with resumable_folder(adapter_out) as scratch:
        if normalized is None:
            yield scratch, scratch
        else:
            with atomic_directory(normalized) as folder:
                yield scratch, folder


def normalized_tables(model: AcousticModel, folder: Path) -> EvidenceTables:
    """The normalised training set that `train_canonical` writes."""
    return EvidenceTables(model, f"ark:{folder / 'feats.ark'}", f"ark:{folder / 'ali.ark'}")


def train_canonical(
    model: AcousticModel,
    utterances: Iterable[Normalized],
    folders: tuple[Path, Path],
    options: CanonicalOptions,
    workers: Workers,
) -> GmmSet:
    """Grow mixtures on normalised utterances, from single Gaussians, with a checkpoint each time.

    The second folder gets feats.ark, ali.ark and final.mdl, to train a chain's next method on.
    """
    scratch, folder = folders
    tables = normalized_tables(model, folder)
    with (
        TableWriter(tables.feats_rspec, MATRIX) as feats,
        TableWriter(tables.states_rspec, INT_VECTOR) as ali,
    ):
        for key, frames, alignment in utterances:
            feats.write(key, frames)
            ali.write(key, alignment)
    gmm, done = train_target(tables, options, workers).gmm, 0
    checkpoint = Checkpoint.of(scratch, gmm.fingerprint, model.gmm.fingerprint, options)
    if saved := checkpoint.load():
        gmm, done = GmmSet.from_checkpoint(saved), int(saved["done"])
    growing = max(options.num_iters - _SETTLING_ITERATIONS, 1)
    size = options.relative_size * model.gmm.num_gaussians
    with tables.open(Tally(), SHARD_UTTERANCES) as (reader, groups):
        # Every iteration reads it all, which is far quicker by the shard than by the utterance.
        tasks = [(Shard(scratch / f"pooled-{n}"), units) for n, units in enumerate(groups)]
        shards = list(workers.map(_pool, reader, tasks, "reading features"))
    for iteration in range(done + 1, options.num_iters + 1):
        stats = workers.reduce(_by_gaussian, gmm, shards, f"iteration {iteration}")
        per_frame = stats.log_likelihood / stats.counts.sum()
        log.info("canonical model: %.4f a frame, %d Gaussians", per_frame, gmm.num_gaussians)
        counts, gmm = gmm.sum_by_pdf(stats.counts), update_gmm(gmm, stats, options)
        if iteration <= growing:
            rng = np.random.default_rng([options.seed, iteration])
            gmm = mix_up(gmm, counts, round(size * iteration / growing), options.power, rng)
        checkpoint.save(gmm.to_checkpoint() | {"done": iteration})
    gmm = as_stored(gmm)
    replace(model, gmm=gmm).write(folder / "final.mdl")
    return gmm


def _pool(reader: EvidenceReader, task: tuple[Shard, list[Unit]]) -> Shard:
    shard, units = task
    evidence = pooled_evidence(reader, units, Tally())
    shard.folder.mkdir(exist_ok=True)
    for name in _POOLED:
        shard.save(name, [getattr(evidence, name)])
    return shard


def _by_gaussian(gmm: GmmSet, shard: Shard) -> GmmStats:
    evidence = Evidence(*map(shard.whole, _POOLED))
    return GmmStats.of(evidence.feats, evidence.under(gmm), gmm.num_gaussians)


def _normalize(
    shared: tuple[EvidenceReader, FeatureAdapter], units: list[Unit]
) -> list[Normalized]:
    (reader, adapter), rows = shared, []
    for unit in units:
        tally = Tally()
        if evidence := reader.read(unit, tally):
            params, lost = adapter.estimate(evidence).params, dict(tally.lost)
            for feats, states in unit.entries:
                if feats.key not in lost and len(alignment := read_entry(states, INT_VECTOR)):
                    frames, _ = adapter.transform(params, read_entry(feats, MATRIX))
                    rows.append((feats.key, frames, alignment))
    return rows

"""Adaptive training: a model of speech from which the speaker has been taken out.

Speakers are measured against a *target* of one Gaussian a state. A large mixture has Gaussians for
every kind of voice, so against it no speaker looks unusual, and little is left to estimate. The
*canonical* model is then grown on the normalised speech. Both keep the tree and transitions of the
unadapted model, so all three share a graph, lattices and alignments.
"""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.model import AcousticModel
from ivadapt.acoustic.posteriors import GaussianPosteriors
from ivadapt.adapt.adapter import Adapter
from ivadapt.adapt.batch import EvidenceReader, EvidenceTables, Unit
from ivadapt.adapt.evidence import Evidence
from ivadapt.adapt.options import CanonicalOptions, SilenceOptions
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError
from ivadapt.io.bundle import Bundle
from ivadapt.io.checkpoint import Checkpoint, resumable_folder
from ivadapt.io.kinds import INT_VECTOR, MATRIX
from ivadapt.io.streams import atomic_directory
from ivadapt.io.tables import TableWriter, read_entry
from ivadapt.parallel.workers import Workers
from ivadapt.tally import Tally
from ivadapt.train.gmm_stats import GmmStats, single_gaussians, update_gmm
from ivadapt.train.mixing_up import mix_up

log = logging.getLogger(__name__)

CANONICAL, TARGET = "canonical", "target"
SHARD_UTTERANCES = 400
_SETTLING_ITERATIONS = 2
_GMM_FIELDS = ("offsets", "weights", "means", "variances")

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


def train_target(
    tables: EvidenceTables, options: CanonicalOptions, workers: Workers
) -> AcousticModel:
    """One Gaussian a state, silence included."""
    if tables.posteriors:
        raise IvadaptError("adaptive training needs alignments, not --posteriors")
    tally = Tally()
    with replace(tables, silence=SilenceOptions()).open(tally, SHARD_UTTERANCES) as (
        reader,
        shards,
    ):
        stats, losses = workers.reduce(_by_pdf, reader, shards, "target") or (None, Tally())
    tally += losses
    tally.finish(tables.feats_rspec)
    if stats is None or not stats.counts.any():
        raise IvadaptError(f"{tables.feats_rspec}: has no frames; check the step that wrote it")
    return replace(tables.model, gmm=_as_stored(single_gaussians(stats, options)))


def normalize_table(
    tables: EvidenceTables,
    adapter: Adapter,
    remove_speaker: Callable[[Floats, Floats, Ints], Floats],
    workers: Workers,
) -> Iterator[Normalized]:
    """Estimate each unit's parameters, and give `remove_speaker(params, frames, pdfs)`."""
    with tables.open(Tally()) as (reader, shards):
        for rows in workers.map(_normalize, (reader, adapter, remove_speaker), shards, "adapting"):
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
    tables = EvidenceTables(model, f"ark:{folder / 'feats.ark'}", f"ark:{folder / 'ali.ark'}")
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
        gmm, done = GmmSet(*(saved[name] for name in _GMM_FIELDS)), int(saved["done"])
    growing = max(options.num_iters - _SETTLING_ITERATIONS, 1)
    size = options.relative_size * model.gmm.num_gaussians
    with tables.open(Tally(), SHARD_UTTERANCES) as (reader, shards):
        for iteration in range(done + 1, options.num_iters + 1):
            stats = workers.reduce(_by_gaussian, (reader, gmm), shards, f"iteration {iteration}")
            per_frame = stats.log_likelihood / stats.counts.sum()
            log.info("canonical model: %.4f a frame, %d Gaussians", per_frame, gmm.num_gaussians)
            counts, gmm = gmm.sum_by_pdf(stats.counts), update_gmm(gmm, stats, options)
            if iteration <= growing:
                rng = np.random.default_rng([options.seed, iteration])
                gmm = mix_up(gmm, counts, round(size * iteration / growing), options.power, rng)
            checkpoint.save(
                {name: getattr(gmm, name) for name in _GMM_FIELDS} | {"done": iteration}
            )
    gmm = _as_stored(gmm)
    replace(model, gmm=gmm).write(folder / "final.mdl")
    return gmm


def _as_stored(gmm: GmmSet) -> GmmSet:
    """The mixtures as an adapter file gives them back, so that their fingerprints agree."""
    arrays = (gmm.weights, gmm.means, gmm.variances)
    return GmmSet(gmm.offsets, *(array.astype(np.float32) for array in arrays))


def _pooled(reader: EvidenceReader, units: list[Unit], tally: Tally) -> Evidence:
    parts = [evidence for _, evidence in reader.read_all(units, tally)]
    return Evidence.pool(
        parts or [Evidence.without_states(np.zeros((0, reader.builder.model.gmm.dim)))]
    )


def _by_pdf(reader: EvidenceReader, units: list[Unit]) -> tuple[GmmStats, Tally]:
    tally = Tally()
    evidence = _pooled(reader, units, tally)
    states = GaussianPosteriors(evidence.frames, evidence.pdfs, evidence.weights, 0.0)
    return GmmStats.of(evidence.feats, states, reader.builder.model.gmm.num_pdfs), tally


def _by_gaussian(job: tuple[EvidenceReader, GmmSet], units: list[Unit]) -> GmmStats:
    reader, gmm = job
    evidence = _pooled(reader, units, Tally())
    return GmmStats.of(evidence.feats, evidence.under(gmm), gmm.num_gaussians)


def _normalize(
    job: tuple[EvidenceReader, Adapter, Callable[[Floats, Floats, Ints], Floats]], units: list[Unit]
) -> list[Normalized]:
    (reader, adapter, remove_speaker), rows = job, []
    for unit in units:
        tally = Tally()
        if evidence := reader.read(unit, tally):
            params, lost = adapter.estimate(evidence).params, dict(tally.lost)
            for feats, states in unit.entries:
                if feats.key not in lost and len(alignment := read_entry(states, INT_VECTOR)):
                    pdfs = adapter.model.transitions.pdfs[alignment]
                    frames = remove_speaker(params, read_entry(feats, MATRIX), pdfs)
                    rows.append((feats.key, frames, alignment))
    return rows

"""Adaptive training: the *canonical* model, of speech from which the speaker has been taken out.

It keeps the tree and transitions of the unadapted model, so the two share a graph, lattices and
alignments.
"""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.adapter import FeatureAdapter
from ivadapt.adapt.batch import EvidenceReader, EvidenceTables, Unit
from ivadapt.adapt.options import CanonicalOptions
from ivadapt.adapt.target import SHARD_UTTERANCES, as_stored, pooled_evidence, train_target
from ivadapt.arrays import Floats, Ints
from ivadapt.io.checkpoint import Checkpoint, resumable_folder
from ivadapt.io.files.directories import atomic_directory
from ivadapt.io.kaldi.kinds import INT_VECTOR, MATRIX
from ivadapt.io.kaldi.tables import TableWriter, read_entry
from ivadapt.parallel.workers import Workers
from ivadapt.tally import Tally
from ivadapt.train.gmm_stats import GmmStats, mix_up, update_gmm

log = logging.getLogger(__name__)

CANONICAL = "canonical"
_SETTLING_ITERATIONS = 2
_GMM_FIELDS = ("offsets", "weights", "means", "variances")

# An utterance's key, its frames with the speaker taken out, and its alignment.
Normalized = tuple[str, Floats, Ints]


def normalize_table(
    tables: EvidenceTables, adapter: FeatureAdapter, workers: Workers
) -> Iterator[Normalized]:
    """Each utterance, under the transform that was estimated for its unit."""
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
    gmm = as_stored(gmm)
    replace(model, gmm=gmm).write(folder / "final.mdl")
    return gmm


def _by_gaussian(job: tuple[EvidenceReader, GmmSet], units: list[Unit]) -> GmmStats:
    reader, gmm = job
    evidence = pooled_evidence(reader, units, Tally())
    return GmmStats.of(evidence.feats, evidence.under(gmm), gmm.num_gaussians)


def _normalize(job: tuple[EvidenceReader, FeatureAdapter], units: list[Unit]) -> list[Normalized]:
    (reader, adapter), rows = job, []
    for unit in units:
        tally = Tally()
        if evidence := reader.read(unit, tally):
            params, lost = adapter.estimate(evidence).params, dict(tally.lost)
            for feats, states in unit.entries:
                if feats.key not in lost and len(alignment := read_entry(states, INT_VECTOR)):
                    frames, _ = adapter.transform(params, read_entry(feats, MATRIX))
                    rows.append((feats.key, frames, alignment))
    return rows

"""Adaptive training: a model of speech from which the speaker has been taken out.

The canonical model keeps the tree and transitions of the unadapted one, so the two share a graph,
lattices and alignments.
"""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.batch import EvidenceReader, EvidenceTables, Unit
from ivadapt.adapt.evidence import Evidence
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError
from ivadapt.io.bundle import Bundle
from ivadapt.io.checkpoint import resumable_folder
from ivadapt.io.kinds import INT_VECTOR, MATRIX
from ivadapt.io.streams import atomic_directory
from ivadapt.io.tables import TableWriter
from ivadapt.parallel.workers import Workers
from ivadapt.tally import Tally
from ivadapt.train.gmm_stats import GmmStats, update_gmm
from ivadapt.train.options import UpdateOptions

log = logging.getLogger(__name__)

PREFIX = "canonical"

Normalized = tuple[str, Floats, Ints]


def read_canonical(bundle: Bundle, model: AcousticModel) -> AcousticModel:
    """The canonical model in an adapter file; `model` itself if the file has none."""
    if f"{PREFIX}-means" not in bundle:
        return model
    gmm = GmmSet.from_bundle(bundle, PREFIX)
    if (gmm.num_pdfs, gmm.dim) != (model.gmm.num_pdfs, model.gmm.dim):
        raise IvadaptError(f"{bundle.name}: its model does not fit {model.name}; train it again")
    return AcousticModel(model.transitions, gmm, f"the canonical model of {bundle.name}")


def as_stored(gmm: GmmSet) -> GmmSet:
    """The mixtures as an adapter file gives them back, so that their fingerprints agree."""
    arrays = (gmm.weights, gmm.means, gmm.variances)
    return GmmSet(gmm.offsets, *(array.astype(np.float32) for array in arrays))


@contextmanager
def normalized_folder(wanted: Path | None, adapter_out: str) -> Iterator[Path]:
    """Where the normalised training set goes: the folder that was asked for, else scratch."""
    with atomic_directory(wanted) if wanted else resumable_folder(adapter_out) as folder:
        yield folder


def train_canonical(
    model: AcousticModel,
    utterances: Iterable[Normalized],
    folder: Path,
    iterations: int,
    options: UpdateOptions,
    workers: Workers,
) -> AcousticModel:
    """Re-estimate `model` on normalised (key, frames, alignment) triples.

    `folder` gets feats.ark, ali.ark and final.mdl, on which the next method of a chain is trained.
    """
    feats_spec, ali_spec = f"ark:{folder / 'feats.ark'}", f"ark:{folder / 'ali.ark'}"
    with TableWriter(feats_spec, MATRIX) as feats, TableWriter(ali_spec, INT_VECTOR) as alignments:
        for key, frames, alignment in utterances:
            feats.write(key, frames)
            alignments.write(key, alignment)
    gmm = model.gmm
    with EvidenceTables(model, feats_spec, ali_spec).open(Tally(), 400) as (reader, shards):
        for iteration in range(1, iterations + 1):
            stats = workers.reduce(_accumulate, (reader, gmm), shards, f"iteration {iteration}")
            per_frame = stats.log_likelihood / stats.counts.sum()
            log.info("canonical model, iteration %d: %.4f a frame", iteration, per_frame)
            gmm = as_stored(update_gmm(gmm, stats, options))
    canonical = replace(model, gmm=gmm)
    canonical.write(folder / "final.mdl")
    return canonical


def _accumulate(job: tuple[EvidenceReader, GmmSet], units: list[Unit]) -> GmmStats | None:
    reader, gmm = job
    parts = [evidence for _, evidence in reader.read_all(units)]
    if not parts:
        return None
    evidence = Evidence.pool(parts)
    return GmmStats.of(evidence.feats, evidence.under(gmm), gmm.num_gaussians)

"""The *target*: one Gaussian a state, against which a speaker is measured.

A large mixture has Gaussians for every kind of voice, so against it no speaker looks unusual, and
little is left to estimate.
"""

from dataclasses import replace

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.model import AcousticModel
from ivadapt.acoustic.posteriors import GaussianPosteriors
from ivadapt.adapt.batch import EvidenceReader, EvidenceTables, Unit
from ivadapt.adapt.evidence import Evidence
from ivadapt.adapt.options import SilenceOptions
from ivadapt.errors import IvadaptError
from ivadapt.io.bundle import Bundle
from ivadapt.parallel.workers import Workers
from ivadapt.tally import Tally
from ivadapt.train.gmm_stats import GmmStats, single_gaussians
from ivadapt.train.options import UpdateOptions

TARGET = "target"
SHARD_UTTERANCES = 400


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
    """One Gaussian a state, silence included."""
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

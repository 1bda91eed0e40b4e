"""Learning in which directions transforms vary, and training the model adaptively with them."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import linalg

from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.batch import EvidenceReader, EvidenceTables, Unit
from ivadapt.adapt.canonical import (
    SHARD_UTTERANCES,
    normalize_table,
    train_canonical,
    train_target,
    training_folders,
)
from ivadapt.adapt.cmllr.basis import (
    BasisFmllrAdapter,
    FmllrBases,
    expected_curvature,
    gradient_at_identity,
)
from ivadapt.adapt.cmllr.options import BasisFmllrOptions, FmllrBasesOptions
from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError
from ivadapt.parallel.workers import Workers
from ivadapt.tally import Tally

log = logging.getLogger(__name__)

_SMALLEST_VARIANCE = 1e-3


def train_fmllr_bases(
    tables: EvidenceTables,
    output: str,
    normalized: Path | None,
    options: FmllrBasesOptions,
    workers: Workers,
) -> None:
    model = tables.model
    if (values := model.gmm.dim * (model.gmm.dim + 1)) < options.num_bases:
        log.warning("a transform has only %d values, so there will be as many bases", values)
    if not options.adaptive:
        if normalized:
            raise IvadaptError("--normalized needs a canonical model; drop --adaptive=false")
        _train_subspace(tables, options, workers).write(output, model)
        return
    if tables.posteriors:
        raise IvadaptError("a canonical model needs alignments; drop --posteriors")
    target = train_target(tables, options, workers)
    bases = _train_subspace(replace(tables, model=target), options, workers)
    adapter = BasisFmllrAdapter(model, BasisFmllrOptions(), bases)
    with training_folders(output, normalized) as folders:
        utterances = normalize_table(tables, adapter, workers)
        canonical = train_canonical(model, utterances, folders, options, workers)
        replace(bases, canonical=replace(model, gmm=canonical)).write(output, model)


def _train_subspace(
    tables: EvidenceTables, options: FmllrBasesOptions, workers: Workers
) -> FmllrBases:
    tally = Tally()
    with tables.open(tally, SHARD_UTTERANCES) as (reader, shards):
        totals = workers.reduce(_gradients, reader, shards, "gradients")
    if totals:
        tally += totals[-1]
    tally.finish(tables.feats_rspec)
    scatter, occupancies, units, _ = totals
    if not units:
        raise IvadaptError(f"{tables.states_rspec}: has no speech; check --silence-phones")
    return _principal_directions(tables.model, scatter / units, occupancies, units, options)


def _gradients(reader: EvidenceReader, units: list[Unit]) -> tuple[Floats, Floats, int, Tally]:
    """The scatter of the units' gradients, each scaled so that chance alone gives the curvature."""
    gmm, tally = reader.builder.model.gmm, Tally()
    gradients, occupancies = [], np.zeros(gmm.num_gaussians)
    for _, evidence in reader.read_all(units, tally):
        if evidence.count > 0:
            posteriors = evidence.under(gmm)
            gradient = gradient_at_identity(gmm, evidence.feats, posteriors)
            gradients.append(gradient.ravel() / np.sqrt(evidence.count))
            occupancies += np.bincount(posteriors.gaussians, posteriors.weights, len(occupancies))
    rows = np.reshape(gradients, (len(gradients), gmm.dim * (gmm.dim + 1)))
    return rows.T @ rows, occupancies, len(gradients), tally


def _principal_directions(
    model: AcousticModel,
    scatter: Floats,
    occupancies: Floats,
    units: int,
    options: FmllrBasesOptions,
) -> FmllrBases:
    """An eigenvalue is 1 by chance, plus the speakers' variance times the frames of a unit."""
    gmm = model.gmm
    curvature = expected_curvature(gmm, occupancies)
    curvature[np.diag_indices_from(curvature)] *= 1 + 1e-6
    kept = [max(len(scatter) - options.num_bases, 0), len(scatter) - 1]
    values, vectors = linalg.eigh(scatter, curvature, subset_by_index=kept)
    variances = np.maximum(values[::-1] - 1, _SMALLEST_VARIANCE) / (occupancies.sum() / units)
    log.info("%d bases can gain %.3f a frame", len(variances), variances.sum() / 2)
    scaled = (vectors[:, ::-1] * np.sqrt(variances)).T.reshape(-1, gmm.dim, gmm.dim + 1)
    return FmllrBases(
        np.ascontiguousarray(scaled, np.float32), variances, options.stats_scale, model, model
    )

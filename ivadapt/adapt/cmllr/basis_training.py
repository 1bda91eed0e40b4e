"""Learning in which directions transforms vary, and training the model adaptively with them."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import linalg

from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.batch import EvidenceReader, EvidenceTables, Unit
from ivadapt.adapt.canonical import Normalized, normalized_folder, train_canonical
from ivadapt.adapt.cmllr.basis import BasisFmllrAdapter, FmllrBases
from ivadapt.adapt.cmllr.options import BasisFmllrOptions, FmllrBasesOptions
from ivadapt.adapt.cmllr.subspace import expected_curvature, gradient_at_identity
from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError
from ivadapt.io.kinds import INT_VECTOR, MATRIX
from ivadapt.io.tables import read_entry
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
    if tables.posteriors and (options.num_cycles or normalized):
        raise IvadaptError("adaptive training needs alignments; give those, or --num-cycles 0")
    model, tally = tables.model, Tally()
    with (
        tables.open(tally, 400) as (reader, shards),
        normalized_folder(normalized, output) as folder,
    ):
        scatter, occupancies, units, losses = workers.reduce(
            _gradients, reader, shards, "gradients"
        ) or (0, 0, 0, Tally())
        tally += losses
        tally.finish(tables.feats_rspec)
        if not units:
            raise IvadaptError(f"{tables.states_rspec}: has no speech; check --silence-phones")
        bases = _principal_directions(model, scatter / units, occupancies, units, options.num_bases)
        for _ in range(options.num_cycles or bool(normalized)):
            job = reader, BasisFmllrAdapter(model, BasisFmllrOptions(), bases)
            rows = (
                row for rows in workers.map(_normalize, job, shards, "adapting") for row in rows
            )
            iterations = options.num_iters if options.num_cycles else 0
            canonical = train_canonical(bases.canonical, rows, folder, iterations, options, workers)
            bases = replace(bases, canonical=canonical) if iterations else bases
        bases.write(output, model)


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
    model: AcousticModel, scatter: Floats, occupancies: Floats, units: int, num_bases: int
) -> FmllrBases:
    """An eigenvalue is 1 by chance, plus the speakers' variance times the frames of a unit."""
    gmm = model.gmm
    curvature = expected_curvature(gmm, occupancies)
    curvature[np.diag_indices_from(curvature)] *= 1 + 1e-6
    kept = [max(len(scatter) - num_bases, 0), len(scatter) - 1]
    values, vectors = linalg.eigh(scatter, curvature, subset_by_index=kept)
    variances = np.maximum(values[::-1] - 1, _SMALLEST_VARIANCE) / (occupancies.sum() / units)
    log.info("%d bases can gain %.3f a frame", len(variances), variances.sum() / 2)
    scaled = (vectors[:, ::-1] * np.sqrt(variances)).T.reshape(-1, gmm.dim, gmm.dim + 1)
    return FmllrBases(np.ascontiguousarray(scaled, np.float32), variances, model)


def _normalize(
    job: tuple[EvidenceReader, BasisFmllrAdapter], units: list[Unit]
) -> list[Normalized]:
    reader, adapter = job
    rows = []
    for unit in units:
        tally = Tally()
        if evidence := reader.read(unit, tally):
            transform, lost = adapter.estimate(evidence).params, dict(tally.lost)
            for feats, states in (pair for pair in unit.entries if pair[0].key not in lost):
                frames = adapter.transform(
                    transform, read_entry(feats, MATRIX).reshape(-1, len(transform))
                )[0]
                rows.append((feats.key, frames, read_entry(states, INT_VECTOR)))
    return rows

"""Running adaptive training, and writing what it gives."""

import hashlib
import logging
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.adapt.adapter import Adapter
from ivadapt.adapt.batch import EvidenceReader, EvidenceTables, Unit
from ivadapt.adapt.canonical import as_stored
from ivadapt.adapt.evidence import Evidence
from ivadapt.adapt.labelled.options import AlternationOptions
from ivadapt.adapt.labelled.stats import TrainedTransforms, TransformStats, maximize_transforms
from ivadapt.adapt.labelled.transforms import LabelledEvidence, Labeller, Labels, Transforms
from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError
from ivadapt.io.bundle import write_bundle
from ivadapt.io.checkpoint import Checkpoint, resumable_folder
from ivadapt.io.curves import write_curve
from ivadapt.io.files.outputs import writing
from ivadapt.parallel.workers import Workers
from ivadapt.tally import Tally
from ivadapt.train.gmm_stats import GmmStats, update_gmm
from ivadapt.train.shards import Shard

log = logging.getLogger(__name__)

_VARIANCE_FLOOR_SHARE = 0.01
_EVIDENCE = ("feats", "frames", "pdfs", "weights")
_LABELS = ("matrix-labels", "bias-labels")


class Cycle(NamedTuple):
    """The result after `number` cycles. `curve` has a row for each, from cycle 0."""

    number: int
    trained: TrainedTransforms
    curve: list[dict[str, float]]


@dataclass(frozen=True)
class VariancePrior:
    """Variance smoothing, as `count` frames of the variance `centre` in every Gaussian.

    The centre stays where it starts. If it followed the data, as in `update_gmm`, the updates
    would raise no one function.
    """

    count: float
    centre: Floats

    @classmethod
    def of(cls, gmm: GmmSet, count: float) -> "VariancePrior":
        """A prior centred on the harmonic mean of `gmm`'s variances, which fits them best."""
        return cls(count, 1 / (1 / gmm.variances).mean(axis=0))

    def log_density(self, gmm: GmmSet) -> float:
        """Zero if all variances are at the centre, and negative otherwise."""
        ratios = self.centre / gmm.variances
        return 0.5 * self.count * float((np.log(ratios) - ratios + 1).sum())

    def update(self, gmm: GmmSet, stats: GmmStats, options: AlternationOptions) -> GmmSet:
        updated, counts = update_gmm(gmm, stats, options), stats.counts[:, None]
        scatter = stats.squares - 2 * updated.means * stats.sums + counts * updated.means**2
        variances = (scatter + self.count * self.centre) / np.maximum(counts + self.count, 1e-10)
        floor = np.minimum(_VARIANCE_FLOOR_SHARE * self.centre, gmm.variances)
        enough = counts >= options.min_gaussian_count
        variances = np.where(enough, np.maximum(variances, floor), gmm.variances)
        return replace(updated, variances=variances)


class _State(NamedTuple):
    gmm: GmmSet
    transforms: Transforms


def train_cycles(
    tables: EvidenceTables,
    labeller: Labeller,
    options: AlternationOptions,
    workers: Workers,
    scratch: Path,
) -> Iterator[Cycle]:
    """Yield the start and each cycle's result; a resumed run begins at its checkpoint."""
    shards, digest = _stage(tables, labeller, workers, scratch)
    gmm = tables.model.gmm
    prior = VariancePrior.of(gmm, options.variance_smoothing)
    checkpoint = Checkpoint.of(scratch, digest, gmm.fingerprint, labeller.sizes, options)
    state, history = _restore(checkpoint, _State(gmm, Transforms.identity(labeller.sizes, gmm.dim)))
    for number in range(len(history), options.num_cycles + 1):
        stats, log_likelihood = workers.reduce(_transform_stats, state, shards, "transforms")
        count = float(stats.counts.sum())
        objective = log_likelihood + prior.log_density(state.gmm)
        history.append([objective / count, log_likelihood / count])
        log.info("cycle %d: objective %.4f, log-likelihood %.4f a frame", number, *history[-1])
        if number == 0:
            _report_counts(stats, options.min_count)
        typical = TransformStats(*(getattr(stats, field.name) / count for field in fields(stats)))
        yield Cycle(number, TrainedTransforms(state.transforms, state.gmm, typical), _rows(history))
        if number < options.num_cycles:
            state = _train_transforms(state, stats, shards, options, workers)
            for _ in range(options.model_iters):
                gmm_stats = workers.reduce(_gmm_stats, state, shards, "Gaussians")
                state = state._replace(gmm=prior.update(state.gmm, gmm_stats, options))
            _save(checkpoint, state, history)


def _train_transforms(
    state: _State,
    stats: TransformStats,
    shards: list[Shard],
    options: AlternationOptions,
    workers: Workers,
) -> _State:
    """Run the EM passes on the transforms. `stats` were accumulated under `state`."""
    for iteration in range(options.transform_iters):
        if iteration:
            stats = workers.reduce(_transform_stats, state, shards, "transforms")[0]
        transforms = maximize_transforms(stats, state.transforms, options.min_count)
        state = state._replace(transforms=transforms)
    return state


def _report_counts(stats: TransformStats, min_count: float) -> None:
    by_matrix, by_bias = stats.counts.sum(axis=1), stats.counts.sum(axis=0)
    for name, counts in (("matrix", by_matrix), ("bias", by_bias)):
        log.info("frames of each %s: %s", name, " ".join(f"{count:.0f}" for count in counts))
    if few := int((by_matrix < min_count).sum()):
        log.warning("%d matrices have under %g frames, and stay the identity", few, min_count)


def _rows(history: list[list[float]]) -> list[dict[str, float]]:
    return [
        {"cycle": number, "objective per frame": objective, "log-likelihood per frame": likelihood}
        for number, (objective, likelihood) in enumerate(history)
    ]


def _transform_stats(state: _State, shard: Shard) -> tuple[TransformStats, float]:
    return TransformStats.of(state.gmm, _load(shard), state.transforms)


def _gmm_stats(state: _State, shard: Shard) -> GmmStats:
    return GmmStats.of(*_load(shard).under(state.gmm, state.transforms), state.gmm.num_gaussians)


def _stage(
    tables: EvidenceTables, labeller: Labeller, workers: Workers, scratch: Path
) -> tuple[list[Shard], str]:
    """Check and label the data once, and store it in shards; the digest identifies it."""
    tally, shards, digest = Tally(), [], hashlib.sha256()
    with tables.open(tally) as (reader, groups):
        tasks = [(Shard(scratch / str(number)), units) for number, units in enumerate(groups)]
        results = workers.map_tallied(_stage_shard, (reader, labeller), tasks, tally, "labelling")
        for (shard, _), shard_digest in zip(tasks, results, strict=True):
            shards += [shard] if shard_digest else []
            digest.update(shard_digest)
    tally.finish(tables.feats_rspec)
    if not shards:
        raise IvadaptError(f"{tables.feats_rspec}: holds no frames; check the step that wrote it")
    return shards, digest.hexdigest()


def _stage_shard(
    shared: tuple[EvidenceReader, Labeller], task: tuple[Shard, list[Unit]], tally: Tally
) -> bytes:
    (reader, labeller), (shard, units) = shared, task
    parts = [part for unit in units if (part := reader.read(unit, tally)) and part.count]
    if not parts:
        return b""
    evidence, labels = labeller.label(Evidence.pool(parts))
    shard.folder.mkdir(exist_ok=True)
    arrays, digest = [*(getattr(evidence, name) for name in _EVIDENCE), *labels], hashlib.sha256()
    for name, array in zip(_EVIDENCE + _LABELS, arrays, strict=True):
        shard.save(name, [array])
        digest.update(array.tobytes())
    return digest.digest()


def _load(shard: Shard) -> LabelledEvidence:
    return LabelledEvidence(
        Evidence(*map(shard.whole, _EVIDENCE)), Labels(*map(shard.whole, _LABELS))
    )


def _save(checkpoint: Checkpoint, state: _State, history: list[list[float]]) -> None:
    arrays = state.gmm.to_checkpoint()
    transforms = {"matrices": state.transforms.matrices, "biases": state.transforms.biases}
    checkpoint.save(arrays | transforms | {"history": np.array(history)})


def _restore(checkpoint: Checkpoint, initial: _State) -> tuple[_State, list[list[float]]]:
    saved = checkpoint.load()
    if saved is None:
        return initial, []
    log.info("resuming after cycle %d", len(saved["history"]))
    gmm = GmmSet.from_checkpoint(saved)
    return _State(gmm, Transforms(saved["matrices"], saved["biases"])), saved["history"].tolist()


@dataclass(frozen=True)
class Outputs:
    """The method's file; a folder for that of every cycle; the canonical model, as Kaldi's."""

    adapter: Path
    cycles: Path | None = None
    model: Path | None = None


def train_adapter(
    method: type[Adapter],
    labeller: Labeller,
    tables: EvidenceTables,
    options: AlternationOptions,
    outputs: Outputs,
    workers: Workers,
) -> None:
    """Train the file of `method`, and write the curve of its objective beside it."""
    title = str(method.file_kind), method.file_version, tables.model.gmm.fingerprint
    for folder in filter(None, [outputs.cycles, outputs.model and outputs.model.parent]):
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
    with resumable_folder(outputs.adapter) as scratch:
        for cycle in train_cycles(tables, labeller, options, workers, scratch):
            arrays = labeller.to_arrays() | cycle.trained.to_arrays()
            if outputs.cycles:
                write_bundle(outputs.cycles / f"{cycle.number}.ark", *title, arrays)
        if outputs.model:
            replace(tables.model, gmm=as_stored(cycle.trained.gmm)).write(outputs.model)
        write_curve(outputs.adapter.with_suffix(".curve.tsv"), cycle.curve)
        write_bundle(outputs.adapter, *title, arrays)

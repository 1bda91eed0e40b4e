"""Training for VTLN: choose each utterance's warp, then train a model on the warped speech."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.model import AcousticModel
from ivadapt.acoustic.posteriors import GaussianPosteriors
from ivadapt.adapt.canonical import Normalized, train_canonical, training_folders
from ivadapt.adapt.evidence import EvidenceBuilder
from ivadapt.adapt.options import SilenceOptions
from ivadapt.adapt.vtln.adapter import fit_of, log_prior, write_vtln
from ivadapt.adapt.vtln.options import TrainVtlnOptions, VtlnOptions
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.features.front_end import FrontEnd
from ivadapt.io.audio.sources import AudioSource, load_audio
from ivadapt.io.data.directory import DataDir
from ivadapt.io.kaldi.kinds import INT_VECTOR
from ivadapt.io.kaldi.tables import Entry, index_table, read_entry
from ivadapt.parallel.shards import split
from ivadapt.parallel.workers import Workers
from ivadapt.tally import Tally
from ivadapt.train.gmm_stats import GmmStats, single_gaussians
from ivadapt.train.shards import Shard

log = logging.getLogger(__name__)

_SHARD_UTTERANCES = 100


class _Job(NamedTuple):
    front_end: FrontEnd
    builder: EvidenceBuilder
    warps: Floats
    jitter: int
    selector: GmmSet | None = None
    log_prior: Floats | None = None


def train_vtln(
    data_dir: Path,
    exp_dir: Path,
    ali_rspec: str,
    output: str,
    normalized: Path | None,
    options: TrainVtlnOptions,
    silence: SilenceOptions,
    workers: Workers,
) -> None:
    model, front_end = AcousticModel.read(exp_dir / "final.mdl"), FrontEnd.read(exp_dir)
    if front_end.features.sample_frequency is None:
        raise IvadaptError(f"{exp_dir}: its front end has no sample-frequency; set one")
    steps = round(options.max_warp / options.warp_step)
    warps = np.round(1 + options.warp_step * np.arange(-steps, steps + 1), 4)
    job = _Job(
        front_end, EvidenceBuilder(model, silence.phones, silence.weight), warps, options.jitter
    )
    with training_folders(output, normalized) as folders:
        shards = _stage(job, data_dir, ali_rspec, folders[0], workers)
        for _ in range(options.num_cycles + 1):
            stats, counts = workers.reduce(_choose_warps, job, shards, "choosing warps")
            prior = log_prior(counts) if job.selector else None
            job = job._replace(selector=single_gaussians(stats, options), log_prior=prior)
        log.info("utterances by warp: %s", ", ".join(map("{:g}: {:g}".format, warps, counts)))
        utterances = (row for rows in workers.map(_normalize, job, shards) for row in rows)
        canonical = train_canonical(model, utterances, folders, options, workers)
        assert job.selector and job.log_prior is not None
        write_vtln(output, model, front_end, warps, job.log_prior, job.selector, canonical)


def _stage(
    job: _Job, data_dir: Path, ali_rspec: str, scratch: Path, workers: Workers
) -> list[Shard]:
    """Store every utterance's raw features under every warp, so that audio is read only once."""
    tally = Tally()
    with index_table(ali_rspec, INT_VECTOR, scratch) as entries:
        aligned = {entry.key: entry for entry in entries}
        sources = DataDir.read(data_dir).sources().items()
        groups = split(
            ((key, audio, aligned.get(key)) for key, audio in sources), _SHARD_UTTERANCES
        )
        tasks = [(Shard(scratch / str(number)), group) for number, group in enumerate(groups)]
        filled = list(workers.map_tallied(_stage_shard, job, tasks, tally, "warping"))
    tally.finish(str(data_dir))
    return [shard for (shard, _), is_filled in zip(tasks, filled, strict=True) if is_filled]


def _stage_shard(
    job: _Job, task: tuple[Shard, list[tuple[str, AudioSource, Entry | None]]], tally: Tally
) -> bool:
    (shard, utterances), front_end, rows = task, job.front_end, []
    for key, source, entry in utterances:
        with tally.attempt(key):
            if entry is None:
                raise UtteranceError("it has no alignment")
            audio, alignment = (
                front_end.resampled(load_audio(source)),
                read_entry(entry, INT_VECTOR),
            )
            job.builder.model.check_transition_ids(alignment, f"the alignment of {key}")
            extractor = front_end.warping_extractor(audio.rate)
            spectrum = extractor.spectrum(audio.samples)
            if not 0 < len(alignment) == len(spectrum.power):
                raise UtteranceError("its alignment and its audio differ in length; align it again")
            raws = [front_end.normalize(extractor.from_spectrum(spectrum, w)) for w in job.warps]
            rows.append(([key], np.stack(raws, axis=1), alignment))
    shard.folder.mkdir(exist_ok=True)
    for name, parts in zip(("keys", "raws", "alignments"), zip(*rows, strict=True), strict=False):
        shard.save(name, parts)
    return bool(rows)


def _choices(job: _Job, shard: Shard) -> Iterator[tuple[str, Floats, Ints, int]]:
    """Each utterance's key, raw features by warp, alignment and best warp; at first, no warp."""
    for key, raws, alignment in zip(
        shard.keys, shard.parts("raws"), shard.parts("alignments"), strict=True
    ):
        best = len(job.warps) // 2
        if job.selector:
            feats = [job.front_end.project(raws[:, number]) for number in range(len(job.warps))]
            evidence = job.builder.build(feats[best], alignment)
            fits = VtlnOptions().stats_scale * np.array(
                [fit_of(job.selector, x, evidence) for x in feats]
            )
            if evidence.count:
                best = int(np.argmax(fits if job.log_prior is None else fits + job.log_prior))
        yield key, raws, alignment, best


def _choose_warps(job: _Job, shard: Shard) -> tuple[GmmStats, Floats]:
    chosen = [(raws, best) for _, raws, _, best in _choices(job, shard)]
    feats = np.concatenate([job.front_end.project(raws[:, best]) for raws, best in chosen])
    model = job.builder.model
    pdfs = model.transitions.pdfs[shard.whole("alignments")]
    by_pdf = GaussianPosteriors(np.arange(len(feats)), pdfs, np.ones(len(feats)), 0.0)
    counts = np.bincount([best for _, best in chosen], minlength=len(job.warps)).astype(float)
    return GmmStats.of(feats, by_pdf, model.gmm.num_pdfs), counts


def _normalize(job: _Job, shard: Shard) -> list[Normalized]:
    """Each utterance at its warp, and at the neighbours that a test utterance may be given."""
    rows = []
    for key, raws, alignment, best in _choices(job, shard):
        for offset in range(-job.jitter, job.jitter + 1):
            if 0 <= best + offset < len(job.warps):
                feats = job.front_end.project(raws[:, best + offset])
                rows.append((f"step{offset:+d}-{key}" if offset else key, feats, alignment))
    return rows

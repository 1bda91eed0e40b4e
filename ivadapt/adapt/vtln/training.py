"""Training for VTLN: choose each utterance's warp, then train a model on the warped speech.

A distorted copy takes its warp from its clean original, as it does its alignment.
"""

import itertools
import logging
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.model import AcousticModel
from ivadapt.acoustic.posteriors import GaussianPosteriors
from ivadapt.adapt.canonical import (
    Normalized,
    normalized_tables,
    train_canonical,
    train_target,
    training_folders,
)
from ivadapt.adapt.evidence import EvidenceBuilder
from ivadapt.adapt.options import SilenceOptions
from ivadapt.adapt.vtln.adapter import fit_of, log_prior, write_vtln
from ivadapt.adapt.vtln.options import TrainVtlnOptions, VtlnOptions
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.features.distortion.calls import ORIGINALS, seeded
from ivadapt.features.front_end import FrontEnd
from ivadapt.features.options import MAX_WARP, MIN_WARP
from ivadapt.features.perturb import read_placements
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


class _Utterance(NamedTuple):
    """`frames` is how many of a copy's frames hold its original."""

    key: str
    source: AudioSource
    alignment: Entry | None
    frames: int = 0


class _Warping(NamedTuple):
    """What every worker needs to choose warps. The first cycle has no `selector`."""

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
    warping = _Warping(
        front_end, EvidenceBuilder(model, silence.phones, silence.weight), warps, options.jitter
    )
    with training_folders(output, normalized) as folders, ExitStack() as stack:
        entries = stack.enter_context(index_table(ali_rspec, INT_VECTOR, folders[0]))
        originals, copies = _utterances(data_dir, {entry.key: entry for entry in entries})
        shards = _stage(warping, originals, str(data_dir), folders[0], workers)
        for _ in range(options.num_cycles + 1):
            stats, counts = workers.reduce(_choose_warps, warping, shards, "choosing warps")
            prior = log_prior(counts) if warping.selector else None
            warping = warping._replace(selector=single_gaussians(stats, options), log_prior=prior)
        log.info("utterances by warp: %s", ", ".join(map("{:g}: {:g}".format, warps, counts)))
        heard = {key: _some(own, options.max_copies, key) for key, own in copies.items()}
        tasks = [(shard, [heard.get(key, []) for key in shard.keys]) for shard in shards]
        utterances = (row for rows in workers.map(_normalize, warping, tasks) for row in rows)
        canonical = train_canonical(model, utterances, folders, options, workers)
        assert warping.selector and warping.log_prior is not None
        selector = warping.selector
        if copies:  # it will have to judge noisy speech too
            selector = train_target(normalized_tables(model, folders[1]), options, workers).gmm
        write_vtln(output, model, front_end, warps, warping.log_prior, selector, canonical)


def _utterances(
    data_dir: Path, aligned: Mapping[str, Entry]
) -> tuple[list[_Utterance], dict[str, list[_Utterance]]]:
    """The recorded utterances, and the distorted copies of each."""
    data, placements = DataDir.read(data_dir), read_placements(data_dir)
    originals, copies = [], dict[str, list[_Utterance]]()
    for key, source in data.sources().items():
        if key in placements:
            copy = _Utterance(key, source, aligned.get(key), placements[key].during)
            copies.setdefault(data.extras.get(ORIGINALS, {}).get(key, key), []).append(copy)
        else:
            originals.append(_Utterance(key, source, aligned.get(key)))
    return originals, copies


def _some(copies: list[_Utterance], most: int | None, key: str) -> list[_Utterance]:
    """Pick copies at random: they are in order of warp, so the first few would be biased."""
    return [copies[n] for n in sorted(seeded(0, key).permutation(len(copies))[:most])]


def _stage(
    warping: _Warping, utterances: list[_Utterance], name: str, scratch: Path, workers: Workers
) -> list[Shard]:
    """Store every utterance's raw features under every warp, so that audio is read only once."""
    tally, groups = Tally(), split(utterances, _SHARD_UTTERANCES)
    tasks = [(Shard(scratch / str(number)), group) for number, group in enumerate(groups)]
    filled = list(workers.map_tallied(_stage_shard, warping, tasks, tally, "warping"))
    tally.finish(name)
    return [shard for (shard, _), is_filled in zip(tasks, filled, strict=True) if is_filled]


def _warped(warping: _Warping, utterance: _Utterance, warps: Floats) -> tuple[Floats, Ints]:
    """Normalised raw features [frames, warps, dim], and their alignment."""
    if utterance.alignment is None:
        raise UtteranceError("it has no alignment")
    front_end, alignment = warping.front_end, read_entry(utterance.alignment, INT_VECTOR)
    audio = front_end.resampled(load_audio(utterance.source))
    warping.builder.model.check_transition_ids(alignment, f"the alignment of {utterance.key}")
    extractor = front_end.warping_extractor(audio.rate)
    spectrum = extractor.spectrum(audio.samples)
    if not 0 < len(alignment) == len(spectrum.power):
        raise UtteranceError("its alignment and its audio differ in length; align it again")
    raws = [front_end.normalize(extractor.from_spectrum(spectrum, warp)) for warp in warps]
    return np.stack(raws, axis=1), alignment


def _stage_shard(warping: _Warping, task: tuple[Shard, list[_Utterance]], tally: Tally) -> bool:
    (shard, utterances), rows = task, []
    for utterance in utterances:
        with tally.attempt(utterance.key):
            rows.append(([utterance.key], *_warped(warping, utterance, warping.warps)))
    shard.folder.mkdir(exist_ok=True)
    for name, parts in zip(("keys", "raws", "alignments"), zip(*rows, strict=True), strict=False):
        shard.save(name, parts)
    return bool(rows)


def _choices(warping: _Warping, shard: Shard) -> Iterator[tuple[str, Floats, Ints, int]]:
    """Each utterance's key, raw features by warp, alignment and best warp; at first, no warp."""
    for key, raws, alignment in zip(
        shard.keys, shard.parts("raws"), shard.parts("alignments"), strict=True
    ):
        best = len(warping.warps) // 2
        if warping.selector:
            feats = [
                warping.front_end.project(raws[:, number]) for number in range(len(warping.warps))
            ]
            evidence = warping.builder.build(feats[best], alignment)
            fits = VtlnOptions().stats_scale * np.array(
                [fit_of(warping.selector, x, evidence) for x in feats]
            )
            if evidence.count:
                best = int(
                    np.argmax(fits if warping.log_prior is None else fits + warping.log_prior)
                )
        yield key, raws, alignment, best


def _choose_warps(warping: _Warping, shard: Shard) -> tuple[GmmStats, Floats]:
    chosen = [(raws, best) for _, raws, _, best in _choices(warping, shard)]
    feats = np.concatenate([warping.front_end.project(raws[:, best]) for raws, best in chosen])
    model = warping.builder.model
    pdfs = model.transitions.pdfs[shard.whole("alignments")]
    by_pdf = GaussianPosteriors(np.arange(len(feats)), pdfs, np.ones(len(feats)), 0.0)
    counts = np.bincount([best for _, best in chosen], minlength=len(warping.warps)).astype(float)
    return GmmStats.of(feats, by_pdf, model.gmm.num_pdfs), counts


def _normalize(warping: _Warping, task: tuple[Shard, list[list[_Utterance]]]) -> list[Normalized]:
    """Each utterance at its warp, and at the neighbours that a test utterance may be given.

    If it has distorted copies, they take the neighbours.
    """
    (shard, all_copies), project, rows = task, warping.front_end.project, []
    offsets = range(-warping.jitter, warping.jitter + 1)
    turns = itertools.cycle(offsets)
    for (key, raws, alignment, best), copies in zip(
        _choices(warping, shard), all_copies, strict=True
    ):
        for offset in [0] if copies else offsets:
            if 0 <= best + offset < len(warping.warps):
                name = f"step{offset:+d}-{key}" if offset else key
                rows.append((name, project(raws[:, best + offset]), alignment))
        for copy, offset in zip(copies, turns, strict=False):
            # Quicker speech has higher formants, and so a lower warp.
            warp = warping.warps.take([best + offset], mode="clip") * copy.frames / len(alignment)
            with suppress(UtteranceError):  # training named those that it could not align
                warped, states = _warped(warping, copy, warp.round(2).clip(MIN_WARP, MAX_WARP))
                rows.append((copy.key, project(warped[:, 0]), states))
    return rows

"""Viterbi training: align, accumulate, update and split, with a checkpoint each iteration."""

import logging
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.model import AcousticModel
from ivadapt.acoustic.posteriors import gaussian_posteriors
from ivadapt.acoustic.transitions import TransitionModel
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError
from ivadapt.io.checkpoint import Checkpoint
from ivadapt.parallel.workers import Workers
from ivadapt.search.aligner import Aligner
from ivadapt.search.options import AlignOptions
from ivadapt.tally import Tally
from ivadapt.train.gmm_stats import GmmStats, mix_up, update_gmm
from ivadapt.train.mllt import estimate_mllt, frame_scatters
from ivadapt.train.options import TrainOptions
from ivadapt.train.shards import UNALIGNED, Shard, frame_blocks

log = logging.getLogger(__name__)

_GROWING_SHARE = 0.75


@dataclass(frozen=True)
class Schedule:
    """What happens in which iteration; iterations count from 1."""

    options: TrainOptions
    num_gaussians: int
    realign: frozenset[int]
    mllt: frozenset[int] = frozenset()
    mllt_stride: int = 1

    def alignment_name(self, iteration: int) -> str:
        """Each realignment has its own file, so a resumed run finds the one that it left."""
        return f"alignment.{max((i for i in self.realign if i <= iteration), default=0)}"


@dataclass(frozen=True)
class TrainingState:
    """`rotation` is the MLLT so far; `curve` has a log-likelihood and a size an iteration."""

    model: AcousticModel
    rotation: Floats
    curve: Floats

    @classmethod
    def initial(cls, model: AcousticModel) -> "TrainingState":
        return cls(model, np.eye(model.gmm.dim), np.zeros((0, 2)))

    def curve_rows(self) -> list[dict[str, float]]:
        return [
            {"iteration": number, "log-likelihood per frame": value}
            for number, value in enumerate(self.curve[:, 0].tolist(), start=1)
        ]


class _Pass(NamedTuple):
    model: AcousticModel
    rotation: Floats
    alignment: str
    realign: bool
    with_scatters: bool = False
    stride: int = 1


def train(
    state: TrainingState,
    shards: list[Shard],
    schedule: Schedule,
    workers: Workers,
    checkpoint: Checkpoint,
) -> TrainingState:
    """Train on shards that hold `feats`, graphs and `alignment.0`."""
    options, initial_size = schedule.options, state.model.gmm.num_gaussians
    state = _restore(state, checkpoint)
    for iteration in range(len(state.curve) + 1, options.num_iters + 1):
        name, label = schedule.alignment_name(iteration), f"iteration {iteration}"
        realign = iteration in schedule.realign
        if iteration in schedule.mllt:
            job = _Pass(state.model, state.rotation, name, realign, True, schedule.mllt_stride)
            stats, _, scatters = workers.reduce(_accumulate, job, shards, label)
            state, realign = _rotate(state, stats, scatters), False
        job = _Pass(state.model, state.rotation, name, realign)
        stats, transition_counts, _ = workers.reduce(_accumulate, job, shards, label)
        grown = iteration / max(1, int(_GROWING_SHARE * options.num_iters))
        size = int(initial_size + (schedule.num_gaussians - initial_size) * grown)
        state = _update(state, stats, transition_counts, size if grown <= 1 else 0, options)
        log.info("iteration %d: %.4f a frame, %d Gaussians", iteration, *state.curve[-1])
        _save(state, checkpoint)
        if (older := schedule.alignment_name(iteration - 1)) != name:
            for shard in shards:
                shard.discard(older)
    return state


def final_alignments(job: TrainingState, shard: Shard, tally: Tally) -> dict[str, Ints]:
    """The shard's alignments under a trained model."""
    alignments = _align(job.model, shard, _rotated(shard, job.rotation), tally)
    by_key = zip(shard.keys, alignments, strict=True)
    return {key: ids for key, ids in by_key if ids[0] != UNALIGNED}


def _rotated(shard: Shard, rotation: Floats) -> Floats:
    feats: Floats = shard.whole("feats")  # mapped privately, so the file stays as it is
    if not np.array_equal(rotation, np.eye(len(rotation))):
        for block in frame_blocks(len(feats)):
            feats[block] = feats[block] @ rotation.T.astype(np.float32)
    return feats


def _align(model: AcousticModel, shard: Shard, feats: Floats, tally: Tally) -> list[Ints]:
    aligner, alignments = Aligner(model, AlignOptions()), []
    by_utterance = np.split(feats, shard.whole("feats.ends")[:-1])
    for key, graph, frames in zip(shard.keys, shard.graphs(), by_utterance, strict=True):
        alignment: Ints = np.full(len(frames), UNALIGNED, np.int32)
        with tally.attempt(key):
            alignment = aligner.align(graph, frames)
        alignments.append(alignment)
    return alignments


def _accumulate(job: _Pass, shard: Shard) -> tuple[GmmStats, Ints, Floats | None]:
    transitions, gmm = job.model.transitions, job.model.gmm
    feats = _rotated(shard, job.rotation)
    if job.realign:
        shard.save(job.alignment, _align(job.model, shard, feats, Tally()))
    alignment = shard.whole(job.alignment)
    stats, scatters = GmmStats.empty(gmm.num_gaussians, gmm.dim), None
    for block in frame_blocks(len(feats)):
        frames = np.flatnonzero(alignment[block] != UNALIGNED)[:: job.stride]
        pdfs, weights = transitions.pdfs[alignment[block][frames]], np.ones(len(frames), np.float32)
        posteriors = gaussian_posteriors(gmm, feats[block], frames, pdfs, weights)
        stats.add(feats[block], posteriors)
        if job.with_scatters:
            scatters = frame_scatters(gmm, feats[block], posteriors, scatters)
    return stats, np.bincount(alignment, minlength=transitions.num_ids + 1), scatters


def _rotate(state: TrainingState, stats: GmmStats, scatters: Floats | None) -> TrainingState:
    assert scatters is not None
    gmm = state.model.gmm
    mllt = estimate_mllt(gmm, stats, scatters)
    log.info("MLLT gains %.4f a frame", mllt.gain_per_frame)
    model = replace(state.model, gmm=replace(gmm, means=gmm.means @ mllt.rotation.T))
    return replace(state, model=model, rotation=mllt.rotation @ state.rotation)


def _update(
    state: TrainingState, stats: GmmStats, transition_counts: Ints, size: int, options: TrainOptions
) -> TrainingState:
    if not stats.counts.any():
        raise IvadaptError(
            "no training utterance aligns to its transcript; check that text and audio match"
        )
    gmm = update_gmm(state.model.gmm, stats, options)
    if size > gmm.num_gaussians:
        rng = np.random.default_rng([options.seed, len(state.curve)])
        gmm = mix_up(gmm, gmm.sum_by_pdf(stats.counts), size, options.power, rng)
    per_frame = stats.log_likelihood / stats.counts.sum() + np.linalg.slogdet(state.rotation)[1]
    model = AcousticModel(state.model.transitions.reestimated(transition_counts), gmm)
    curve = np.vstack([state.curve, [per_frame, gmm.num_gaussians]])
    return TrainingState(model, state.rotation, curve)


def _save(state: TrainingState, checkpoint: Checkpoint) -> None:
    arrays = state.model.gmm.to_checkpoint()
    log_probs = state.model.transitions.log_probs
    checkpoint.save(arrays | {"log-probs": log_probs, "mllt": state.rotation, "curve": state.curve})


def _restore(state: TrainingState, checkpoint: Checkpoint) -> TrainingState:
    saved = checkpoint.load()
    if saved is None:
        return state
    log.info("resuming after iteration %d", len(saved["curve"]))
    topology, tuples = state.model.transitions.topology, state.model.transitions.tuples
    model = AcousticModel(
        TransitionModel(topology, tuples, saved["log-probs"]),
        GmmSet.from_checkpoint(saved),
    )
    return TrainingState(model, saved["mllt"], saved["curve"])

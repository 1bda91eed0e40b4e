"""The training stages: monophones from a flat start, and tied triphones from alignments."""

import logging
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ivadapt.acoustic.alignment import convert_alignment
from ivadapt.acoustic.model import AcousticModel
from ivadapt.acoustic.transitions import TransitionModel
from ivadapt.acoustic.tree import ContextTree
from ivadapt.features.front_end import FrontEnd
from ivadapt.graph.lang import Lang
from ivadapt.graph.training_graphs import TrainingGraphCompiler
from ivadapt.io.checkpoint import Checkpoint
from ivadapt.parallel.workers import Workers
from ivadapt.train.build_tree import build_tree
from ivadapt.train.experiment import Experiment, Inputs, open_experiment
from ivadapt.train.flat_start import FlatStart, flat_start_stats
from ivadapt.train.gmm_stats import GmmStats, single_gaussians
from ivadapt.train.options import MonoOptions, TrainOptions, TriOptions
from ivadapt.train.projection import for_flat_start, with_lda
from ivadapt.train.shards import UNALIGNED, Shard
from ivadapt.train.tree_stats import TreeStats
from ivadapt.train.viterbi import Schedule, TrainingState, train

log = logging.getLogger(__name__)

_USUAL_FRAME_SECONDS = 0.01
_EARLY_REALIGNMENTS = 8
_MLLT_ITERATIONS = frozenset({2, 4, 6, 12})
_MLLT_FRAMES = 600_000  # plenty for one matrix, so a larger corpus is sampled


def default_sizes(experiment: Experiment, frame_seconds: float) -> tuple[int, int]:
    """Tied states and Gaussians that suit the amount of speech.

    Warped copies bring new voices but no new words, so they earn Gaussians and no states.
    """
    copies = experiment.copies
    relative = experiment.data.num_frames * (frame_seconds / _USUAL_FRAME_SECONDS) / copies / 1e6
    num_gaussians = 10_000 * min(relative, relative**0.6) * copies**0.4
    return max(round(750 * relative**0.5), 200), max(round(num_gaussians), 600)


def train_mono(
    inputs: Inputs, front_end: FrontEnd, exp_dir: Path, options: MonoOptions, workers: Workers
) -> None:
    lang = inputs.lang
    tree = ContextTree.monophone(lang.phone_sets, lang.topology)
    transitions = TransitionModel.from_tree(tree, lang.topology)
    with open_experiment(inputs, front_end, exp_dir, workers) as experiment:
        shards = experiment.data.shards
        front_end = for_flat_start(front_end, experiment)
        workers.reduce(_project, front_end, shards, "features")
        workers.reduce(_compile, TrainingGraphCompiler(lang, tree, transitions), shards, "graphs")
        stats = workers.reduce(
            flat_start_stats, FlatStart(transitions, lang.optional_silence), shards
        )
        model = AcousticModel(transitions, single_gaussians(stats, options))
        later = range(_EARLY_REALIGNMENTS, options.num_iters + 1, options.realign_every)
        size = options.num_gaussians or min(
            default_sizes(experiment, front_end.features.frame_seconds)[1] // 2, 1000
        )
        schedule = Schedule(options, size, frozenset([*range(1, _EARLY_REALIGNMENTS), *later]))
        experiment.finish(_train(experiment, model, schedule), tree, front_end)


def train_tri(
    inputs: Inputs, source: Path, exp_dir: Path, options: TriOptions, workers: Workers
) -> None:
    """Build a tree and a model from the alignments and the front end of the experiment `source`."""
    lang, old = inputs.lang, AcousticModel.read(source / "final.mdl")
    front_end = FrontEnd.read(source)
    with open_experiment(inputs, front_end, exp_dir, workers, source) as experiment:
        shards = experiment.data.shards
        if options.lda:
            front_end = with_lda(front_end, old, experiment, options)
        workers.reduce(_project, front_end, shards, "features")
        tree_stats = workers.reduce(_tree_stats, (old, lang.silence_phones), shards, "contexts")
        frame_seconds = front_end.features.frame_seconds
        num_leaves, num_gaussians = default_sizes(experiment, frame_seconds)
        shortest_phone = _usual_states(lang) * (frame_seconds / _USUAL_FRAME_SECONDS)
        num_leaves = round(num_leaves * (shortest_phone / 3) ** 0.5)
        tree, counts, sums, squares = build_tree(tree_stats, lang, options.num_leaves or num_leaves)
        log.info("the tree has %d leaves", tree.num_pdfs)
        if options.gaussians_per_state:
            num_gaussians = options.gaussians_per_state * tree.num_pdfs
        transitions = TransitionModel.from_tree(tree, lang.topology)
        workers.reduce(_convert, _Conversion(old.transitions, transitions, tree), shards)
        workers.reduce(_compile, TrainingGraphCompiler(lang, tree, transitions), shards, "graphs")
        gmm = single_gaussians(GmmStats(np.column_stack([sums, squares, counts])), options)
        schedule = Schedule(
            options,
            options.num_gaussians or num_gaussians,
            _regular_realignments(options),
            _MLLT_ITERATIONS if options.lda else frozenset(),
            max(1, experiment.data.num_frames // _MLLT_FRAMES),
        )
        state = _train(experiment, AcousticModel(transitions, gmm), schedule)
        experiment.finish(state, tree, front_end)


def _usual_states(lang: Lang) -> float:
    """The emitting states of most phones."""
    return float(np.median([len(lang.topology.entry(phone)) - 1 for phone in lang.topology.phones]))


def _regular_realignments(options: TrainOptions) -> frozenset[int]:
    return frozenset(range(options.realign_every, options.num_iters, options.realign_every))


def _train(experiment: Experiment, model: AcousticModel, schedule: Schedule) -> TrainingState:
    data = experiment.data
    checkpoint = Checkpoint.of(experiment.scratch, data.digest, model.gmm.fingerprint, schedule)
    return train(
        TrainingState.initial(model), data.shards, schedule, experiment.workers, checkpoint
    )


def _project(front_end: FrontEnd, shard: Shard) -> None:
    shard.save("feats", [front_end.project(raw) for raw in shard.parts("raw")])


def _compile(compiler: TrainingGraphCompiler, shard: Shard) -> None:
    shard.save_graphs([compiler.compile(words) for words in shard.parts("words")])


def _tree_stats(job: tuple[AcousticModel, tuple[int, ...]], shard: Shard) -> TreeStats:
    old, silence_phones = job
    stats = TreeStats()
    stats.accumulate(old.transitions, *shard.aligned(old, "feats"), silence_phones)
    return stats


class _Conversion(NamedTuple):
    old: TransitionModel
    new: TransitionModel
    tree: ContextTree


def _convert(job: _Conversion, shard: Shard) -> None:
    parts = shard.parts("source")
    converted = [ids if ids[0] == UNALIGNED else convert_alignment(ids, *job) for ids in parts]
    shard.save("alignment.0", converted)

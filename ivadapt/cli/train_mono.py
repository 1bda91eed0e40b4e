"""`ivadapt train-mono`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from ivadapt.cli.framework import options_from, subcommand, with_workers
from ivadapt.features.options import PipelineOptions
from ivadapt.train.options import MonoOptions

if TYPE_CHECKING:
    from ivadapt.parallel.workers import Workers


@subcommand("train-mono", example="ivadapt train-mono data/train lang mfcc ark:mfcc.ark exp/mono")
@options_from(MonoOptions, "options")
@options_from(PipelineOptions, "pipeline", exclude=("left_context", "right_context"))
@with_workers
@click.argument("data_dir", type=Path)
@click.argument("lang_dir", type=Path)
@click.argument("front_end_dir", type=Path)
@click.argument("feats_rspec")
@click.argument("exp_dir", type=Path)
def command(
    options: MonoOptions,
    pipeline: PipelineOptions,
    workers: "Workers",
    data_dir: Path,
    lang_dir: Path,
    front_end_dir: Path,
    feats_rspec: str,
    exp_dir: Path,
) -> None:
    """Train monophones from a flat start.

    The features are raw, and FRONT_END_DIR is what `compute-feats --front-end` wrote for them.
    EXP_DIR gets final.mdl, tree, the front end and the training alignments, ali.ark.
    An interrupted run resumes at its last iteration.
    """
    from ivadapt.features.frontend import FrontEnd
    from ivadapt.graph.lang import Lang
    from ivadapt.train.experiment import Inputs
    from ivadapt.train.stages import train_mono

    front_end = FrontEnd(FrontEnd.read(front_end_dir).features, pipeline)
    inputs = Inputs(data_dir, Lang.read(lang_dir), feats_rspec)
    train_mono(inputs, front_end, exp_dir, options, workers)

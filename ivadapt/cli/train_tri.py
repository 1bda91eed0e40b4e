"""`ivadapt train-tri`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from ivadapt.cli.framework import options_from, subcommand, with_workers
from ivadapt.train.options import TriOptions

if TYPE_CHECKING:
    from ivadapt.parallel.workers import Workers


@subcommand(
    "train-tri", example="ivadapt train-tri --lda data/train lang exp/tri1 ark:mfcc.ark exp/tri2"
)
@options_from(TriOptions, "options")
@with_workers
@click.argument("data_dir", type=Path)
@click.argument("lang_dir", type=Path)
@click.argument("source_dir", type=Path)
@click.argument("feats_rspec")
@click.argument("exp_dir", type=Path)
def command(
    options: TriOptions,
    workers: "Workers",
    data_dir: Path,
    lang_dir: Path,
    source_dir: Path,
    feats_rspec: str,
    exp_dir: Path,
) -> None:
    """Train tied cross-word triphones, with or without LDA.

    SOURCE_DIR is an earlier experiment, which gives the alignments and the front end; the
    features are raw. An interrupted run resumes at its last iteration.
    """
    from ivadapt.graph.lang import Lang
    from ivadapt.train.experiment import Inputs
    from ivadapt.train.stages import train_tri

    inputs = Inputs(data_dir, Lang.read(lang_dir), feats_rspec)
    train_tri(inputs, source_dir, exp_dir, options, workers)

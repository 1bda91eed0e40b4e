"""The command that trains a recogniser from recordings."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from ivadapt.builder.options import TrainingOptions
from ivadapt.cli.framework import config_files, options_from, subcommand, with_workers
from ivadapt.corpora.options import LayoutOptions

if TYPE_CHECKING:
    from ivadapt.parallel.workers import Workers


@subcommand(
    "train",
    example="""
    ivadapt train recordings model
    ivadapt train --unlabelled calls --compare model recordings reviewed new-model
    """,
)
@options_from(TrainingOptions, "options")
@click.option(
    "--unlabelled",
    metavar="DIR",
    type=Path,
    multiple=True,
    help="Recordings with no labels, which the model labels where it is sure. Repeatable.",
)
@options_from(LayoutOptions, "layout")
@with_workers
@click.argument("corpus", nargs=-1, required=True, type=Path, metavar="CORPUS...")
@click.argument("model_dir", type=Path)
def train_command(
    options: TrainingOptions,
    unlabelled: tuple[Path, ...],
    layout: LayoutOptions,
    workers: "Workers",
    corpus: tuple[Path, ...],
    model_dir: Path,
) -> None:
    """Train a recogniser from recordings, and check it.

    A CORPUS is any that prepare-corpus takes: words or sentences, in any language. No test set or
    lexicon is needed. Speakers are held out to tune the model and to measure it, and it is then
    trained on everything but the sets that the corpus calls dev or test. The report says how many
    errors to expect, what to record next, and which labels look wrong. An interrupted run resumes.
    """
    from ivadapt.builder.training import build_model

    config = [file.name for file in config_files()]
    for line in build_model(corpus, model_dir, options, layout, config, unlabelled, workers):
        click.echo(line)

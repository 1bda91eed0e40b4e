"""`ivadapt train-cmllr-at`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from ivadapt.adapt.ivn.options import ClassTrainingOptions
from ivadapt.cli.framework import options_from, subcommand, with_workers

if TYPE_CHECKING:
    from ivadapt.parallel.workers import Workers


@subcommand(
    "train-cmllr-at", example="ivadapt train-cmllr-at final.mdl ark:feats.ark ark:ali.ark at.ark"
)
@options_from(ClassTrainingOptions, "options")
@with_workers
@click.argument("model")
@click.argument("feats_rspec")
@click.argument("ali_rspec")
@click.argument("adapter_out", type=Path)
def command(
    options: ClassTrainingOptions,
    workers: "Workers",
    model: str,
    feats_rspec: str,
    ali_rspec: str,
    adapter_out: Path,
) -> None:
    """Train a transform for each class of states, and a model.

    This is train-ivn with regression classes in the place of sniffed labels. Use ADAPTER_OUT with
    MODEL and MODEL's graph.
    """
    from ivadapt.acoustic.model import AcousticModel
    from ivadapt.adapt.batch import EvidenceTables
    from ivadapt.adapt.ivn.by_class import ClassAdapter, StateClasses
    from ivadapt.adapt.ivn.outputs import Outputs, train_adapter

    tables = EvidenceTables(AcousticModel.read(model), feats_rspec, ali_rspec)
    classes = StateClasses.build(tables.model.gmm, options.num_classes)
    train_adapter(ClassAdapter, classes, tables, options, Outputs(adapter_out), workers)

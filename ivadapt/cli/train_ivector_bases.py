"""`ivadapt train-ivector-bases`."""

from typing import TYPE_CHECKING

import click

from ivadapt.adapt.ivector.options import BasesOptions
from ivadapt.cli.framework import options_from, subcommand, with_workers

if TYPE_CHECKING:
    from ivadapt.parallel.workers import Workers


@subcommand(
    "train-ivector-bases",
    example="ivadapt train-ivector-bases --num-bases 16 final.mdl ark:stats.ark bases.ark",
)
@options_from(BasesOptions, "options")
@with_workers
@click.argument("model")
@click.argument("stats_rspec")
@click.argument("adapter_out")
def command(
    options: BasesOptions, workers: "Workers", model: str, stats_rspec: str, adapter_out: str
) -> None:
    """Train the subspace in which the means adapt.

    The statistics come from acc-stats. The bases double in stages, with EM after each, and the
    objective is logged. An interrupted run resumes at its last iteration.
    """
    from ivadapt.acoustic.model import AcousticModel
    from ivadapt.adapt.ivector.training import train_bases

    train_bases(AcousticModel.read(model), stats_rspec, adapter_out, options, workers)

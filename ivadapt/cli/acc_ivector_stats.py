"""`ivadapt acc-ivector-stats`."""

from typing import TYPE_CHECKING

import click

from ivadapt.cli.framework import subcommand, with_workers

if TYPE_CHECKING:
    from ivadapt.parallel.workers import Workers


@subcommand(
    "acc-ivector-stats",
    example="ivadapt acc-ivector-stats final.mdl 1.bases ark:stats.7.ark 1.7.acc",
)
@with_workers
@click.argument("model")
@click.argument("bases")
@click.argument("stats_rspec")
@click.argument("acc_out")
def command(workers: "Workers", model: str, bases: str, stats_rspec: str, acc_out: str) -> None:
    """Accumulate one job's share of the iVector E-step.

    BASES comes from update-ivector-bases or train-ivector-bases, and the statistics from
    acc-stats. Join the jobs with sum-stats, and give the sum to update-ivector-bases.
    """
    from ivadapt.acoustic.model import AcousticModel
    from ivadapt.adapt.ivector.steps import accumulate_bases

    accumulate_bases(AcousticModel.read(model), bases, stats_rspec, acc_out, workers)

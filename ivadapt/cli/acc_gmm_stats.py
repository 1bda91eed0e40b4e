"""`ivadapt acc-gmm-stats`."""

from typing import TYPE_CHECKING

import click

from ivadapt.cli.framework import subcommand, with_workers

if TYPE_CHECKING:
    from ivadapt.parallel.workers import Workers


@subcommand(
    "acc-gmm-stats", example="ivadapt acc-gmm-stats 1.mdl scp:feats.7.scp ark:ali.7.ark 1.7.acc"
)
@with_workers
@click.argument("model")
@click.argument("feats_rspec")
@click.argument("ali_rspec")
@click.argument("acc_out")
def command(workers: "Workers", model: str, feats_rspec: str, ali_rspec: str, acc_out: str) -> None:
    """Accumulate one job's share of a GMM training pass.

    The features are model-ready. Join the jobs with sum-stats, and give the sum to update-gmm.
    """
    from ivadapt.acoustic.model import AcousticModel
    from ivadapt.train.gmm_steps import accumulate_gmm

    accumulate_gmm(AcousticModel.read(model), feats_rspec, ali_rspec, acc_out, workers)

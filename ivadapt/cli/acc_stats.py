"""`ivadapt acc-stats`."""

from typing import TYPE_CHECKING

import click

from ivadapt.cli.evidence_flags import with_evidence
from ivadapt.cli.framework import subcommand, with_workers

if TYPE_CHECKING:
    from ivadapt.adapt.batch import EvidenceTables
    from ivadapt.parallel.workers import Workers


@subcommand(
    "acc-stats", example="ivadapt acc-stats final.mdl ark:feats.ark ark:ali.ark ark:stats.ark"
)
@with_workers
@with_evidence
@click.argument("stats_wspec")
def command(tables: "EvidenceTables", workers: "Workers", stats_wspec: str) -> None:
    """Write each utterance's sparse Gaussian statistics.

    An entry has a header row, then a row for each Gaussian that was visited: its index, its
    count, and the sum of its frames minus its mean.
    """
    from ivadapt.adapt.batch import write_stats

    write_stats(tables, stats_wspec, workers)

"""`ivadapt train-fmllr-bases`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from ivadapt.adapt.cmllr.options import FmllrBasesOptions
from ivadapt.cli.evidence_flags import normalized_option, with_evidence
from ivadapt.cli.framework import options_from, subcommand, with_workers

if TYPE_CHECKING:
    from ivadapt.adapt.batch import EvidenceTables
    from ivadapt.parallel.workers import Workers


@subcommand(
    "train-fmllr-bases",
    example="ivadapt train-fmllr-bases final.mdl ark:feats.ark ark:ali.ark fmllr-bases.ark",
)
@options_from(FmllrBasesOptions, "options")
@normalized_option
@with_workers
@with_evidence
@click.argument("adapter_out")
def command(
    options: FmllrBasesOptions,
    normalized: Path | None,
    tables: "EvidenceTables",
    workers: "Workers",
    adapter_out: str,
) -> None:
    """Train the subspace and the model of basis-fmllr.

    The subspace holds the directions in which the training utterances pull a feature transform.
    A canonical model is then trained on the transformed utterances.
    """
    from ivadapt.adapt.cmllr.basis_training import train_fmllr_bases

    train_fmllr_bases(tables, adapter_out, normalized, options, workers)

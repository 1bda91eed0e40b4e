"""`ivadapt train-ivector-extractor`."""

from typing import TYPE_CHECKING

import click

from ivadapt.adapt.ivector.options import ExtractorOptions
from ivadapt.cli.evidence_flags import with_evidence
from ivadapt.cli.framework import options_from, subcommand, with_workers

if TYPE_CHECKING:
    from ivadapt.adapt.batch import EvidenceTables
    from ivadapt.parallel.workers import Workers


@subcommand(
    "train-ivector-extractor",
    example="ivadapt train-ivector-extractor final.mdl ark:feats.ark ark:ali.ark ivector.ark",
)
@options_from(ExtractorOptions, "options", exclude=("form",))
@with_workers
@with_evidence
@click.argument("adapter_out")
def command(
    options: ExtractorOptions, tables: "EvidenceTables", workers: "Workers", adapter_out: str
) -> None:
    """Train iVectors in the form that suits small corpora.

    The iVector is measured against one Gaussian a state, where a voice stands out, and tied bases
    then move MODEL's means by it. The output serves `--method ivector`. An interrupted run resumes.
    """
    from ivadapt.adapt.ivector.extractor import train_extractor

    train_extractor(tables, adapter_out, options, workers)

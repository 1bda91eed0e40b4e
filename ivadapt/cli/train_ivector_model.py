"""`ivadapt train-ivector-model`."""

from typing import TYPE_CHECKING

import click

from ivadapt.adapt.ivector.options import AdaptiveOptions, IvectorOptions
from ivadapt.cli.evidence_flags import with_evidence
from ivadapt.cli.framework import options_from, subcommand, with_workers

if TYPE_CHECKING:
    from ivadapt.adapt.batch import EvidenceTables
    from ivadapt.parallel.workers import Workers


@subcommand(
    "train-ivector-model",
    example="ivadapt train-ivector-model --bases bases.ark final.mdl ark:feats.ark ark:ali.ark out.ark",
)
@click.option("--bases", metavar="FILE", required=True, help="From train-ivector-bases.")
@options_from(AdaptiveOptions, "options")
@with_workers
@with_evidence
@click.argument("adapter_out")
def command(
    bases: str,
    options: AdaptiveOptions,
    tables: "EvidenceTables",
    workers: "Workers",
    adapter_out: str,
) -> None:
    """Train a model adaptively with iVectors.

    The output gives the same iVectors as --bases, but applies them to a model that was trained
    with them. An interrupted run resumes at its last iteration.
    """
    from ivadapt.adapt.adapter import read_adapter_file
    from ivadapt.adapt.ivector.adapter import IvectorAdapter
    from ivadapt.adapt.ivector.adaptive import train_adaptively
    from ivadapt.adapt.ivector.bases import KIND, VERSION

    bundle = read_adapter_file(bases, KIND, VERSION, tables.model)
    adapter = IvectorAdapter(tables.model, IvectorOptions(), bundle)
    train_adaptively(tables, adapter, adapter_out, options, workers)

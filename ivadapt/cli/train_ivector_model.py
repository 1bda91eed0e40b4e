"""`ivadapt train-ivector-model`."""

from dataclasses import replace
from typing import TYPE_CHECKING

import click

from ivadapt.adapt.ivector.options import BasesOptions, TargetBasesOptions
from ivadapt.adapt.options import CanonicalOptions
from ivadapt.cli.evidence_flags import with_evidence
from ivadapt.cli.framework import options_from, subcommand, with_workers

if TYPE_CHECKING:
    from ivadapt.adapt.batch import EvidenceTables
    from ivadapt.parallel.workers import Workers


@subcommand(
    "train-ivector-model",
    example="ivadapt train-ivector-model --silence-phones 1:2:3 final.mdl ark:feats.ark ark:ali.ark iv.ark",
)
@options_from(TargetBasesOptions, "bases", exclude=("form", "seed", "gaussian_prior"))
@options_from(CanonicalOptions, "options")
@with_workers
@with_evidence
@click.argument("adapter_out")
def command(
    bases: BasesOptions,
    options: CanonicalOptions,
    tables: "EvidenceTables",
    workers: "Workers",
    adapter_out: str,
) -> None:
    """Train iVector bases and a model together.

    Tied bases are trained for a target of one Gaussian a state, and a canonical model is grown on
    the frames with each utterance's shift removed. The output serves `--method ivector`, and
    suits small corpora best. An interrupted run resumes.
    """
    from ivadapt.adapt.ivector.adaptive import train_adaptively

    train_adaptively(tables, adapter_out, replace(bases, seed=options.seed), options, workers)

"""`ivadapt build-cluster-dict`."""

from dataclasses import replace
from typing import TYPE_CHECKING

import click

from ivadapt.adapt.cluster.options import DictionaryOptions
from ivadapt.cli.evidence_flags import with_evidence
from ivadapt.cli.framework import options_from, subcommand, with_workers

if TYPE_CHECKING:
    from ivadapt.adapt.batch import EvidenceTables
    from ivadapt.parallel.workers import Workers


@subcommand(
    "build-cluster-dict",
    example="""
    ivadapt build-cluster-dict --spk2utt data/train/spk2utt \\
        final.mdl ark:feats.ark ark:ali.ark clusters.ark
    """,
)
@options_from(DictionaryOptions, "options")
@click.option("--mono-model", metavar="FILE", help="Monophones, by which to group the speakers.")
@click.option("--mono-feats", metavar="RSPEC", help="The features that they take.")
@click.option("--mono-ali", metavar="RSPEC", help="Their alignments.")
@with_workers
@with_evidence
@click.argument("adapter_out")
def command(
    options: DictionaryOptions,
    mono_model: str | None,
    mono_feats: str | None,
    mono_ali: str | None,
    tables: "EvidenceTables",
    workers: "Workers",
    adapter_out: str,
) -> None:
    """Cluster the training speakers, and model each cluster.

    It needs --spk2utt, and prints a line for each cluster: its number, then its speakers. Without
    --mono-model, speakers are grouped by MODEL's Gaussians, tied by phone and state. The
    published dictionary is --num-clusters 8 --relevance 0 --weight-relevance 0 --smooth=false.
    """
    from ivadapt.acoustic.model import AcousticModel
    from ivadapt.adapt.cluster.training import build_cluster_dictionary

    monophones = None
    if mono_model and mono_feats and mono_ali:
        model = AcousticModel.read(mono_model)
        monophones = replace(
            tables, model=model, feats_rspec=mono_feats, states_rspec=mono_ali, posteriors=False
        )
    elif mono_model or mono_feats or mono_ali:
        raise click.UsageError("give all of --mono-model, --mono-feats and --mono-ali, or none")
    clusters = build_cluster_dictionary(tables, monophones, options, adapter_out, workers)
    for number, speakers in enumerate(clusters, 1):
        click.echo(f"{number} {' '.join(speakers)}", err=adapter_out == "-")

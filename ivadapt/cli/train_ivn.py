"""`ivadapt train-ivn`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from ivadapt.adapt.ivn.options import AlternationOptions
from ivadapt.cli.framework import options_from, subcommand, with_workers

if TYPE_CHECKING:
    from ivadapt.parallel.workers import Workers


@subcommand(
    "train-ivn",
    example="ivadapt train-ivn final.mdl ark:feats.ark ark:ali.ark codebooks.ark ivn.ark",
)
@options_from(AlternationOptions, "options")
@click.option("--write-model", metavar="FILE", type=Path, help="Write the new model for Kaldi too.")
@click.option("--write-cycles", metavar="DIR", type=Path, help="Keep each cycle's file, as N.ark.")
@with_workers
@click.argument("model")
@click.argument("feats_rspec")
@click.argument("ali_rspec")
@click.argument("codebooks")
@click.argument("adapter_out", type=Path)
def command(
    options: AlternationOptions,
    write_model: Path | None,
    write_cycles: Path | None,
    workers: "Workers",
    model: str,
    feats_rspec: str,
    ali_rspec: str,
    codebooks: str,
    adapter_out: Path,
) -> None:
    """Train IVN's transforms and its model in turn.

    ADAPTER_OUT holds the codebooks, the transforms and the new Gaussians; use it with MODEL and
    MODEL's graph. The objective of each cycle is logged, and written beside it as a curve. An
    interrupted run resumes at its last cycle.
    """
    from ivadapt.acoustic.model import AcousticModel
    from ivadapt.adapt.batch import EvidenceTables
    from ivadapt.adapt.ivn.adapter import IvnAdapter
    from ivadapt.adapt.ivn.codebooks import Codebooks
    from ivadapt.adapt.ivn.outputs import Outputs, train_adapter

    tables = EvidenceTables(AcousticModel.read(model), feats_rspec, ali_rspec)
    labeller = Codebooks.read(codebooks)
    labeller.check_dim(tables.model.gmm.dim, model)
    outputs = Outputs(adapter_out, write_cycles, write_model)
    train_adapter(IvnAdapter, labeller, tables, options, outputs, workers)

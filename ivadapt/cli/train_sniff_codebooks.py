"""`ivadapt train-sniff-codebooks`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from ivadapt.adapt.ivn.options import CodebookOptions
from ivadapt.cli.framework import options_from, subcommand, with_workers

if TYPE_CHECKING:
    from ivadapt.parallel.workers import Workers


@subcommand(
    "train-sniff-codebooks", example="ivadapt train-sniff-codebooks ark:feats.ark codebooks.ark"
)
@options_from(CodebookOptions, "options")
@with_workers
@click.argument("feats_rspec")
@click.argument("codebooks_out", type=Path)
def command(
    options: CodebookOptions, workers: "Workers", feats_rspec: str, codebooks_out: Path
) -> None:
    """Train the codebooks that label frames for IVN.

    A GMM is trained on windows of 19 model-ready frames, and its Gaussians are clustered into one
    codebook for matrices and one for biases. An interrupted run resumes at its last iteration.
    """
    from ivadapt.adapt.ivn.sniffing import train_codebooks

    train_codebooks(feats_rspec, codebooks_out, options, workers)

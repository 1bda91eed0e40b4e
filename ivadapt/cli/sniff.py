"""`ivadapt sniff`."""

from typing import TYPE_CHECKING

import click

from ivadapt.cli.framework import subcommand, with_workers

if TYPE_CHECKING:
    from ivadapt.parallel.workers import Workers


@subcommand(
    "sniff", example="ivadapt sniff codebooks.ark ark:feats.ark ark:matrices.ark ark:biases.ark"
)
@with_workers
@click.argument("codebooks")
@click.argument("feats_rspec")
@click.argument("matrix_labels_wspec")
@click.argument("bias_labels_wspec")
def command(
    workers: "Workers",
    codebooks: str,
    feats_rspec: str,
    matrix_labels_wspec: str,
    bias_labels_wspec: str,
) -> None:
    """Write each frame's matrix label and bias label.

    The labels count from 0, in integer vectors like alignments. No decoding is needed.
    """
    from ivadapt.adapt.ivn.codebooks import Codebooks
    from ivadapt.adapt.ivn.sniffing import write_labels

    if matrix_labels_wspec.partition(":")[2] == bias_labels_wspec.partition(":")[2] != "/dev/null":
        raise click.UsageError("the two tables of labels need different outputs")
    wspecs = matrix_labels_wspec, bias_labels_wspec
    write_labels(Codebooks.read(codebooks), feats_rspec, wspecs, workers)

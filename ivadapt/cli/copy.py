"""`ivadapt copy`."""

import click

from ivadapt.cli.framework import subcommand


@subcommand("copy", example="ivadapt copy scp:feats.scp ark,t:-")
@click.option("--compress", is_flag=True, help="Write matrices in Kaldi's lossy compressed form.")
@click.option(
    "--compression-method",
    type=click.IntRange(1, 7),
    default=1,
    show_default=True,
    metavar="N",
    help="For --compress, as in Kaldi: 1 automatic, 2 a byte a value by column, 3 two bytes, "
    "5 one byte; 4, 6 and 7 have the fixed ranges -32768..32767, 0..255 and 0..1.",
)
@click.option(
    "--kind",
    type=click.Choice(["matrix", "int-vector", "posterior", "lattice"]),
    help="What the table holds, where its form does not show that.",
)
@click.argument("rspec")
@click.argument("wspec")
def command(
    compress: bool, compression_method: int, kind: str | None, rspec: str, wspec: str
) -> None:
    """Copy a table, or convert it between binary and text.

    It finds out whether the table holds matrices, vectors, alignments, posteriors, lattices
    or WAV files. Compact lattices are written at state level, which Kaldi also reads.
    """
    from ivadapt.io.copying import copy_table
    from ivadapt.io.kinds import KINDS

    if compression_method != 1 and not compress:
        raise click.UsageError("--compression-method needs --compress")
    stated = next((known for known in KINDS if known.name == kind), None)
    copy_table(rspec, wspec, stated, compression_method if compress else None)

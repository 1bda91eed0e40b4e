"""`ivadapt train-lm`."""

from pathlib import Path

import click

from ivadapt.cli.framework import options_from, subcommand
from ivadapt.graph.options import LmOptions


@subcommand("train-lm", example="ivadapt train-lm --order 2 data/train/text lang lm.arpa")
@options_from(LmOptions, "options")
@click.argument("text", type=click.Path())
@click.argument("lang_dir", type=click.Path(path_type=Path))
@click.argument("arpa_out", type=click.Path())
def command(options: LmOptions, text: str, lang_dir: Path, arpa_out: str) -> None:
    """Train a Kneser-Ney n-gram model on transcripts.

    TEXT has a key and then its words on each line. Every word of LANG_DIR gets a probability,
    seen or not. Other words are reported, and count as the unknown word. ARPA_OUT is gzipped if
    its name ends in .gz.
    """
    from ivadapt.graph.arpa import write_arpa
    from ivadapt.graph.lang import Lang
    from ivadapt.graph.train_lm import train_lm

    write_arpa(arpa_out, train_lm(text, Lang.read(lang_dir), options))

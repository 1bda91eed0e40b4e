"""`ivadapt align`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from ivadapt.cli.framework import options_from, subcommand, with_workers
from ivadapt.search.options import AlignOptions

if TYPE_CHECKING:
    from ivadapt.parallel.workers import Workers


@subcommand(
    "align", example="ivadapt align lang exp/tri2 data/train/text ark:feats.ark ark:ali.ark"
)
@options_from(AlignOptions, "options")
@with_workers
@click.argument("lang_dir", type=Path)
@click.argument("exp_dir", type=Path)
@click.argument("text")
@click.argument("feats_rspec")
@click.argument("ali_wspec")
def command(
    options: AlignOptions,
    workers: "Workers",
    lang_dir: Path,
    exp_dir: Path,
    text: str,
    feats_rspec: str,
    ali_wspec: str,
) -> None:
    """Align model-ready features to their transcripts.

    EXP_DIR holds final.mdl and tree, ours or Kaldi's. An utterance that the beam loses is tried
    again with --retry-beam, and then skipped by name.
    """
    from ivadapt.graph.lang import Lang
    from ivadapt.io.text import read_transcripts
    from ivadapt.train.alignment import align_table

    lang, transcripts = Lang.read(lang_dir), read_transcripts(text)
    align_table(lang, exp_dir, transcripts, feats_rspec, ali_wspec, options, workers)

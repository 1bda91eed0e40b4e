"""The make-demo-corpus command."""

from pathlib import Path

import click

from ivadapt.cli.framework import options_from, subcommand
from ivadapt.corpora.options import DemoOptions


@subcommand("make-demo-corpus", example="ivadapt make-demo-corpus demo-corpus")
@options_from(DemoOptions, "options")
@click.argument("corpus_dir", type=click.Path(path_type=Path))
def command(options: DemoOptions, corpus_dir: Path) -> None:
    """Synthesise a small voice-search corpus in many voices.

    The speech is synthetic, from espeak-ng (pip install espeakng-loader). The dev and test
    voices are not heard in training. CORPUS_DIR is then ready for prepare-corpus.
    """
    from ivadapt.corpora.demo.make import make_demo_corpus

    make_demo_corpus(corpus_dir, options)

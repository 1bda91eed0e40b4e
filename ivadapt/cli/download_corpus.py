"""The download-corpus command."""

from pathlib import Path

import click

from ivadapt.cli.framework import subcommand
from ivadapt.corpora.options import OPEN_CORPORA


@subcommand("download-corpus", example="ivadapt download-corpus an4 corpora/an4")
@click.option("--url", help="Another address of the same zip or tar archive, such as a mirror's.")
@click.argument("name", type=click.Choice(list(OPEN_CORPORA)))
@click.argument("corpus_dir", type=click.Path(path_type=Path))
def command(url: str | None, name: str, corpus_dir: Path) -> None:
    """Download and unpack one of the open corpora.

    An interrupted download resumes when the command is run again. CORPUS_DIR appears only
    when it is complete, and is left alone if it holds the corpus already.
    """
    from ivadapt.corpora.download.corpus import download_corpus

    download_corpus(name, corpus_dir, url)

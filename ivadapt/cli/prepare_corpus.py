"""The prepare-corpus command."""

from pathlib import Path

import click

from ivadapt.cli.framework import options_from, subcommand
from ivadapt.corpora.options import CorpusOptions


@subcommand(
    "prepare-corpus", example="ivadapt prepare-corpus --lexicon lexicon.txt recordings data"
)
@options_from(CorpusOptions, "options")
@click.option("--print-layout", is_flag=True, help="Only print the name of the corpus's layout.")
@click.argument("corpus_dir", type=click.Path(path_type=Path))
@click.argument("data_dir", type=click.Path(path_type=Path), required=False)
def command(
    options: CorpusOptions, print_layout: bool, corpus_dir: Path, data_dir: Path | None
) -> None:
    """Check a corpus and write it as Kaldi data directories.

    DATA_DIR receives train/, test/, dict/ and about.txt, and dev/ and lm.arpa where there
    are such. The corpus is never changed. Without a lexicon, one is built from letters.

    \b
    Layouts:
      kaldi            train/ [dev/] [test/] with wav.scp, text and utt2spk, or one such folder
      word-list        CSV or TSV lists with columns such as file, word, speaker and set
      transcript-files audio files, each with a .txt or .lab of the same name beside it
      word-folders     a folder of audio files for each word
      speechocean762, an4, arabic-commands, wsjcam0, switchboard
                       as published
    """
    from ivadapt.corpora.prepare import find_layout, prepare_corpus

    if print_layout:
        click.echo(find_layout(corpus_dir, options)[0])
    elif data_dir is None:
        raise click.UsageError("Missing argument 'DATA_DIR'.")
    else:
        prepare_corpus(corpus_dir, data_dir, options)

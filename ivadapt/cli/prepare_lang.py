"""`ivadapt prepare-lang`."""

from pathlib import Path

import click

from ivadapt.cli.framework import options_from, subcommand
from ivadapt.graph.options import LangOptions


@subcommand("prepare-lang", example="ivadapt prepare-lang --strip-stress data/dict lang")
@options_from(LangOptions, "options")
@click.argument("dict_dir_or_lexicon", type=click.Path(path_type=Path))
@click.argument("lang_dir", type=click.Path(path_type=Path))
def command(options: LangOptions, dict_dir_or_lexicon: Path, lang_dir: Path) -> None:
    """Turn a lexicon into a Kaldi lang directory.

    A lexicon has one `word phone phone ...` a line. If its name starts with `lexiconp`, a
    probability follows the word. A dict directory holds lexicon.txt or lexiconp.txt, and may hold
    Kaldi's phone lists and extra_questions.txt. SIL and <UNK> are added where they are missing.
    """
    from ivadapt.graph.prepare_lang import prepare_lang

    prepare_lang(dict_dir_or_lexicon, lang_dir, options)

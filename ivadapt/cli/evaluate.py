"""The command that scores a model on labelled recordings."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ivadapt.cli.framework import options_from, subcommand, with_workers
from ivadapt.cli.results import format_option
from ivadapt.corpora.options import LayoutOptions

if TYPE_CHECKING:
    from ivadapt.parallel.workers import Workers


@subcommand("evaluate", example="ivadapt evaluate --model model new-recordings")
@click.option("--model", metavar="DIR", required=True, type=Path, help="A model directory.")
@click.option("--adapt", metavar="SYSTEM", help="One of its systems; unset, its default.")
@click.option("--grammar", metavar="FILE", help="Choose among this grammar's sentences.")
@click.option("--lexicon", metavar="FILE", help="Phones for the grammar's new words.")
@click.option("--profile", metavar="FILE", type=Path, help="The speaker's profile, from `enroll`.")
@click.option(
    "--set",
    "set_name",
    type=click.Choice(["train", "dev", "test", "all"]),
    help="Of a corpus that has several; unset, test, or else dev.",
)
@format_option
@options_from(LayoutOptions, "layout", exclude=("lexicon", "lm"))
@with_workers
@click.argument("corpus", type=Path)
def evaluate_command(
    model: Path,
    adapt: str | None,
    grammar: str | None,
    lexicon: str | None,
    profile: Path | None,
    set_name: str | None,
    form: str,
    layout: LayoutOptions,
    workers: "Workers",
    corpus: Path,
) -> None:
    """Count a model's errors on labelled recordings.

    CORPUS is in any layout that `train` takes. It prints the error rate with its interval, the
    errors by word and by speaker, and the commonest confusions, all at forced choice.
    """
    if lexicon and not grammar:
        raise click.UsageError("--lexicon gives the words of --grammar, so it needs one")
    from ivadapt.recognizer.api import Recognizer
    from ivadapt.recognizer.evaluating import evaluate_corpus

    recognizer = Recognizer(model)
    compiled = recognizer.load_grammar(grammar, lexicon=lexicon) if grammar else None
    voice = recognizer.profile(profile) if profile else None
    transcriber = recognizer.transcriber(adapt, compiled, reject=False, profile=voice)
    found = evaluate_corpus(transcriber, corpus, workers, layout, set_name)
    click.echo(json.dumps(found.as_dict(), ensure_ascii=False) if form == "json" else str(found))

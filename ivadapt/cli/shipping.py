"""Commands that make a model directory ready for a service."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from ivadapt.builder.options import ConfidenceOptions
from ivadapt.cli.framework import options_from, subcommand, with_workers
from ivadapt.cli.transcribe import GRAMMAR_HELP, LEXICON_HELP

if TYPE_CHECKING:
    from ivadapt.parallel.workers import Workers


@subcommand("tune-search", example="ivadapt tune-search model data/dev search.yaml")
@with_workers
@click.argument("model_dir", type=Path)
@click.argument("data_dir", type=Path)
@click.argument("settings_out")
def tune_search_command(
    workers: "Workers", model_dir: Path, data_dir: Path, settings_out: str
) -> None:
    """Choose the acoustic scale and word penalty on dev.

    It tries values around the model's own, with no adaptation, and writes all the search options
    for `make-model --tuned` or `decode --config`.
    """
    from ivadapt.builder.tuning import tune_search
    from ivadapt.io.settings import dump_options, write_settings
    from ivadapt.io.text import read_transcripts
    from ivadapt.model.directory import ModelDirectory
    from ivadapt.pipeline.pipeline import Pipeline
    from ivadapt.recognizer.batch import Batch

    pipeline = Pipeline.of(ModelDirectory.read(model_dir), timed=False)
    references = read_transcripts(data_dir / "text")
    options = tune_search(pipeline, Batch.of_data(data_dir), references, workers)
    write_settings(settings_out, dump_options(options))


@subcommand("choose-best", example="ivadapt choose-best --data exp/dev-mixed model exp/best.yaml")
@click.option("--data", metavar="DIR", type=Path, help="Held-out speech; unset, the default stays.")
@click.option("--candidates", metavar="A,B,C", help="Unset, all the per-utterance systems.")
@click.option(
    "--min-words",
    type=click.IntRange(min=1),
    default=1,
    show_default=True,
    metavar="N",
    help="With fewer words in --data, the default stays.",
)
@with_workers
@click.argument("model_dir", type=Path)
@click.argument("record_out")
def choose_best_command(
    data: Path | None,
    candidates: str | None,
    min_words: int,
    workers: "Workers",
    model_dir: Path,
    record_out: str,
) -> None:
    """Choose the model's default system on held-out speech.

    It is the cheapest system that no other clearly beats, and may be si. `best` takes the steps of
    the chosen adapted system. RECORD_OUT gets the choice and each candidate's errors.
    """
    from ivadapt.builder.choice import choose_best

    names = (candidates or "").replace(",", " ").split()
    choose_best(model_dir, data, names, min_words, record_out, workers)


@subcommand("fit-confidence", example="ivadapt fit-confidence work/model work/data/dev")
@options_from(ConfidenceOptions, "options")
@click.option(
    "--heard",
    is_flag=True,
    help="The model was trained on DATA_DIR, so distorted copies of it stand in for new voices.",
)
@with_workers
@click.argument("model_dir", type=Path)
@click.argument("data_dir", type=Path)
def fit_confidence_command(
    options: ConfidenceOptions, heard: bool, workers: "Workers", model_dir: Path, data_dir: Path
) -> None:
    """Make confidence the probability that the words are right.

    DATA_DIR holds transcribed speech of speakers that the model was not trained on. It is
    recognised with many made-up grammars, which have or lack what was said. The result is
    MODEL_DIR/confidence.yaml, and serves every grammar.
    """
    from ivadapt.builder.calibrating import fit_confidence

    fit_confidence(model_dir, data_dir, options.clips, workers, heard)


@subcommand("export-model", example="ivadapt export-model --grammar menu.txt work/model menu")
@click.option("--adapt", metavar="SYSTEM", help="The one to keep; unset, the model's default.")
@click.option("--grammar", metavar="FILE", help=GRAMMAR_HELP)
@click.option("--lm", metavar="FILE", help="An ARPA n-gram model, in place of a grammar.")
@click.option("--lexicon", metavar="FILE", help=LEXICON_HELP)
@click.option(
    "--language", metavar="CODE", help="For numerals and built-in grammars; unset, the model's."
)
@click.option(
    "--drop-unknown-words",
    "drop",
    is_flag=True,
    help="Go on without words of --lm that it cannot say.",
)
@click.option("--exact", is_flag=True, help="Keep 32 bits a number, at twice the size.")
@click.argument("model_dir", type=Path)
@click.argument("out_dir", type=Path)
def export_model_command(
    adapt: str | None,
    grammar: str | None,
    lm: str | None,
    lexicon: str | None,
    language: str | None,
    drop: bool,
    exact: bool,
    model_dir: Path,
    out_dir: Path,
) -> None:
    """Write a small model directory with one system and one graph.

    Without --grammar or --lm it keeps the model's own graph. OUT_DIR needs no other file, and can
    still compile other grammars. The model card is kept.
    """
    if grammar and lm:
        raise click.UsageError("give --grammar or --lm, but not both")
    if lexicon and not (grammar or lm):
        raise click.UsageError("--lexicon gives the words of --grammar or --lm, so it needs one")
    from ivadapt.builder.export import export_model
    from ivadapt.model.directory import ModelDirectory

    directory = ModelDirectory.read(model_dir)
    export_model(
        directory, out_dir, directory.system(adapt), grammar, lm, lexicon, not exact, language, drop
    )

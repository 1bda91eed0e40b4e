"""Commands for whole tasks: a recipe, transcribing, and making a model ready for a service."""

import os
import signal
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ivadapt.cli.flags import suggestion
from ivadapt.cli.framework import ExampleCommand, options_from, subcommand, with_workers
from ivadapt.cli.live import SUBTITLES, LiveOptions, is_stream, print_stream
from ivadapt.errors import IvadaptError
from ivadapt.recognizer.endpoint import EndpointOptions
from ivadapt.workflow.shipped import copy_recipe, recipe_scripts

if TYPE_CHECKING:
    from ivadapt.parallel.workers import Workers
    from ivadapt.recognizer.model_dir import ModelDirectory
    from ivadapt.recognizer.pipeline import Pipeline

GRAMMAR_HELP = "A list with a phrase on each line, JSGF or SRGS XML; FILE#RULE takes one rule."
LEXICON_HELP = "Pronunciations for new words, which are otherwise guessed."


def _complete_name(ctx: click.Context, parameter: click.Parameter, typed: str) -> list[str]:
    return [name for name in recipe_scripts() if name.startswith(typed)]


@click.command(
    "recipe",
    cls=ExampleCommand,
    example="""
        ivadapt recipe voice_search --corpus an4 --work work/an4
        ivadapt recipe voice_search --copy my_recipe
    """,
    context_settings={"allow_interspersed_args": False},
)
@click.option("--copy", metavar="DIR", help="Write an editable copy here, instead of running it.")
@click.argument("name", required=False, shell_complete=_complete_name)
@click.argument("recipe_options", nargs=-1, type=click.UNPROCESSED)
def recipe_command(copy: str | None, name: str | None, recipe_options: tuple[str, ...]) -> None:
    """Run a whole experiment, from audio to a table of errors.

    Without NAME, list the recipes. `ivadapt recipe NAME --help` gives a recipe's options.
    A recipe that is run again skips the stages whose inputs have not changed.
    """
    scripts = recipe_scripts()
    if name is None and copy is None:
        click.echo("\n".join(scripts))
        return
    script = scripts.get((name or "").replace("-", "_"))
    if script is None:
        hint = suggestion(name or "", scripts)
        raise IvadaptError(f"there is no recipe '{name or ''}'{hint}")
    target = _copy_target([*([f"--copy={copy}"] if copy is not None else []), *recipe_options])
    if target is None:
        _become_script(script, recipe_options)
    else:
        copy_recipe(script, target)
        click.echo(f"Edit and run {target / script.name}", err=True)


def _copy_target(words: list[str]) -> Path | None:
    """The folder of --copy, which may follow NAME like the recipe's own options."""
    if not any(word.partition("=")[0] == "--copy" for word in words):
        return None
    flag, *values = words[0].split("=", 1) + words[1:]
    if flag != "--copy" or len(values) != 1 or not values[0]:
        raise click.UsageError("--copy takes one folder, and no other option goes with it.")
    return Path(values[0])


def _become_script(script: Path, options: tuple[str, ...]) -> None:
    """Replace this process, so that signals reach the script and its exit status is ours."""
    environment = os.environ | {
        "IVADAPT_PYTHON": sys.executable,
        "IVADAPT_RECIPE": f"ivadapt recipe {script.parent.name}",
    }
    if click.get_current_context().find_root().params.get("quiet"):
        environment["IVADAPT_QUIET"] = "1"
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # Python ignores it, and children would too
    os.execvpe("bash", ["bash", str(script), *options], environment)


@subcommand(
    "transcribe",
    example="""
    ivadapt transcribe --model work/model query.wav
    ivadapt transcribe --model work/model --grammar menu.txt --reject query.wav
    ls *.wav | ivadapt transcribe --model work/model --format json -
    arecord -f S16_LE -r 16000 | ivadapt transcribe --model work/model --live
    """,
)
@click.option("--model", metavar="MODEL_DIR", type=Path, required=True, help="A model directory.")
@click.option("--adapt", metavar="SYSTEM", help="Unset, the model's default; si is no adaptation.")
@click.option("--data", metavar="DIR", type=Path, help="A data directory, in place of AUDIO.")
@click.option(
    "--format",
    "form",
    type=click.Choice(["text", "ctm", "json", *SUBTITLES]),
    default="text",
    show_default=True,
    help="ctm and json give word times and confidences; srt and vtt are subtitles.",
)
@click.option("--grammar", metavar="FILE", help=GRAMMAR_HELP)
@click.option("--lexicon", metavar="FILE", help=LEXICON_HELP)
@click.option("--reject", is_flag=True, help="Answer [unk] if the words are probably wrong.")
@click.option(
    "--reject-below",
    metavar="P",
    type=click.FloatRange(0, 1),
    help="The same, below this confidence in place of 0.35.",
)
@click.option(
    "--nbest",
    metavar="N",
    type=click.IntRange(min=1),
    default=1,
    help="Give up to N distinct sentences; json has their confidences.",
)
@click.option("--channel", type=click.IntRange(min=0), help="From 0; unset, all are mixed down.")
@options_from(LiveOptions, "live")
@options_from(EndpointOptions, "endpoint")
@with_workers
@click.argument("audio", nargs=-1)
def transcribe_command(
    model: Path,
    adapt: str | None,
    data: Path | None,
    form: str,
    grammar: str | None,
    lexicon: str | None,
    reject: bool,
    reject_below: float | None,
    nbest: int,
    channel: int | None,
    live: LiveOptions,
    endpoint: EndpointOptions,
    workers: "Workers",
    audio: tuple[str, ...],
) -> None:
    """Recognise audio files, adapting to each one alone.

    A file's key is its name without the extension. With `-` as AUDIO, the model stays loaded and
    answers each file name on standard input as it arrives.
    """
    streamed = is_stream(live, endpoint, form, audio, data)
    if not streamed and bool(audio) == bool(data):
        raise click.UsageError("give audio files or --data, but not both")
    if "-" in audio and len(audio) > 1:
        raise click.UsageError("- must be the only AUDIO; the names then come on standard input")
    if lexicon and not grammar:
        raise click.UsageError("--lexicon gives the words of a grammar, so it needs --grammar")
    if nbest > 1 and form not in ("text", "json"):
        raise click.UsageError(f"{form} has room for one sentence; use --nbest with --format json")
    threshold = reject if reject_below is None else reject_below
    if streamed:
        print_stream(
            model, audio[0] if audio else "-", form, live, endpoint, channel=channel,
            grammar=grammar, lexicon=lexicon, adapt=adapt, reject=threshold, nbest=nbest,
        )  # fmt: skip
        return
    from ivadapt.recognizer.batch import Batch
    from ivadapt.recognizer.model_dir import ModelDirectory
    from ivadapt.recognizer.transcribe import answer_names, batch_of_files, transcribe_batch

    directory = ModelDirectory.read(model)
    system = directory.system(adapt)
    system.check_is_not_control()
    timed = form != "text" or threshold is not False or nbest > 1
    pipeline = _pipeline(directory, grammar, lexicon, timed).asking(threshold, nbest)
    if audio == ("-",):
        lines = (os.fsdecode(line).strip("\r\n\ufeff") for line in sys.stdin.buffer)
        answers = answer_names(pipeline, system, filter(str.strip, lines), form, channel)
    else:
        batch = Batch.of_data(data) if data else batch_of_files(audio, channel)
        if data and channel is not None:
            items = [i._replace(source=replace(i.source, channel=channel)) for i in batch.items]
            batch = replace(batch, items=items)
        answers = transcribe_batch(pipeline, system, batch, form, workers, str(data or "the audio"))
    for answer in answers:
        click.echo(answer, nl=False)


def _pipeline(
    directory: "ModelDirectory", grammar: str | None, lexicon: str | None, timed: bool
) -> "Pipeline":
    from ivadapt.recognizer.pipeline import Pipeline

    if grammar is None:
        return Pipeline.of(directory, timed=timed)
    from ivadapt.graph.grammar.reading import read_grammar
    from ivadapt.recognizer.grammars import GrammarCompiler
    from ivadapt.recognizer.graph_cache import cache_folder
    from ivadapt.recognizer.pronouncing import Pronunciations

    automaton, given = read_grammar(grammar), Pronunciations.of(lexicon)
    return GrammarCompiler(directory).compile(automaton, given, cache_folder()).pipeline


@subcommand("fit-confidence", example="ivadapt fit-confidence work/model work/data/dev")
@click.option(
    "--clips",
    type=click.IntRange(min=10),
    default=600,
    show_default=True,
    help="Words and short phrases to take from the data, at most.",
)
@with_workers
@click.argument("model_dir", type=Path)
@click.argument("data_dir", type=Path)
def fit_confidence_command(clips: int, workers: "Workers", model_dir: Path, data_dir: Path) -> None:
    """Make confidence the probability that the words are right.

    DATA_DIR holds transcribed speech of speakers that the model was not trained on. It is
    recognised with many made-up grammars, which have or lack what was said. The result is
    MODEL_DIR/confidence.yaml, and serves every grammar.
    """
    from ivadapt.recognizer.calibrating import fit_confidence

    fit_confidence(model_dir, data_dir, clips, workers)


@subcommand("export-model", example="ivadapt export-model --grammar menu.txt work/model menu")
@click.option("--adapt", metavar="SYSTEM", help="The one to keep; unset, the model's default.")
@click.option("--grammar", metavar="FILE", help=GRAMMAR_HELP)
@click.option("--lm", metavar="FILE", help="An ARPA n-gram model, in place of a grammar.")
@click.option("--lexicon", metavar="FILE", help=LEXICON_HELP)
@click.option("--exact", is_flag=True, help="Keep 32 bits a number, at twice the size.")
@click.argument("model_dir", type=Path)
@click.argument("out_dir", type=Path)
def export_model_command(
    adapt: str | None,
    grammar: str | None,
    lm: str | None,
    lexicon: str | None,
    exact: bool,
    model_dir: Path,
    out_dir: Path,
) -> None:
    """Write a small model directory with one system and one graph.

    Without --grammar or --lm it keeps the model's own graph. OUT_DIR needs no other file, and can
    still compile other grammars.
    """
    if grammar and lm:
        raise click.UsageError("give --grammar or --lm, but not both")
    if lexicon and not (grammar or lm):
        raise click.UsageError("--lexicon gives the words of --grammar or --lm, so it needs one")
    from ivadapt.recognizer.export import export_model
    from ivadapt.recognizer.model_dir import ModelDirectory

    directory = ModelDirectory.read(model_dir)
    export_model(directory, out_dir, directory.system(adapt), grammar, lm, lexicon, not exact)

"""The command that recognises recordings."""

import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ivadapt.cli.framework import options_from, subcommand, with_workers
from ivadapt.cli.live import SUBTITLES, LiveOptions, is_stream, print_stream
from ivadapt.live.endpoint import EndpointOptions

if TYPE_CHECKING:
    from ivadapt.model.directory import ModelDirectory
    from ivadapt.parallel.workers import Workers
    from ivadapt.pipeline.pipeline import Pipeline

GRAMMAR_HELP = "A list with a phrase on each line, JSGF or SRGS XML; FILE#RULE takes one rule."
LEXICON_HELP = "Pronunciations for new words, which are otherwise guessed."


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
    from ivadapt.model.directory import ModelDirectory
    from ivadapt.recognizer.batch import Batch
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
    from ivadapt.pipeline.pipeline import Pipeline

    if grammar is None:
        return Pipeline.of(directory, timed=timed)
    from ivadapt.grammar.grammars import GrammarCompiler
    from ivadapt.grammar.graph_cache import cache_folder
    from ivadapt.grammar.pronouncing import Pronunciations
    from ivadapt.graph.grammar.reading import read_grammar

    automaton, given = read_grammar(grammar), Pronunciations.of(lexicon)
    return Pipeline.of(
        directory, GrammarCompiler(directory).compile(automaton, given, cache_folder()).graph
    )

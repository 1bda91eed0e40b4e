"""The command that recognises recordings."""

import os
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ivadapt.cli.framework import options_from, subcommand, with_workers
from ivadapt.cli.live import SUBTITLES, LiveOptions, is_stream, stream_lines
from ivadapt.live.endpoint import EndpointOptions

if TYPE_CHECKING:
    from ivadapt.parallel.workers import Workers
    from ivadapt.recognizer.recordings import Transcriber

GRAMMAR_HELP = "A list of phrases, JSGF or SRGS; FILE#RULE takes one rule. Or builtin:digits, say."
LEXICON_HELP = "Pronunciations for new words, which are otherwise guessed."


@subcommand(
    "transcribe",
    example="""
    ivadapt transcribe --model work/model query.wav
    ivadapt transcribe --model work/model --grammar menu.txt query.wav
    ivadapt transcribe --model work/model --profile amy.profile --learn query.wav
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
@click.option(
    "--reject",
    is_flag=True,
    help="Answer [unk] if the words are probably wrong. It is on for a grammar or a word list.",
)
@click.option("--no-reject", is_flag=True, help="Force a choice, even if no speech is found.")
@click.option(
    "--reject-below",
    metavar="P",
    type=click.FloatRange(0, 1),
    help="Reject below this confidence in place of 0.35.",
)
@click.option(
    "--nbest",
    metavar="N",
    type=click.IntRange(min=1),
    default=1,
    help="Give up to N distinct sentences; json has their confidences.",
)
@click.option("--channel", type=click.IntRange(min=0), help="Only this one, counted from 0.")
@click.option("--profile", metavar="FILE", type=Path, help="The speaker's profile, from `enroll`.")
@click.option("--learn", is_flag=True, help="Add each sure answer to --profile, which may be new.")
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
    no_reject: bool,
    reject_below: float | None,
    nbest: int,
    channel: int | None,
    profile: Path | None,
    learn: bool,
    live: LiveOptions,
    endpoint: EndpointOptions,
    workers: "Workers",
    audio: tuple[str, ...],
) -> None:
    """Recognise audio files.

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
    if no_reject and (reject or reject_below is not None):
        raise click.UsageError("--no-reject forces a choice, so it cannot go with --reject")
    if learn and not profile:
        raise click.UsageError("--learn adds to a profile, so it needs --profile")
    from ivadapt.recognizer.api import Recognizer

    recognizer = Recognizer(model)
    voice = recognizer.profile(profile, create=learn) if profile else None
    switch = False if no_reject else reject or None
    keywords: dict[str, Any] = {
        "adapt": adapt,
        "grammar": recognizer.load_grammar(grammar, lexicon=lexicon) if grammar else None,
        "reject": switch if reject_below is None else reject_below,
        "nbest": nbest,
        "profile": voice,
        "learn": learn,
    }
    if streamed:
        name = audio[0] if audio else "-"
        lines = stream_lines(recognizer, keywords, name, form, live, endpoint, channel)
    else:
        lines = _file_lines(recognizer.transcriber(**keywords), audio, data, form, channel, workers)
    if voice and learn:
        voice.save()  # a file that cannot be written shows now, and not after the work
    for line in lines:
        click.echo(line, nl=False)
        if voice and learn:
            voice.save()


def _file_lines(
    transcriber: "Transcriber",
    audio: tuple[str, ...],
    data: Path | None,
    form: str,
    channel: int | None,
    workers: "Workers",
) -> Iterator[str]:
    from ivadapt.recognizer.batch import Batch
    from ivadapt.recognizer.transcribe import answer_names, batch_of_files, result_lines

    transcriber = replace(transcriber, timed=form != "text")
    transcribe, batch = partial(transcriber.transcribe_batch, workers=workers), Batch([])
    if audio == ("-",):
        names = (os.fsdecode(line).strip("\r\n\ufeff") for line in sys.stdin.buffer)
        results = answer_names(transcribe, filter(str.strip, names), channel)
    else:
        batch = Batch.of_data(data) if data else batch_of_files(audio, channel)
        if data and channel is not None:
            items = [i._replace(source=replace(i.source, channel=channel)) for i in batch.items]
            batch = replace(batch, items=items)
        results = transcribe(batch)
    return result_lines(results, form, batch.place, data)

"""`ivadapt transcribe`."""

import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ivadapt.cli.framework import subcommand, with_workers

if TYPE_CHECKING:
    from ivadapt.parallel.workers import Workers


@subcommand(
    "transcribe",
    example="""
    ivadapt transcribe --model work/model query.wav
    ls *.wav | ivadapt transcribe --model work/model --format json -
    """,
)
@click.option("--model", metavar="MODEL_DIR", type=Path, required=True, help="A model directory.")
@click.option("--adapt", metavar="SYSTEM", help="Unset, the model's default; si is no adaptation.")
@click.option("--data", metavar="DIR", type=Path, help="A data directory, in place of AUDIO.")
@click.option(
    "--format",
    "form",
    type=click.Choice(["text", "ctm", "json"]),
    default="text",
    show_default=True,
    help="ctm and json give word times and confidences.",
)
@click.option("--channel", type=click.IntRange(min=0), help="From 0; unset, all are mixed down.")
@with_workers
@click.argument("audio", nargs=-1)
def command(
    model: Path,
    adapt: str | None,
    data: Path | None,
    form: str,
    channel: int | None,
    workers: "Workers",
    audio: tuple[str, ...],
) -> None:
    """Recognise audio files, adapting to each one alone.

    A file's key is its name without the extension. With `-` as AUDIO, the model stays loaded and
    answers each file name on standard input as it arrives.
    """
    if bool(audio) == bool(data):
        raise click.UsageError("give audio files or --data, but not both")
    if "-" in audio and len(audio) > 1:
        raise click.UsageError("- must be the only AUDIO; the names then come on standard input")
    from ivadapt.recognizer.batch import Batch
    from ivadapt.recognizer.engine import Engine
    from ivadapt.recognizer.model_dir import ModelDirectory
    from ivadapt.recognizer.transcribe import answer_names, batch_of_files, transcribe_batch

    engine = Engine(ModelDirectory.read(model), timed=form != "text")
    system = engine.system(adapt)
    system.check_is_not_control()
    if audio == ("-",):
        lines = (os.fsdecode(line).strip("\r\n\ufeff") for line in sys.stdin.buffer)
        answers = answer_names(engine, system, filter(str.strip, lines), form, channel)
    else:
        batch = Batch.of_data(data) if data else batch_of_files(audio, channel)
        if data and channel is not None:
            items = [i._replace(source=replace(i.source, channel=channel)) for i in batch.items]
            batch = replace(batch, items=items)
        answers = transcribe_batch(engine, system, batch, form, workers, str(data or "the audio"))
    for answer in answers:
        click.echo(answer, nl=False)

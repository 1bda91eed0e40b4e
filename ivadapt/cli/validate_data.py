"""`ivadapt validate-data`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from ivadapt.cli.framework import subcommand
from ivadapt.errors import IvadaptError

if TYPE_CHECKING:
    from ivadapt.io.validation import Validation


@subcommand("validate-data", example="ivadapt validate-data --lexicon lexicon.txt data/train")
@click.option("--lexicon", metavar="FILE", help="Also report the words that this lexicon lacks.")
@click.option("--fix", metavar="OUT", help="Write a repaired copy to this folder.")
@click.option(
    "--audio",
    type=click.Choice(["none", "headers", "decode"]),
    default="headers",
    show_default=True,
    help="How far to check the audio. Commands in wav.scp are run unless this is none.",
)
@click.argument("directory", metavar="DIR")
def command(lexicon: str | None, fix: str | None, audio: str, directory: str) -> None:
    """List every fault of a data directory, with its line.

    Errors make the command fail; warnings do not. With --fix, DIR is left alone, and the copy is
    sorted, clean UTF-8, without repeated lines and without the utterances that cannot be used.
    """
    from ivadapt.io.repair import write_repaired
    from ivadapt.io.validation import validate

    validation = validate(Path(directory), audio)
    for finding in validation.findings:
        click.echo(finding)
    lexicon_fault = _check_words(validation, lexicon) if lexicon else None
    if lexicon_fault:
        click.echo(f"error: {lexicon_fault}")
    if fix:
        write_repaired(validation, Path(fix))
    click.echo(f"{fix or directory}: {_summary(validation)}")
    errors = (0 if fix else validation.errors) + bool(lexicon_fault)
    if errors:
        remedy = "mend the lines named" if fix else "mend them, or write a copy with --fix OUT"
        raise IvadaptError(f"{directory}: {errors} error{'s' * (errors > 1)} found; {remedy}")


def _check_words(validation: "Validation", lexicon: str) -> str | None:
    """Warn of unknown words, and return what is wrong if the lexicon cannot serve."""
    from ivadapt.graph.lexicon import read_lexicon
    from ivadapt.graph.unknown_words import report_unknown_words

    text = validation.folder / "text"
    try:
        vocabulary = read_lexicon(lexicon)
        if not text.exists():
            return f"{text}: no such file, so there are no words to look up in {lexicon}"
        transcripts = (validation.usable and validation.usable.text) or {}
        words = (word for words in transcripts.values() for word in words)
        report_unknown_words(words, vocabulary, str(text))
    except IvadaptError as error:
        return str(error)
    return None


def _summary(validation: "Validation") -> str:
    if validation.usable is None:
        return "not all of its files can be read"
    kept, speakers = len(validation.usable.utt2spk), len(validation.usable.spk2utt)
    summary = f"{kept} of {validation.utterances} utterances usable, speakers: {speakers}"
    if validation.seconds is not None:
        summary += f", audio: {validation.seconds / 60:.1f} min"
    return summary

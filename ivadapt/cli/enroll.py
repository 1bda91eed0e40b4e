"""The command that makes a voice's profile."""

from pathlib import Path

import click

from ivadapt.cli.framework import options_from, subcommand
from ivadapt.cli.transcribe import LEXICON_HELP
from ivadapt.corpora.options import LayoutOptions


@subcommand("enroll", example="ivadapt enroll --model model recordings/amy amy.profile")
@click.option("--model", metavar="MODEL_DIR", type=Path, required=True, help="A model directory.")
@click.option("--lexicon", metavar="FILE", help=LEXICON_HELP)
@options_from(LayoutOptions, "layout", exclude=("lexicon", "lm"))
@click.argument("corpus", type=Path)
@click.argument("profile", type=Path)
def enroll_command(
    model: Path, lexicon: str | None, layout: LayoutOptions, corpus: Path, profile: Path
) -> None:
    """Make a profile of one voice from labelled recordings.

    One take of each word is enough. CORPUS is any layout that `train` takes. If PROFILE exists, the
    recordings are added to it. Give it to `transcribe --profile`.
    """
    from ivadapt.recognizer.api import Recognizer

    recognizer = Recognizer(model)
    voice = recognizer.profile(profile, create=True, lexicon=lexicon)
    recognizer.enroll(corpus, voice, **vars(layout)).save()

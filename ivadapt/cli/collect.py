"""The command that records and reviews a corpus."""

from pathlib import Path

import click

from ivadapt.cli.framework import options_from, subcommand
from ivadapt.cli.serve import with_access
from ivadapt.collect.options import CollectOptions
from ivadapt.errors import IvadaptError
from ivadapt.server.options import Access


@subcommand(
    "collect",
    example="""
    ivadapt collect --prompts words.txt recordings
    ivadapt collect --model model captures
    """,
)
@options_from(CollectOptions, "options")
@with_access
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
def collect_command(options: CollectOptions, access: Access, folder: Path) -> None:
    """Record a corpus, or review recordings, in a browser.

    Volunteers are led through --prompts, and DIR becomes a corpus that train reads as it is.
    A reviewer accepts, corrects or drops what serve --capture kept in DIR, and the recordings of
    DIR whose labels train doubts. No audio is ever deleted.
    """
    try:
        from ivadapt.collect.run import collect
    except ModuleNotFoundError as error:
        raise IvadaptError(
            f'collect needs {error.name}; install the extra with pip install ".[serve]"'
        ) from None
    collect(folder, options, access)

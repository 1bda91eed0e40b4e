"""The simulate-calls command."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from ivadapt.cli.framework import subcommand, with_workers

if TYPE_CHECKING:
    from ivadapt.parallel.workers import Workers


@subcommand("simulate-calls", example="ivadapt simulate-calls --nj 2 speechocean762 calls")
@with_workers
@click.argument("speechocean_dir", type=click.Path(path_type=Path))
@click.argument("out_dir", type=click.Path(path_type=Path))
def command(workers: "Workers", speechocean_dir: Path, out_dir: Path) -> None:
    """Turn speechocean762 into simulated telephone calls.

    Speakers are paired, and each side gets its own band, level and noise, seeded by the
    speaker's id. OUT_DIR has the layout of Switchboard-1 and Hub5 2000, for prepare-corpus.
    """
    from ivadapt.corpora.calls.simulate import simulate_calls

    simulate_calls(speechocean_dir, out_dir, workers)

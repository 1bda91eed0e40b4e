"""`ivadapt perturb-data`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from ivadapt.cli.framework import options_from, subcommand, with_workers
from ivadapt.features.options import PerturbOptions

if TYPE_CHECKING:
    from ivadapt.parallel.workers import Workers


@subcommand("perturb-data", example="ivadapt perturb-data data/train exp/tri2 exp/perturbed")
@options_from(PerturbOptions, "options")
@with_workers
@click.argument("data_dir", type=Path)
@click.argument("front_end_dir", type=Path)
@click.argument("out_dir", type=Path)
def command(
    options: PerturbOptions, workers: "Workers", data_dir: Path, front_end_dir: Path, out_dir: Path
) -> None:
    """Add frequency-warped copies of the training speakers.

    OUT_DIR gets raw.ark, text and utt2spk for the utterances and their copies. Its utt2uniq names
    each copy's original, whose alignment the trainers then use for it.
    """
    from ivadapt.features.frontend import FrontEnd
    from ivadapt.features.perturb import perturb_data

    perturb_data(data_dir, FrontEnd.read(front_end_dir), out_dir, options, workers)

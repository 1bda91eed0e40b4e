"""`ivadapt train-vtln`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from ivadapt.adapt.options import SilenceOptions
from ivadapt.adapt.vtln.options import TrainVtlnOptions
from ivadapt.cli.evidence_flags import normalized_option
from ivadapt.cli.framework import options_from, subcommand, with_workers

if TYPE_CHECKING:
    from ivadapt.parallel.workers import Workers


@subcommand(
    "train-vtln",
    example="ivadapt train-vtln --silence-phones 1:2:3 data/train exp/tri3 ark:ali.ark vtln.ark",
)
@options_from(TrainVtlnOptions, "options")
@options_from(SilenceOptions, "silence")
@normalized_option
@with_workers
@click.argument("data_dir", type=Path)
@click.argument("model_dir", type=Path)
@click.argument("ali_rspec")
@click.argument("adapter_out")
def command(
    options: TrainVtlnOptions,
    silence: SilenceOptions,
    normalized: Path | None,
    workers: "Workers",
    data_dir: Path,
    model_dir: Path,
    ali_rspec: str,
    adapter_out: str,
) -> None:
    """Train for vocal tract length normalisation.

    Each training utterance gets the warp that suits it best, and a canonical model is trained on
    the warped speech. MODEL_DIR is an experiment or a model directory.
    """
    from ivadapt.adapt.vtln.training import train_vtln

    train_vtln(data_dir, model_dir, ali_rspec, adapter_out, normalized, options, silence, workers)

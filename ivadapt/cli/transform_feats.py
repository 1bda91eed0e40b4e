"""`ivadapt transform-feats`."""

from typing import TYPE_CHECKING

import click

from ivadapt.cli.framework import options_from, subcommand
from ivadapt.features.options import RequestedPipeline

if TYPE_CHECKING:
    from ivadapt.features.tables import TableTransform


@subcommand(
    "transform-feats",
    example="ivadapt transform-feats --cmvn utterance --delta-order 2 ark:mfcc.ark ark:feats.ark",
)
@options_from(RequestedPipeline, "pipeline")
@click.option("--utt2spk", metavar="FILE", help="The speakers, for CMVN by speaker.")
@click.option("--transform", metavar="MATRIX", help="A linear or affine transform, applied last.")
@click.option("--front-end", metavar="DIR", help="Apply this model directory's whole pipeline.")
@click.argument("rspec")
@click.argument("wspec")
def command(
    pipeline: RequestedPipeline,
    utt2spk: str | None,
    transform: str | None,
    front_end: str | None,
    rspec: str,
    wspec: str,
) -> None:
    """Apply CMVN, deltas or splicing, and a transform.

    The steps run in that order, and only if asked for. A --front-end that normalises by
    speaker does so by utterance unless --utt2spk is given.
    """
    from ivadapt.features.tables import transform_features
    from ivadapt.io.text import read_keyed

    if pipeline.cmvn == "speaker" and not utt2spk:
        raise click.UsageError("--cmvn speaker needs --utt2spk")
    steps = _steps(pipeline, transform, front_end)
    transform_features(rspec, wspec, steps, read_keyed(utt2spk) if utt2spk else None)


def _steps(
    pipeline: RequestedPipeline, transform: str | None, front_end: str | None
) -> "TableTransform":
    from ivadapt.features.frontend import FrontEnd
    from ivadapt.features.pipeline import read_transform
    from ivadapt.features.tables import TableTransform

    if not front_end:
        return TableTransform(pipeline, read_transform(transform) if transform else None)
    if transform or pipeline != RequestedPipeline():
        raise click.UsageError("--front-end sets every step; drop it or the options for steps")
    return TableTransform.of(FrontEnd.read(front_end))

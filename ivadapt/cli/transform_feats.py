"""`ivadapt transform-feats`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from ivadapt.adapt.options import AdaptationOptions
from ivadapt.cli.framework import options_from, subcommand
from ivadapt.features.options import RequestedPipeline

if TYPE_CHECKING:
    from ivadapt.acoustic.model import AcousticModel
    from ivadapt.features.tables import TableTransform


@subcommand(
    "transform-feats",
    example="""
    ivadapt transform-feats --cmvn utterance --delta-order 2 ark:mfcc.ark ark:feats.ark
    ivadapt transform-feats --model final.mdl --method ivn --adapter ivn.ark ark:feats.ark ark:x.ark
    """,
)
@options_from(RequestedPipeline, "pipeline")
@click.option("--utt2spk", metavar="FILE", help="The speakers, for CMVN or --params by speaker.")
@click.option("--transform", metavar="MATRIX", help="A linear or affine transform.")
@click.option("--front-end", metavar="DIR", help="Apply this model directory's whole pipeline.")
@options_from(AdaptationOptions, "adaptation", exclude=("utt2spk",))
@click.option("--model", metavar="FILE", help="The model of --method; unset, that of --front-end.")
@click.argument("rspec")
@click.argument("wspec")
def command(
    pipeline: RequestedPipeline,
    utt2spk: str | None,
    transform: str | None,
    front_end: str | None,
    adaptation: AdaptationOptions,
    model: str | None,
    rspec: str,
    wspec: str,
) -> None:
    """Apply CMVN, deltas or splicing, a transform, adaptation.

    The steps run in that order, and only if asked for. A --front-end that normalises by
    speaker does so by utterance unless --utt2spk is given. --method takes any method that
    changes only the features; without --params, ivn applies its trained transforms.
    """
    from ivadapt.features.tables import transform_features
    from ivadapt.io.text import read_keyed

    if pipeline.cmvn == "speaker" and not utt2spk:
        raise click.UsageError("--cmvn speaker needs --utt2spk")
    steps = _steps(pipeline, transform, front_end)
    speakers = read_keyed(utt2spk) if utt2spk else None
    if adaptation.method:
        from ivadapt.adapt.adapted_feats import write_adapted_features

        write_adapted_features(rspec, wspec, steps, speakers, _model(model, front_end), adaptation)
    elif model:
        raise click.UsageError("--model is for adaptation; add --method, or leave it out")
    else:
        transform_features(rspec, wspec, steps, speakers)


def _model(model: str | None, front_end: str | None) -> "AcousticModel":
    from ivadapt.acoustic.model import AcousticModel

    if model:
        return AcousticModel.read(model)
    if not front_end:
        raise click.UsageError("--method needs --model: the final.mdl that `adapt` is given")
    return AcousticModel.read(Path(front_end) / "final.mdl")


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

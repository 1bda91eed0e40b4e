"""Commands that compute and transform features."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ivadapt.adapt.options import AdaptationOptions
from ivadapt.cli.framework import options_from, subcommand, with_workers
from ivadapt.features.options import AudioOptions, PerturbOptions, RequestedPipeline
from ivadapt.features.registry import any_feature_options

if TYPE_CHECKING:
    from ivadapt.acoustic.model import AcousticModel
    from ivadapt.features.batch import TableTransform
    from ivadapt.parallel.workers import Workers


@subcommand(
    "compute-feats",
    example="ivadapt compute-feats --use-energy=false scp:data/train/wav.scp ark:mfcc.ark",
)
@options_from(any_feature_options(), "features")
@options_from(AudioOptions, "audio")
@click.option("--segments", metavar="FILE", help="Cut the recordings into these utterances.")
@click.option("--vtln-map", metavar="FILE", help="Lines of `key warp`, in place of --vtln-warp.")
@click.option("--utt2spk", metavar="FILE", help="The keys of --vtln-map are these speakers.")
@click.option("--front-end", metavar="DIR", help="Write the settings used into this folder.")
@with_workers
@click.argument("wav_rspec")
@click.argument("feats_wspec")
def compute_feats_command(
    features: Any,
    audio: AudioOptions,
    workers: "Workers",
    segments: str | None,
    vtln_map: str | None,
    utt2spk: str | None,
    front_end: str | None,
    wav_rspec: str,
    feats_wspec: str,
) -> None:
    """Compute MFCC, PLP or filter-bank features from audio.

    Options and defaults are Kaldi's, except that audio of another rate is resampled. With no
    --sample-frequency, a mixed corpus is brought to the lowest rate that a tenth of it has.
    Dither is seeded, so the same audio always gives the same features.
    """
    from ivadapt.features.batch import compute_features, read_warps

    if utt2spk and not vtln_map:
        raise click.UsageError("--utt2spk only serves --vtln-map; give both or neither")
    if vtln_map and audio.vtln_warp != 1:
        raise click.UsageError("give --vtln-warp or --vtln-map, not both")
    warps = read_warps(vtln_map, utt2spk) if vtln_map else None
    used = compute_features(
        wav_rspec, feats_wspec, features.chosen(), audio, workers, segments, warps
    )
    if front_end:
        used.write(front_end)


@subcommand(
    "compute-cmvn-stats",
    example="ivadapt compute-cmvn-stats --spk2utt data/train/spk2utt ark:mfcc.ark ark:cmvn.ark",
)
@click.option("--spk2utt", metavar="FILE", help="Pool the statistics of each speaker.")
@click.argument("feats_rspec")
@click.argument("stats_wspec")
def compute_cmvn_stats_command(spk2utt: str | None, feats_rspec: str, stats_wspec: str) -> None:
    """Write the sums for mean and variance normalisation.

    Each utterance or speaker gets the 2 x (dim + 1) matrix that Kaldi's apply-cmvn reads.
    """
    from ivadapt.features.batch import write_cmvn_stats
    from ivadapt.io.text import read_spk2utt

    utt2spk = None
    if spk2utt:
        utt2spk = {utt: spk for spk, utts in read_spk2utt(spk2utt).items() for utt in utts}
    write_cmvn_stats(feats_rspec, stats_wspec, utt2spk)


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
def transform_feats_command(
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
    from ivadapt.features.batch import transform_features
    from ivadapt.io.text import read_keyed

    if pipeline.cmvn == "speaker" and not utt2spk:
        raise click.UsageError("--cmvn speaker needs --utt2spk")
    steps = _steps(pipeline, transform, front_end)
    speakers = read_keyed(utt2spk) if utt2spk else None
    if adaptation.method:
        from ivadapt.adapt.stored import write_adapted_features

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
    from ivadapt.features.batch import TableTransform
    from ivadapt.features.front_end import FrontEnd
    from ivadapt.features.transforms import read_transform

    if not front_end:
        return TableTransform(pipeline, read_transform(transform) if transform else None)
    if transform or pipeline != RequestedPipeline():
        raise click.UsageError("--front-end sets every step; drop it or the options for steps")
    return TableTransform.of(FrontEnd.read(front_end))


@subcommand("perturb-data", example="ivadapt perturb-data data/train exp/tri2 exp/perturbed")
@options_from(PerturbOptions, "options")
@with_workers
@click.argument("data_dir", type=Path)
@click.argument("front_end_dir", type=Path)
@click.argument("out_dir", type=Path)
def perturb_data_command(
    options: PerturbOptions, workers: "Workers", data_dir: Path, front_end_dir: Path, out_dir: Path
) -> None:
    """Add frequency-warped copies of the training speakers.

    OUT_DIR gets raw.ark, text and utt2spk for the utterances and their copies. Its utt2uniq names
    each copy's original, whose alignment the trainers then use for it.
    """
    from ivadapt.features.front_end import FrontEnd
    from ivadapt.features.perturb import perturb_data

    perturb_data(data_dir, FrontEnd.read(front_end_dir), out_dir, options, workers)

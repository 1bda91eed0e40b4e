"""Commands that compute and transform features, and that make distorted copies."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ivadapt.adapt.options import AdaptationOptions
from ivadapt.cli.framework import options_from, refuse_typed, subcommand, with_workers
from ivadapt.features.distortion.options import DistortDataOptions, DistortionOptions
from ivadapt.features.encoder.options import EncoderOptions, EncoderSource
from ivadapt.features.options import SPEECH_FIELDS, AudioOptions, PerturbOptions, RequestedPipeline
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
@options_from(EncoderSource, "encoder")
@options_from(AudioOptions, "audio")
@click.option("--segments", metavar="FILE", help="Cut the recordings into these utterances.")
@click.option("--vtln-map", metavar="FILE", help="Lines of `key warp`, in place of --vtln-warp.")
@click.option("--utt2spk", metavar="FILE", help="The keys of --vtln-map are these speakers.")
@click.option(
    "--front-end",
    metavar="DIR",
    help="Take the settings of this model or experiment; to any other folder, write those used.",
)
@with_workers
@click.argument("wav_rspec")
@click.argument("feats_wspec")
def compute_feats_command(
    features: Any,
    encoder: EncoderSource,
    audio: AudioOptions,
    workers: "Workers",
    segments: str | None,
    vtln_map: str | None,
    utt2spk: str | None,
    front_end: str | None,
    wav_rspec: str,
    feats_wspec: str,
) -> None:
    """Compute MFCC, PLP, filter-bank or encoder features from audio.

    Options and defaults are Kaldi's, except that audio of another rate is resampled. With no
    --sample-frequency, a mixed corpus is brought to the lowest rate that a tenth of it has.
    Dither is seeded, so the same audio always gives the same features.
    """
    from ivadapt.features.batch import chosen_features, compute_features, read_warps
    from ivadapt.features.front_end import FrontEnd
    from ivadapt.io.files.overwriting import check_folder

    if utt2spk and not vtln_map:
        raise click.UsageError("--utt2spk only serves --vtln-map; give both or neither")
    if vtln_map and audio.vtln_warp != 1:
        raise click.UsageError("give --vtln-warp or --vtln-map, not both")
    warps = read_warps(vtln_map, utt2spk) if vtln_map else None
    if front_end and Path(front_end, "final.mdl").is_file():
        refuse_typed([*vars(features), *vars(encoder)], f"with the settings of {front_end}")
        stored = FrontEnd.read(front_end).features
        compute_features(wav_rspec, feats_wspec, stored, audio, workers, segments, warps)
        return
    applied = vars(EncoderOptions()) if encoder.encoder else vars(features.chosen()) | {"type": ""}
    kind = "an encoder" if encoder.encoder else f"{features.type} features"
    refuse_typed(vars(features).keys() - applied.keys(), f"with {kind}")
    if front_end:
        check_folder(Path(front_end))
    with chosen_features(features.chosen(), encoder, front_end) as chosen:
        used = compute_features(wav_rspec, feats_wspec, chosen, audio, workers, segments, warps)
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
@options_from(RequestedPipeline, "pipeline", exclude=SPEECH_FIELDS)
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


@subcommand(
    "perturb-data",
    example="""
    ivadapt perturb-data data/train exp/tri2 exp/perturbed
    ivadapt perturb-data --distort --noises my-noises data/train exp/tri2 exp/perturbed
    """,
)
@options_from(PerturbOptions, "options")
@options_from(DistortionOptions, "distortion")
@click.option("--feats", metavar="RSPEC", help="The originals' raw features, if you have them.")
@with_workers
@click.argument("data_dir", type=Path)
@click.argument("front_end_dir", type=Path)
@click.argument("out_dir", type=Path)
def perturb_data_command(
    options: PerturbOptions,
    distortion: DistortionOptions,
    feats: str | None,
    workers: "Workers",
    data_dir: Path,
    front_end_dir: Path,
    out_dir: Path,
) -> None:
    """Add warped and distorted copies of the training speakers.

    OUT_DIR gets raw.ark, text and utt2spk for the utterances and their copies. Its utt2uniq names
    each copy's original, whose alignment the trainers then use for it.

    With --distort each copy is also a simulated call, with a random pace, room, noise, microphone
    and line, and with pauses around the speech. OUT_DIR then holds their audio too, and
    align-copies must carry the alignments over.
    """
    from ivadapt.features.front_end import FrontEnd
    from ivadapt.features.perturb import perturb_data

    front_end = FrontEnd.read(front_end_dir)
    perturb_data(data_dir, front_end, out_dir, options, distortion, workers, feats)


@subcommand(
    "align-copies", example="ivadapt align-copies exp/perturbed lang exp/tri1 exp/tri1-copies"
)
@click.argument("data_dir", type=Path)
@click.argument("lang_dir", type=Path)
@click.argument("source_dir", type=Path)
@click.argument("exp_dir", type=Path)
def align_copies_command(data_dir: Path, lang_dir: Path, source_dir: Path, exp_dir: Path) -> None:
    """Give each copy the alignment of its clean original.

    DATA_DIR is from perturb-data, and SOURCE_DIR is an experiment on the originals. EXP_DIR gets
    the same model, and alignments that are stretched to each copy's speed, with silence over its
    pauses. Give it to train-tri as the source.
    """
    from ivadapt.graph.lang import Lang
    from ivadapt.train.copy_alignments import align_copies

    align_copies(data_dir, Lang.read(lang_dir).optional_silence, source_dir, exp_dir)


@subcommand(
    "distort-data",
    example="""
    ivadapt distort-data --keep-clean data/dev exp/dev-mixed
    ivadapt distort-data --condition room data/test test-room
    """,
)
@options_from(DistortDataOptions, "options")
@options_from(DistortionOptions, "distortion")
@with_workers
@click.argument("data_dir", type=Path)
@click.argument("out_dir", type=Path)
def distort_data_command(
    options: DistortDataOptions,
    distortion: DistortionOptions,
    workers: "Workers",
    data_dir: Path,
    out_dir: Path,
) -> None:
    """Simulate calls from a held-out set, to tune or test on.

    OUT_DIR is a data directory, with the new audio in wav.ark. The calls are drawn from the family
    that perturb-data trains on, unless --condition names one of the four fixed test conditions.
    """
    from ivadapt.features.distortion.held_out import distort_data

    distort_data(data_dir, out_dir, options, distortion, workers)

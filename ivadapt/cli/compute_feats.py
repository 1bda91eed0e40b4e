"""`ivadapt compute-feats`."""

from typing import TYPE_CHECKING

import click

from ivadapt.cli.framework import options_from, subcommand, with_workers
from ivadapt.features.options import AudioOptions, FeatureOptions

if TYPE_CHECKING:
    from ivadapt.parallel.workers import Workers


@subcommand(
    "compute-feats",
    example="ivadapt compute-feats --use-energy=false scp:data/train/wav.scp ark:mfcc.ark",
)
@options_from(FeatureOptions, "features")
@options_from(AudioOptions, "audio")
@click.option("--segments", metavar="FILE", help="Cut the recordings into these utterances.")
@click.option("--vtln-map", metavar="FILE", help="Lines of `key warp`, in place of --vtln-warp.")
@click.option("--utt2spk", metavar="FILE", help="The keys of --vtln-map are these speakers.")
@click.option("--front-end", metavar="DIR", help="Write the settings used into this folder.")
@with_workers
@click.argument("wav_rspec")
@click.argument("feats_wspec")
def command(
    features: FeatureOptions,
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
    from ivadapt.features.compute import compute_features, read_warps

    if utt2spk and not vtln_map:
        raise click.UsageError("--utt2spk only serves --vtln-map; give both or neither")
    if vtln_map and audio.vtln_warp != 1:
        raise click.UsageError("give --vtln-warp or --vtln-map, not both")
    warps = read_warps(vtln_map, utt2spk) if vtln_map else None
    used = compute_features(wav_rspec, feats_wspec, features, audio, workers, segments, warps)
    if front_end:
        used.write(front_end)

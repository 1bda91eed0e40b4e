"""`ivadapt compute-cmvn-stats`."""

import click

from ivadapt.cli.framework import subcommand


@subcommand(
    "compute-cmvn-stats",
    example="ivadapt compute-cmvn-stats --spk2utt data/train/spk2utt ark:mfcc.ark ark:cmvn.ark",
)
@click.option("--spk2utt", metavar="FILE", help="Pool the statistics of each speaker.")
@click.argument("feats_rspec")
@click.argument("stats_wspec")
def command(spk2utt: str | None, feats_rspec: str, stats_wspec: str) -> None:
    """Write the sums for mean and variance normalisation.

    Each utterance or speaker gets the 2 x (dim + 1) matrix that Kaldi's apply-cmvn reads.
    """
    from ivadapt.features.tables import write_cmvn_stats
    from ivadapt.io.text import read_spk2utt

    utt2spk = None
    if spk2utt:
        utt2spk = {utt: spk for spk, utts in read_spk2utt(spk2utt).items() for utt in utts}
    write_cmvn_stats(feats_rspec, stats_wspec, utt2spk)

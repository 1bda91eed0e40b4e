"""The flags and arguments of every command that reads features with their alignments."""

import functools
from pathlib import Path
from typing import Any

import click

from ivadapt.adapt.options import SilenceOptions
from ivadapt.cli.framework import Callback, options_from
from ivadapt.cli.model_defaults import with_model_defaults

normalized_option = click.option(
    "--normalized",
    metavar="DIR",
    type=Path,
    help="Keep final.mdl, feats.ark and ali.ark here, to train the next method of a chain on.",
)


def with_evidence(function: Callback) -> Callback:
    """Add MODEL FEATS_RSPEC ALI_RSPEC and their flags, and pass `EvidenceTables` as `tables`."""

    @with_model_defaults
    @options_from(SilenceOptions, "silence")
    @click.option("--spk2utt", metavar="FILE", help="Pool each speaker's utterances.")
    @click.option("--posteriors", is_flag=True, help="ALI_RSPEC holds posteriors.")
    @click.argument("model")
    @click.argument("feats_rspec")
    @click.argument("ali_rspec")
    @functools.wraps(function)
    def wrapper(
        *args: Any,
        silence: SilenceOptions,
        spk2utt: str | None,
        posteriors: bool,
        model: str,
        feats_rspec: str,
        ali_rspec: str,
        **values: Any,
    ) -> Any:
        from ivadapt.acoustic.model import AcousticModel
        from ivadapt.adapt.batch import EvidenceTables
        from ivadapt.io.text import read_spk2utt

        speakers = read_spk2utt(spk2utt) if spk2utt else None
        tables = EvidenceTables(
            AcousticModel.read(model), feats_rspec, ali_rspec, silence, speakers, posteriors
        )
        return function(*args, tables=tables, **values)

    return wrapper

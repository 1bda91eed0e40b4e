"""`ivadapt build-speaker-models`."""

from typing import TYPE_CHECKING

import click

from ivadapt.adapt.cluster.options import SpeakerModelOptions
from ivadapt.cli.evidence_flags import with_evidence
from ivadapt.cli.framework import options_from, subcommand, with_workers

if TYPE_CHECKING:
    from ivadapt.adapt.batch import EvidenceTables
    from ivadapt.parallel.workers import Workers


@subcommand(
    "build-speaker-models",
    example="""
    ivadapt build-speaker-models --spk2utt data/train/spk2utt \\
        final.mdl ark:feats.ark ark:ali.ark speakers.ark
    """,
)
@options_from(SpeakerModelOptions, "options")
@with_workers
@with_evidence
@click.argument("adapter_out")
def command(
    options: SpeakerModelOptions, tables: "EvidenceTables", workers: "Workers", adapter_out: str
) -> None:
    """Model each training speaker, for eigenvoice and rsw.

    It needs --spk2utt. The file holds each speaker's MAP-adapted means, and their principal
    components.
    """
    from ivadapt.adapt.cluster.speaker_models import build_speaker_models

    build_speaker_models(tables, options, adapter_out, workers)

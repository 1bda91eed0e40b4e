"""What `transcribe` does with a live recording, and with one that gets subtitles."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from ivadapt.live.encodings import ENCODINGS
from ivadapt.live.endpoint import EndpointOptions
from ivadapt.options import option

if TYPE_CHECKING:
    from ivadapt.recognizer.api import Recognizer

SUBTITLES = ("srt", "vtt")


@dataclass(frozen=True)
class LiveOptions:
    live: bool = option(
        False, "Give each utterance as it ends, of audio on standard input or of one file."
    )
    sample_rate: int | None = option(
        None, "Rate in Hz of the samples on standard input that have no WAV header.", minimum=1
    )
    encoding: str = option("s16le", "How those samples are coded.", choices=ENCODINGS)
    carry: bool = option(False, "With --live, adapt to the earlier utterances too.")


def is_stream(
    live: LiveOptions, endpoint: EndpointOptions, form: str, audio: tuple[str, ...], data: Any
) -> bool:
    """Whether the flags ask for one recording to be cut into utterances."""
    if not (live.live or form in SUBTITLES):
        if (live, endpoint) != (LiveOptions(), EndpointOptions()):
            raise click.UsageError("--sample-rate, --encoding, --carry and the timers need --live")
        return False
    if data or len(audio) > 1 or not (audio or live.live):
        asked = "--live" if live.live else f"--format {form}"
        raise click.UsageError(f"{asked} takes one recording: a file, or - for standard input")
    if (live.sample_rate or live.encoding != LiveOptions.encoding) and audio not in ((), ("-",)):
        raise click.UsageError(
            "--sample-rate and --encoding are for standard input; a file states its own"
        )
    return True


def stream_lines(
    recognizer: "Recognizer",
    keywords: dict[str, Any],
    name: str,
    form: str,
    live: LiveOptions,
    endpoint: EndpointOptions,
    channel: int | None,
) -> Iterator[str]:
    """Each utterance's lines as it ends. `keywords` are those of `Recognizer.transcribe`."""
    from ivadapt.live.input import PcmReader
    from ivadapt.recognizer.stream_transcribe import StreamRequest, transcribe_stream

    request = StreamRequest(recognizer, keywords, endpoint, live.carry)
    reader = PcmReader(live.sample_rate, live.encoding)
    return transcribe_stream(request, name, form, live.live, reader, channel)

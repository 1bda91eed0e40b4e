"""Transcribing one recording an utterance at a time: live from a pipe, or a file cut at pauses."""

import heapq
import io
import logging
import os
import shutil
import signal
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any, cast

import numpy as np

from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError
from ivadapt.io.audio.recording import FULL_SCALE
from ivadapt.io.audio.sources import Audio, load_channels
from ivadapt.live.channels import ChannelStreams, on_channel
from ivadapt.live.endpoint import EndpointOptions
from ivadapt.live.input import PcmReader
from ivadapt.live.stream import Final, Stream
from ivadapt.model.systems import UNADAPTED
from ivadapt.pipeline.transcript import Place, ctm_lines, json_line, text_line
from ivadapt.recognizer import subtitles
from ivadapt.recognizer.api import Recognizer
from ivadapt.recognizer.transcribe import file_item

log = logging.getLogger(__name__)

_PIECE_SECONDS = 2
_READ_BYTES = 1 << 16


@dataclass(frozen=True)
class StreamRequest:
    """How a recording is to be recognised. `keywords` are those of `Recognizer.transcribe`."""

    recognizer: Recognizer
    keywords: dict[str, Any]
    endpoint: EndpointOptions
    carry: bool = False
    unadapted: bool = False

    def open(self, rate: int, **keywords: Any) -> Stream:
        return self.recognizer.stream(
            rate,
            carry=self.carry,
            unadapted=self.unadapted,
            endpoint=self.endpoint,
            **self.keywords | keywords,
        )

    def in_pieces(self, audio: Audio, cut: bool) -> Iterator[tuple[list[Final], float]]:
        """A little work at a time: its finals, and the seconds that have been heard.

        Unless it is to be `cut` at its pauses, audio as short as an utterance is taken for one.
        """
        samples, rate = audio.samples * np.float32(1 / FULL_SCALE), audio.rate

        def marked(finals: list[Final]) -> list[Final]:
            return [on_channel(final, audio.channel) for final in finals]

        if not cut and audio.seconds <= self.endpoint.max_utterance:
            transcribe = partial(self.recognizer.transcribe, samples, rate, **self.keywords)
            before = None
            if self.unadapted:
                before = transcribe(adapt=UNADAPTED, profile=None, learn=False)
            whole = Final.of(transcribe(), 0.0, audio.seconds, before)
            yield marked([whole] if whole.words else []), audio.seconds
            return
        stream, size = self.open(rate, partials=False), _PIECE_SECONDS * rate
        for start in range(0, len(samples), size):
            yield marked(stream.accept(samples[start : start + size])), stream.seconds
        yield marked(stream.finish()), stream.seconds


def transcribe_stream(
    request: StreamRequest, name: str, form: str, cut: bool, reader: PcmReader, channel: int | None
) -> Iterator[str]:
    """Each utterance's lines, as soon as it ends. `name` is a file, or `-` for standard input."""
    if name == "-":
        key, finals = "stdin", _from_standard_input(request, reader, channel)
    else:
        item = file_item(name, channel)
        channels = load_channels(item.source)
        for remark in channels[0].remarks:
            log.warning("%s: %s", item.key, remark)
        pieces = [request.in_pieces(audio, cut) for audio in channels]
        by_channel = [(final for some, _ in piece for final in some) for piece in pieces]
        key, finals = item.key, iter(heapq.merge(*by_channel, key=attrgetter("start")))
    finals = _remarked_on(key, finals)
    if form != "json":
        finals = _spoken(key, finals)
    if form in subtitles.FORMATS:
        yield from subtitles.subtitles(finals, form)
    elif form == "ctm":
        yield from (ctm_lines(Place(key), final) for final in finals)
    else:
        line = json_line if form == "json" else text_line
        yield from (line(f"{key}-{number:04}", final) for number, final in enumerate(finals, 1))


def _from_standard_input(
    request: StreamRequest, reader: PcmReader, channel: int | None
) -> Iterator[Final]:
    if sys.stdin.isatty():
        raise IvadaptError("standard input is a terminal; pipe audio into it, as from arecord")
    stream, show = None, _partial_line()
    with _pieces_until_interrupted() as pieces:
        for samples in map(reader.read, pieces):
            if not len(samples):
                continue
            if reader.rate is None:
                raise IvadaptError("standard input has no WAV header; give its --sample-rate")
            samples = _channel(samples, channel)
            opener = partial(request.open, reader.rate, partials=sys.stderr.isatty())
            stream = stream or ChannelStreams(opener, reader.rate, samples[0].size)
            if finals := stream.accept(samples):
                show("")
                yield from finals
            show(stream.partial)
        show("")
        yield from stream.finish() if stream else ()
    if stream is None:
        raise IvadaptError("standard input holds no audio; check the command before the pipe")


@contextmanager
def _pieces_until_interrupted() -> Iterator[Iterator[bytes]]:
    """Standard input as it arrives. Ctrl-C ends it, and is raised once the last words are out."""
    source, is_interrupted = cast(io.BufferedIOBase, sys.stdin.buffer), False

    def interrupt(*_: object) -> None:
        nonlocal is_interrupted
        is_interrupted = True
        signal.signal(signal.SIGINT, previous)  # a second one does not wait
        os.set_blocking(source.fileno(), False)  # a read that is waiting gives up

    def pieces() -> Iterator[bytes]:
        while not is_interrupted and (data := source.read1(_READ_BYTES)):
            yield data
        if is_interrupted:
            yield source.read1(_READ_BYTES)  # what the pipe still holds
            os.set_blocking(source.fileno(), True)

    previous = signal.signal(signal.SIGINT, interrupt)
    try:
        yield pieces()
    finally:
        signal.signal(signal.SIGINT, previous)
    if is_interrupted:
        raise KeyboardInterrupt


def _channel(samples: Floats | Ints, channel: int | None) -> Floats | Ints:
    if channel is None:
        return samples
    columns = samples if samples.ndim == 2 else samples[:, None]
    if channel >= columns.shape[1]:
        raise IvadaptError(f"standard input has no channel {channel}; they count from 0")
    return columns[:, channel]


def _partial_line() -> Callable[[str], None]:
    """Shows the words so far on a terminal, each time in place of the last."""

    def show(words: str) -> None:
        room = shutil.get_terminal_size().columns // 2  # some letters are two columns wide
        print(f"\r\033[K{words[-room:]}", end="", file=sys.stderr, flush=True)

    return show if sys.stderr.isatty() else lambda _: None


def _spoken(key: str, finals: Iterable[Final]) -> Iterator[Final]:
    """Keys are no words, so a format that has only words leaves them to the log."""
    for final in finals:
        if final.keys:
            log.info("%s: the keys %s at %.1f s", key, final.keys, final.start)
        else:
            yield final


def _remarked_on(key: str, finals: Iterable[Final]) -> Iterator[Final]:
    """Logs each remark once, and warns if there was no speech at all."""
    seen: set[str] = set()
    final = None
    for final in finals:
        for remark in final.remarks:
            if remark not in seen:
                log.warning("%s: %s", key, remark)
        seen.update(final.remarks)
        yield final
    if final is None:
        log.warning("%s: no speech was found in it", key)

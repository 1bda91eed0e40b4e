"""Home Assistant's Wyoming protocol, on a port of its own. Each request is one dialogue."""

import asyncio
import io
import logging
import wave
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

from wyoming.asr import Transcript
from wyoming.error import Error
from wyoming.event import Event, async_read_event, async_write_event
from wyoming.info import AsrModel, AsrProgram, Attribution, Info

from ivadapt import __version__
from ivadapt.live.stream import Final
from ivadapt.server.answers import joined_fields
from ivadapt.server.dialogue import open_dialogue
from ivadapt.server.logs import begin_call
from ivadapt.server.options import MEGABYTE
from ivadapt.server.refusal import Reason, Refusal, TimeUp
from ivadapt.server.settings import Settings
from ivadapt.server.state import State

log = logging.getLogger(__name__)

_CLOSE_SECONDS = 2.0
_MAX_CHANNELS = 8


async def answer_wyoming(
    state: State, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
) -> None:
    begin_call()
    client = _Client(state, reader, writer)
    try:
        with suppress(ConnectionError, TimeoutError, asyncio.CancelledError):
            try:
                await client.converse()
            except Refusal as refusal:
                state.record_refusal(refusal)
                await client.send(Error(str(refusal), refusal.reason.label).event())
                # Closing with audio unread would reset the connection, and lose the message.
                writer.write_eof()
                async with asyncio.timeout(_CLOSE_SECONDS):
                    while await reader.read(MEGABYTE):
                        pass
    finally:
        writer.close()


class _Client:
    def __init__(
        self, state: State, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        self._state, self._writer = state, writer
        self._reader = _BoundedReader(reader, state.limits.max_message_mb)

    async def converse(self) -> None:
        request: dict[str, Any] = {}
        while True:
            event = await self._receive()
            if event.type == "describe":
                await self.send(self._describe().event())
            elif event.type == "ping":
                await self.send(Event("pong", event.data))
            elif event.type == "transcribe":
                request = event.data
            elif event.type in ("audio-start", "audio-chunk"):
                await self._transcribe(event, self._settings(request))
                request = {}

    async def send(self, event: Event) -> None:
        async with asyncio.timeout(self._state.limits.max_idle_seconds):
            await async_write_event(event, self._writer)

    def _settings(self, request: dict[str, Any]) -> Settings:
        """A request's `name` is a grammar or a system, and its `context` holds other settings."""
        reader, context = self._state.settings, request.get("context") or {}
        if not isinstance(context, dict):
            raise Refusal("context must be an object")
        settings = reader.changed(reader.defaults, {"model": request.get("name"), **context})
        return replace(settings, partials=False)

    async def _transcribe(self, event: Event, settings: Settings) -> None:
        """The client says when the speech has ended, so all its answers make one transcript."""
        async with open_dialogue(self._state, self._writer.is_closing) as dialogue:
            log.info("call began, over Wyoming")
            rate = {"sample_rate": event.data.get("rate")}
            await dialogue.configure(dialogue.reader.changed(settings, rate))
            finals = await dialogue.hear(_header(event.data, dialogue.settings))
            with suppress(TimeUp):
                while event.type != "audio-stop":
                    if event.type == "audio-chunk":
                        finals += await dialogue.gather(event.payload or b"")
                    dialogue.check_length()
                    event = await self._receive()
            finals += await dialogue.finish()
        await self.send(_transcript(finals, self._state.pool.offer.language).event())
        if event.type != "audio-stop":
            raise Refusal("the request ran out of time; send audio-stop sooner", Reason.IDLE)

    async def _receive(self) -> Event:
        try:
            async with self._state.waiting(self._state.limits.max_idle_seconds):
                event = await async_read_event(cast(asyncio.StreamReader, self._reader))
        except asyncio.IncompleteReadError:
            event = None
        except (AttributeError, KeyError, TypeError, RecursionError):
            raise Refusal("that is no Wyoming event") from None
        if event is None:  # the library gives this for a line that is not JSON too
            raise ConnectionResetError("the client has gone")
        if not isinstance(event.data, dict):
            raise Refusal("an event's data must be an object")
        return event

    def _describe(self) -> Info:
        languages = [self._state.pool.offer.language or "en"]
        about: dict[str, Any] = {
            "attribution": Attribution("ivadapt", ""),
            "installed": True,
            "description": None,
            "version": __version__,
        }
        names = ["default", *self._state.settings.grammars]
        models = [AsrModel(name, languages=languages, **about) for name in names]
        return Info(asr=[AsrProgram("ivadapt", models=models, **about)])


class _BoundedReader:
    """The library would read a payload of any stated length."""

    def __init__(self, reader: asyncio.StreamReader, max_mb: float) -> None:
        self._reader, self._max_mb, self.readline = reader, max_mb, reader.readline

    async def readexactly(self, size: int) -> bytes:
        if size > self._max_mb * MEGABYTE:
            raise Refusal(f"an event may hold {self._max_mb:g} MB", Reason.TOO_LARGE)
        return await self._reader.readexactly(size)


def _header(layout: dict[str, Any], settings: Settings) -> bytes:
    """A WAV header that states the samples' width and channels, unless `encoding` has."""
    width, channels = layout.get("width", 2), layout.get("channels", 1)
    if width not in (1, 2, 3, 4) or channels not in range(1, _MAX_CHANNELS + 1):
        raise Refusal(f"width must be from 1 to 4 bytes, and channels from 1 to {_MAX_CHANNELS}")
    if settings.encoding != "s16le" or (width, channels) == (2, 1):
        return b""
    with wave.open(header := io.BytesIO(), "wb") as file:
        file.setparams((int(channels), int(width), settings.sample_rate, 0, "NONE", ""))
    return header.getvalue()


def _transcript(finals: list[Final], language: str | None) -> Transcript:
    fields = joined_fields(finals)
    return Transcript(fields.pop("text"), context=fields, language=language)

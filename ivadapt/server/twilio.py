"""Twilio's media streams. The socket takes no words back, so answers go to the owner's address."""

import asyncio
import base64
import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import aiohttp

from ivadapt.live.stream import Final
from ivadapt.server.answers import answer_fields, other_sentences, sentence_fields
from ivadapt.server.connection import Connection, Protocol
from ivadapt.server.dialogue import Dialogue
from ivadapt.server.logs import CALL_ID
from ivadapt.server.refusal import Reason, Refusal
from ivadapt.server.settings import parse_json

log = logging.getLogger(__name__)

_MEDIA_FORMAT = {"encoding": "audio/x-mulaw", "sampleRate": 8000, "channels": 1}
_CALLBACK_SECONDS = 5.0
_MOST_WAITING_ANSWERS = 100
_MOST_REPLY_BYTES = 1 << 20


class Twilio(Protocol):
    """The reply to a callback may hold the next question's `config`, `confirm` or `correct`."""

    name = "Twilio"

    def __init__(self, connection: Connection, dialogue: Dialogue) -> None:
        super().__init__(connection, dialogue)
        self._url = connection.state.deployment.options.twilio_callback
        self._ids: dict[str, Any] = {}
        self._posts: asyncio.Queue[dict[str, Any]] = asyncio.Queue(_MOST_WAITING_ANSWERS)
        self._replies: list[dict[str, Any]] = []
        self._posting = asyncio.create_task(self._post_each())

    async def take(self, message: bytes | dict[str, Any]) -> None:
        if not self._url:
            raise Refusal("Twilio's calls need a server that was started with --twilio-callback")
        if isinstance(message, bytes):
            raise Refusal("a media stream has only text messages")
        await self._obey_replies()
        event = message.get("event")
        if event == "start":
            await self._start(_part(message, "start"))
        elif event in ("media", "dtmf") and not self._ids:
            raise Refusal(f"the {event} event came before the start event")
        elif event == "media":
            await self._hear(_part(message, "media"))
        elif event == "dtmf":
            await self.deliver(await self.dialogue.press(_part(message, "dtmf").get("digit")))
        elif event == "stop":
            await self.end()
            self.is_over = True

    async def deliver(self, finals: Sequence[Final]) -> None:
        for final in finals:
            others = [sentence_fields(other) for other in other_sentences(final)]
            where = {"grammar": self.dialogue.settings.grammar, "start": final.start}
            self._post(answer_fields(final) | where | {"end": final.end, "alternatives": others})

    async def explain(self, refusal: Refusal) -> None:
        if self._ids:
            self._post({"error": str(refusal)})

    async def close(self) -> None:
        with suppress(TimeoutError, Refusal):
            await asyncio.wait_for(self._posts.join(), 2 * _CALLBACK_SECONDS)
            await self._obey_replies()
        self._posting.cancel()

    async def _start(self, start: dict[str, Any]) -> None:
        self._ids = {key: str(start.get(key, "")) for key in ("callSid", "streamSid")}
        if not _MEDIA_FORMAT.items() >= _known(start.get("mediaFormat")).items():
            raise Refusal("mediaFormat must be audio/x-mulaw, at 8000 Hz, with one channel")
        settings = replace(self.dialogue.settings, encoding="mulaw", sample_rate=8000)
        settings = replace(settings, partials=False, call_id=self._ids["callSid"][:200])
        given = _part(start, "customParameters") if start.get("customParameters") else {}
        fields = [(key, str(value)) for key, value in given.items()]
        await self.dialogue.configure(self.dialogue.reader.from_text(fields, settings))
        self.dialogue.ask()

    async def _hear(self, media: dict[str, Any]) -> None:
        try:
            audio = base64.b64decode(media["payload"], validate=True)
        except (KeyError, TypeError, ValueError):
            raise Refusal("media.payload must be base64") from None
        if media.get("track") == "outbound":
            self.dialogue.play(audio)
        else:
            await self.deliver(await self.dialogue.gather(audio))

    async def _obey_replies(self) -> None:
        dialogue = self.dialogue
        while self._replies:
            reply = self._replies.pop(0)
            try:
                if reply.keys() & {"confirm", "correct"}:
                    await dialogue.confirm(reply)
            except Refusal as refusal:
                if refusal.reason is Reason.FAULT:
                    raise
                self.connection.state.record_refusal(refusal)
            if "config" in reply:
                config = _part(reply, "config")
                await dialogue.configure(dialogue.reader.changed(dialogue.settings, config))
                dialogue.ask()
                log.info("the callback gave the next question")

    def _post(self, body: dict[str, Any]) -> None:
        try:
            self._posts.put_nowait({**self._ids, "call_id": CALL_ID.get(), **body})
        except asyncio.QueueFull:
            self._lose("too many answers are waiting")

    async def _post_each(self) -> None:
        """In order, and beside the call, so that a slow application does not make it deaf."""
        timeout = aiohttp.ClientTimeout(_CALLBACK_SECONDS)
        async with aiohttp.ClientSession(timeout=timeout) as client:
            while self._url:
                body = await self._posts.get()
                try:
                    async with client.post(self._url, json=body, allow_redirects=False) as response:
                        await self._read_reply(response)
                except (aiohttp.ClientError, TimeoutError, Refusal) as error:
                    self._lose(type(error).__name__)  # its text may hold the address's secret
                self._posts.task_done()

    async def _read_reply(self, response: aiohttp.ClientResponse) -> None:
        if response.status >= 300:
            self._lose(f"status {response.status}")
        elif response.content_type == "application/json":
            body = b""
            while len(body) < _MOST_REPLY_BYTES and (piece := await response.content.readany()):
                body += piece
            reply = parse_json(body.decode(errors="replace") or "{}", "the callback's reply")
            self._replies += [reply] if isinstance(reply, dict) else []

    def _lose(self, why: str) -> None:
        self.connection.state.metrics.lost_callbacks.inc()
        log.warning("an answer did not reach --twilio-callback: %s", why)


def _part(message: dict[str, Any], key: str) -> dict[str, Any]:
    if not isinstance(part := message.get(key), dict):
        raise Refusal(f"{key} must be an object")
    return part


def _known(media_format: Any) -> dict[str, Any]:
    given = media_format if isinstance(media_format, dict) else {}
    return {key: given[key] for key in _MEDIA_FORMAT if key in given}

"""Vosk's WebSocket protocol, as its telephone clients need it.

A config gets no reply, and every other message gets exactly one. Asterisk and FreeSWITCH send no
config, and pings stall them. FreeSWITCH drops a reply that holds an empty string, and takes any
that holds "partial" in quotes for a partial. Jigasi needs `text` in every reply that is not a
partial, and gives up after 30 s with no reply or ping.
"""

import asyncio
import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ivadapt.live.stream import Final
from ivadapt.server.answers import joined_fields, other_sentences, sentence_fields
from ivadapt.server.connection import Connection, Protocol
from ivadapt.server.dialogue import Dialogue
from ivadapt.server.refusal import Reason, Refusal
from ivadapt.server.settings import Settings

ASTERISK_SUBPROTOCOL = "ws"
PING_SECONDS = 10.0

_COMMANDS = ("config", "reset", "eof", "dtmf", "confirm", "correct")
# Audio that stops for so many seconds resumes with a new question. A client that can send a config
# can send a reset too, and may be on a poor network, so it gets longer.
_TELEPHONE_GAP, _OTHER_GAP = 0.6, 1.5


class Vosk(Protocol):
    name = "Vosk"

    def __init__(self, connection: Connection, dialogue: Dialogue) -> None:
        super().__init__(connection, dialogue)
        self._is_asterisk = connection.socket.ws_protocol == ASTERISK_SUBPROTOCOL
        self._is_jigasi = connection.request.headers.get("User-Agent", "").startswith("Jetty")
        self.may_hold = self._is_asterisk or self._is_jigasi
        self._has_config = self._has_audio = False
        self._pinging = asyncio.create_task(self._ping())

    async def begin(self, settings: Settings) -> None:
        # When its own timer runs out, Asterisk takes the last partial for the answer.
        await super().begin(replace(settings, partials=False) if self._is_asterisk else settings)

    async def take(self, message: bytes | dict[str, Any]) -> None:
        if isinstance(message, bytes):
            if self._begins_question(message):
                self.dialogue.ask(self.connection.gap)
            self._has_audio = True
            return await self._reply(await self.dialogue.hear(message))
        if not message.keys() & _COMMANDS:
            raise Refusal("a text message must hold config, reset or eof; send audio as binary")
        if "config" in message:
            await self._configure(message["config"])
        finals = await self.dialogue.press(message["dtmf"]) if "dtmf" in message else []
        confirmed = await self._confirm(message) if message.keys() & {"confirm", "correct"} else {}
        if message.keys() & {"reset", "eof"}:
            finals += await self.dialogue.finish()
            await self._send(final_reply(finals, self.dialogue.settings) | confirmed)
            self.is_over = "eof" in message
            if self.dialogue.settings.endpoint.no_input:
                self.dialogue.ask()
        elif "dtmf" in message:
            await self._reply(finals)
        elif confirmed:
            await self._send({"text": ""} | confirmed)
        return None

    async def deliver(self, finals: Sequence[Final]) -> None:
        await self._send(final_reply(finals, self.dialogue.settings))

    async def explain(self, refusal: Refusal) -> None:
        await self._send({"error": str(refusal), "text": ""})

    async def close(self) -> None:
        self._pinging.cancel()

    def _begins_question(self, audio: bytes) -> bool:
        """Nothing marks a question but a gap that this audio is too short to account for."""
        settings = self.dialogue.settings
        usual = 0 if self._is_jigasi else _OTHER_GAP if self._has_config else _TELEPHONE_GAP
        least = usual if settings.question_gap is None else settings.question_gap
        gap = self.connection.gap - len(audio) / settings.bytes_a_second
        return self._has_audio and bool(audio) and 0 < least <= gap

    async def _configure(self, config: Any) -> None:
        if not isinstance(config, dict):
            raise Refusal("config must be an object")
        self._has_config, dialogue = True, self.dialogue
        await dialogue.configure(dialogue.reader.changed(dialogue.settings, config))
        if config.get("no_input") and not dialogue.last.in_utterance:
            dialogue.ask()

    async def _confirm(self, message: dict[str, Any]) -> dict[str, Any]:
        """A label that cannot be used is no reason to end the call."""
        try:
            await self.dialogue.confirm(message)
        except Refusal as refusal:
            if refusal.reason is Reason.FAULT:
                raise
            return {"confirmed": False, "error": str(refusal)}
        return {"confirmed": True}

    async def _reply(self, finals: Sequence[Final]) -> None:
        if finals:
            await self.deliver(finals)
        else:
            await self.connection.send({"partial": self.dialogue.last.partial})

    async def _send(self, reply: dict[str, Any]) -> None:
        text = json.dumps(reply, ensure_ascii=False)
        await self.connection.send(text.replace('"partial"', r'"\u0070artial"'))

    async def _ping(self) -> None:
        with suppress(ConnectionError):
            while not self._is_asterisk:
                await asyncio.sleep(PING_SECONDS)
                if self._has_config or self._is_jigasi or not self._has_audio:
                    await self.connection.socket.ping()


def final_reply(finals: Sequence[Final], settings: Settings) -> dict[str, Any]:
    """One reply, even for a message that ended several answers, or for none."""
    reply, words = joined_fields(finals), [word for final in finals for word in final.words]
    if words and settings.words:
        reply["result"] = [
            {"word": word.text, "start": word.start, "end": word.end, "conf": word.confidence}
            for word in words
        ]
    if settings.max_alternatives:
        shown = ("text", "confidence", "result", "tags", "value")
        best = {"confidence": 1.0} | {key: reply[key] for key in shown if key in reply}
        others = other_sentences(finals[0]) if len(finals) == 1 else []
        reply["alternatives"] = [best, *map(sentence_fields, others)][: settings.max_alternatives]
    return reply

"""Asterisk's External Application Protocol, which its own module `res_speech_aeap` speaks.

Audio flows only while `SpeechBackground` listens, and nothing marks the start of a question. So
one begins after each `set`, after Asterisk has acknowledged a result, and after a gap in the audio.
"""

import asyncio
import json
import uuid
from collections.abc import Awaitable, Sequence
from dataclasses import replace
from typing import Any

from ivadapt.live.stream import Final
from ivadapt.pipeline.transcript import Alternative
from ivadapt.server.answers import other_sentences
from ivadapt.server.connection import Connection, Protocol
from ivadapt.server.dialogue import Dialogue
from ivadapt.server.logs import CALL_ID
from ivadapt.server.refusal import Reason, Refusal, TimeUp
from ivadapt.server.settings import UNKNOWN_WORD, Settings

SUBPROTOCOL = "speech_to_text"

_CODECS = {"slin": "s16le", "slin16": "s16le", "ulaw": "mulaw", "alaw": "alaw"}
_WIDE_RATE, _NARROW_RATE, _WIDE_FRAME_BYTES = 16_000, 8000, 640
_GAP_SECONDS = 0.5
_RESPONSE_SECONDS = 0.5  # Asterisk waits 1 s for each response
_ACKNOWLEDGEMENT_SECONDS = 1.0
_KEY_POLL_SECONDS = 0.25
_NBEST = "5"
_GRAMMAR_KEYS = ("grammar", "phrase_list")
# A dialplan goes on after a failed `Set`. The last grammar must not answer in place of a refused
# one, so each question then gets no match, after this long.
_UNHEARD_SECONDS = 2.0
_NO_MATCH = Final(rejected=True)


class Aeap(Protocol):
    name = "AEAP"

    def __init__(self, connection: Connection, dialogue: Dialogue) -> None:
        super().__init__(connection, dialogue)
        self._settings = dialogue.settings  # as asked for; the dialogue's may lag while they load
        self._loading: asyncio.Task[Refusal | None] | None = None
        self._results: list[dict[str, Any]] = []  # of the latest question, best first
        self._answer: Final | None = None
        self._error, self._lacks_grammar = "", False
        self._deaf_until = 0.0
        self._may_be_wide = self._has_keys = False
        self._question_bytes = 0

    async def begin(self, settings: Settings) -> None:
        self._settings = replace(settings, partials=False)

    async def receive(self) -> bytes | dict[str, Any]:
        """No audio comes between keys, so the clock must end them."""
        while self._has_keys:
            try:
                return await self.connection.receive(_KEY_POLL_SECONDS)
            except TimeUp as time_up:
                if time_up.reason is not Reason.IDLE:
                    raise
            await self.deliver(await self.dialogue.wait(_KEY_POLL_SECONDS))
            self._has_keys &= self.dialogue.last.in_utterance
        return await super().receive()

    async def take(self, message: bytes | dict[str, Any]) -> None:
        if isinstance(message, bytes):
            await self._hear(message)
        elif "response" in message:  # to our result; audio that follows is the next question's
            self._deaf_until = 0.0
        else:
            response = {"response": message.get("request"), "id": message.get("id")}
            try:
                response |= await self._obey(message)
            except Refusal as refusal:
                response["error_msg"] = self._refused(refusal)
            await self.connection.send(response)

    async def deliver(self, finals: Sequence[Final]) -> None:
        """A question has one answer, which is the first."""
        if not finals:
            return
        self._answer = final = finals[0]
        grammar = "dtmf" if final.keys else self.dialogue.settings.grammar
        sentences: list[Final | Alternative] = [final]
        sentences += [] if final.rejected else other_sentences(final)
        self._results = [
            {"text": _text(item), "score": round(1000 * item.confidence), "grammar": grammar}
            for item in sentences
        ]
        self._begin_question()
        self._deaf_until = self.connection.state.capacity.awake + _ACKNOWLEDGEMENT_SECONDS
        request = {"request": "set", "id": str(uuid.uuid4())}
        await self.connection.send(request | {"params": {"results": self._value_of("results")}})

    async def end(self) -> None:
        if self._has_keys or (self._question_bytes and self.connection.gap < _GAP_SECONDS):
            await super().end()

    async def close(self) -> None:
        if self._loading:
            self._loading.cancel()

    async def _obey(self, request: dict[str, Any]) -> dict[str, Any]:
        name, params = request.get("request"), request.get("params") or {}
        if name == "get" and isinstance(params, list):
            return {"params": {str(key): self._value_of(key) for key in params[:10]}}
        if name not in ("setup", "set") or not isinstance(params, dict):
            raise Refusal("a request must be setup or set, with an object, or get, with a list")
        fields = {key: v if isinstance(v, str) else json.dumps(v) for key, v in params.items()}
        if name == "set":
            await self._set(fields)
            return {}
        codec = self._choose_codec(request.get("codecs"))
        rate = _WIDE_RATE if codec == "slin16" else _NARROW_RATE
        self._may_be_wide = codec == "slin" and "sample_rate" not in fields
        self.may_hold = True
        await self._set({"encoding": _CODECS[codec], "sample_rate": str(rate), **fields})
        return {"codecs": [{"name": codec}]}

    def _choose_codec(self, codecs: Any) -> str:
        for codec in codecs if isinstance(codecs, list) else ():
            if isinstance(codec, dict) and str(codec.get("name")) in _CODECS:
                return str(codec["name"])
        raise Refusal("that codec cannot be read; put codecs=!all,slin in aeap.conf")

    def _value_of(self, key: Any) -> Any:
        """Asterisk puts each result before the last, so the best is sent last."""
        if key == "results":
            return [result | {"best": 0} for result in reversed(self._results)]
        answer = self._answer or Final()
        values = {
            "answer": _text(answer),
            "words": answer.text,
            "keys": answer.keys,
            "grammar": self._settings.grammar,
            "call_id": CALL_ID.get(),
            "error": self._error,
        }
        if str(key) not in values:
            raise Refusal(f"{key!r:.40} cannot be read; ask for one of {', '.join(values)}")
        return values[key]

    async def _set(self, fields: dict[str, str]) -> None:
        if "dtmf" in fields:
            return await self._press(fields["dtmf"])
        self._begin_question()
        self._answer, self._results, self._error, self._deaf_until = None, [], "", 0.0
        if fields.keys() & {"confirm", "correct"}:
            await self._wait_for_settings()
            await self.dialogue.confirm(fields)
        if "results_type" in fields:
            fields["max_alternatives"] = _NBEST if fields["results_type"] == "nbest" else "0"
        if names_grammar := bool(fields.keys() & _GRAMMAR_KEYS):
            self._lacks_grammar = True  # until it has loaded
        self._settings = self.dialogue.reader.from_text(fields.items(), self._settings)
        self._lacks_grammar &= not names_grammar
        # A grammar may take longer to compile than Asterisk waits. Then only the audio waits.
        self._loading = asyncio.create_task(self._load(self._loading, self._settings))
        await asyncio.wait([self._loading], timeout=_RESPONSE_SECONDS)
        if self._loading.done():
            refusal, self._loading = self._loading.result(), None
            if refusal:
                raise refusal
        return None

    async def _load(self, earlier: Awaitable[Any] | None, settings: Settings) -> Refusal | None:
        if earlier:
            await earlier
        try:
            await self.dialogue.configure(settings)
        except Refusal as refusal:
            if settings is self._settings:
                self._lacks_grammar |= refusal.param in _GRAMMAR_KEYS
                self._settings = self.dialogue.settings
            return refusal
        return None

    async def _wait_for_settings(self) -> None:
        if self._loading:
            refusal, self._loading = await self._loading, None
            if refusal:
                self._refused(refusal)

    def _refused(self, refusal: Refusal) -> str:
        """Asterisk cannot connect again, so only a failed recogniser ends the call."""
        if refusal.reason is Reason.FAULT:
            raise refusal
        self.connection.state.record_refusal(refusal)
        self._error = str(refusal)
        return self._error

    def _begin_question(self) -> None:
        self.dialogue.ask()
        self._question_bytes, self._has_keys = 0, False

    async def _hear(self, audio: bytes) -> None:
        if not self.may_hold:
            raise Refusal("audio came before the setup request")
        if self._may_be_wide and len(audio) == _WIDE_FRAME_BYTES:
            await self._set({"sample_rate": str(_WIDE_RATE)})  # Asterisk calls slin16 "slin" too
        self._may_be_wide = False
        await self._wait_for_settings()
        least = self._settings.question_gap
        gap = self.connection.gap - len(audio) / self._settings.bytes_a_second
        if 0 < (_GAP_SECONDS if least is None else least) <= gap and not self._has_keys:
            self._begin_question()
        elif self.connection.state.capacity.awake < self._deaf_until:
            return
        if not (self._question_bytes or self._has_keys):
            self.dialogue.ask(self.connection.gap)
            self._answer, self._results = None, []
        self._question_bytes += len(audio)
        if not self._lacks_grammar:
            await self.deliver(await self.dialogue.gather(audio))
        elif self._question_bytes >= _UNHEARD_SECONDS * self._settings.bytes_a_second:
            await self.deliver([_NO_MATCH])
        self._settings = self.dialogue.settings

    async def _press(self, keys: str) -> None:
        """Asterisk stops the audio, collects the keys itself, and sends them when it has finished.

        The result goes out before our response, while Asterisk still waits: afterwards it would
        be taken for the next question's. Other clients send each key as it is pressed.
        """
        await self._wait_for_settings()
        has_stopped = self._question_bytes > 0 and self.connection.gap >= _GAP_SECONDS
        is_whole = len(keys) > 1 or (has_stopped and not self._has_keys)
        finals = [_NO_MATCH] if self._lacks_grammar else await self.dialogue.press(keys, is_whole)
        self._settings, self._has_keys = self.dialogue.settings, True
        await self.deliver(finals)


def _text(sentence: Final | Alternative) -> str:
    """What `SPEECH_TEXT` gives: the value if there is one, or else the words or the keys."""
    if isinstance(sentence, Final) and (sentence.rejected or sentence.value is None):
        return UNKNOWN_WORD if sentence.rejected else sentence.text or sentence.keys
    value = sentence.text if sentence.value is None else sentence.value
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)

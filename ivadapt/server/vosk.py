"""Vosk's WebSocket protocol, as its telephone clients need it.

A config gets no reply, and every other message gets exactly one. The server sends no pings, which
stall Asterisk. FreeSWITCH drops a reply that holds an empty string, and takes any that holds
"partial" in quotes for a partial. Jigasi needs `text` in every reply that is not a partial.
"""

import asyncio
import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from aiohttp import WSCloseCode, WSMessage, WSMsgType, web

from ivadapt.live.stream import Final
from ivadapt.server.options import MEGABYTE
from ivadapt.server.pool import Session
from ivadapt.server.refusal import Reason, Refusal
from ivadapt.server.sessions import Call, Reply
from ivadapt.server.settings import Settings, parse_json
from ivadapt.server.state import State
from ivadapt.server.worker import Lane

# A long message is decoded in turns, between which the other calls of its process go on.
_TURN_BYTES = 16_000
_MAX_CLOSE_REASON_BYTES = 123
_CLOSE_SECONDS = 2.0
# While the server stops, a caller in mid-utterance is waited for as long as audio keeps coming.
DRAIN_WAIT_SECONDS = 2.0


async def answer_call(state: State, request: web.Request) -> web.StreamResponse:
    # Vosk ignores the path, so a client's old one does no harm unless it could mean a grammar.
    path = {"grammar": request.path.strip("/")} if state.settings.grammars else {}
    settings = state.settings.from_text({**path, **request.query})
    socket = web.WebSocketResponse(
        protocols=["ws"],
        compress=False,
        max_msg_size=int(state.limits.max_message_mb * MEGABYTE) + 1,
        timeout=_CLOSE_SECONDS,
    )
    with state.session(Call) as session:
        await socket.prepare(request)
        code, why = await _Conversation(state, request, socket, session, settings).run()
    try:
        async with asyncio.timeout(_CLOSE_SECONDS):
            reason = why.encode()[:_MAX_CLOSE_REASON_BYTES].decode(errors="ignore")
            await socket.close(code=code, message=reason.encode())
    except TimeoutError:
        if request.transport:
            request.transport.abort()  # closing would wait for the client to read
    return socket


class _Conversation:
    def __init__(
        self,
        state: State,
        request: web.Request,
        socket: web.WebSocketResponse,
        session: Session[Call],
        settings: Settings,
    ) -> None:
        self._state, self._socket, self._session, self._settings = state, socket, session, settings
        self._request = request
        self._clock = asyncio.get_running_loop().time
        self._began = self._clock()
        self._last = Reply([], 0.0)

    async def run(self) -> tuple[int, str]:
        """Answer messages until the call ends, and give the code and reason to close it with."""
        try:
            await self._configure(self._settings)
            return await self._converse()
        except Refusal as refusal:
            self._state.metrics.refusals.labels(refusal.reason.label).inc()
            with suppress(ConnectionError, TimeoutError):
                await self._send({"error": str(refusal), "text": ""}, _CLOSE_SECONDS)
            return refusal.reason.close_code, str(refusal)
        except TimeoutError:
            self._state.metrics.refusals.labels(Reason.IDLE.label).inc()
            return Reason.IDLE.close_code, "the client does not read its replies"
        except ConnectionError:
            return WSCloseCode.OK, ""

    async def _converse(self) -> tuple[int, str]:
        while (message := await self._receive()) is not None:
            if message.type is WSMsgType.BINARY:
                await self._accept(message.data)
            elif message.type is WSMsgType.TEXT:
                if await self._obey(parse_json(message.data, "a text message")):
                    return WSCloseCode.OK, ""
            else:
                if getattr(message.data, "code", None) == Reason.TOO_LARGE.close_code:
                    self._state.metrics.refusals.labels(Reason.TOO_LARGE.label).inc()
                return WSCloseCode.OK, ""
        await self._finish(unasked=True)
        if self._state.stop_time is None:
            limit = self._state.limits.max_idle_seconds
            raise Refusal(f"nothing came for {limit:g} s; connect again", Reason.IDLE)
        return WSCloseCode.GOING_AWAY, "the server is stopping"

    async def _receive(self) -> WSMessage | None:
        """None if the wait for it is over."""
        state, wait = self._state, self._state.limits.max_idle_seconds
        if state.stop_time is not None:
            if self._clock() >= state.stop_time:
                return None
            wait = DRAIN_WAIT_SECONDS if self._last.in_utterance else 0
        with suppress(TimeoutError):
            async with asyncio.timeout(wait) as waiting:
                state.waits.add(waiting)
                try:
                    return await self._socket.receive()
                finally:
                    state.waits.remove(waiting)
        return None

    async def _obey(self, command: Any) -> bool:
        """Act on a text message, and say whether it ends the call."""
        if not isinstance(command, dict) or not command.keys() & {"config", "reset", "eof"}:
            raise Refusal("a text message must hold config, reset or eof; send audio as binary")
        if "config" in command:
            if not isinstance(command["config"], dict):
                raise Refusal("config must be an object")
            await self._configure(self._state.settings.changed(self._settings, command["config"]))
        if command.keys() & {"reset", "eof"}:
            await self._finish()
        return "eof" in command

    async def _configure(self, settings: Settings) -> None:
        lane = Lane.GRAMMARS if settings.phrase_list else Lane.CALLS
        await self._session.run(lane, Call.configure, settings)
        self._settings = settings

    async def _accept(self, data: bytes) -> None:
        started, finals, limit = self._clock(), [], self._state.limits.max_call_seconds
        for start in range(0, len(data) or 1, _TURN_BYTES):
            if self._request.transport is None:
                raise ConnectionResetError("the client has gone")
            turn = data[start : start + _TURN_BYTES]
            finals += self._note(await self._session.run(Lane.CALLS, Call.accept, turn))
            if max(self._last.seconds, started - self._began) > limit:
                await self._finish(finals, unasked=True)
                raise Refusal(f"a call may last {limit:g} s; connect again", Reason.TOO_LARGE)
        if finals:
            self._state.metrics.final_latency.observe(self._clock() - started)
            await self._send(final_reply(finals, self._settings))
        else:
            await self._send({"partial": self._last.partial})

    async def _finish(self, earlier: Sequence[Final] = (), unasked: bool = False) -> None:
        finals = [*earlier, *self._note(await self._session.run(Lane.CALLS, Call.finish))]
        if finals or not unasked:
            await self._send(final_reply(finals, self._settings))

    def _note(self, reply: Reply) -> list[Final]:
        self._state.record(reply, self._last.seconds)
        self._last = reply
        return reply.finals

    async def _send(self, reply: dict[str, Any], wait: float | None = None) -> None:
        text = json.dumps(reply, ensure_ascii=False)
        if "partial" not in reply:
            text = text.replace('"partial"', r'"\u0070artial"')
        async with asyncio.timeout(wait or self._state.limits.max_idle_seconds):
            await self._socket.send_str(text)


def final_reply(finals: Sequence[Final], settings: Settings) -> dict[str, Any]:
    """One reply, even for a message so long that it ended several utterances."""
    reply: dict[str, Any] = {"text": " ".join(final.text for final in finals)}
    if finals:
        reply["confidence"] = min(final.confidence for final in finals)
        reply["rejected"] = all(final.rejected for final in finals)
    if finals and settings.words:
        reply["result"] = [
            {"word": word.text, "start": word.start, "end": word.end, "conf": word.confidence}
            for final in finals
            for word in final.words
        ]
    if tags := [tag for final in finals for tag in final.tags if tag]:
        reply["tags"] = tags
    if unadapted := " ".join(final.unadapted.text for final in finals if final.unadapted).strip():
        reply["unadapted"] = unadapted
    if settings.max_alternatives:
        best = {"confidence": 1.0} | {
            key: reply[key] for key in ("text", "confidence", "result", "tags") if key in reply
        }
        others = finals[0].alternatives if len(finals) == 1 else ()
        reply["alternatives"] = [
            best,
            *(
                {"text": other.text, "confidence": other.confidence}
                for other in others
                if other.text not in ("", reply["text"])
            ),
        ][: settings.max_alternatives]
    return reply

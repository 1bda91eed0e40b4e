"""A call's WebSocket, and what every protocol that runs over one must provide."""

import asyncio
import json
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from aiohttp import WSMsgType, web

from ivadapt.live.stream import Final
from ivadapt.server.dialogue import Dialogue
from ivadapt.server.options import MEGABYTE
from ivadapt.server.refusal import Reason, Refusal
from ivadapt.server.settings import Settings, parse_json
from ivadapt.server.state import State

CLOSE_SECONDS = 2.0
_MAX_CLOSE_REASON_BYTES = 123
_NEVER_WAITS_BYTES = 4096  # far under the size at which a transport makes its writer wait


class Connection:
    """`gap` is the seconds spent waiting for the client before its latest audio, or since."""

    def __init__(self, state: State, request: web.Request, subprotocols: Sequence[str]) -> None:
        self.state, self.request, self.gap = state, request, 0.0
        self.socket = web.WebSocketResponse(
            protocols=subprotocols,
            compress=False,  # Asterisk refuses any extension
            max_msg_size=int(state.limits.max_message_mb * MEGABYTE) + 1,
            timeout=CLOSE_SECONDS,
        )
        self._had_audio = False

    def is_gone(self) -> bool:
        return self.request.transport is None

    async def receive(self, patience: float) -> bytes | dict[str, Any]:
        """Audio, or a JSON object. Raises `TimeUp`, or `ConnectionError` once the client closes."""
        capacity = self.state.capacity
        self.gap, began = 0.0 if self._had_audio else self.gap, capacity.awake
        self._had_audio = False
        try:
            async with self.state.waiting(patience):
                message = await self.socket.receive()
        finally:
            self.gap += capacity.awake - began
        if message.type is WSMsgType.BINARY:
            self._had_audio = True
            return bytes(message.data)
        if message.type is WSMsgType.TEXT:
            if not isinstance(value := parse_json(message.data, "a text message"), dict):
                raise Refusal("a text message must be a JSON object; send audio as binary")
            return value
        if getattr(message.data, "code", None) == Reason.TOO_LARGE.close_code:
            self.state.record_refusal(Refusal("a message was too large", Reason.TOO_LARGE))
        raise ConnectionResetError("the client has gone")

    async def send(self, message: str | dict[str, Any]) -> None:
        text = message if isinstance(message, str) else json.dumps(message, ensure_ascii=False)
        transport = self.request.transport
        if transport and transport.get_write_buffer_size() + len(text) < _NEVER_WAITS_BYTES:
            return await self.socket.send_str(text)  # a timer for each partial would cost more
        try:
            async with asyncio.timeout(self.state.limits.max_idle_seconds):
                await self.socket.send_str(text)
        except TimeoutError:
            raise Refusal("the client does not read its replies", Reason.IDLE) from None

    async def close(self, code: int, why: str) -> None:
        reason = why.encode()[:_MAX_CLOSE_REASON_BYTES].decode(errors="ignore")
        with suppress(TimeoutError):
            async with asyncio.timeout(CLOSE_SECONDS):
                await self.socket.close(code=code, message=reason.encode())
                return
        if self.request.transport:
            self.request.transport.abort()  # closing would wait for the client to read


class Protocol(ABC):
    """Translates between a connection's messages and a dialogue. `is_over` ends the call."""

    name: str

    def __init__(self, connection: Connection, dialogue: Dialogue) -> None:
        self.connection, self.dialogue, self.is_over = connection, dialogue, False
        self.may_hold = False  # whether the call may be silent for longer than an idle client

    async def begin(self, settings: Settings) -> None:
        """Take the settings of the URL."""
        await self.dialogue.configure(settings)

    async def receive(self) -> bytes | dict[str, Any]:
        idle = self.connection.state.limits.max_idle_seconds
        return await self.connection.receive(self.dialogue.seconds_left if self.may_hold else idle)

    @abstractmethod
    async def take(self, message: bytes | dict[str, Any]) -> None:
        """Act on a message from the client."""

    @abstractmethod
    async def deliver(self, finals: Sequence[Final]) -> None:
        """Give the client some answers, of which there is at least one."""

    async def end(self) -> None:
        """Answer the open utterance, since the call must end."""
        if finals := await self.dialogue.finish():
            await self.deliver(finals)

    async def explain(self, refusal: Refusal) -> None:  # noqa: B027
        """Tell the client why the call is about to end, if the protocol has a way."""

    @abstractmethod
    async def close(self) -> None:
        """End whatever runs beside the call."""

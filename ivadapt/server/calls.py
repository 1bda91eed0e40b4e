"""A WebSocket call from start to end: which protocol it speaks, its messages, and its close."""

import asyncio
import logging
from contextlib import suppress

from aiohttp import WSCloseCode, web

from ivadapt.server import aeap, vosk
from ivadapt.server.connection import CLOSE_SECONDS, Connection, Protocol
from ivadapt.server.dialogue import open_dialogue
from ivadapt.server.refusal import Reason, Refusal, TimeUp
from ivadapt.server.settings import Settings
from ivadapt.server.state import State
from ivadapt.server.twilio import Twilio

log = logging.getLogger(__name__)


async def answer_call(state: State, request: web.Request) -> web.StreamResponse:
    connection = Connection(state, request, [aeap.SUBPROTOCOL, vosk.ASTERISK_SUBPROTOCOL])
    settings = state.settings.from_url(request.rel_url.raw_path, request.query.items())
    async with open_dialogue(state, connection.is_gone) as dialogue:
        await connection.socket.prepare(request)
        is_aeap = connection.socket.ws_protocol == aeap.SUBPROTOCOL
        protocol = (aeap.Aeap if is_aeap else vosk.Vosk)(connection, dialogue)
        code, why = await _converse(protocol, settings)
    await connection.close(code, why)
    return connection.socket


async def _converse(protocol: Protocol, settings: Settings) -> tuple[int, str]:
    """Answer messages until the call ends, and give the code and the reason to close it with."""
    connection, dialogue = protocol.connection, protocol.dialogue
    try:
        try:
            await protocol.begin(settings)
            message = await protocol.receive()
            if isinstance(protocol, vosk.Vosk) and isinstance(message, dict) and "event" in message:
                await protocol.close()  # Twilio offers no subprotocol
                protocol = Twilio(connection, dialogue)
            log.info("call began, over %s", protocol.name)
            await protocol.take(message)
            while not protocol.is_over:
                dialogue.check_length()
                await protocol.take(await protocol.receive())
        except TimeUp:
            await protocol.end()
            dialogue.check_length()
            raise
    except Refusal as refusal:
        connection.state.record_refusal(refusal)
        if refusal.reason is not Reason.STOPPING:
            with suppress(ConnectionError, TimeoutError, Refusal):
                await asyncio.wait_for(protocol.explain(refusal), CLOSE_SECONDS)
        return refusal.reason.close_code, str(refusal)
    except ConnectionError:
        pass
    finally:
        await protocol.close()
    return WSCloseCode.OK, ""

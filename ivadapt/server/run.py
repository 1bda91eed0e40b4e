"""The server's life: take the port, get ready, serve until a signal, and finish what is open."""

import asyncio
import logging
import resource
import signal
import socket
from contextlib import suppress

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from ivadapt.server.access import address_of, bind
from ivadapt.server.app import make_app
from ivadapt.server.metrics import Metrics
from ivadapt.server.options import Deployment
from ivadapt.server.pool import Pool
from ivadapt.server.settings import SettingsReader
from ivadapt.server.state import State
from ivadapt.server.vosk import DRAIN_WAIT_SECONDS

log = logging.getLogger(__name__)

_HEADER_SECONDS = 15.0
_LAST_FINALS_SECONDS = 5.0
_BACKLOG = 1024
_OPEN_FILES = 65536


def serve(deployment: Deployment) -> None:
    """Return after SIGTERM or SIGINT."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(_OPEN_FILES, hard)), hard))
    # aiohttp would log a traceback, with the client's bytes, for each malformed request.
    logging.getLogger("aiohttp.server").addFilter(
        lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
    )
    logging.getLogger("aiohttp.websocket").setLevel(logging.ERROR)
    with bind(deployment.access, deployment.options.port) as listener:
        asyncio.run(_live(deployment, listener))


async def _live(deployment: Deployment, listener: socket.socket) -> None:
    loop, signalled, metrics = asyncio.get_running_loop(), asyncio.Event(), Metrics()
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, signalled.set)
    pool = Pool(deployment, metrics)
    log.info("loading the model; the first start also compiles kernels, for about a minute")
    starting, stopped = asyncio.create_task(pool.start()), asyncio.create_task(signalled.wait())
    try:
        await asyncio.wait([starting, stopped], return_when=asyncio.FIRST_COMPLETED)
        if starting.done():
            settings = SettingsReader(deployment, starting.result())
            await _listen(State(deployment, pool, settings, metrics), listener, signalled)
    finally:
        starting.cancel()
        pool.stop()


async def _listen(state: State, listener: socket.socket, signalled: asyncio.Event) -> None:
    loop, options = asyncio.get_running_loop(), state.deployment.options
    patience = min(_HEADER_SECONDS, state.limits.max_idle_seconds)
    silent: dict[web.RequestHandler, asyncio.TimerHandle] = {}

    def connect() -> web.RequestHandler:
        """aiohttp times out only the requests that follow a connection's first."""
        assert runner.server
        connection = runner.server()
        silent[connection] = loop.call_later(patience, drop, connection)
        return connection

    def drop(connection: web.RequestHandler) -> None:
        del silent[connection]
        connection.force_close()

    @web.middleware
    async def has_spoken(request: web.Request, handler: Handler) -> web.StreamResponse:
        if timer := silent.pop(request.protocol, None):
            timer.cancel()
        return await handler(request)

    app = make_app(state)
    app.middlewares.insert(0, has_spoken)
    runner = web.AppRunner(app, access_log=None, keepalive_timeout=patience, shutdown_timeout=1)
    await runner.setup()
    server = await loop.create_server(connect, sock=listener, backlog=_BACKLOG)
    address = address_of(listener)
    log.info("ready at http://%s/ and ws://%s/ (--nj %d)", address, address, state.pool.size)

    await signalled.wait()
    log.info("stopping, once the open utterances are finished")
    server.close()
    signalled.clear()
    state.stop_time = loop.time() + options.grace_seconds
    for waiting in state.waits:
        if not waiting.expired():
            waiting.reschedule(loop.time() + DRAIN_WAIT_SECONDS)
    while state.open.total() and loop.time() < state.stop_time + _LAST_FINALS_SECONDS:
        if signalled.is_set():  # a second signal does not wait
            break
        await asyncio.sleep(0.05)
    await runner.cleanup()

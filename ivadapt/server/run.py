"""The server's life: take the ports, load the model, serve, reload on SIGHUP, and stop gently."""

import asyncio
import logging
import resource
import signal
import socket
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial

from aiohttp import BadContentDispositionHeader, BadContentDispositionParam, web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from ivadapt.corpora.capture import CaptureFolder
from ivadapt.errors import IvadaptError
from ivadapt.server.access import address_of, bind, is_loopback
from ivadapt.server.app import make_app
from ivadapt.server.capacity import TICK_SECONDS
from ivadapt.server.logs import server_log
from ivadapt.server.metrics import Metrics
from ivadapt.server.options import Deployment
from ivadapt.server.pool import Pool
from ivadapt.server.state import State
from ivadapt.server.wyoming import answer_wyoming

log = logging.getLogger(__name__)

# Longer than the proxies' own: one that reuses a connection as we close it answers 502.
KEEP_ALIVE_SECONDS = 620.0
_FIRST_REQUEST_SECONDS = 15.0
_LAST_FINALS_SECONDS = 5.0
_BACKLOG = 1024
_OPEN_FILES = 65536


def serve(deployment: Deployment) -> None:
    """Return after SIGTERM or SIGINT."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(_OPEN_FILES, hard)), hard))
    _quieten_aiohttp()
    options, storage = deployment.options, deployment.storage
    with ExitStack() as stack:
        listeners = [stack.enter_context(bind(deployment.access, options.port))]
        if options.wyoming_port is not None:
            listeners.append(stack.enter_context(_bind_wyoming(deployment, options.wyoming_port)))
        stack.enter_context(server_log(options.log_format))
        captures = None
        if storage.capture:
            limits = storage.max_capture_mb, storage.max_capture_days
            captures = stack.enter_context(CaptureFolder(storage.capture, *limits))
        asyncio.run(_live(deployment, listeners, captures))


def _quieten_aiohttp() -> None:
    """It would log the client's bytes for each malformed request, with a traceback."""
    logging.getLogger("aiohttp.server").addFilter(
        lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
    )
    logging.getLogger("aiohttp.websocket").setLevel(logging.ERROR)
    for category in (BadContentDispositionHeader, BadContentDispositionParam):
        warnings.simplefilter("ignore", category)


def _bind_wyoming(deployment: Deployment, port: int) -> socket.socket:
    access = deployment.access
    if not (is_loopback(access.host) or access.no_token):
        raise IvadaptError(
            f"Wyoming has no token, so anyone who can reach --host {access.host} could use its "
            "port; pass --no-token if that is what you want"
        )
    return bind(replace(access, token=None), port, "--wyoming-port")


async def _live(
    deployment: Deployment, listeners: list[socket.socket], captures: CaptureFolder | None
) -> None:
    loop, stop, reload = asyncio.get_running_loop(), asyncio.Event(), asyncio.Event()
    for number, event in ((signal.SIGTERM, stop), (signal.SIGINT, stop), (signal.SIGHUP, reload)):
        loop.add_signal_handler(number, event.set)
    pool = Pool(deployment, metrics := Metrics())
    log.info("loading the model; the first start also compiles kernels, for about a minute")
    starting, stopped = asyncio.create_task(pool.start()), asyncio.create_task(stop.wait())
    await asyncio.wait([starting, stopped], return_when=asyncio.FIRST_COMPLETED)
    if not starting.done():
        return
    starting.result()
    state = State(deployment, pool, metrics, captures)
    chores = [asyncio.create_task(chore) for chore in (_tick(state), _reload(state, reload))]
    try:
        await _listen(state, listeners, stop)
    finally:
        for chore in chores:
            chore.cancel()
        state.pool.stop()


async def _tick(state: State) -> None:
    while True:
        await asyncio.sleep(TICK_SECONDS)
        state.capacity.tick()


async def _reload(state: State, asked: asyncio.Event) -> None:
    """New processes take the new calls once they are all ready. The old ones finish theirs."""
    async with asyncio.TaskGroup() as retiring:
        while await asked.wait():
            asked.clear()
            log.info("reloading the model and the grammars")
            try:
                await (pool := Pool(state.deployment, state.metrics)).start()
            except (IvadaptError, OSError) as error:
                log.error("the reload failed, so the old model and grammars stay: %s", error)
                state.metrics.reloads.labels("failed").inc()
                continue
            retiring.create_task(state.pool.retire())
            state.use(pool)
            log.info("reloaded; calls in progress keep the old model and grammars")
            state.metrics.reloads.labels("done").inc()


async def _listen(state: State, listeners: list[socket.socket], stop: asyncio.Event) -> None:
    loop, app = asyncio.get_running_loop(), make_app(state)
    runner = web.AppRunner(
        app, access_log=None, keepalive_timeout=KEEP_ALIVE_SECONDS, shutdown_timeout=1
    )
    patience = min(_FIRST_REQUEST_SECONDS, state.limits.max_idle_seconds)
    connect = _dropping_the_silent(runner, patience)
    await runner.setup()
    servers = [await loop.create_server(connect, sock=listeners[0], backlog=_BACKLOG)]
    for listener in listeners[1:]:
        servers.append(await asyncio.start_server(partial(answer_wyoming, state), sock=listener))
        log.info("Wyoming is at tcp://%s", address_of(listener))
    address = address_of(listeners[0])
    log.info("ready at http://%s/ and ws://%s/ (--nj %d)", address, address, state.pool.size)

    await stop.wait()
    grace = state.deployment.options.grace_seconds
    log.info("stopping, once the open calls have ended, or in %g s", grace)
    for server in servers:
        server.close()
    stop.clear()
    state.stop_in(grace)
    deadline = loop.time() + grace + _LAST_FINALS_SECONDS
    while state.open.total() and loop.time() < deadline and not stop.is_set():
        await asyncio.sleep(0.05)
    await runner.cleanup()


def _dropping_the_silent(runner: web.AppRunner, seconds: float) -> Callable[[], web.RequestHandler]:
    """A factory of connections. aiohttp times out only the requests that follow the first."""
    silent: dict[web.RequestHandler, asyncio.TimerHandle] = {}

    def connect() -> web.RequestHandler:
        assert runner.server
        connection = runner.server()
        silent[connection] = asyncio.get_running_loop().call_later(seconds, drop, connection)
        return connection

    def drop(connection: web.RequestHandler) -> None:
        del silent[connection]
        connection.force_close()

    @web.middleware
    async def has_spoken(request: web.Request, handler: Handler) -> web.StreamResponse:
        if timer := silent.pop(request.protocol, None):
            timer.cancel()
        return await handler(request)

    runner.app.middlewares.insert(0, has_spoken)
    return connect

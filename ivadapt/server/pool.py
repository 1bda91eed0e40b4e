"""The decoding processes, as the event loop sees them."""

import asyncio
import itertools
import logging
import multiprocessing
import os
import pickle
import socket
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, Generic, TypeVar, TypeVarTuple

from ivadapt.errors import IvadaptError
from ivadapt.server.metrics import Metrics
from ivadapt.server.options import Deployment
from ivadapt.server.refusal import Reason, Refusal
from ivadapt.server.worker import LENGTH, Fault, Lane, Request, frame, work

log = logging.getLogger(__name__)

Kind = TypeVar("Kind")
Result = TypeVar("Result")
Arguments = TypeVarTuple("Arguments")

_RESTART_SECONDS = 1.0


class _LaneClient(asyncio.Protocol):
    """Replies come in the order of their requests."""

    def __init__(self) -> None:
        self.lost = asyncio.Event()
        self._waiting: deque[asyncio.Future[Any]] = deque()
        self._received = bytearray()

    def connection_made(self, transport: Any) -> None:
        self.transport: asyncio.Transport = transport

    def expect(self) -> asyncio.Future[Any]:
        self._waiting.append(reply := asyncio.get_running_loop().create_future())
        if self.lost.is_set():
            self.connection_lost(None)
        return reply

    def send(self, request: Request) -> asyncio.Future[Any]:
        if not self.transport.is_closing():
            self.transport.write(frame(request))
        return self.expect()

    def data_received(self, data: bytes) -> None:
        self._received += data
        while len(self._received) >= LENGTH.size:
            end = LENGTH.size + LENGTH.unpack_from(self._received)[0]
            if len(self._received) < end:
                return
            self._resolve(pickle.loads(self._received[LENGTH.size : end]))
            del self._received[:end]

    def connection_lost(self, error: Exception | None) -> None:
        self.lost.set()
        while self._waiting:
            self._resolve(Refusal("the decoding process stopped; try again", Reason.FAULT))

    def _resolve(self, value: Any) -> None:
        if not (reply := self._waiting.popleft()).cancelled():
            reply.set_result(value)


class _Process:
    def __init__(self) -> None:
        self.lanes = [_LaneClient() for _ in Lane]
        self.sessions = 0

    async def start(self, deployment: Deployment, is_first: bool) -> Sequence[str]:
        """The model's systems, once the process is ready."""
        ours, theirs = zip(*(socket.socketpair() for _ in Lane), strict=True)
        context, loop = multiprocessing.get_context("spawn"), asyncio.get_running_loop()
        self._process = context.Process(target=work, args=(deployment, theirs, is_first))
        self._process.start()
        for end in theirs:
            end.close()
        try:
            ready = self.lanes[Lane.CALLS].expect()
            for lane, end in zip(self.lanes, ours, strict=True):
                await loop.create_connection(lambda lane=lane: lane, sock=end)  # type: ignore[misc]
            if isinstance(systems := await ready, IvadaptError):
                raise systems
        except BaseException:
            self.stop()
            raise
        return list(systems)

    def stop(self) -> None:
        self._process.kill()
        self._process.join()


class Session(Generic[Kind]):
    """An object that lives in a decoding process."""

    def __init__(self, process: _Process, key: int, kind: type[Kind]) -> None:
        self._process, self._key, self._kind = process, key, kind

    async def run(
        self, lane: Lane, method: Callable[[Kind, *Arguments], Result], *arguments: *Arguments
    ) -> Result:
        request = Request(self._key, self._kind, method, arguments)
        result: Result = await self._process.lanes[lane].send(request)
        if isinstance(result, Fault):
            log.error("a session failed:\n%s", result.trace)
            raise Refusal("the recogniser failed; the server's log says why", Reason.FAULT)
        if isinstance(result, IvadaptError):
            raise result if isinstance(result, Refusal) else Refusal(str(result))
        return result


class Pool:
    """Keeps a process for each core running, and gives a new session to the least busy one."""

    def __init__(self, deployment: Deployment, metrics: Metrics) -> None:
        self.size = deployment.options.nj or _cores()
        self.ready: list[_Process] = []
        self._deployment, self._metrics = deployment, metrics
        self._keys = itertools.count()
        self._watchers: list[asyncio.Task[None]] = []

    async def start(self) -> Sequence[str]:
        """The first process fills the cache of kernels, which the others then only load."""
        systems = await self._add(is_first=True)
        await asyncio.gather(*(self._add() for _ in range(self.size - 1)))
        self._watchers = [asyncio.create_task(self._keep_running(one)) for one in self.ready]
        return systems

    def stop(self) -> None:
        for watcher in self._watchers:
            watcher.cancel()
        for process in self.ready:
            process.stop()

    @contextmanager
    def session(self, kind: type[Kind]) -> Iterator[Session[Kind]]:
        if not self.ready:
            raise Refusal("the decoding processes are restarting; try again", Reason.BUSY)
        process, key = min(self.ready, key=lambda one: one.sessions), next(self._keys)
        process.sessions += 1
        try:
            yield Session(process, key, kind)
        finally:
            process.sessions -= 1
            process.lanes[Lane.CALLS].send(Request(key, kind))

    async def _add(self, is_first: bool = False) -> Sequence[str]:
        process = _Process()
        systems = await process.start(self._deployment, is_first)
        self.ready.append(process)
        return systems

    async def _keep_running(self, process: _Process) -> None:
        while True:
            await process.lanes[Lane.CALLS].lost.wait()
            if process in self.ready:
                log.warning("a decoding process died, with its sessions; starting another")
                self._metrics.restarts.inc()
                self.ready.remove(process)
                process.stop()
            try:
                await self._add()
                process = self.ready[-1]
            except (IvadaptError, OSError) as error:
                log.error("a decoding process cannot start: %s", error)
                await asyncio.sleep(_RESTART_SECONDS)


def _cores() -> int:
    with suppress(AttributeError):  # macOS has no affinity
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1

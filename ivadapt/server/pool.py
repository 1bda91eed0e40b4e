"""The decoding processes of one loaded model, as the event loop sees them."""

import asyncio
import itertools
import logging
import pickle
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, Generic, TypeVar, TypeVarTuple

from ivadapt.errors import IvadaptError
from ivadapt.parallel.process import Child
from ivadapt.server.capacity import count_cores
from ivadapt.server.metrics import Metrics
from ivadapt.server.options import Deployment
from ivadapt.server.refusal import Reason, Refusal
from ivadapt.server.service import Offer
from ivadapt.server.worker import LENGTH, Failure, Lane, Request, frame, work

log = logging.getLogger(__name__)

Kind = TypeVar("Kind")
Result = TypeVar("Result")
Arguments = TypeVarTuple("Arguments")

_CHECK_SECONDS = 0.5
_STALLED_SECONDS = 2.0
_RESTART_SECONDS = 1.0
# A process that is alive may be compiling kernels, so its work gets this many times as long.
_WORK_PATIENCE = 12
_HEARTBEAT = Request(-1, object)


class _LaneClient(asyncio.Protocol):
    """Replies come in the order of their requests."""

    def __init__(self) -> None:
        self.lost = asyncio.Event()
        self.silent_seconds = 0.0  # for which a reply has been due, and none has come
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

    def count_silence(self, seconds: float) -> None:
        self.silent_seconds += seconds * bool(self._waiting)

    def data_received(self, data: bytes) -> None:
        self._received += data
        self.silent_seconds = 0.0
        while len(self._received) >= LENGTH.size:
            end = LENGTH.size + LENGTH.unpack_from(self._received)[0]
            if len(self._received) < end:
                return
            self._resolve(pickle.loads(self._received[LENGTH.size : end]))
            del self._received[:end]

    def connection_lost(self, error: Exception | None) -> None:
        self.lost.set()
        while self._waiting:
            self._resolve(Failure("the decoding process stopped; try again", Reason.FAULT))

    def _resolve(self, value: Any) -> None:
        if not (reply := self._waiting.popleft()).cancelled():
            reply.set_result(value)


class _Process:
    def __init__(self, deployment: Deployment, is_first: bool) -> None:
        self.lanes = [_LaneClient() for _ in Lane]
        self.sessions = 0
        self._child = Child(work, deployment, is_first, channels=len(Lane))

    async def wait_until_ready(self) -> Offer:
        loop = asyncio.get_running_loop()
        try:
            ready = self.lanes[Lane.CALLS].expect()
            for lane, end in zip(self.lanes, self._child.ends, strict=True):
                await loop.create_connection(lambda lane=lane: lane, sock=end.dup())  # type: ignore[misc]
            if not isinstance(offer := await ready, Offer):
                raise IvadaptError(offer.message)
        except BaseException:
            self.stop()
            raise
        return offer

    @property
    def is_stalled(self) -> bool:
        lanes = self.lanes[Lane.CALLS], self.lanes[Lane.HEARTBEAT]
        return any(lane.silent_seconds >= _STALLED_SECONDS for lane in lanes)

    async def watch(self, hang_seconds: float) -> str:
        """Wait until the process has "died" or "hung".

        Silence is counted in checks, so a server that was itself held up blames nobody.
        """
        heartbeat, lost = self.lanes[Lane.HEARTBEAT], self.lanes[Lane.CALLS].lost
        while not lost.is_set():
            longest = max(lane.silent_seconds for lane in self.lanes) / _WORK_PATIENCE
            if max(heartbeat.silent_seconds, longest) >= hang_seconds:
                return "hung"
            heartbeat.send(_HEARTBEAT)
            with suppress(TimeoutError):
                await asyncio.wait_for(lost.wait(), _CHECK_SECONDS)
            for lane in self.lanes:
                lane.count_silence(_CHECK_SECONDS)
        return "died"

    def stop(self) -> str:
        return self._child.stop()


class Session(Generic[Kind]):
    """An object that lives in a decoding process. It takes one request at a time."""

    def __init__(self, process: _Process, key: int, kind: type[Kind]) -> None:
        self._process, self._key, self._kind = process, key, kind
        self._lane = Lane.CALLS

    async def run(
        self, lane: Lane, method: Callable[[Kind, *Arguments], Result], *arguments: *Arguments
    ) -> Result:
        self._lane, request = lane, Request(self._key, self._kind, method, arguments)
        result: Result = await self._process.lanes[lane].send(request)
        if isinstance(result, Failure):
            if result.trace:
                log.error("a session failed: %s", result.trace)
            raise Refusal(result.message, result.reason, result.param)
        return result

    def end(self) -> None:
        """In the lane of the last request, which may still be waiting there."""
        self._process.lanes[self._lane].send(Request(self._key, self._kind))


class Pool:
    """Keeps a process for each core running, and gives a new session to the least busy one."""

    def __init__(self, deployment: Deployment, metrics: Metrics) -> None:
        self.size = deployment.options.nj or count_cores()
        self._deployment, self._metrics = deployment, metrics
        self._processes: list[_Process] = []
        self._keys = itertools.count()
        self._watchers: list[asyncio.Task[None]] = []
        self._is_retiring = False

    @property
    def ready(self) -> list[_Process]:
        return [process for process in self._processes if not process.is_stalled]

    async def start(self) -> None:
        """The first process fills the caches of kernels and graphs, which the others only load."""
        try:
            self.offer = await self._add(is_first=True)
            others = [self._add() for _ in range(self.size - 1)]
            for result in await asyncio.gather(*others, return_exceptions=True):
                if isinstance(result, BaseException):
                    raise result
        except BaseException:
            self.stop()
            raise
        self._watchers = [asyncio.create_task(self._keep_running(p)) for p in self._processes]

    async def retire(self) -> None:
        """Stop, once the sessions in progress have ended."""
        self._is_retiring = True
        try:
            while any(process.sessions for process in self._processes):
                await asyncio.sleep(_CHECK_SECONDS)
        finally:
            self.stop()

    def stop(self) -> None:
        for watcher in self._watchers:
            watcher.cancel()
        while self._processes:
            self._processes.pop().stop()

    @contextmanager
    def session(self, kind: type[Kind]) -> Iterator[Session[Kind]]:
        if not self._processes:
            raise Refusal("the decoding processes are restarting; try again", Reason.BUSY)
        process = min(self.ready or self._processes, key=lambda process: process.sessions)
        session = Session(process, next(self._keys), kind)
        process.sessions += 1
        try:
            yield session
        finally:
            process.sessions -= 1
            session.end()

    async def _add(self, is_first: bool = False) -> Offer:
        process = _Process(self._deployment, is_first)
        offer = await process.wait_until_ready()
        self._processes.append(process)
        return offer

    async def _keep_running(self, process: _Process) -> None:
        while True:
            fate = await process.watch(self._deployment.options.hang_seconds)
            self._processes.remove(process)
            self._metrics.restarts.inc()
            how, lost = process.stop(), process.sessions
            log.warning("a decoding process %s (%s), with %d sessions", fate, how, lost)
            if not await self._replace():
                return
            process = self._processes[-1]

    async def _replace(self) -> bool:
        while not self._is_retiring:
            try:
                await self._add()
                return True
            except (IvadaptError, OSError) as error:
                log.error("a decoding process cannot start: %s", error)
                await asyncio.sleep(_RESTART_SECONDS)
        return False

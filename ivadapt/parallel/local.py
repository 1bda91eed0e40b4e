"""Worker processes on this machine.

The standard pools do not serve: they lose every task when one worker is killed, send the shared
data with each task, and outlive a killed parent.
"""

import contextlib
import heapq
import logging
import socket
from collections import Counter
from collections.abc import Generator, Sequence
from multiprocessing.connection import wait
from typing import Any

from ivadapt.errors import IvadaptError
from ivadapt.parallel import wire
from ivadapt.parallel.process import Child
from ivadapt.parallel.remote import COMPILER_LOG, RemoteFunction, Reply, ShardError

log = logging.getLogger(__name__)

MAX_ATTEMPTS = 3
TASKS_AHEAD_PER_WORKER = 2


def _serve(ends: list[socket.socket], is_first: bool) -> None:
    """A worker's life: for each map a function, its tasks, then None."""
    if is_first:  # all compile alike, so one tells the user
        logging.getLogger(COMPILER_LOG).addHandler(logging.StreamHandler())
    with contextlib.suppress(ConnectionError):
        while True:
            _serve_map(ends[0])


def _serve_map(end: socket.socket) -> None:
    packet, function = wire.receive(end), None
    while (shards := wire.unpack(wire.receive(end))) is not None:
        try:
            function = function or wire.unpack(packet)
            reply = wire.pack(function.run(shards))
        except ShardError as error:
            reply = wire.pack(error)
        except Exception as error:  # the function could not be unpickled, or its result pickled
            reply = wire.pack(ShardError(wire.portable(error), []))
        wire.send(end, reply)
        del reply


class _Process(Child):
    def __init__(self, is_first: bool) -> None:
        super().__init__(_serve, is_first)
        self.end, self.has_function = self.ends[0], False

    def send(self, packet: wire.Packet) -> None:
        with contextlib.suppress(ConnectionError):  # a death shows when the reply is read
            wire.send(self.end, packet)


class LocalPool:
    """Starts processes as they are needed, and keeps them between calls."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._all: set[_Process] = set()
        self._resting: list[_Process] = []

    def close(self) -> None:
        for process in list(self._all):
            self._discard(process)
        self._resting.clear()

    def results(
        self, function: RemoteFunction, tasks: Sequence[Sequence[Any]]
    ) -> Generator[Any, None, None]:
        """The sum over each task's shards, in order."""
        idle = [self._take() for _ in range(min(self._size, len(tasks)))]
        ahead = TASKS_AHEAD_PER_WORKER * len(idle)
        packet, waiting = wire.pack(function), list(range(len(tasks)))
        busy: dict[socket.socket, tuple[_Process, int]] = {}
        done: dict[int, Reply | ShardError] = {}
        deaths: Counter[int] = Counter()
        try:
            for turn in range(len(tasks)):
                while True:
                    while idle and waiting and waiting[0] < turn + ahead:
                        process, index = idle.pop(), heapq.heappop(waiting)
                        busy[process.end] = process, index
                        _assign(process, packet, tasks[index])
                    if turn in done:
                        break
                    end = wait(list(busy))[0]
                    assert isinstance(end, socket.socket)
                    process, index = busy[end]
                    try:
                        done[index] = wire.unpack(wire.receive(end))
                    except ConnectionError:
                        deaths[index] += 1
                        _report_death(self._discard(process), deaths[index])
                        heapq.heappush(waiting, index)
                        process = self._take()
                    del busy[end]
                    idle.append(process)
                yield done.pop(turn).deliver()
        finally:
            for process, _ in busy.values():
                self._discard(process)
            for process in self._all.intersection(idle):
                self._rest(process)

    def _take(self) -> _Process:
        process = self._resting.pop() if self._resting else _Process(is_first=not self._all)
        self._all.add(process)
        return process

    def _rest(self, process: _Process) -> None:
        if process.has_function:
            process.send(wire.pack(None))
            process.has_function = False
        self._resting.append(process)

    def _discard(self, process: _Process) -> str:
        self._all.discard(process)
        return process.stop()


def _assign(process: _Process, function: wire.Packet, shards: Sequence[Any]) -> None:
    if not process.has_function:
        process.send(function)
        process.has_function = True
    process.send(wire.pack(shards))


def _report_death(cause: str, attempts: int) -> None:
    if attempts >= MAX_ATTEMPTS:
        raise IvadaptError(
            f"{attempts} workers died on the same shard, the last with {cause}; "
            "if memory ran out, lower --nj"
        ) from None
    log.warning("a worker died with %s; its work is being done again", cause)

"""Worker processes on this machine.

The standard pools do not serve: they lose every task when one worker is killed, send the shared
data with each task, and outlive a killed parent.
"""

import contextlib
import heapq
import logging
import multiprocessing
import os
import signal
import socket
import threading
from collections import Counter
from collections.abc import Generator, Sequence
from multiprocessing import resource_tracker
from multiprocessing.connection import wait
from typing import Any

from ivadapt.errors import IvadaptError
from ivadapt.parallel import jobs
from ivadapt.parallel.jobs import COMPILER_LOG, Job, Reply, ShardError, portable
from ivadapt.parallel.threads import hold_blas_to_one_thread

log = logging.getLogger(__name__)

MAX_ATTEMPTS = 3
TASKS_AHEAD_PER_WORKER = 2


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _serve(end: socket.socket, is_first: bool) -> None:
    """A worker's life: for each call a job, its tasks, then None."""
    hold_blas_to_one_thread()
    if is_first:  # all compile alike, so one tells the user
        logging.getLogger(COMPILER_LOG).addHandler(logging.StreamHandler())
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with contextlib.suppress(ConnectionError):
        while True:
            _serve_call(end)


def _serve_call(end: socket.socket) -> None:
    packet, job = jobs.receive(end), None
    while (shards := jobs.unpack(jobs.receive(end))) is not None:
        try:
            job = job or jobs.unpack(packet)
            reply = jobs.pack(job.run(shards))
        except ShardError as error:
            reply = jobs.pack(error)
        except Exception as error:  # the job could not be unpickled, or its result pickled
            reply = jobs.pack(ShardError(portable(error), []))
        jobs.send(end, reply)
        del reply


class _Process:
    def __init__(self, is_first: bool) -> None:
        self.end, theirs = jobs.open_pair()
        self.has_job = False
        # A forked child would hold the parent's output pipes open, and share its file offsets.
        context = multiprocessing.get_context("spawn")
        self._process = context.Process(target=_serve, args=(theirs, is_first), daemon=True)
        # Ctrl-C is the parent's to handle, so the child inherits it blocked. The tracker
        # starts first, because starting it lifts the block.
        resource_tracker.ensure_running()
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            self._process.start()
        finally:
            theirs.close()
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def send(self, packet: jobs.Packet) -> None:
        with contextlib.suppress(ConnectionError):  # a death shows when the reply is read
            jobs.send(self.end, packet)

    def stop(self) -> str:
        """End the process, and say how it ended."""
        self._process.kill()
        self._process.join()
        self.end.close()
        code = self._process.exitcode or 0
        return f"signal {-code}" if code < 0 else f"exit status {code}"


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

    def results(self, job: Job, tasks: Sequence[Sequence[Any]]) -> Generator[Any, None, None]:
        """The sum over each task's shards, in order."""
        idle = [self._take() for _ in range(min(self._size, len(tasks)))]
        ahead = TASKS_AHEAD_PER_WORKER * len(idle)
        packet, waiting = jobs.pack(job), list(range(len(tasks)))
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
                        done[index] = jobs.unpack(jobs.receive(end))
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
        if process.has_job:
            process.send(jobs.pack(None))
            process.has_job = False
        self._resting.append(process)

    def _discard(self, process: _Process) -> str:
        self._all.discard(process)
        return process.stop()


def _assign(process: _Process, job: jobs.Packet, shards: Sequence[Any]) -> None:
    if not process.has_job:
        process.send(job)
        process.has_job = True
    process.send(jobs.pack(shards))


def _report_death(cause: str, attempts: int) -> None:
    if attempts >= MAX_ATTEMPTS:
        raise IvadaptError(
            f"{attempts} workers died on the same shard, the last with {cause}; "
            "if memory ran out, lower --nj"
        ) from None
    log.warning("a worker died with %s; its work is being done again", cause)

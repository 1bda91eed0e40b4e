"""Workers on a Dask cluster."""

import copy
import functools
import logging
import pickle
import threading
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

import distributed
from dask.sizeof import sizeof

from ivadapt.errors import IvadaptError
from ivadapt.parallel import wire
from ivadapt.parallel.remote import RemoteFunction, Reply, ShardError
from ivadapt.parallel.shards import TreeSum, add, blocks
from ivadapt.parallel.stalls import StallWatch

log = logging.getLogger(__name__)

TASKS_AHEAD_PER_WORKER = 2
POLL_SECONDS = 10

# A function sets the folder, environment and logging of its whole process.
_one_task_at_a_time = threading.Lock()


class _Parcel:
    """Data that Dask neither searches for keys nor unpacks. A worker opens it once."""

    def __init__(self, parts: list[bytearray]) -> None:
        self._parts = parts

    def __reduce__(self) -> tuple[type["_Parcel"], tuple[list[bytearray]]]:
        return _Parcel, (self._parts,)

    def __sizeof__(self) -> int:
        return sum(map(len, self._parts))

    @functools.cached_property
    def content(self) -> Any:
        """The unpacked data, whose arrays share the parcel's memory so none is held twice."""
        return wire.unpack([memoryview(part) for part in self._parts])


def _outcome_size(outcome: Reply) -> int:
    """Told this, Dask adds large sums where they lie, and can spill those that wait."""
    return sum(map(len, wire.pack(outcome)))


sizeof.register(Reply, _outcome_size)


def _hold(parcel: _Parcel) -> _Parcel:
    return parcel


def _run(function: _Parcel, shards: bytes) -> Reply:
    with _one_task_at_a_time:
        outcome: Reply = function.content.run(pickle.loads(shards))
        return outcome


def _add(left: Reply, right: Reply) -> Reply:
    # Dask may use an input again after losing a worker, so inputs must stay as they are.
    return Reply(add(copy.deepcopy(left.value), right.value), left.log + right.log)


class Cluster:
    """A connection to a scheduler. Dask itself repeats the work of a lost worker."""

    def __init__(self, address: str) -> None:
        self._address = address
        try:
            self._client = distributed.Client(address, set_as_default=False)
        except (OSError, ValueError) as error:
            raise IvadaptError(
                f"{address}: no Dask scheduler answers ({error}); "
                "give the address that `dask scheduler` printed, as tcp://HOST:PORT"
            ) from error
        threads = self._client.nthreads()
        if not threads:
            log.warning("%s: waiting for workers to join", address)
        elif max(threads.values()) > 1:
            log.warning("%s: only one thread of each worker is used; use --nthreads 1", address)

    def close(self) -> None:
        # A client that is trying to reach a lost scheduler logs a traceback as it closes.
        dask_log = logging.getLogger("distributed.client")
        level = dask_log.level
        dask_log.setLevel(logging.CRITICAL)
        try:
            self._client.close()
        finally:
            dask_log.setLevel(level)

    def map(self, function: RemoteFunction, shards: Sequence[Any]) -> Generator[Any, None, None]:
        """The result of each shard, in order."""
        with self._failures_explained():
            parcel = self._send(function)
            running: deque[distributed.Future[Reply]] = deque()
            for shard in shards:
                running.append(self._submit(_run, parcel, pickle.dumps([shard])))
                if len(running) >= TASKS_AHEAD_PER_WORKER * self._size():
                    yield self._result(running.popleft())
            while running:
                yield self._result(running.popleft())

    def reduce(
        self, function: RemoteFunction, shards: Sequence[Any], advance: Callable[[int], object]
    ) -> Any:
        """The sum over all shards, added up on the workers."""
        with self._failures_explained(), self._client.as_current():
            parcel = self._send(function)
            tree = TreeSum(functools.partial(self._submit, _add))
            unfinished: dict[distributed.Future[Reply], int] = {}
            for block in blocks(len(shards), self._size()):
                task = pickle.dumps([shards[index] for index in block])
                unfinished[tree.push(block, self._submit(_run, parcel, task))] = len(block)
                self._wait_until_fewer(unfinished, TASKS_AHEAD_PER_WORKER * self._size(), advance)
            total = tree.total()
            self._wait_until_fewer(unfinished, 1, advance)
            return self._result(total)

    def _result(self, future: "distributed.Future[Reply]") -> Any:
        self._wait_for_any([future])
        return future.result().deliver()

    def _wait_until_fewer(
        self,
        unfinished: "dict[distributed.Future[Reply], int]",
        limit: int,
        advance: Callable[[int], object],
    ) -> None:
        """Let go of partial sums as they are made, so that the cluster can free them."""
        while len(unfinished) >= limit:
            for future in self._wait_for_any(list(unfinished)):
                if future.status in ("error", "cancelled"):
                    future.result()
                advance(unfinished.pop(future))

    def _wait_for_any(self, futures: list["distributed.Future[Reply]"]) -> set[Any]:
        """The futures that are done. Dask itself would wait for ever on a stalled cluster."""
        watch = StallWatch(self._address)
        while True:
            with suppress(TimeoutError), self._client.as_current():
                return set(distributed.wait(futures, POLL_SECONDS, "FIRST_COMPLETED").done)
            self._size()
            assert self._client.scheduler  # `_size` has found it running
            watch.check(self._client.sync(self._client.scheduler.identity)["workers"].values())

    def _size(self) -> int:
        """Asked often, since batch systems start and stop workers at any time."""
        if self._client.status != "running":
            raise ConnectionError
        return max(1, len(self._client.nthreads()))

    def _send(self, function: RemoteFunction) -> Any:
        # Scattered data dies with the workers that hold it; a task's argument stays on the
        # scheduler, and reaches replacements too.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._submit(_hold, _Parcel([bytearray(part) for part in wire.pack(function)]))

    def _submit(self, function: Callable[..., Any], *args: Any) -> Any:
        key = f"ivadapt{function.__name__.lower()}-{uuid.uuid4().hex}"
        return self._client.submit(function, *args, key=key)

    @contextmanager
    def _failures_explained(self) -> Iterator[None]:
        try:
            yield
        except ShardError as error:
            error.deliver()
        except distributed.KilledWorker as error:
            raise IvadaptError(
                f"{self._address}: several workers died on the same shard; "
                "see their logs, and give them more memory if it ran out"
            ) from error
        except (CancelledError, OSError) as error:
            raise IvadaptError(
                f"{self._address}: lost the Dask scheduler; start it and run again"
            ) from error

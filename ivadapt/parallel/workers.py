"""The one map-reduce."""

import logging
import sys
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Any, Self, TypeVar, cast

from ivadapt.errors import IvadaptError
from ivadapt.parallel.remote import RemoteFunction
from ivadapt.parallel.shards import TreeSum, blocks, split
from ivadapt.parallel.threads import one_blas_thread
from ivadapt.tally import Tally

if TYPE_CHECKING:
    from ivadapt.parallel.cluster import Cluster
    from ivadapt.parallel.local import LocalPool

log = logging.getLogger(__name__)

BAR_DELAY_SECONDS = 1
LINE_SECONDS = 10

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Shard = TypeVar("Shard")
Result = TypeVar("Result")


class Workers:
    """Runs `function(shared, shard)` for many shards: here, on `nj` processes, or on Dask.

    `function` stands at the top level of a module, and must bear being run again, as it is when
    a worker is killed. `shared` reaches each worker once a call, and must not be changed.
    Processes start when first needed, and are kept until the `with` block ends.
    """

    def __init__(self, nj: int = 1, scheduler: str | None = None) -> None:
        if nj < 1:
            raise IvadaptError(f"the number of jobs must be at least 1, not {nj}")
        self.nj = nj
        self.scheduler = scheduler
        self._pool: LocalPool | None = None
        self._cluster: Cluster | None = None

    def __enter__(self) -> Self:
        if self.scheduler:  # a wrong address should not wait for the first call to show
            self._connect(self.scheduler)
        return self

    def __exit__(self, *exception: object) -> None:
        for backend in (self._pool, self._cluster):
            if backend is not None:
                backend.close()
        self._pool = self._cluster = None

    def map(
        self,
        function: Callable[[Shared, Shard], Result],
        shared: Shared,
        shards: Iterable[Shard],
        label: str = "",
    ) -> Iterator[Result]:
        """Each shard's result, in order. Only a few are computed ahead of the reader."""
        items = list(shards)
        if self.scheduler:
            results = self._connect(self.scheduler).map(RemoteFunction(function, shared), items)
        elif self._runs_here(items):
            results = _results_here(function, shared, items)
        else:
            results = self._processes().results(
                RemoteFunction(function, shared), [[s] for s in items]
            )
        with closing(results), _progress(label, len(items)) as advance:
            for _ in items:
                yield next(results)
                advance(1)

    def map_utterances(
        self,
        function: Callable[[Shared, Item, Tally], Result],
        shared: Shared,
        utterances: Iterable[tuple[str, Item]],
        tally: Tally,
        label: str,
        shard_size: int,
        skipped: Result | None = None,
    ) -> Iterator[tuple[str, Result]]:
        """Each key with its result, in order, counted in `tally`.

        An utterance for which `function` raises `UtteranceError` is recorded there and left out,
        or gets the result `skipped` if that is given.
        """
        wrapped, shards = (function, shared, skipped), split(utterances, shard_size)
        for results in self.map_tallied(_each_utterance, wrapped, shards, tally, label):
            yield from results

    def map_tallied(
        self,
        function: Callable[[Shared, Shard, Tally], Result],
        shared: Shared,
        shards: Iterable[Shard],
        tally: Tally,
        label: str,
    ) -> Iterator[Result]:
        """`map`, for work that takes a shard's utterances together and counts them itself."""
        for result, part in self.map(_tallied, (function, shared), shards, label):
            tally += part
            yield result

    def reduce(
        self,
        function: Callable[[Shared, Shard], Result],
        shared: Shared,
        shards: Iterable[Shard],
        label: str = "",
    ) -> Result:
        """The sum of the results, the same to the last bit wherever it is computed.

        Results are added with `+=`, so they must not share memory with `shared` or a shard.
        Tuples, lists and dicts are added member by member. None is neutral, and is the sum
        of no shards.
        """
        items = list(shards)
        with _progress(label, len(items)) as advance:
            if self.scheduler and items:
                cluster = self._connect(self.scheduler)
                return cast(
                    Result, cluster.reduce(RemoteFunction(function, shared), items, advance)
                )
            if self._runs_here(items):
                plan = [range(index, index + 1) for index in range(len(items))]
                results = _results_here(function, shared, items)
            else:
                plan = blocks(len(items), self.nj)
                tasks = [items[block.start : block.stop] for block in plan]
                results = self._processes().results(RemoteFunction(function, shared), tasks)
            tree = TreeSum()
            with closing(results):
                for block in plan:
                    tree.push(block, next(results))
                    advance(len(block))
            return cast(Result, tree.total())

    def _runs_here(self, shards: Sequence[Any]) -> bool:
        return min(self.nj, len(shards)) <= 1

    def _processes(self) -> "LocalPool":
        from ivadapt.parallel.local import LocalPool

        self._pool = self._pool or LocalPool(self.nj)
        return self._pool

    def _connect(self, address: str) -> "Cluster":
        try:
            from ivadapt.parallel.cluster import Cluster
        except ModuleNotFoundError as error:
            raise IvadaptError(
                f"--scheduler needs Dask ({error}); run 'pip install distributed'"
            ) from error
        self._cluster = self._cluster or Cluster(address)
        return self._cluster


def _tallied(wrapped: tuple[Callable[..., Any], Any], shard: Any) -> tuple[Any, Tally]:
    (function, shared), tally = wrapped, Tally()
    return function(shared, shard, tally), tally


def _each_utterance(
    wrapped: tuple[Callable[..., Any], Any, Any], shard: list[tuple[str, Any]], tally: Tally
) -> list[tuple[str, Any]]:
    (function, shared, skipped), results = wrapped, []
    for key, utterance in shard:
        result = skipped
        with tally.attempt(key):
            result = function(shared, utterance, tally)
        if result is not None:
            results.append((key, result))
    return results


def _results_here(
    function: Callable[[Shared, Shard], Result], shared: Shared, shards: Sequence[Shard]
) -> Generator[Result, None, None]:
    with one_blas_thread():
        for shard in shards:
            yield function(shared, shard)


class _LogLines:
    """A file for tqdm, which logs each state of the bar as a line."""

    def write(self, text: str) -> None:
        if text.strip():
            log.info("%s", text.strip())


@contextmanager
def _progress(label: str, total: int) -> Iterator[Callable[[int], object]]:
    """A bar on a terminal, or else a line now and then, unless the work is over at once."""
    from tqdm import tqdm

    form: dict[str, Any] = {"delay": BAR_DELAY_SECONDS, "unit": "shard"}
    if not sys.stderr.isatty():
        line = "{desc}: {n} of {total} shards, {remaining} to go"
        form = {"file": _LogLines(), "bar_format": line, "miniters": 1}
        form |= {"delay": LINE_SECONDS, "mininterval": LINE_SECONDS}
    is_shown = label and log.isEnabledFor(logging.INFO)
    with tqdm(desc=label, total=total, leave=False, disable=not is_shown, **form) as bar:
        yield bar.update

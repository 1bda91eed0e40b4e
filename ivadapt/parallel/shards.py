"""Cutting a batch into shards, and the fixed tree in which their results are summed.

Each group of 4 shards is summed from left to right, then each run of 32 groups, then the runs.
The order is the same wherever the additions happen, so the sum is too, to the last bit. A binary
tree would hold one partial sum more for each doubling of the corpus; this one never holds more
than three.
"""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any, TypeVar

T = TypeVar("T")
GROUP = 4
_SPANS = (GROUP, 32 * GROUP)


def split(items: Iterable[T], size: int) -> list[list[T]]:
    """Even, consecutive shards of at most `size` items.

    The number of workers plays no part, so that it cannot change how sums are rounded.
    """
    if size < 1:
        raise ValueError(f"a shard must hold at least one item, not {size}")
    whole = list(items)
    count = -(-len(whole) // size)
    bounds = [len(whole) * index // count for index in range(1, count + 1)]
    return [whole[start:end] for start, end in pairwise([0, *bounds])]


def add(total: Any, part: Any) -> Any:
    """`total += part`, member by member for tuples, lists and dicts. None is neutral."""
    if total is None or part is None:
        return part if total is None else total
    if isinstance(total, dict):
        for key, value in part.items():
            total[key] = add(total.get(key), value)
        return total
    if isinstance(total, tuple | list):
        members = [add(left, right) for left, right in zip(total, part, strict=True)]
        return getattr(total, "_make", type(total))(members)  # named tuples have _make
    total += part
    return total


def blocks(num_shards: int, num_workers: int) -> list[range]:
    """The shards that each task sums before it sends anything back.

    Whole groups save copying; single shards at the end keep every worker busy.
    """
    grouped = max(0, num_shards // GROUP - num_workers + 1) * GROUP
    groups = [range(start, start + GROUP) for start in range(0, grouped, GROUP)]
    return groups + [range(index, index + 1) for index in range(grouped, num_shards)]


class TreeSum:
    """Takes the sums of consecutive `blocks`, and combines them in the fixed order."""

    def __init__(self, combine: Callable[[Any, Any], Any] = add) -> None:
        self._combine = combine
        self._partial: list[Any] = [None] * (len(_SPANS) + 1)

    def push(self, block: range, value: Any) -> Any:
        """Add the next block. Returns the partial sum that now holds it."""
        self._add(0, value)
        level = 0
        while level < len(_SPANS) and block.stop % _SPANS[level] == 0:
            self._carry(level)
            level += 1
        return self._partial[level]

    def total(self) -> Any:
        for level in range(len(_SPANS)):
            self._carry(level)
        return self._partial[-1]

    def _carry(self, level: int) -> None:
        value, self._partial[level] = self._partial[level], None
        self._add(level + 1, value)

    def _add(self, level: int, value: Any) -> None:
        if value is not None:
            held = self._partial[level]
            self._partial[level] = value if held is None else self._combine(held, value)

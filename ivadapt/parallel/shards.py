"""Cutting a batch into pieces of work."""

from collections.abc import Iterable
from itertools import pairwise
from typing import TypeVar

T = TypeVar("T")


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

"""A table's entries on their way past: counted, with the first few kept."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from ivadapt.inspection.source import Source

T = TypeVar("T")

_SAMPLED = 20
_BLOCK_VALUES = 1 << 20
_STORAGE = {
    b"\0BFM": "binary, float32",
    b"\0BFV": "binary, float32",
    b"\0BDM": "binary, float64",
    b"\0BDV": "binary, float64",
    b"\0BCM ": "compressed, a byte a value by column (CM)",
    b"\0BCM2": "compressed, two bytes a value (CM2)",
    b"\0BCM3": "compressed, a byte a value (CM3)",
    b"\0B": "binary",
    b"\xd6": "binary",
    b"RIFF": "WAV",
}


class Entries(Generic[T]):
    """Iterate once. `sample` holds the first values beforehand, and `shown` those to list after."""

    def __init__(self, source: Source, pairs: Iterator[tuple[str, T]]) -> None:
        self.source = source
        opening = list(islice(pairs, _SAMPLED))
        self.sample = [value for _, value in opening]
        self.shown: dict[str, T] = {}
        self.count = 0
        self._pairs = chain(opening, pairs)

    def __iter__(self) -> Iterator[tuple[str, T]]:
        limit = self.source.options.limit
        for key, value in self._pairs:
            self.count += 1
            if not limit or self.count <= limit:
                self.shown[key] = value
            yield key, value

    @property
    def first(self) -> tuple[str, T]:
        return next(iter(self.shown.items()))

    @property
    def in_full(self) -> bool:
        """Whether one entry was asked for."""
        return self.source.options.key is not None


@dataclass
class Spread:
    """The range and moments of the finite values seen so far."""

    count: int = 0
    not_finite: int = 0
    low: float = np.inf
    high: float = -np.inf
    total: float = 0.0
    squares: float = 0.0

    @classmethod
    def of(cls, values: NDArray[Any]) -> "Spread":
        return cls().add(values)

    def add(self, values: NDArray[Any]) -> "Spread":
        flat = values.reshape(-1)
        for start in range(0, len(flat), _BLOCK_VALUES):
            self._add_block(flat[start : start + _BLOCK_VALUES])
        return self

    def _add_block(self, values: NDArray[Any]) -> None:
        finite = values[np.isfinite(values)].astype(np.float64)
        self.count += finite.size
        self.not_finite += values.size - finite.size
        self.low = float(finite.min(initial=self.low))
        self.high = float(finite.max(initial=self.high))
        with np.errstate(all="ignore"):
            self.total += float(finite.sum())
            self.squares += float(finite @ finite)

    def facts(self) -> dict[str, float]:
        faults: dict[str, float] = {"not finite": self.not_finite} if self.not_finite else {}
        if not self.count:
            return faults
        mean = self.total / self.count
        deviation = max(self.squares / self.count - mean * mean, 0) ** 0.5
        return {"min": self.low, "max": self.high, "mean": mean, "std": deviation, **faults}


def length_facts(lengths: list[int], unit: str = "frames") -> dict[str, int]:
    return {unit: sum(lengths), "shortest": min(lengths), "longest": max(lengths)}


def storage_of(head: bytes) -> str:
    return next((form for magic, form in _STORAGE.items() if head.startswith(magic)), "text")

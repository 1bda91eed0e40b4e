"""The likeliest distinct word sequences of a lattice."""

import heapq
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ivadapt.search import lattice_kernels as kernels
from ivadapt.search.lattice import SortedLattice
from ivadapt.search.word_lattice import WordLattice


class Sentence(NamedTuple):
    """Word ids, and their scaled cost above that of the best path."""

    cost: float
    words: tuple[int, ...]


def without_word(lattice: SortedLattice, word: int) -> SortedLattice:
    """The same paths, with epsilon in place of that word id."""
    words = lattice.arcs.words
    return replace(lattice, arcs=replace(lattice.arcs, words=words * (words != word)))


def best_sentences(segments: Iterable[WordLattice], count: int) -> list[Sentence]:
    """Up to `count` sentences, cheapest first, through the word lattices of successive segments."""
    found = [Sentence(0.0, ())]
    for segment in segments:
        endings = _best_paths(segment, count)
        # The pair (i, j) has at least (i + 1)(j + 1) - 1 cheaper ones.
        joined = sorted(
            Sentence(start.cost + ending.cost, start.words + ending.words)
            for rank, start in enumerate(found, 1)
            for ending in endings[: count // rank]
        )
        found = sorted({s.words: s for s in reversed(joined)}.values())[:count]
    return found


def _best_paths(lattice: WordLattice, count: int) -> list[Sentence]:
    """A* under the exact cost to the end, so it visits only the paths that it gives."""
    sources, targets, last = lattice.sources, lattice.targets, int(lattice.targets.max())
    _, after = kernels.best_costs(
        sources, targets, lattice.costs, np.append(np.full(last, np.inf), 0.0)
    )
    live = np.flatnonzero(np.isfinite(after[targets]))
    detours = lattice.costs[live] + after[targets[live]] - after[sources[live]]
    order = np.lexsort((detours, sources[live]))
    arcs, detours = live[order], detours[order].round(6)
    offsets = np.searchsorted(sources[arcs], np.arange(last + 1))
    paths: list[Sentence] = []
    # An entry is a path's cost, its words before an arc, and that arc, which offers its next best.
    queue: list[tuple[float, tuple[int, ...], int]] = [(0.0, (), 0)]
    while queue and len(paths) < count:
        cost, words, place = heapq.heappop(queue)
        while True:
            arc = arcs[place]
            if place + 1 < offsets[sources[arc] + 1]:
                heapq.heappush(
                    queue, (cost + detours[place + 1] - detours[place], words, place + 1)
                )
            if targets[arc] == last:
                break
            words, place = (*words, int(lattice.words[arc])), offsets[targets[arc]]
        paths.append(Sentence(float(cost), words))
    return paths

"""Lattices, as their best word sequences."""

import heapq
from functools import partial

import numpy as np

from ivadapt.errors import UtteranceError
from ivadapt.inspection import nearby
from ivadapt.inspection.alignments import PhoneReader, draw_spans, span_rows
from ivadapt.inspection.summary import Entries, Row, Summary
from ivadapt.io.kaldi.lattice import Lattice
from ivadapt.search import lattice_kernels as kernels
from ivadapt.search.lattice import SortedLattice
from ivadapt.search.options import SearchOptions

_MOST_STEPS = 500_000
_MOST_PATHS = 1000

WordPath = tuple[float, tuple[int, ...]]  # its cost above the best, and its word ids


def lattice_table(entries: Entries[Lattice]) -> Summary:
    source, states, arcs, words = entries.source, 0, 0, np.zeros(0, np.int32)
    for _, lattice in entries:
        states, arcs = states + lattice.num_states, arcs + lattice.num_arcs
        words = np.union1d(words, lattice.words[lattice.words != 0])
    key, first = entries.first[0], _sorted(entries.first[1])
    path = first.best_path(SearchOptions()) if isinstance(first, SortedLattice) else None
    model = nearby.model_of_path(source, path.alignment) if path else None
    model_path = model.path if model else None
    symbols = nearby.find_symbols(source, "words", words, model_path)
    tuned = nearby.setting_beside(model_path, "model.yaml", "search", "acoustic-scale")
    scale = source.options.acoustic_scale or tuned or SearchOptions.acoustic_scale
    options = SearchOptions(acoustic_scale=scale)

    summary = Summary("lattices", "The word sequences that a search kept, with their costs.")
    summary.facts = {"states": states, "arcs": arcs, "distinct words": len(words)}
    summary.facts |= {"acoustic scale": scale, **nearby.used(words=symbols.path)}
    rows = ({"key": k, **_row(one, options, symbols)} for k, one in entries.shown.items())
    summary.add("entries", rows, entries.count)
    if symbols.path is None:
        summary.notes.append("the words are shown by id; --words gives them names")
    if not isinstance(first, SortedLattice):
        return summary
    if entries.in_full:
        paths = best_paths(first, options, source.options.limit or _MOST_PATHS)
        ranked = ({"above best": cost, "words": symbols.spell(ids)} for cost, ids in paths)
        summary.add("best paths", ranked)
    if model:
        reader = PhoneReader(source, model)
        spans = reader.spans(first.best_path(options).alignment)
        summary.draw = partial(draw_spans, source, key, spans)
        if entries.in_full:
            summary.facts |= reader.facts()
            summary.add("phones", span_rows(spans, "phone"))
    return summary


def _sorted(lattice: Lattice) -> SortedLattice | UtteranceError:
    try:
        return SortedLattice.sort(lattice, np.zeros(0, np.int32))  # paths need no pdfs
    except UtteranceError as error:
        return error


def _row(arcs: Lattice, options: SearchOptions, symbols: nearby.Symbols) -> Row:
    lattice = _sorted(arcs)
    if isinstance(lattice, UtteranceError):
        return {"frames": None, "arcs": arcs.num_arcs, "cost": None, "best path": f"({lattice})"}
    path = lattice.best_path(options)
    sizes = {"frames": lattice.num_frames, "arcs": arcs.num_arcs}
    return {**sizes, "cost": path.cost, "best path": " ".join(symbols.spell(path.words))}


def best_paths(lattice: SortedLattice, options: SearchOptions, count: int) -> list[WordPath]:
    """The cheapest distinct word sequences, best first.

    This is A* with exact costs to the end, so it visits nothing dearer than the last path that it
    gives. The word lattices of `search` are approximate, and hold sequences that no path has.
    """
    arcs, (costs, final_costs) = lattice.arcs, lattice.costs(options)
    after = kernels.costs_to_end(arcs.sources, arcs.targets, costs, final_costs)
    offsets = np.searchsorted(arcs.sources, np.arange(arcs.num_states + 1)).tolist()
    with np.errstate(invalid="ignore"):  # dead ends are infinitely far from the end
        detours = (costs + after[arcs.targets] - after[arcs.sources]).clip(min=0).tolist()
        endings = (final_costs - after).clip(min=0).tolist()
    targets, words, end = arcs.targets.tolist(), arcs.words.tolist(), arcs.num_states
    paths: list[WordPath] = []
    waiting: list[tuple[float, int, tuple[int, ...]]] = [(0.0, 0, ())]
    seen: set[tuple[int, tuple[int, ...]]] = set()
    while waiting and len(paths) < count and len(seen) < _MOST_STEPS:
        cost, negated, spoken = heapq.heappop(waiting)  # of equals, the furthest along
        if (state := -negated, spoken) in seen:
            continue
        seen.add((state, spoken))
        if state == end:
            paths.append((round(cost, 4), spoken))
            continue
        if endings[state] < np.inf:
            heapq.heappush(waiting, (cost + endings[state], -end, spoken))
        for arc in range(offsets[state], offsets[state + 1]):
            if detours[arc] < np.inf:
                longer = (*spoken, words[arc]) if words[arc] else spoken
                heapq.heappush(waiting, (cost + detours[arc], -targets[arc], longer))
    return paths

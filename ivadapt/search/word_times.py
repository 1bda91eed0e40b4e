"""Word times and confidences."""

from collections.abc import Sequence

import numpy as np

from ivadapt.acoustic.alignment import phone_segments
from ivadapt.acoustic.transitions import TransitionModel
from ivadapt.arrays import Ints, among
from ivadapt.search import lattice_kernels as kernels
from ivadapt.search.consensus import Segments, consensus
from ivadapt.search.lattice import SortedLattice
from ivadapt.search.options import SearchOptions
from ivadapt.search.word_spans import PhonePath, SpanFinder
from ivadapt.search.words import TimedWord


class WordTimer:
    """Times words by their phones."""

    def __init__(
        self, transitions: TransitionModel, find_spans: SpanFinder, silence_phones: Sequence[int]
    ) -> None:
        self.transitions = transitions
        self.silence_phones = np.array(silence_phones, np.int32)
        self._find_spans = find_spans

    def timed_words(
        self, lattice: SortedLattice, options: SearchOptions, segments: Segments | None = None
    ) -> list[TimedWord]:
        """The words of `choose_words`, in order and not overlapping, with their posteriors."""
        words, confidences, anchors = consensus(lattice, options, segments)
        arcs = lattice.arcs
        path, _ = kernels.best_path(arcs.sources, arcs.targets, *lattice.costs(options))
        labels, edges = self._time_path(lattice, path)
        if not np.array_equal(arcs.words[labels], words):
            edges = self._time_anchors(lattice, options, anchors)
        firsts, ends = _apart(edges, lattice.num_frames)
        columns = (words, firsts, ends - firsts, confidences)
        return [TimedWord(*row) for row in zip(*(c.tolist() for c in columns), strict=True)]

    def _time_path(self, lattice: SortedLattice, path: Ints) -> tuple[Ints, Ints]:
        """A path's word arcs, and int[words, 2]: each one's first frame and the frame after it."""
        arcs = lattice.arcs
        ids, labels = arcs.transition_ids[path], path[arcs.words[path] != 0]
        phones, starts, _ = phone_segments(self.transitions, ids[ids != 0])
        labelled = np.searchsorted(starts, lattice.state_frames[arcs.sources[labels]], "right") - 1
        silent = among(phones, self.silence_phones)
        spans = self._find_spans(PhonePath(phones, silent, arcs.words[labels], labelled))
        return labels, np.append(starts, lattice.num_frames)[np.column_stack(spans)]

    def _time_anchors(self, lattice: SortedLattice, options: SearchOptions, anchors: Ints) -> Ints:
        """Time word arcs that may share no path, by paths that are paid to take several each."""
        arcs, (costs, final_costs) = lattice.arcs, lattice.costs(options)
        before, after = kernels.best_costs(arcs.sources, arcs.targets, costs, final_costs)
        detours = before[arcs.sources[anchors]] + costs[anchors] + after[arcs.targets[anchors]]
        detours -= after[0]
        edges, waiting = np.zeros((len(anchors), 2), np.int64), np.ones(len(anchors), bool)
        while waiting.any():
            paid = costs.copy()
            paid[anchors[waiting]] -= detours[waiting] + 0.1
            path, _ = kernels.best_path(arcs.sources, arcs.targets, paid, final_costs)
            labels, times = self._time_path(lattice, path)
            found = waiting & np.isin(anchors, labels)
            edges[found] = times[np.searchsorted(labels, anchors[found])]
            waiting &= ~found
        return edges


def _apart(edges: Ints, num_frames: int) -> tuple[Ints, Ints]:
    """Split any overlap between neighbours evenly, and give each word a frame if there is one."""
    firsts, ends = edges.T.copy()
    middles = (firsts[1:] + ends[:-1]) // 2
    firsts[1:], ends[:-1] = np.maximum(firsts[1:], middles), np.minimum(ends[:-1], middles)
    steps = np.arange(len(firsts))
    latest = num_frames - len(firsts)
    firsts = (np.minimum(np.maximum.accumulate(firsts - steps), latest) + steps).clip(min=0)
    return firsts, np.minimum(np.maximum(ends, firsts + 1), np.append(firsts[1:], num_frames))

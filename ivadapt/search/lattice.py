"""State-level lattices: best paths, pruning, rescoring and posteriors."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ivadapt.acoustic.likelihoods import Scores
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import UtteranceError
from ivadapt.io.kaldi.lattice import Lattice
from ivadapt.io.kaldi.posterior import Posterior
from ivadapt.search import lattice_kernels as kernels
from ivadapt.search.lattice_kernels import group_by, topological_order
from ivadapt.search.options import SearchOptions

_SMALLEST_POSTERIOR = 0.01


class Path(NamedTuple):
    """Word ids, a transition-id for each frame, and the scaled cost."""

    words: Ints
    alignment: Ints
    cost: float


class Pairs(NamedTuple):
    """The distinct (frame, pdf) pairs of a lattice, by frame; `of_arc` is -1 for an epsilon."""

    frames: Ints
    pdfs: Ints
    transition_ids: Ints
    of_arc: Ints


@dataclass(frozen=True, eq=False)
class SortedLattice:
    """A lattice that starts at state 0, whose arcs point forward and are ordered by source.

    `state_frames` counts the frames before each state; `pdfs` maps transition-ids to pdfs.
    """

    arcs: Lattice
    state_frames: Ints
    pdfs: Ints

    @classmethod
    def sort(cls, lattice: Lattice, pdfs: Ints) -> "SortedLattice":
        """Order a lattice whose indices are in range, dropping what the start cannot reach."""
        num_states = len(lattice.finals)
        if lattice.start < 0 or num_states == 0:
            raise UtteranceError("its lattice is empty; decode it again")
        if np.isinf(costs := lattice.graph_costs + lattice.acoustic_costs).any():
            lattice = _subset(lattice, np.arange(num_states), np.flatnonzero(np.isfinite(costs)))
        if lattice.start != 0 or not _is_ordered(lattice):
            lattice = _ordered(lattice)
        frames = np.full(num_states, -1, np.int32)
        frames[lattice.start] = 0
        ids = lattice.transition_ids
        consistent = kernels.count_frames(lattice.sources, lattice.targets, ids, frames)
        if frames.min() < 0:
            reached = frames >= 0
            arcs = np.flatnonzero(reached[lattice.sources])
            lattice, frames = _subset(lattice, np.flatnonzero(reached), arcs), frames[reached]
        final_frames = frames[np.isfinite(lattice.finals[:, 0] + lattice.finals[:, 1])]
        if not consistent or not len(final_frames) or final_frames.min() != frames.max():
            raise UtteranceError("its lattice has no full path, or paths of unequal length")
        return cls(lattice, frames, pdfs)

    @cached_property
    def num_frames(self) -> int:
        return int(self.state_frames.max())

    @cached_property
    def pairs(self) -> Pairs:
        arc_frames = self.state_frames.take(self.arcs.sources)
        frames, ids, of_arc = kernels.distinct_pairs(
            arc_frames, self.num_frames, self.arcs.transition_ids, self.pdfs
        )
        return Pairs(frames, self.pdfs[ids], ids, of_arc)

    @cached_property
    def has_one_sentence(self) -> bool:
        """Whether all paths say the same words, so that no rescoring can change them."""
        arcs, counts = self.arcs, np.full(self.arcs.num_states, -1, np.int32)
        counts[0], said = 0, np.zeros_like(counts)
        agree = kernels.count_words(arcs.sources, arcs.targets, arcs.words, counts, said)
        return agree and not np.ptp(counts[np.isfinite(arcs.finals[:, 0])])

    def costs(self, options: SearchOptions) -> tuple[Floats, Floats]:
        """The scaled cost of each arc, and of ending at each state, in float64."""
        arcs, scale = self.arcs, np.float64(options.acoustic_scale)
        arc_costs = arcs.graph_costs + scale * arcs.acoustic_costs
        if options.word_ins_penalty:
            arc_costs += options.word_ins_penalty * (arcs.words != 0)
        return arc_costs, arcs.finals[:, 0] + scale * arcs.finals[:, 1]

    def best_path(self, options: SearchOptions) -> Path:
        arcs = self.arcs
        chosen, cost = kernels.best_path(arcs.sources, arcs.targets, *self.costs(options))
        words, ids = arcs.words[chosen], arcs.transition_ids[chosen]
        return Path(words[words != 0], ids[ids != 0], cost)

    def pruned(self, options: SearchOptions, beam: float) -> "SortedLattice":
        """Only what lies on a path within `beam` of the best."""
        arcs, (arc_costs, final_costs) = self.arcs, self.costs(options)
        before, after = kernels.best_costs(arcs.sources, arcs.targets, arc_costs, final_costs)
        limit = after[0] + beam + 1e-4
        kept = np.flatnonzero(before[arcs.sources] + arc_costs + after[arcs.targets] <= limit)
        linked = np.zeros(arcs.num_states, bool)
        linked[0] = linked[arcs.sources[kept]] = linked[arcs.targets[kept]] = True
        states = np.flatnonzero(linked)
        return SortedLattice(_subset(arcs, states, kept), self.state_frames[states], self.pdfs)

    def rescored(self, scores: Scores, kept_share: float = 0.0) -> "SortedLattice":
        """The same paths, with acoustic costs from `scores`, and `kept_share` of the old ones."""
        if scores.num_frames != self.num_frames:
            raise UtteranceError(
                f"its lattice has {self.num_frames} frames and its features {scores.num_frames}; "
                "give the features that were decoded"
            )
        pairs = self.pairs
        costs = np.append(-scores.of_pairs(pairs.frames, pairs.pdfs), np.float32(0))
        if not np.isfinite(costs).all():
            raise UtteranceError("its likelihoods are not finite; check its features' range")
        finals = self.arcs.finals.copy()
        finals[np.isfinite(finals[:, 0]), 1] *= kept_share
        costs = costs.take(pairs.of_arc)
        if kept_share:
            costs += np.float32(kept_share) * (self.arcs.acoustic_costs - costs)
        arcs = replace(self.arcs, acoustic_costs=costs, finals=finals)
        rescored = replace(self, arcs=arcs)
        vars(rescored)["pairs"] = pairs
        return rescored

    def posteriors(self, options: SearchOptions, sharpness: float = 1.0) -> Posterior:
        """Each frame's states, by forward-backward over the costs times `sharpness`.

        One transition-id stands for each pdf.
        """
        arcs, pairs = self.arcs, self.pairs
        costs = (sharpness * part for part in self.costs(options))
        of_arcs = kernels.arc_posteriors(arcs.sources, arcs.targets, *costs)
        weights = np.bincount(pairs.of_arc + 1, of_arcs, len(pairs.frames) + 1)[1:]
        kept = weights >= _SMALLEST_POSTERIOR
        frames, ids = pairs.frames[kept].astype("i4"), pairs.transition_ids[kept].astype("i4")
        shares = weights[kept] / np.bincount(frames, weights[kept], self.num_frames)[frames]
        return Posterior(self.num_frames, frames, ids, shares.astype("f4"))


def _is_ordered(lattice: Lattice) -> bool:
    sources = lattice.sources
    return bool((sources < lattice.targets).all() and (sources[:-1] <= sources[1:]).all())


def _ordered(lattice: Lattice) -> Lattice:
    states = topological_order(lattice.num_states, lattice.sources, lattice.targets)
    if len(states) < lattice.num_states:
        raise UtteranceError("its lattice has a cycle; decode it again")
    ranks = np.empty_like(states)
    ranks[states] = np.arange(len(states), dtype=np.int32)
    return _subset(lattice, states, group_by(ranks.take(lattice.sources), len(states))[1])


def _subset(lattice: Lattice, states: Ints, arcs: Ints) -> Lattice:
    """The listed states and arcs, numbered in the order listed."""
    numbers = np.zeros(len(lattice.finals), np.int32)
    numbers[states] = np.arange(len(states), dtype=np.int32)
    arcs = arcs.astype(np.intp)
    return Lattice(
        int(numbers[lattice.start]),
        lattice.finals.take(states, axis=0),
        numbers.take(lattice.sources[arcs]),
        numbers.take(lattice.targets[arcs]),
        lattice.transition_ids[arcs],
        lattice.words[arcs],
        lattice.graph_costs[arcs],
        lattice.acoustic_costs[arcs],
    )

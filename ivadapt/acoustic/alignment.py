"""Transition-ids seen as phones, and noticing those of another model even if they are in range.

Read with the wrong model, they leave a phone before its end or enter one in its middle.
"""

from typing import TYPE_CHECKING

import numpy as np

from ivadapt.acoustic.transitions import TransitionModel
from ivadapt.arrays import Ints
from ivadapt.errors import IvadaptError
from ivadapt.io.kaldi.fst import Fst

if TYPE_CHECKING:
    from ivadapt.acoustic.model import AcousticModel
    from ivadapt.acoustic.tree import ContextTree

_STATES_CHECKED = 20_000  # another model's graph shows itself within a few
_FALSE_LOOP_SHARE = 0.01  # a word of one HMM state may follow itself


def phone_segments(transitions: TransitionModel, alignment: Ints) -> tuple[Ints, Ints, Ints]:
    """Each phone's id, first frame and number of frames. The last phone may be unfinished."""
    if len(alignment) == 0:
        return np.zeros(0, np.int32), np.zeros(0, np.int64), np.zeros(0, np.int64)
    if not 1 <= alignment.min() <= alignment.max() <= transitions.num_ids:
        raise IvadaptError(
            f"an alignment holds transition-ids {alignment.min()} to {alignment.max()}, but the "
            f"model has 1 to {transitions.num_ids}; align with this model"
        )
    loops = transitions.is_self_loop[alignment]
    states = transitions.tuple_indices[alignment]
    # Kaldi usually puts a state's self-loops after the transition that leaves it, but the
    # model does not record this, so the alignment must show it.
    if not loops[0] and (states[1:] == states[:-1])[loops[1:]].all():
        moves = np.flatnonzero(~loops)
        later_starts = moves[1:][transitions.is_phone_final[alignment[moves[:-1]]]]
    else:
        later_starts = np.flatnonzero(transitions.is_phone_final[alignment[:-1]]) + 1
    edges = np.concatenate([[0], later_starts, [len(alignment)]])
    return transitions.phones[alignment[edges[:-1]]], edges[:-1], np.diff(edges)


def phone_windows(phones: Ints, width: int, center: int) -> Ints:
    """int32[n, width]: each phone with its neighbours, and 0 beyond the ends."""
    padded = np.zeros(len(phones) + width - 1, np.int32)
    padded[center : center + len(phones)] = phones
    return padded.take(np.add.outer(np.arange(len(phones)), np.arange(width)))


def convert_alignment(
    alignment: Ints,
    old_transitions: TransitionModel,
    new_transitions: TransitionModel,
    new_tree: "ContextTree",
) -> Ints:
    """The same path through the same HMMs, in the transition-ids of another tree."""
    if old_transitions.topology != new_transitions.topology:
        raise IvadaptError(
            "the two models differ in phones or topology, so an alignment cannot be carried "
            "over; train both with one lang directory"
        )
    phones, _, lengths = phone_segments(old_transitions, alignment)
    windows = phone_windows(phones, new_tree.width, new_tree.center)
    first_ids = new_transitions.first_ids(new_tree, windows)
    segments = np.repeat(np.arange(len(phones)), lengths)
    states = old_transitions.hmm_states[alignment]
    return first_ids[segments, states] + old_transitions.arc_indices[alignment]


def _may_follow(transitions: TransitionModel, before: Ints, after: Ints) -> bool:
    """For pairs of successive transitions, none of them a self-loop."""
    same_phone = transitions.phones[before] == transitions.phones[after]
    begins = transitions.hmm_states[after] == 0
    return bool(np.where(transitions.is_phone_final[before], begins, same_phone).all())


def follows_hmms(transitions: TransitionModel, alignment: Ints) -> bool:
    """Whether an alignment, whose ids are in range, could be a path through these HMMs."""
    moves = alignment[~transitions.is_self_loop[alignment]]
    return _may_follow(transitions, moves[:-1], moves[1:])


def check_alignment(model: "AcousticModel", alignment: Ints, source: str) -> None:
    model.check_transition_ids(alignment, source)
    if not follows_hmms(model.transitions, alignment):
        raise _mismatch(model, source)


def check_graph(model: "AcousticModel", graph: Fst, source: str) -> None:
    """The one check that a graph, whose states are in range, was built for this model."""
    model.check_transition_ids(graph.ilabels, source, lowest=0)
    offsets, transitions = graph.offsets[: _STATES_CHECKED + 1], model.transitions
    ids, targets = graph.ilabels[: offsets[-1]], graph.targets[: offsets[-1]]
    sources = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    moves = np.flatnonzero((ids > 0) & ~transitions.is_self_loop[ids])
    leaving = np.zeros(graph.num_states, ids.dtype)  # one move out of each state
    leaving[sources[moves]] = ids[moves]
    before, after = ids[moves], leaving[targets[moves]]
    false_loops = np.count_nonzero(sources[moves] == targets[moves])
    if false_loops > _FALSE_LOOP_SHARE * np.count_nonzero(sources == targets) or not _may_follow(
        transitions, before[after > 0], after[after > 0]
    ):
        raise _mismatch(model, source)


def _mismatch(model: "AcousticModel", source: str) -> IvadaptError:
    return IvadaptError(
        f"{source} belongs to another model: its transition-ids do not follow the HMMs of "
        f"{model.name}, which has {model.transitions.num_ids}; make it again with this model"
    )

"""Alignments, one transition-id a frame, seen as phones."""

from typing import TYPE_CHECKING

import numpy as np

from ivadapt.acoustic.transitions import TransitionModel
from ivadapt.arrays import Ints
from ivadapt.errors import IvadaptError

if TYPE_CHECKING:
    from ivadapt.acoustic.tree import ContextTree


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

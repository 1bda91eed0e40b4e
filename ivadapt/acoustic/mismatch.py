"""Noticing transition-ids of another model, even where they are all in range.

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

_STATES_CHECKED = 20_000  # another model's graph shows itself within a few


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
    model.check_transition_ids(graph.ilabels, source, lowest=0)
    offsets = graph.offsets[: _STATES_CHECKED + 1]
    ids, targets = graph.ilabels[: offsets[-1]], graph.targets[: offsets[-1]]
    sources = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    moves = np.flatnonzero((ids > 0) & ~model.transitions.is_self_loop[ids])
    leaving = np.zeros(graph.num_states, ids.dtype)  # one move out of each state
    leaving[sources[moves]] = ids[moves]
    before, after = ids[moves], leaving[targets[moves]]
    if not _may_follow(model.transitions, before[after > 0], after[after > 0]):
        raise _mismatch(model, source)


def _mismatch(model: "AcousticModel", source: str) -> IvadaptError:
    return IvadaptError(
        f"{source} belongs to another model: its transition-ids do not follow the HMMs of "
        f"{model.name}, which has {model.transitions.num_ids}; make it again with this model"
    )

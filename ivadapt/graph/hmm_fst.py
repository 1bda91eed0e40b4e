"""H, the transducer from transition-ids to phones in context, and its self-loops."""

from collections.abc import Sequence

import numpy as np

from ivadapt.acoustic.transitions import TransitionModel
from ivadapt.acoustic.tree import ContextTree
from ivadapt.arrays import Ints
from ivadapt.graph.operations import expand_ranges, sort_by_output
from ivadapt.io.kaldi.fst import Fst

_MAX_COPIED_ARCS = 2


def hmm_fst(
    contexts: Sequence[Sequence[int]],
    tree: ContextTree,
    transitions: TransitionModel,
    transition_scale: float,
) -> Fst:
    """H without self-loops. Output label n is `contexts[n]`, in Kaldi's terms: empty for epsilon,
    one number below 1 for a disambiguation symbol, or else a window of phones.

    A disambiguation symbol passes through, with an input label above every transition-id.
    """
    marks = np.array(
        [n for n, window in enumerate(contexts) if len(window) == 1 and window[0] <= 0], int
    )
    labels = np.setdiff1d(np.arange(1, len(contexts)), marks)
    windows = np.array([contexts[label] for label in labels], np.int32).reshape(-1, tree.width)
    first_ids = transitions.first_ids(tree, windows)
    # Every HMM leaves from and returns to state 0, the hub. It has its own copy of its first
    # state too, since a topology may come back to that.
    own_states = 1 + np.arange(first_ids.size).reshape(first_ids.shape)
    hub = np.zeros(len(labels), np.int64)
    parts = [np.broadcast_arrays(0, transitions.num_ids + 1 + np.arange(len(marks)), marks, 0)]
    topology = transitions.topology
    entries = np.array([topology.entry_of[phone] for phone in windows[:, tree.center].tolist()])
    for entry, hmm in enumerate(topology.entries):
        rows = np.flatnonzero(entries == entry)
        for source, state in enumerate(hmm if len(rows) else ()):
            for index, (destination, _) in enumerate(state.arcs):
                if destination == source:
                    continue
                ids = first_ids[rows, source] + index
                targets = own_states[rows, destination] if hmm[destination].arcs else hub[rows]
                parts.append(np.broadcast_arrays(own_states[rows, source], ids, 0, targets))
                if source == 0:
                    parts.append(np.broadcast_arrays(0, ids, labels[rows], targets))
    sources, ilabels, olabels, targets = np.concatenate(parts, axis=1).astype(np.int32)
    costs = np.pad(transitions.costs(transition_scale, 0.0), (0, len(marks)))
    finals = np.full(first_ids.size + 1, np.inf, np.float32)
    finals[0] = 0.0
    return sort_by_output(
        Fst.from_arcs(0, finals, sources, ilabels, olabels, costs[ilabels], targets)
    )


def add_self_loops(fst: Fst, transitions: TransitionModel, self_loop_scale: float) -> Fst:
    """Put each HMM state's self-loop on the graph state that its leaving transitions enter.

    A graph state that needs several different self-loops is split. The parts repeat its arcs if
    those are few, and otherwise reach them through an epsilon arc.
    """
    costs = transitions.costs(0.0, self_loop_scale)
    # A new state is an old one with a self-loop; the loop 0 is none.
    span = transitions.num_ids + 1
    arrivals = fst.targets.astype(np.int64) * span + transitions.self_loops[fst.ilabels]
    pairs = np.union1d(arrivals, [fst.start * span])
    degrees = np.diff(fst.offsets)
    is_shared = (np.bincount(pairs // span, minlength=fst.num_states) > 1) & (
        degrees > _MAX_COPIED_ARCS
    )
    pairs = np.union1d(pairs, np.flatnonzero(is_shared) * span)
    originals, loops = np.divmod(pairs, span)
    defers = is_shared[originals] & (loops > 0)

    def state_of(wanted: Ints) -> Ints:
        return np.searchsorted(pairs, wanted)

    owners, arcs = expand_ranges(fst.offsets[originals], np.where(defers, 0, degrees[originals]))
    looping, deferring = np.flatnonzero(loops), np.flatnonzero(defers)
    nothing = np.zeros_like(deferring)
    sources, ilabels, olabels, targets = (
        np.concatenate(column, dtype=np.int32)
        for column in (
            (looping, owners, deferring),
            (loops[looping], fst.ilabels[arcs], nothing),
            (np.zeros_like(looping), fst.olabels[arcs], nothing),
            (looping, state_of(arrivals)[arcs], state_of(originals[deferring] * span)),
        )
    )
    weights = costs[ilabels]
    weights[len(looping) : len(looping) + len(arcs)] += fst.weights[arcs]
    finals = np.where(defers, np.float32(np.inf), fst.finals[originals])
    start = int(state_of(np.array(fst.start * span)))
    return Fst.from_arcs(start, finals, sources, ilabels, olabels, weights, targets)

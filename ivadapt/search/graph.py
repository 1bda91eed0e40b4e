"""A decoding graph, laid out for the search."""

from typing import Any, NamedTuple

import numpy as np

from ivadapt.acoustic.model import AcousticModel
from ivadapt.arrays import Bools, Floats, Ints
from ivadapt.errors import IvadaptError
from ivadapt.io.kaldi.fst import Fst
from ivadapt.search.ordering import topological_order

# One record an arc, so that following an arc touches one cache line.
_ARC = np.dtype([("state", np.uint32), ("pdf", np.uint32), ("cost", np.float32)])


class ArcTable(NamedTuple):
    """Arcs grouped by one of their ends; `state` is the other end, `ids` index the FST's arcs."""

    offsets: Ints
    arcs: Any
    ids: Ints


class SearchGraph(NamedTuple):
    """HCLG with emitting and epsilon arcs apart, each listed by source and by target."""

    start: int
    finals: Floats
    emitting: ArcTable
    epsilon: ArcTable
    emitting_in: ArcTable
    epsilon_in: ArcTable


def lay_out(fst: Fst, model: AcousticModel, word_penalty: float, name: str) -> SearchGraph:
    """Check the graph `name` against the model, and index it for the kernels."""
    check_graph(fst, name)
    model.check_transition_ids(fst.ilabels, name, lowest=0)
    _check_same_model(fst, model, name)
    sources, emits = fst.sources, fst.ilabels != 0
    order = topological_order(fst.num_states, sources[~emits], fst.targets[~emits])
    if len(order) < fst.num_states:
        raise IvadaptError(
            f"{name}: the graph has a cycle that consumes no frame; look for an empty "
            "pronunciation or an epsilon loop in the grammar, and build it again"
        )
    pdfs = np.where(emits, model.transitions.pdfs[fst.ilabels], 0)
    costs = fst.weights + np.float32(word_penalty) * (fst.olabels != 0)

    def table(chosen: Bools, near: Ints, far: Ints) -> ArcTable:
        ids = np.flatnonzero(chosen)
        ids = ids[np.argsort(near[ids], kind="stable")]
        arcs = np.empty(len(ids), _ARC)
        arcs["state"], arcs["pdf"], arcs["cost"] = far[ids], pdfs[ids], costs[ids]
        offsets = np.zeros(fst.num_states + 1, np.uint32)
        offsets[1:] = np.cumsum(np.bincount(near[ids], minlength=fst.num_states))
        return ArcTable(offsets, arcs, ids.astype(np.int32))

    return SearchGraph(
        int(fst.start),
        np.array(fst.finals, np.float32),
        table(emits, sources, fst.targets),
        table(~emits, sources, fst.targets),
        table(emits, fst.targets, sources),
        table(~emits, fst.targets, sources),
    )


def check_graph(fst: Fst, name: str) -> None:
    """Refuse a graph that would send a kernel outside its arrays."""
    if fst.start < 0 or not len(fst.targets):
        raise IvadaptError(f"{name}: the graph is empty; build it again with `ivadapt make-graph`")
    if not 0 <= fst.targets.min() <= max(fst.targets.max(), fst.start) < fst.num_states:
        raise IvadaptError(
            f"{name}: it refers to states beyond its {fst.num_states}; build it again"
        )


def _check_same_model(fst: Fst, model: AcousticModel, name: str) -> None:
    """Catch a graph of another model, whose ids are in range but mean other transitions.

    Its loops would not be self-loops, or its phones would change before they end.
    """
    transitions, emitting = model.transitions, np.flatnonzero(fst.ilabels)
    labels, sources, targets = fst.ilabels[emitting], fst.sources[emitting], fst.targets[emitting]
    loops, phones = transitions.is_self_loop[labels], transitions.phones[labels]
    next_phones = np.zeros(fst.num_states, phones.dtype)
    next_phones[sources[~loops]] = phones[~loops]
    within = ~loops & ~transitions.is_phone_final[labels] & (next_phones[targets] != 0)
    agreements = loops[sources == targets], (phones == next_phones[targets])[within]
    if any(len(agree) and agree.mean() < 0.99 for agree in agreements):
        raise IvadaptError(
            f"{name} (transition-ids up to {fst.ilabels.max()}) was built for another model than "
            f"{model.name} ({model.transitions.num_ids}); build it again with `ivadapt make-graph`"
        )

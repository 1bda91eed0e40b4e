"""A decoding graph, laid out for the search."""

from typing import Any, NamedTuple

import numpy as np

from ivadapt.acoustic.model import AcousticModel
from ivadapt.arrays import Bools, Floats, Ints
from ivadapt.errors import IvadaptError
from ivadapt.io.fst import Fst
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
    if fst.start < 0 or not len(fst.targets):
        raise IvadaptError(f"{name}: the graph is empty; build it again with `ivadapt make-graph`")
    model.check_transition_ids(fst.ilabels, name, lowest=0)
    _check_self_loops(fst, model, name)
    sources, emits = fst.sources, fst.ilabels != 0
    if len(topological_order(fst.num_states, sources[~emits], fst.targets[~emits])) < len(
        fst.finals
    ):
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


def _check_self_loops(fst: Fst, model: AcousticModel, name: str) -> None:
    """Catch a graph of another model, whose ids are in range but mean other transitions."""
    labels = fst.ilabels[(fst.sources == fst.targets) & (fst.ilabels != 0)]
    if len(labels) and model.transitions.is_self_loop[labels].mean() < 0.99:
        raise IvadaptError(
            f"{name} (transition-ids up to {fst.ilabels.max()}) was built for another model than "
            f"{model.name} ({model.transitions.num_ids}); build it again with `ivadapt make-graph`"
        )

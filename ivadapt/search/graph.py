"""A decoding graph, laid out for the search."""

from typing import Any, NamedTuple

import numpy as np

from ivadapt.acoustic.alignment import check_graph
from ivadapt.acoustic.model import AcousticModel
from ivadapt.arrays import Bools, Floats, Ints
from ivadapt.errors import IvadaptError
from ivadapt.io.kaldi.fst import Fst
from ivadapt.jit import kernel
from ivadapt.search.lattice_kernels import topological_order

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
    check_states(fst, name)
    check_graph(model, fst, name)
    sources, emits = fst.sources, fst.ilabels != 0
    order = topological_order(fst.num_states, sources[~emits], fst.targets[~emits])
    if len(order) < fst.num_states:
        raise IvadaptError(
            f"{name}: the graph has a cycle that consumes no frame; look for an empty "
            "pronunciation or an epsilon loop in the grammar, and build it again"
        )
    costs = fst.weights + np.float32(word_penalty) * (fst.olabels != 0)

    def table(chosen: Bools, near: Ints, far: Ints) -> ArcTable:
        count, offsets = np.count_nonzero(chosen), np.zeros(fst.num_states + 2, np.uint32)
        arcs, ids = np.empty(count, _ARC), np.empty(count, np.int32)
        _group(chosen, near, far, fst.ilabels, model.transitions.pdfs, costs, offsets, arcs, ids)
        return ArcTable(offsets[:-1], arcs, ids)

    return SearchGraph(
        int(fst.start),
        np.array(fst.finals, np.float32),
        table(emits, sources, fst.targets),
        table(~emits, sources, fst.targets),
        table(emits, fst.targets, sources),
        table(~emits, fst.targets, sources),
    )


@kernel
def _group(
    chosen: Bools,
    near: Ints,
    far: Ints,
    labels: Ints,
    pdfs: Ints,
    costs: Floats,
    offsets: Ints,
    arcs: Any,
    ids: Ints,
) -> None:
    """A counting sort of the chosen arcs [A] by their `near` end, with no array on the side."""
    for arc in range(len(near)):
        offsets[near[arc] + 2] += chosen[arc]
    for state in range(2, len(offsets)):
        offsets[state] += offsets[state - 1]
    for arc in range(len(near)):
        if chosen[arc]:
            place = offsets[near[arc] + 1]
            offsets[near[arc] + 1] += 1
            record, ids[place] = arcs[place], arc
            record.state, record.pdf, record.cost = far[arc], pdfs[labels[arc]], costs[arc]


def check_states(fst: Fst, name: str) -> None:
    """Refuse a graph that would send a kernel outside its arrays."""
    if fst.start < 0 or not len(fst.targets):
        raise IvadaptError(f"{name}: the graph is empty; build it again with `ivadapt make-graph`")
    if not 0 <= fst.targets.min() <= max(fst.targets.max(), fst.start) < fst.num_states:
        raise IvadaptError(
            f"{name}: it refers to states beyond its {fst.num_states}; build it again"
        )

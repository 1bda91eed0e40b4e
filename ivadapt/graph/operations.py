"""Small operations on FSTs held as arrays."""

from collections.abc import Sequence

import numpy as np

from ivadapt.arrays import Floats, Ints
from ivadapt.io.kaldi.fst import Fst

_MAX_ROUNDS = 20


def from_rows(start: int, finals: Floats, arcs: Sequence[tuple[int, int, int, float, int]]) -> Fst:
    """An FST from rows of (source, input, output, cost, target)."""
    columns = np.array(arcs, np.float64).reshape(-1, 5).T
    sources, ilabels, olabels, _, targets = columns.astype(np.int32)
    return Fst.from_arcs(
        start, finals, sources, ilabels, olabels, columns[3].astype(np.float32), targets
    )


def sort_by_output(fst: Fst) -> Fst:
    """Order each state's arcs by output label."""
    order = np.lexsort((fst.olabels, fst.sources))
    arcs = fst.ilabels[order], fst.olabels[order], fst.weights[order], fst.targets[order]
    return Fst(fst.start, fst.finals, fst.offsets, *arcs)


def expand_ranges(starts: Ints, lengths: Ints) -> tuple[Ints, Ints]:
    """All members of the given ranges, end to end: (index of the range, member)."""
    owners = np.repeat(np.arange(len(starts)), lengths)
    return owners, np.arange(len(owners)) + (starts - np.cumsum(lengths) + lengths)[owners]


def push_evenly(fst: Fst) -> Fst:
    """Move weight along paths until every state's arcs and final weight have the same total
    probability, so that partial paths compete fairly in a beam. Whole paths keep their costs.

    This is Kaldi's `fstpushspecial`: the potentials are the top eigenvector of the transition
    matrix, in which ending leads back to the start.
    """
    sources = fst.sources
    probabilities = np.exp(-fst.weights.astype(np.float64))
    endings = np.exp(-fst.finals.astype(np.float64))
    potentials = np.ones(fst.num_states)
    for _ in range(200):
        totals = np.bincount(sources, probabilities * potentials[fst.targets], fst.num_states)
        totals += endings * potentials[fst.start]
        if np.ptp(totals / potentials) < 1e-3:
            break
        potentials = totals + 0.1 * potentials  # the shift stops a periodic graph oscillating
        potentials = np.maximum(potentials / potentials.max(), 1e-100)
    costs = -np.log(potentials)
    weights = (fst.weights + costs[fst.targets] - costs[sources]).astype(np.float32)
    finals = (fst.finals + costs[fst.start] - costs).astype(np.float32)
    return Fst(fst.start, finals, fst.offsets, fst.ilabels, fst.olabels, weights, fst.targets)


def drop_dead_ends(fst: Fst) -> Fst:
    """Remove the states that nothing enters or that lead nowhere, until none is left."""
    sources, alive = fst.sources, np.ones(fst.num_states, bool)
    while True:
        kept = alive[sources] & alive[fst.targets]
        entered = np.bincount(fst.targets[kept], minlength=fst.num_states) > 0
        leads_on = (np.bincount(sources[kept], minlength=fst.num_states) > 0) | np.isfinite(
            fst.finals
        )
        useful = entered & leads_on
        useful[fst.start] = True
        if (useful == alive).all():
            break
        alive = useful
    numbers = np.cumsum(alive, dtype=np.int32) - 1
    labels = fst.ilabels[kept], fst.olabels[kept], fst.weights[kept]
    start = int(numbers[fst.start])
    return Fst.from_arcs(
        start, fst.finals[alive], numbers[sources[kept]], *labels, numbers[fst.targets[kept]]
    )


def remove_local_epsilons(fst: Fst) -> Fst:
    """Remove epsilons wherever that adds no arc: at states with one way out, or one way in."""
    for _ in range(_MAX_ROUNDS):
        size = len(fst.targets)
        fst = _join_at_single_entries(_join_at_single_exits(fst))
        if len(fst.targets) == size:
            break
    return fst


def _join_at_single_exits(fst: Fst) -> Fst:
    single = (np.diff(fst.offsets) == 1) & np.isinf(fst.finals)
    firsts = np.flatnonzero(single[fst.targets])
    return _join(fst, firsts, fst.offsets[fst.targets[firsts]], replaced=firsts)


def _join_at_single_entries(fst: Fst) -> Fst:
    single = np.bincount(fst.targets, minlength=fst.num_states) == 1
    single[fst.start] = False
    entries = np.zeros(fst.num_states, np.int64)
    entries[fst.targets] = np.arange(len(fst.targets))
    seconds = np.flatnonzero(single[fst.sources])
    return _join(fst, entries[fst.sources[seconds]], seconds, replaced=seconds)


def _join(fst: Fst, firsts: Ints, seconds: Ints, replaced: Ints) -> Fst:
    """Put one arc for two in a row in place of `replaced`, where their labels fit on one."""
    fits = np.minimum(fst.ilabels[firsts], fst.ilabels[seconds]) == 0
    fits &= np.minimum(fst.olabels[firsts], fst.olabels[seconds]) == 0
    firsts, seconds, replaced = firsts[fits], seconds[fits], replaced[fits]
    sources, targets = fst.sources.copy(), fst.targets.copy()
    sources[replaced], targets[replaced] = sources[firsts], targets[seconds]
    ilabels, olabels, weights = fst.ilabels.copy(), fst.olabels.copy(), fst.weights.copy()
    for column in (ilabels, olabels, weights):
        column[replaced] = column[firsts] + column[seconds]
    return drop_dead_ends(
        Fst.from_arcs(fst.start, fst.finals, sources, ilabels, olabels, weights, targets)
    )

"""The graph of one transcript, for forced alignment.

It is built in three steps, none of which needs a general composition. The transcript selects a
graph of phones from L; each phone is copied for each pair of neighbours; each copy gets its HMM.
In the first two graphs the phones sit on the nodes, and node 0 is the start, which has none.
"""

import numpy as np
from numpy.typing import NDArray

from ivadapt.acoustic.topology import Topology
from ivadapt.acoustic.transitions import TransitionModel
from ivadapt.acoustic.tree import ContextTree
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.graph.lang import Lang
from ivadapt.graph.operations import from_rows, sort_by_output
from ivadapt.io.kaldi.fst import Fst
from ivadapt.jit import kernel

# Link offsets by node, each link's target and cost, and each node's final cost.
Links = tuple[Ints, Ints, Floats, Floats]
_Labels = NDArray[np.int32]

_SOURCE, _ARC, _DESTINATION = range(3)


class TrainingGraphCompiler:
    """Compiles transcripts with every pronunciation, optional silence and cross-word context."""

    def __init__(self, lang: Lang, tree: ContextTree, transitions: TransitionModel) -> None:
        transitions.topology.check_phones(lang.topology.phones, str(lang.directory))
        self._has_left, self._has_right = tree.center > 0, tree.center < tree.width - 1
        if tree.width > 1 + self._has_left + self._has_right:
            raise IvadaptError(
                f"the tree has a context of {tree.width} phones, but alignment takes at most one "
                "neighbour on each side; use a triphone model"
            )
        self._tree, self._transitions = tree, transitions
        self._lexicon = sort_by_output(lang.read_lexicon_fst())
        _check_epsilons(self._lexicon, lang)
        finals = np.array([np.inf, 0.0], np.float32)
        self._only_silence = from_rows(0, finals, [(0, lang.optional_silence, 0, 0.0, 1)])
        self._move_offsets, self._moves = _list_moves(transitions.topology)

    def compile(self, word_ids: Ints) -> Fst:
        """An epsilon-free graph from transition-ids to words, without transition costs.

        As in Kaldi, a state's self-loop follows the transition that leaves it. An empty
        transcript gives one silence.
        """
        word_ids = np.ascontiguousarray(word_ids, np.int32)
        if word_ids.min(initial=1) < 1:
            raise ValueError("word ids start at 1")
        fst = self._lexicon if len(word_ids) else self._only_silence
        arcs = fst.offsets, fst.ilabels, fst.olabels, fst.weights, fst.targets
        phones, words, links = _select_phones(fst.start, fst.finals, *arcs, word_ids)
        if not np.isfinite(links[3]).any():
            raise UtteranceError("a word of its transcript has no pronunciation in L.fst")
        copies, links = _copy_by_context(phones, links, self._has_left, self._has_right)
        nodes, windows = copies[:, 0], copies[1:, 2 - self._has_left : 3 + self._has_right]
        first_ids = self._transitions.first_ids(self._tree, windows)
        hmms = self._move_offsets, self._moves, self._transitions.self_loops
        return Fst(0, *_insert_hmms(phones[nodes], words[nodes], links, first_ids, *hmms))


def _check_epsilons(lexicon: Fst, lang: Lang) -> None:
    """The walk through L relies on epsilon arcs that carry no word and form no cycle."""
    epsilon = lexicon.ilabels == 0
    sources, targets = lexicon.sources[epsilon], lexicon.targets[epsilon]
    for _ in range(3):
        chained = np.isin(sources, targets)
        sources, targets = sources[chained], targets[chained]
    if len(sources) or lexicon.olabels[epsilon].any():
        raise IvadaptError(
            f"{lang.directory / 'L.fst'}: has a word without phones, or a long chain of epsilon "
            "arcs; make the directory again with `ivadapt prepare-lang`"
        )


def _list_moves(topology: Topology) -> tuple[Ints, Ints]:
    """Each phone's arcs other than self-loops, as rows of (source, arc index, destination).

    The destination is -1 where the arc ends the phone. Returns offsets by phone, and the rows.
    """
    counts = np.zeros(topology.phones[-1] + 2, np.int64)
    moves = []
    for phone in topology.phones:
        hmm = topology.entry(phone)
        for source, state in enumerate(hmm):
            for index, (destination, _) in enumerate(state.arcs):
                if destination != source:
                    moves.append((source, index, destination if hmm[destination].arcs else -1))
                    counts[phone + 1] += 1
    return np.cumsum(counts), np.array(moves, np.int64)


# In these kernels `[0][:0]` is an empty list whose type numba can tell; `+ 0` widens to int64.
@kernel
def _select_phones(
    start: int,
    finals: Floats,
    offsets: Ints,
    ilabels: Ints,
    olabels: Ints,
    weights: Floats,
    targets: Ints,
    word_ids: Ints,
) -> tuple[Ints, Ints, Links]:
    """Each node's phone and word, and the links. A node is an arc of L and a count of words."""
    node_arcs, node_places, earlier = [-1], [0], [0]
    latest = np.zeros(len(word_ids) + 1, np.int64)  # with `earlier`, a list of each place's nodes
    link_offsets, link_targets, link_costs, node_finals = [0], [0][:0], [0.0][:0], [0.0][:0]
    node = 0
    while node < len(node_arcs):
        place, final = node_places[node], np.inf
        pending = [(targets[node_arcs[node]] + 0 if node else start + 0, 0.0)]
        while pending:
            state, cost = pending.pop()
            if place == len(word_ids):
                final = min(final, cost + finals[state])
            for reached in range(place, min(place + 1, len(word_ids)) + 1):
                word = word_ids[place] if reached > place else 0
                arc, end = offsets[state], offsets[state + 1]
                high = end
                while arc < high:
                    middle = (arc + high) // 2
                    arc, high = (middle + 1, high) if olabels[middle] < word else (arc, middle)
                while arc < end and olabels[arc] == word:
                    if ilabels[arc] == 0:
                        pending.append((targets[arc] + 0, cost + weights[arc]))
                    else:
                        target = latest[reached]
                        while target and node_arcs[target] != arc:
                            target = earlier[target]
                        if not target:
                            earlier.append(latest[reached])
                            target = latest[reached] = len(node_arcs)
                            node_arcs.append(arc)
                            node_places.append(reached)
                        link_targets.append(target)
                        link_costs.append(cost + weights[arc])
                    arc += 1
        link_offsets.append(len(link_targets))
        node_finals.append(final)
        node += 1
    phones, words = np.zeros(node, np.int64), np.zeros(node, np.int64)
    for index in range(1, node):
        phones[index], words[index] = ilabels[node_arcs[index]], olabels[node_arcs[index]]
    links = (
        np.array(link_offsets),
        np.array(link_targets),
        np.array(link_costs),
        np.array(node_finals),
    )
    return phones, words, links


@kernel
def _copy_by_context(
    phones: Ints, links: Links, has_left: bool, has_right: bool
) -> tuple[Ints, Links]:
    """Rows of (original node, left phone, phone, right phone), and the links between them."""
    offsets, targets, costs, finals = links
    copies, earlier = [(0, 0, 0, 0)], [0]
    latest = np.zeros(len(phones), np.int64)  # with `earlier`, a list of each node's copies
    link_offsets, link_targets, link_costs, copy_finals = [0], [0][:0], [0.0][:0], [0.0][:0]
    index = 0
    while index < len(copies):
        node, _, phone, right = copies[index]
        for link in range(offsets[node], offsets[node + 1]):
            successor, first_link = targets[link], len(link_targets)
            if has_right and index and phones[successor] != right:
                continue
            # One more than the successor's links: the last stands for the utterance's end.
            for onward in range(offsets[successor], offsets[successor + 1] + 1):
                at_end = onward == offsets[successor + 1]
                if at_end and finals[successor] == np.inf:
                    continue
                following = phones[targets[onward]] if has_right and not at_end else 0
                wanted = (successor, phone if has_left else 0, phones[successor], following)
                target = latest[successor]
                while target and copies[target] != wanted:
                    target = earlier[target]
                if not target:
                    earlier.append(latest[successor])
                    target = latest[successor] = len(copies)
                    copies.append(wanted)
                if target not in link_targets[first_link:]:
                    link_targets.append(target)
                    link_costs.append(costs[link])
        link_offsets.append(len(link_targets))
        copy_finals.append(finals[node] if right == 0 else np.inf)
        index += 1
    links = (
        np.array(link_offsets),
        np.array(link_targets),
        np.array(link_costs),
        np.array(copy_finals),
    )
    return np.array(copies), links


@kernel
def _insert_hmms(
    phones: Ints,
    words: Ints,
    links: Links,
    first_ids: Ints,
    move_offsets: Ints,
    moves: Ints,
    self_loops: Ints,
) -> tuple[Floats, NDArray[np.int64], _Labels, _Labels, Floats, _Labels]:
    """The arrays of the FST. Its states are the start, and one for each move of each node:
    having made that move, the path may repeat the self-loop of the HMM state that it left.
    """
    link_offsets, link_targets, link_costs, node_finals = links
    first_states = np.ones(len(phones) + 1, np.int64)
    first_states[0] = 0
    for node in range(1, len(phones)):
        num_moves = move_offsets[phones[node] + 1] - move_offsets[phones[node]]
        first_states[node + 1] = first_states[node] + num_moves
    finals = np.empty(first_states[-1], np.float32)
    offsets = np.zeros(first_states[-1] + 1, np.int64)
    arcs = [(0, 0, 0.0, 0)][:0]

    def add_moves(node: int, hmm_state: int, word: int, cost: float) -> None:
        first = move_offsets[phones[node]]
        for move in range(first, move_offsets[phones[node] + 1]):
            if moves[move, _SOURCE] == hmm_state:
                transition = first_ids[node - 1, hmm_state] + moves[move, _ARC]
                arcs.append((transition, word, cost, first_states[node] + move - first))

    for node in range(len(phones)):
        for state in range(first_states[node], first_states[node + 1]):
            destination = -1
            if node:
                move = move_offsets[phones[node]] + state - first_states[node]
                destination = moves[move, _DESTINATION]
                loop = self_loops[first_ids[node - 1, moves[move, _SOURCE]]]
                if loop:
                    arcs.append((loop + 0, 0, 0.0, state))
            if destination >= 0:
                add_moves(node, destination, 0, 0.0)
            else:
                for link in range(link_offsets[node], link_offsets[node + 1]):
                    add_moves(link_targets[link], 0, words[link_targets[link]], link_costs[link])
            finals[state] = node_finals[node] if destination < 0 else np.inf
            offsets[state + 1] = len(arcs)
    ilabels, olabels = np.empty(len(arcs), np.int32), np.empty(len(arcs), np.int32)
    weights, targets = np.empty(len(arcs), np.float32), np.empty(len(arcs), np.int32)
    for arc in range(len(arcs)):
        ilabels[arc], olabels[arc], weights[arc], targets[arc] = arcs[arc]
    return finals, offsets, ilabels, olabels, weights, targets

"""Kaldi's transition model: what each transition-id means, and its probability."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ivadapt.acoustic.topology import Topology
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError
from ivadapt.io.kaldi.objects import ObjectReader, ObjectWriter

if TYPE_CHECKING:  # the tree loads numba, which reading a model does not need
    from ivadapt.acoustic.tree import ContextTree

MAX_PDFS = 1 << 20
MAX_CONTEXTS = 1 << 20
MIN_STATE_COUNT = 5.0
PROBABILITY_FLOOR = 0.01


class TransitionModel:
    """Immutable. `tuples` has a sorted row (phone, HMM state, forward pdf, self-loop pdf) for
    each transition-state, which owns one transition-id for each arc of its HMM state.

    The other arrays are indexed by transition-id; element 0 stands for epsilon and is unused.
    """

    def __init__(self, topology: Topology, tuples: Ints, log_probs: Floats | None = None) -> None:
        self.topology = topology
        self.tuples = np.asarray(tuples, np.int32)
        rows = [(0, 0, 0, 0, 0, False, False)]
        probabilities = [1.0]
        for index, (phone, state, forward_pdf, loop_pdf) in enumerate(self.tuples.tolist()):
            hmm = topology.entry(phone)
            for arc, (target, probability) in enumerate(hmm[state].arcs):
                pdf = loop_pdf if target == state else forward_pdf
                rows.append(
                    (index, arc, pdf, phone, state, target == state, target == len(hmm) - 1)
                )
                probabilities.append(probability)
        columns = np.array(rows, np.int32).T.copy()
        self.tuple_indices: Ints = columns[0]
        self.arc_indices: Ints = columns[1]
        self.pdfs: Ints = columns[2]
        self.phones: Ints = columns[3]
        self.hmm_states: Ints = columns[4]
        self.is_self_loop = columns[5].astype(bool)
        self.is_phone_final = columns[6].astype(bool)
        self.log_probs: Floats = np.asarray(
            np.log(probabilities) if log_probs is None else log_probs, np.float32
        )
        self.num_ids = len(rows) - 1
        self.num_pdfs = int(self.tuples[:, 2:].max()) + 1

    @classmethod
    def from_tree(cls, tree: "ContextTree", topology: Topology) -> "TransitionModel":
        """Every transition-state that the tree allows, with the topology's probabilities."""
        phones, states = np.nonzero(topology.classes[:, :, 0] >= 0)
        if topology.has_loop_classes:
            rows = [
                _tuples_in_all_contexts(tree, topology, *at)
                for at in zip(phones.tolist(), states.tolist(), strict=True)
            ]
        else:
            pairs = np.column_stack([phones, states])
            rows = [
                np.column_stack([pairs[reached], np.full((reached.sum(), 2), pdf)])
                for pdf, reached in tree.possible_pdfs(phones, topology.classes[phones, states, 0])
            ]
        return cls(topology, np.unique(np.concatenate(rows), axis=0))

    def first_ids(self, tree: "ContextTree", windows: Ints) -> Ints:
        """int32[n, emitting state]: the transition-id of each state's first arc, for the HMM of
        each window's central phone. A state's other arcs follow in order; 0 pads short HMMs.
        """
        phones = windows[:, tree.center]
        classes = self.topology.classes[phones]
        rows, states = np.nonzero(classes[:, :, 0] >= 0)
        forward = loop = tree.lookup(windows[rows], classes[rows, states, 0])
        if self.topology.has_loop_classes:
            loop = tree.lookup(windows[rows], classes[rows, states, 1])
        keys, first_ids = self._sorted_states
        wanted = _pack(phones[rows], states, forward, loop)
        found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        if tree.num_pdfs != self.num_pdfs or (keys[found] != wanted).any():
            raise IvadaptError(
                f"the tree ({tree.num_pdfs} pdfs) does not belong to the model "
                f"({self.num_pdfs} pdfs); take `tree` and `final.mdl` from one directory"
            )
        table = np.zeros(classes.shape[:2], np.int32)
        table[rows, states] = first_ids[found]
        return table

    @cached_property
    def _sorted_states(self) -> tuple[Ints, Ints]:
        return _pack(*self.tuples.T), np.flatnonzero(self.arc_indices[1:] == 0) + 1

    @cached_property
    def self_loops(self) -> Ints:
        """By transition-id: the self-loop of the same transition-state, or 0 if it has none."""
        loops = np.zeros(len(self.tuples), np.int32)
        loops[self.tuple_indices[self.is_self_loop]] = np.flatnonzero(self.is_self_loop)
        by_id = loops[self.tuple_indices]
        by_id[0] = 0
        return by_id

    def costs(self, transition_scale: float, self_loop_scale: float) -> Floats:
        """float32[num_ids + 1]. Staying or leaving is weighed by `self_loop_scale`, and the
        choice among the ways of leaving by `transition_scale`.
        """
        log_probs = self.log_probs.astype(np.float64)
        staying = np.where(self.self_loops > 0, np.exp(log_probs[self.self_loops]), 0.0)
        log_leaving = np.log(np.maximum(1.0 - staying, 1e-10))
        forward = transition_scale * (log_probs - log_leaving) + self_loop_scale * log_leaving
        costs = -np.where(self.is_self_loop, self_loop_scale * log_probs, forward)
        costs[0] = 0.0
        return costs.astype(np.float32)

    def reestimated(self, counts: Floats | Ints) -> "TransitionModel":
        """The maximum-likelihood update from counts[num_ids + 1]; rare states stay as they are."""
        if counts.shape != self.log_probs.shape:
            raise ValueError(f"expected {self.num_ids + 1} counts, found shape {counts.shape}")
        states = self.tuple_indices[1:]
        enough = np.bincount(states, counts[1:])[states] >= MIN_STATE_COUNT
        probabilities = np.where(enough, counts[1:], 1.0).astype(np.float64)
        for _ in range(3):  # flooring spoils the sum, and a few rounds all but restore it
            probabilities /= np.bincount(states, probabilities)[states]
            probabilities = np.maximum(probabilities, PROBABILITY_FLOOR)
        log_probs = self.log_probs.copy()
        log_probs[1:][enough] = np.log(probabilities[enough])
        return TransitionModel(self.topology, self.tuples, log_probs)

    @classmethod
    def read(cls, reader: ObjectReader) -> "TransitionModel":
        reader.expect("<TransitionModel>")
        topology = Topology.read(reader)
        tuples = _read_tuples(reader, topology)
        reader.expect("<LogProbs>")
        log_probs = reader.vector()
        reader.expect("</LogProbs>")
        reader.expect("</TransitionModel>")
        num_ids = sum(len(topology.entry(phone)[state].arcs) for phone, state, _, _ in tuples)
        if len(log_probs) != num_ids + 1:
            raise reader.error(f"has {num_ids} transitions but {len(log_probs) - 1} probabilities")
        if not (np.isfinite(log_probs) & (log_probs < 1e-3)).all():
            raise reader.error("has a transition probability outside (0, 1]")
        return cls(topology, np.array(tuples), log_probs)

    def write(self, writer: ObjectWriter) -> None:
        name, columns = ("Tuples", 4) if self.topology.has_loop_classes else ("Triples", 3)
        writer.token("<TransitionModel>")
        writer.newline()
        self.topology.write(writer)
        writer.token(f"<{name}>")
        for row in [[len(self.tuples)], *self.tuples[:, :columns].tolist()]:
            for value in row:
                writer.int(value)
            writer.newline()
        for token in (f"</{name}>", "<LogProbs>"):
            writer.token(token)
            writer.newline()
        writer.vector(self.log_probs)
        for token in ("</LogProbs>", "</TransitionModel>"):
            writer.token(token)
            writer.newline()


def _pack(phones: Ints, states: Ints, forward_pdfs: Ints, loop_pdfs: Ints) -> Ints:
    """One int64 a tuple, in the tuples' order: 15, 8, 20 and 20 bits, as the limits allow."""
    return ((phones.astype(np.int64) << 8 | states) << 20 | forward_pdfs) << 20 | loop_pdfs


def _read_tuples(reader: ObjectReader, topology: Topology) -> list[tuple[int, int, int, int]]:
    token = reader.token()
    if token not in ("<Triples>", "<Tuples>"):
        raise reader.error(f"expected <Triples> or <Tuples> but found {token!r}")
    tuples: list[tuple[int, int, int, int]] = []
    width = 4 if token == "<Tuples>" else 3
    numbers = reader.ints(reader.int() * width)
    for first in range(0, len(numbers), width):
        phone, state, *pdfs = numbers[first : first + width]
        row = phone, state, pdfs[0], pdfs[-1]
        if phone not in topology.entry_of or not 0 <= state < len(topology.entry(phone)) - 1:
            raise reader.error(f"names state {state} of phone {phone}, which the topology lacks")
        if not 0 <= min(row[2:]) <= max(row[2:]) < MAX_PDFS:
            raise reader.error(f"gives phone {phone} a pdf outside 0 to {MAX_PDFS - 1}")
        if tuples and row <= tuples[-1]:
            raise reader.error(f"its transition-states are out of order at phone {phone}")
        tuples.append(row)
    if not tuples:
        raise reader.error("has no transition-states")
    reader.expect("</" + token[1:])
    return tuples


def _tuples_in_all_contexts(
    tree: "ContextTree", topology: Topology, phone: int, state: int
) -> Ints:
    """A state's two pdfs depend on one context, so their pairs are found by trying each."""
    neighbours = [0, *topology.phones]
    if len(neighbours) ** (tree.width - 1) > MAX_CONTEXTS:
        raise IvadaptError(
            f"a context of {tree.width} phones is too wide for a topology with self-loop "
            "pdf-classes; use <PdfClass> in the topology"
        )
    places = [[phone] if place == tree.center else neighbours for place in range(tree.width)]
    windows = np.stack(np.meshgrid(*places), axis=-1).reshape(-1, tree.width)
    forward, loop = (
        tree.lookup(windows, np.full(len(windows), pdf_class))
        for pdf_class in topology.classes[phone, state]
    )
    pairs = np.unique(forward.astype(np.int64) * MAX_PDFS + loop)
    return np.column_stack(np.broadcast_arrays(phone, state, *np.divmod(pairs, MAX_PDFS)))

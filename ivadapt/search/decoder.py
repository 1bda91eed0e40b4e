"""The beam decoder over HCLG."""

import threading
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ivadapt.acoustic.likelihoods import Scores
from ivadapt.acoustic.model import AcousticModel
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import UtteranceError
from ivadapt.io.kaldi.fst import Fst
from ivadapt.io.kaldi.lattice import Lattice
from ivadapt.search import backward, forward
from ivadapt.search.graph import lay_out
from ivadapt.search.lattice import SortedLattice
from ivadapt.search.options import SearchOptions

# The trellis holds this much at once, which bounds memory on recordings of any length.
WINDOW_FRAMES = 2000
WINDOW_TOKENS = 12_000_000
# The lattice beam narrows on a recording whose windows would together keep more arcs than this.
LATTICE_ARCS = 1_500_000
_FIRST_LINK_ROOM = 1_000_000
_RETRY_WIDENING = 3

PARTIAL = "no path reached the end of the graph, even with a wider beam; its words are partial"


class Decoded(NamedTuple):
    """`complete` is false if no path reached a final state, even with a wider beam."""

    lattice: SortedLattice
    complete: bool


class _Piece(NamedTuple):
    """The links of one window. Nodes are named by their token's number in the whole utterance."""

    node_names: Ints
    sources: NDArray[np.int32]
    targets: NDArray[np.int32]
    arc_ids: Ints
    acoustic_costs: Floats


class _Buffers(threading.local):
    """Memory that a thread keeps between utterances, since fresh pages are slow to touch."""

    def take(self, name: str, size: int) -> Ints:
        """int32[size], uninitialised, and valid until `name` is next taken."""
        buffers: dict[str, Ints] = vars(self)
        if len(buffers.get(name, ())) < size:
            buffers[name] = np.empty(size, np.int32)
        return buffers[name][:size]


_BUFFERS = _Buffers()


class Decoder:
    """A graph bound to a model's transitions. `decode` may be called from several threads."""

    def __init__(
        self, fst: Fst, model: AcousticModel, options: SearchOptions, name: str = "the graph"
    ) -> None:
        self.fst = fst
        self.options = options
        self.pdfs = model.transitions.pdfs
        self.num_pdfs = model.gmm.num_pdfs
        self.graph = lay_out(fst, model, options.word_ins_penalty, name)

    def decode(self, scores: Scores, lattice_beam: float = 0.0) -> Decoded:
        """The paths within `lattice_beam` of the best; with 0, the best path alone."""
        if scores.num_frames == 0:
            raise UtteranceError("it is shorter than one frame")
        for widening in (1, _RETRY_WIDENING):
            search = _Search(self, scores, widening, lattice_beam)
            complete = search.run()
            if complete:
                break
        return Decoded(search.finish(complete), complete)


class _Search:
    """One utterance's pass through the graph, a window at a time."""

    def __init__(self, decoder: Decoder, scores: Scores, widening: int, lattice_beam: float):
        self.decoder, self.graph, self.scores = decoder, decoder.graph, scores
        self.beam = np.float32(decoder.options.beam * widening)
        self.max_active = min(decoder.options.max_active * widening, 2**31)
        self.lattice_beam = self.window_beam = lattice_beam
        num_states = len(self.graph.finals)
        columns = min(scores.num_frames, WINDOW_FRAMES) + 2
        room = min(WINDOW_TOKENS, columns * num_states) + 4 * num_states
        self.trellis = forward.Trellis(
            _BUFFERS.take("states", room).view(np.uint32),
            _BUFFERS.take("costs", room).view(np.float32),
            np.zeros(columns, np.int64),
            np.zeros(columns, np.float32),
            np.zeros(columns, np.float32),
        )
        self.scratch = forward.Scratch.for_graph(self.graph)
        self.acoustic: Floats = np.empty((0, decoder.num_pdfs), np.float32)
        self.column = self.frames_dropped = self.tokens_dropped = 0
        self.pieces: list[_Piece] = []

    def run(self) -> bool:
        """Search forward; say whether a final state was reached at the last frame."""
        forward.begin(self.graph, self.trellis, self.scratch, self.beam)
        while True:
            self._score_window()
            final_column = self.scores.num_frames - self.frames_dropped
            self.column = forward.advance(
                self.graph, self.trellis, self.scratch, self.acoustic, self.column,
                self.beam, self.max_active, final_column,
            )  # fmt: skip
            if self.column == final_column:
                return bool(np.isfinite(self._final_costs()).any())
            used = self.trellis.ends[self.column + 1] + len(self.scratch.best)
            if self.column < len(self.acoustic) and used < len(self.trellis.states):
                return False
            self._drop_older_half()

    def finish(self, complete: bool) -> SortedLattice:
        if self.frames_dropped + self.column < self.scores.num_frames:
            raise UtteranceError("no path through the graph is as long as it; check the grammar")
        tokens = self._last_tokens()
        finals = self._final_costs() if complete else np.zeros(tokens.stop - tokens.start, "f4")
        piece, num_finals = self._trace(self.trellis.costs[tokens] + finals, self.column + 1)
        final_costs = finals[piece.node_names[:num_finals] - self.tokens_dropped - tokens.start]
        lattice = self._join([piece, *self.pieces], final_costs)
        ordered = SortedLattice.sort(lattice, self.decoder.pdfs)
        if self.pieces:
            options = self.decoder.options
            return ordered.pruned(options, self.lattice_beam)
        return ordered

    def _score_window(self) -> None:
        start = self.frames_dropped + len(self.acoustic)
        stop = min(self.frames_dropped + WINDOW_FRAMES, self.scores.num_frames)
        fresh = self.scores.of_frames(start, stop)
        if fresh.shape != (stop - start, self.decoder.num_pdfs):
            raise ValueError(f"scores of shape {fresh.shape} do not fit the model")
        if not np.isfinite(fresh).all():
            raise UtteranceError("its likelihoods are not finite; check its features' range")
        fresh *= np.float32(-self.decoder.options.acoustic_scale)
        self.acoustic = np.concatenate([self.acoustic, fresh]) if len(self.acoustic) else fresh

    def _last_tokens(self) -> slice:
        return slice(*self.trellis.ends[self.column : self.column + 2])

    def _final_costs(self) -> Floats:
        return self.graph.finals[self.trellis.states[self._last_tokens()]]

    def _drop_older_half(self) -> None:
        """Keep the older columns' links that any live token could still use, and free the rest."""
        trellis, tokens = self.trellis, self._last_tokens()
        half = (self.column + 1) // 2
        self.pieces.append(self._trace_older(half))
        first, kept = trellis.ends[half], self.column - half + 1
        for values in (trellis.states, trellis.costs):
            values[: tokens.stop - first] = values[first : tokens.stop]
        for values in (trellis.shifts, trellis.widths):
            values[:kept] = values[half : half + kept]
        trellis.ends[: kept + 1] = trellis.ends[half : half + kept + 1] - first
        self.acoustic = self.acoustic[half:]
        self.column -= half
        self.frames_dropped += half
        self.tokens_dropped += first

    def _trace_older(self, columns: int) -> _Piece:
        """The first columns' links, within their share of the lattice's arcs."""
        tokens = self._last_tokens()
        while True:
            piece, _ = self._trace(np.zeros(tokens.stop - tokens.start, "f4"), columns)
            fits = len(piece.arc_ids) * self.scores.num_frames <= LATTICE_ARCS * columns
            if fits or self.window_beam < 0.1:
                self.window_beam = min(self.lattice_beam, 1.1 * self.window_beam)
                return piece
            self.window_beam *= 0.7

    def _trace(self, last_costs: Floats, columns: int) -> tuple[_Piece, int]:
        """The links that leave the first `columns` columns, and the number of last-column nodes."""
        room, nodes = _FIRST_LINK_ROOM // 4, backward.OUT_OF_ROOM
        slots = np.zeros((2, len(self.graph.finals)), np.int32)
        while nodes == backward.OUT_OF_ROOM:
            room *= 4
            block = _BUFFERS.take("links", 6 * room).reshape(6, room)
            links = backward.Links(block[0], block[1].view(np.float32), *block[2:])
            nodes, num_finals, used = backward.trace(
                self.graph, self.trellis, self.acoustic, self.column,
                last_costs - last_costs.min(), np.float32(self.window_beam), links, *slots,
            )  # fmt: skip
        tokens = links.node_tokens[:nodes].astype(np.int64)
        sources, targets, arc_ids, frames = block[2:, :used].copy()
        if columns <= self.column:
            older = tokens[sources] < self.trellis.ends[columns]
            sources, targets, arc_ids, frames = block[2:, :used][:, older]
            linked, ends = np.unique([sources, targets], return_inverse=True)
            tokens, (sources, targets) = tokens[linked], ends.reshape(2, -1).astype(np.int32)
        pdfs = self.decoder.pdfs.take(self.decoder.fst.ilabels.take(arc_ids))
        scaled = self.acoustic.take(frames * self.decoder.num_pdfs + pdfs) * (frames >= 0)
        costs = scaled / np.float32(self.decoder.options.acoustic_scale)
        piece = _Piece(tokens + self.tokens_dropped, sources, targets, arc_ids, costs)
        return piece, num_finals

    def _join(self, pieces: list[_Piece], final_costs: Floats) -> Lattice:
        """One lattice from the windows' links. The first piece's first nodes are final."""
        names, sources, targets, arc_ids, acoustic_costs = pieces[0]
        final_nodes: Ints = np.arange(len(final_costs))
        if len(pieces) > 1:
            final_names = names[final_nodes]
            names = np.unique(np.concatenate([p.node_names for p in pieces]))
            final_nodes = np.searchsorted(names, final_names)
            nodes = [np.searchsorted(names, p.node_names).astype(np.int32) for p in pieces]
            sources = np.concatenate([n[p.sources] for n, p in zip(nodes, pieces, strict=True)])
            targets = np.concatenate([n[p.targets] for n, p in zip(nodes, pieces, strict=True)])
            arc_ids = np.concatenate([p.arc_ids for p in pieces])
            acoustic_costs = np.concatenate([p.acoustic_costs for p in pieces])
        finals = np.full((len(names), 2), np.inf, np.float32)
        finals[final_nodes, 0], finals[final_nodes, 1] = final_costs, 0
        fst, arc_ids = self.decoder.fst, arc_ids.astype(np.intp)
        return Lattice(
            int(names.argmin()), finals, sources, targets,
            fst.ilabels[arc_ids], fst.olabels[arc_ids], fst.weights[arc_ids], acoustic_costs,
        )  # fmt: skip

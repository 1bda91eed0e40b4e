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
from ivadapt.search.lattice import Path, SortedLattice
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


class Partial(NamedTuple):
    """`final_cost` is how much more than `path` the best path costs that could end here."""

    path: Path
    final_cost: float


class _Piece(NamedTuple):
    """The links of one window. Nodes are named by their token's number in the whole utterance."""

    node_names: Ints
    sources: NDArray[np.int32]
    targets: NDArray[np.int32]
    arc_ids: Ints
    acoustic_costs: Floats


class _Buffers(threading.local):
    """Memory that a thread keeps between utterances, since fresh pages are slow to touch."""

    def borrow(self, name: str, size: int) -> Ints:
        """Uninitialised int32[size or more], which nothing else uses until it is given back."""
        spare: Ints | None = vars(self).pop(name, None)
        return spare if spare is not None and len(spare) >= size else np.empty(size, np.int32)

    def give_back(self, name: str, buffer: Ints) -> None:
        vars(self)[name] = buffer


_BUFFERS = _Buffers()


class Decoder:
    """A graph bound to a model's transitions. Threads may share it."""

    def __init__(
        self, fst: Fst, model: AcousticModel, options: SearchOptions, name: str = "the graph"
    ) -> None:
        self.fst = fst
        self.options = options
        self.pdfs = model.transitions.pdfs
        self.num_pdfs = model.gmm.num_pdfs
        self.graph = lay_out(fst, model, options.word_ins_penalty, name)

    def start(
        self, lattice_beam: float = 0.0, expected_frames: int = 0, window_tokens: int | None = None
    ) -> "Search":
        """A search for the paths within `lattice_beam` of the best; with 0, the best alone.

        `expected_frames` only lets a very long utterance spread its lattice's arcs evenly. A search
        that stays open beside many others should give `window_tokens`, and gets memory of its own.
        """
        return Search(self, lattice_beam, expected_frames, window_tokens=window_tokens)

    def decode(self, scores: Scores, lattice_beam: float = 0.0) -> Decoded:
        search = self.start(lattice_beam, scores.num_frames)
        search.accept(scores)
        return search.finish()


class Search:
    """One utterance's way through the graph. How its frames are cut into pieces changes nothing.

    The last frame is pruned less than the others, so the newest one waits for the next or for
    `finish`. A search holds a window of frames, and keeps only the lattice of those before it.
    """

    def __init__(
        self,
        decoder: Decoder,
        lattice_beam: float,
        expected_frames: int,
        widening: int = 1,
        window_tokens: int | None = None,
    ) -> None:
        self.decoder, self.graph = decoder, decoder.graph
        self.num_frames, self.expected_frames, self.widening = 0, expected_frames, widening
        self.beam = np.float32(decoder.options.beam * widening)
        self.max_active = min(decoder.options.max_active * widening, 2**31)
        self.lattice_beam = self.window_beam = lattice_beam
        num_states, columns = len(self.graph.finals), WINDOW_FRAMES + 2
        room = min(window_tokens or WINDOW_TOKENS, columns * num_states) + 4 * num_states
        self._tokens = (
            np.empty(2 * room, np.int32) if window_tokens else _BUFFERS.borrow("tokens", 2 * room)
        )
        self.trellis = forward.Trellis(
            self._tokens[:room].view(np.uint32),
            self._tokens[room : 2 * room].view(np.float32),
            np.zeros(columns, np.int64),
            np.zeros(columns, np.float32),
            np.zeros(columns, np.float32),
        )
        self.scratch = forward.Scratch.for_graph(self.graph)
        # The window's scaled costs, which are the first rows of a store that grows by doubling.
        self.acoustic: Floats = np.empty((0, decoder.num_pdfs), np.float32)
        self._store = self.acoustic
        self.column = self.frames_dropped = self.tokens_dropped = 0
        self.pieces: list[_Piece] = []
        self._accepted: list[Scores] = []
        self._is_lost = False
        forward.begin(self.graph, self.trellis, self.scratch, self.beam)

    def accept(self, scores: Scores) -> None:
        """Search through the utterance's next frames. They are kept, in case of a second try."""
        self._accepted.append(scores)
        self.num_frames += scores.num_frames
        start = 0
        while start < scores.num_frames and not self._is_lost:
            stop = min(start + WINDOW_FRAMES - len(self.acoustic), scores.num_frames)
            if stop > start:
                self._append(scores.of_frames(start, stop), stop - start)
            self._advance(self.num_frames - 1)
            start = stop

    def partial(self) -> Partial:
        """The best path so far, whether or not the sentence could end there."""
        if self.frames_dropped + self.column == 0:
            return Partial(Path(np.zeros(0, np.int32), np.zeros(0, np.int32), 0.0), np.inf)
        costs = self.trellis.costs[self._last_tokens()]
        path = self._lattice(np.zeros_like(costs), 0.0).best_path(self.decoder.options)
        return Partial(path, float((costs + self._final_costs()).min() - costs.min()))

    def finish(self) -> Decoded:
        """End the search. If the beam lost every final state, it is run again with a wider one."""
        if self.num_frames == 0:
            raise UtteranceError("it is shorter than one frame")
        try:
            self._advance(self.num_frames)
            finals = self._final_costs()
            complete = not self._is_lost and bool(np.isfinite(finals).any())
            if not complete and self.widening == 1:
                wider = Search(self.decoder, self.lattice_beam, self.num_frames, _RETRY_WIDENING)
                for scores in self._accepted:
                    wider.accept(scores)
                return wider.finish()
            if self._is_lost:
                raise UtteranceError(
                    "no path through the graph is as long as it; check the grammar"
                )
            lattice = self._lattice(finals if complete else np.zeros_like(finals), self.window_beam)
        finally:
            _BUFFERS.give_back("tokens", self._tokens)
            del self.trellis, self._tokens  # the memory is another search's from now on
        if self.pieces:
            lattice = lattice.pruned(self.decoder.options, self.lattice_beam)
        return Decoded(lattice, complete)

    def _append(self, fresh: Floats, count: int) -> None:
        if fresh.shape != (count, self.decoder.num_pdfs):
            raise ValueError(f"scores of shape {fresh.shape} do not fit the model")
        if not np.isfinite(fresh).all():
            raise UtteranceError("its likelihoods are not finite; check its features' range")
        fresh *= np.float32(-self.decoder.options.acoustic_scale)
        held = len(self.acoustic)
        if not held:
            self._store = fresh
        else:
            if len(self._store) < held + count:
                rows = min(2 * (held + count), WINDOW_FRAMES)
                self._store = np.empty((rows, fresh.shape[1]), np.float32)
                self._store[:held] = self.acoustic
            self._store[held : held + count] = fresh
        self.acoustic = self._store[: held + count]

    def _advance(self, frames: int) -> None:
        """Consume the window's rows up to that frame of the utterance, making room as needed."""
        while not self._is_lost:
            rows = self.acoustic[: frames - self.frames_dropped]
            self.column = forward.advance(
                self.graph, self.trellis, self.scratch, rows, self.column,
                self.beam, self.max_active, self.num_frames - self.frames_dropped,
            )  # fmt: skip
            if self.frames_dropped + self.column == self.num_frames:
                return
            used = self.trellis.ends[self.column + 1] + len(self.scratch.best)
            if self.column == WINDOW_FRAMES or used >= len(self.trellis.states):
                self._drop_older_half()
            else:
                self._is_lost = self.column < len(rows)
                return

    def _lattice(self, finals: Floats, beam: float) -> SortedLattice:
        """The paths that end in the last column, at the further costs `finals`."""
        tokens = self._last_tokens()
        piece, num_finals = self._trace(self.trellis.costs[tokens] + finals, self.column + 1, beam)
        final_costs = finals[piece.node_names[:num_finals] - self.tokens_dropped - tokens.start]
        return SortedLattice.sort(self._join([piece, *self.pieces], final_costs), self.decoder.pdfs)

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
        self.acoustic = self._store = self.acoustic[half:]
        self.column -= half
        self.frames_dropped += half
        self.tokens_dropped += first

    def _trace_older(self, columns: int) -> _Piece:
        """The first columns' links, within their share of the lattice's arcs."""
        tokens = self._last_tokens()
        length = max(self.expected_frames, self.frames_dropped + self.column)
        while True:
            piece, _ = self._trace(
                np.zeros(tokens.stop - tokens.start, "f4"), columns, self.window_beam
            )
            fits = len(piece.arc_ids) * length <= LATTICE_ARCS * columns
            if fits or self.window_beam < 0.1:
                self.window_beam = min(self.lattice_beam, 1.1 * self.window_beam)
                return piece
            self.window_beam *= 0.7

    def _trace(self, last_costs: Floats, columns: int, beam: float) -> tuple[_Piece, int]:
        """The links that leave the first `columns` columns, and the number of last-column nodes."""
        room, nodes = _FIRST_LINK_ROOM // 4, backward.OUT_OF_ROOM
        slots = np.zeros((2, len(self.graph.finals)), np.int32)
        while nodes == backward.OUT_OF_ROOM:
            room *= 4
            buffer = _BUFFERS.borrow("links", 6 * room)
            block = buffer[: 6 * room].reshape(6, room)
            links = backward.Links(block[0], block[1].view(np.float32), *block[2:])
            nodes, num_finals, used = backward.trace(
                self.graph, self.trellis, self.acoustic, self.column,
                last_costs - last_costs.min(), np.float32(beam), links, *slots,
            )  # fmt: skip
        tokens = links.node_tokens[:nodes].astype(np.int64)
        sources, targets, arc_ids, frames = block[2:, :used].copy()
        if columns <= self.column:
            older = tokens[sources] < self.trellis.ends[columns]
            sources, targets, arc_ids, frames = block[2:, :used][:, older]
            linked, ends = np.unique([sources, targets], return_inverse=True)
            tokens, (sources, targets) = tokens[linked], ends.reshape(2, -1).astype(np.int32)
        _BUFFERS.give_back("links", buffer)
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

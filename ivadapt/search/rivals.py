"""A lattice taken apart by sentence, and lattices put together again."""

from collections.abc import Sequence

import numpy as np

from ivadapt.arrays import Bools, Ints
from ivadapt.io.kaldi.lattice import Lattice
from ivadapt.jit import kernel
from ivadapt.search.lattice import SortedLattice
from ivadapt.search.nbest import best_sentences
from ivadapt.search.options import SearchOptions
from ivadapt.search.word_lattice import SEGMENT_FRAMES, word_lattices


def by_sentence(lattice: SortedLattice, options: SearchOptions, count: int) -> list[SortedLattice]:
    """The paths of each of the best sentences, the best first.

    There are none if the lattice holds only one sentence, or is so long that a few sentences cannot
    stand for it.
    """
    if lattice.num_frames > SEGMENT_FRAMES or lattice.has_one_sentence:
        return []
    sentences = best_sentences((part for part, _ in word_lattices(lattice, options)), count)
    parts = [saying(lattice, s.words) for s in sentences] if len(sentences) > 1 else []
    return [part for part in parts if part]


def saying(lattice: SortedLattice, words: Sequence[int]) -> SortedLattice | None:
    """The lattice of the paths that say exactly these words, or None if there is none."""
    arcs, wanted = lattice.arcs, np.array([*words, -1], np.int32)
    reached, leads_on = np.zeros((2, arcs.num_states, len(wanted)), bool)
    reached[0, 0], leads_on[:, -1] = True, np.isfinite(arcs.finals.sum(axis=1))
    _mark(arcs.sources, arcs.targets, arcs.words, wanted, reached, leads_on)
    if not (live := reached & leads_on).any():
        return None
    numbers = (np.cumsum(live, dtype=np.int32) - 1).reshape(live.shape)
    fits = (arcs.words[:, None] == wanted) | (arcs.words[:, None] == 0)
    kept, said = np.nonzero(live[arcs.sources] & fits)
    after = said + (arcs.words[kept] != 0)
    sources = numbers[arcs.sources[kept], said]
    order = np.flatnonzero(live[arcs.targets[kept], after])
    order = order[np.argsort(sources[order], kind="stable")]
    kept, (states, counts) = kept[order], np.nonzero(live)
    part = Lattice(
        0, np.where(counts[:, None] == len(words), arcs.finals[states], np.float32(np.inf)),
        sources[order], numbers[arcs.targets[kept], after[order]], arcs.transition_ids[kept],
        arcs.words[kept], arcs.graph_costs[kept], arcs.acoustic_costs[kept],
    )  # fmt: skip
    return SortedLattice(part, lattice.state_frames[states], lattice.pdfs)


@kernel
def _mark(
    sources: Ints, targets: Ints, words: Ints, wanted: Ints, reached: Bools, leads_on: Bools
) -> None:
    """Both are [states, words said]: what the start reaches, and what reaches an end."""
    for arc in range(len(words)):
        step = np.int64(words[arc] != 0)
        for said in range(len(wanted)):
            if reached[sources[arc], said] and (not step or words[arc] == wanted[said]):
                reached[targets[arc], said + step] = True
    for arc in range(len(words) - 1, -1, -1):
        step = np.int64(words[arc] != 0)
        for said in range(len(wanted)):
            if (not step or words[arc] == wanted[said]) and leads_on[targets[arc], said + step]:
                leads_on[sources[arc], said] = True


def side_by_side(lattices: Sequence[SortedLattice]) -> SortedLattice:
    """The paths of them all, from a new start state. They must be of the same frames."""
    parts, nothing = [lattice.arcs for lattice in lattices], np.zeros(len(lattices), np.int32)
    starts = np.cumsum([1, *(part.num_states for part in parts[:-1])], dtype=np.int32)
    shifted = list(zip(parts, starts, strict=True))
    arcs = Lattice(
        0,
        np.vstack([np.full(2, np.inf, np.float32), *(part.finals for part in parts)]),
        np.concatenate([nothing, *(part.sources + start for part, start in shifted)]),
        np.concatenate([starts, *(part.targets + start for part, start in shifted)]),
        np.concatenate([nothing, *(part.transition_ids for part in parts)]),
        np.concatenate([nothing, *(part.words for part in parts)]),
        np.concatenate([nothing, *(part.graph_costs for part in parts)], dtype=np.float32),
        np.concatenate([nothing, *(part.acoustic_costs for part in parts)], dtype=np.float32),
    )
    frames = np.concatenate([nothing[:1], *(lattice.state_frames for lattice in lattices)])
    return SortedLattice(arcs, frames, lattices[0].pdfs)

"""Random small searches with their answers by enumeration, and Kaldi's AN4 system."""

from dataclasses import dataclass
from functools import cache
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from ivadapt.acoustic.model import AcousticModel
from ivadapt.errors import UtteranceError
from ivadapt.io.kaldi.fst import Fst, read_fst
from ivadapt.io.kaldi.kinds import MATRIX
from ivadapt.io.kaldi.lattice import Lattice
from ivadapt.io.kaldi.symbols import SymbolTable
from ivadapt.io.kaldi.tables import read_table
from ivadapt.search.lattice import SortedLattice
from ivadapt.search.options import SearchOptions

AN4_OPTIONS = SearchOptions(beam=16, acoustic_scale=0.05)
PDFS = np.arange(100)  # of random_lattice
UNPRUNED = SearchOptions(beam=1000, acoustic_scale=0.5, word_ins_penalty=0.25)


def load(folder, exp, graph):
    """A system whose `folder` holds lang/ and test/."""
    return SimpleNamespace(
        folder=folder,
        model=AcousticModel.read(exp / "final.mdl"),
        graph=read_fst(graph / "HCLG.fst"),
        words=SymbolTable.read(graph / "words.txt"),
        feats=dict(read_table(f"ark:{folder}/test/feats.ark", MATRIX)),
    )


@cache
def an4(reference):
    return load(reference / "an4", reference / "an4/tri2", reference / "an4/tri2/graph")


@dataclass
class TableScores:
    table: np.ndarray

    @property
    def num_frames(self):
        return len(self.table)

    def of_frames(self, start, stop):
        return self.table[start:stop].copy()

    def of_pairs(self, frames, pdfs):
        return self.table[frames, pdfs]


class Reading(NamedTuple):
    cost: float
    ids: tuple
    words: tuple


def random_scores(rng, model, frames):
    return TableScores(rng.normal(-3, 2, (frames, model.gmm.num_pdfs)).astype(np.float32))


def random_graph(rng, model, states=6, emitting=13, epsilons=5):
    """Epsilon arcs have no cycle, but may cost less than nothing. Any arc may have a word."""
    loops = np.flatnonzero(model.transitions.is_self_loop)
    pairs = [rng.integers(states, size=2) for _ in range(emitting)]
    pairs += [np.sort(rng.choice(states, 2, replace=False)) for _ in range(epsilons)]
    sources, targets = rng.permutation(states)[np.array(pairs)].T
    ilabels = np.append(rng.choice(loops, emitting), np.zeros(epsilons, int))
    olabels = rng.integers(1, 4, len(pairs)) * (rng.random(len(pairs)) < 0.5)
    finals = np.where(rng.random(states) < 0.5, rng.random(states), np.inf)
    weights = rng.uniform(-0.5, 2, len(pairs))
    return Fst.from_arcs(sources[0], finals, sources, ilabels, olabels, weights, targets)


def _enumerate(start, arcs, finals, frames, options, acoustic):
    """`arcs` are (source, target, id, word, cost); `acoustic(frame, id)` adds to the cost."""
    leaving, found, stack = {}, [], [(start, 0.0, (), ())]
    for source, *arc in arcs:
        leaving.setdefault(source, []).append(arc)
    while stack:
        state, cost, ids, words = stack.pop()
        if len(ids) == frames and np.isfinite(finals[state]):
            found.append(Reading(cost + float(finals[state]), ids, words))
        for target, label, word, weight in leaving.get(state, ()):
            if label and len(ids) == frames:
                continue
            weight += options.word_ins_penalty * bool(word)
            weight += acoustic(len(ids), label) if label else 0
            stack.append(
                (target, cost + weight, ids + (label,) * bool(label), words + (word,) * bool(word))
            )
    return sorted(found)


def graph_readings(fst, model, scores, options):
    """Every path through the graph, best first."""
    columns = fst.sources, fst.targets, fst.ilabels, fst.olabels, fst.weights

    def acoustic(frame, label):
        return -options.acoustic_scale * float(scores.table[frame, model.transitions.pdfs[label]])

    arcs = zip(*(column.tolist() for column in columns), strict=True)
    return _enumerate(fst.start, arcs, fst.finals, scores.num_frames, options, acoustic)


def lattice_readings(lattice, options):
    """Every path through a SortedLattice, best first."""
    arcs, scale = lattice.arcs, options.acoustic_scale
    costs = arcs.graph_costs + scale * arcs.acoustic_costs
    columns = arcs.sources, arcs.targets, arcs.transition_ids, arcs.words, costs
    rows = zip(*(column.tolist() for column in columns), strict=True)
    finals = arcs.finals[:, 0] + scale * arcs.finals[:, 1]
    return _enumerate(0, rows, finals, lattice.num_frames, options, lambda *_: 0)


def random_case(seed, model, frames=5, **sizes):
    """A graph, scores, and all of their paths, of which there are several."""
    rng = np.random.default_rng(seed)
    while True:
        graph, scores = random_graph(rng, model, **sizes), random_scores(rng, model, frames)
        readings = graph_readings(graph, model, scores, UNPRUNED)
        if 5 <= len(readings) <= 5000:
            return graph, scores, readings


def random_lattice(seed, frames=7, width=3):
    """Words are sparse, so that paths part and meet between them. Some nodes lead nowhere."""
    rng = np.random.default_rng(seed)
    rows = []
    for node in range(frames * width):
        onward = (node // width + 1) * width + rng.choice(width, rng.integers(1, 3), replace=False)
        rows += [(node, target, rng.integers(1, 100)) for target in onward]
        if (node + 1) % width and rng.random() < 0.4:
            rows.append((node, node + 1, 0))
    sources, targets, ids = np.array(rows, np.int32).T.copy()
    words = (rng.choice([7, 900], len(rows)) * (rng.random(len(rows)) < 0.3)).astype(np.int32)
    finals = np.full(((frames + 1) * width, 2), np.inf, np.float32)
    finals[1 - width :] = rng.random((width - 1, 2))
    costs = rng.uniform(-0.5, 2, (2, len(rows))).astype(np.float32)
    try:
        return SortedLattice.sort(Lattice(0, finals, sources, targets, ids, words, *costs), PDFS)
    except UtteranceError:  # no path ends
        return random_lattice(seed + 1000, frames, width)

"""The words that a lattice gives."""

from typing import NamedTuple

import numpy as np

from ivadapt.arrays import Ints
from ivadapt.errors import IvadaptError
from ivadapt.io.kaldi.symbols import SymbolTable
from ivadapt.search.lattice import SortedLattice
from ivadapt.search.options import SearchOptions


class TimedWord(NamedTuple):
    word: int
    first_frame: int
    num_frames: int
    confidence: float


def choose_words(lattice: SortedLattice, options: SearchOptions) -> Ints:
    """Word ids: those of least expected error if `options.mbr`, else the best path's."""
    if not options.mbr:
        return lattice.best_path(options).words
    from ivadapt.search.consensus import consensus

    return consensus(lattice, options).words


def check_words(labels: Ints, words: SymbolTable, source: str, words_name: str) -> None:
    """Stop at word ids, from `source`, that the symbol table lacks."""
    if unknown := set(np.unique(labels[labels != 0]).tolist()) - words.symbols.keys():
        raise IvadaptError(
            f"{source} has word id {max(unknown)}, but {words_name} ends at {max(words.symbols)} "
            "or skips it; give the words.txt that the graph was built with"
        )

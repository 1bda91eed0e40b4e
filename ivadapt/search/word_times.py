"""Word times and confidences."""

from collections.abc import Sequence
from pathlib import Path

from ivadapt.acoustic.transitions import TransitionModel
from ivadapt.search.lattice import SortedLattice
from ivadapt.search.options import SearchOptions
from ivadapt.search.words import TimedWord


class WordTimer:
    def __init__(
        self, transitions: TransitionModel, graph_folder: Path, silence_phones: Sequence[int]
    ) -> None:
        self.transitions = transitions

    def timed_words(self, lattice: SortedLattice, options: SearchOptions) -> list[TimedWord]:
        raise NotImplementedError

"""Settings of the searches."""

from dataclasses import dataclass

from ivadapt.options import option

KEPT_SHARE_HELP = "Share of each acoustic cost that is kept from the lattice that is rescored."


@dataclass(frozen=True)
class SearchOptions:
    beam: float = option(
        13.0, "Keep paths that cost at most this much more than the best.", above=0
    )
    max_active: int = option(7000, "Keep at most this many graph states a frame.", minimum=1)
    lattice_beam: float = option(6.0, "The same as --beam, for the lattice.", minimum=0)
    acoustic_scale: float = option(0.083333, "Weight of the acoustic log-likelihoods.", above=0)
    word_ins_penalty: float = option(0.0, "Cost added to each word.")
    mbr: bool = option(False, "Choose the words of least expected error, not the best path.")
    pair_frames: bool = option(
        False, "Score frames two at a time in the search, and singly only in its lattice."
    )


@dataclass(frozen=True)
class AlignOptions:
    beam: float = option(10.0, "Beam of the first attempt.", above=0)
    retry_beam: float = option(40.0, "Beam for an utterance that the first loses.", above=0)
    acoustic_scale: float = option(0.1, "Weight of the acoustic log-likelihoods.", above=0)
    transition_scale: float = option(1.0, "Weight of the transitions between states.", minimum=0)
    self_loop_scale: float = option(0.1, "Weight of the self-loops.", minimum=0)


@dataclass(frozen=True)
class ImportedSearchOptions(SearchOptions):
    """A model directory's weight is final, where Kaldi's scoring would go on to lower it."""

    acoustic_scale: float = option(0.0588, "Weight of the acoustic log-likelihoods.", above=0)

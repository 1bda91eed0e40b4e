"""What goes into a pass over an utterance, what comes out of it, and the search that it makes."""

import copy
import enum
from dataclasses import dataclass, replace
from typing import Any

from ivadapt.acoustic.likelihoods import GmmScores, Scores
from ivadapt.adapt.adapter import Adapter
from ivadapt.adapt.evidence import Evidence
from ivadapt.arrays import Floats
from ivadapt.io.audio.sources import Audio
from ivadapt.pipeline.confidence import WatchedScores
from ivadapt.search.decoder import Decoded, Decoder

_LAST_RESORT_BEAM = 1000.0


class Output(enum.IntEnum):
    """How much a pass must give."""

    NOTHING = 0
    BEST_PATH = 1
    LATTICE = 2


@dataclass(frozen=True, eq=False)
class Utterance:
    """The front end's result. `feats` is None if there is nothing to recognise.

    The `remarks` then say why, or the `fault` if that is an error. `given` holds parameters for
    each step of a system, to be used in place of estimates.
    """

    feats: Floats | None = None
    audio: Audio | None = None
    seconds: float = 0.0
    remarks: tuple[str, ...] = ()
    fault: str | None = None
    given: tuple[Floats, ...] | None = None
    channel: int | None = None  # where each speaker of the recording has their own


@dataclass(frozen=True, eq=False)
class Estimated:
    """What a step found. `evidence` is the utterance's own, and `seconds` the CPU time it took."""

    adapter: Adapter
    params: Floats
    evidence: Evidence | None = None
    fell_back: bool = False
    seconds: float = 0.0


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """An utterance as the passes so far leave it.

    `feats` went into the last pass, and `decoded` came out, unless no search was needed yet.
    Confidence is judged by the `scores` of the unadapted model, or of a profile that fits.
    `steps` has an entry for each step that has run.
    """

    utterance: Utterance
    feats: Floats | None = None
    decoded: Decoded | None = None
    scores: WatchedScores | None = None
    steps: tuple[Estimated, ...] = ()
    voice_gain: float = 0.0  # what a profile adds to a frame's log-likelihood, used or set aside

    def failed(self, error: Exception) -> "Hypothesis":
        """The same utterance with a fault, which later passes leave alone."""
        return Hypothesis(replace(self.utterance, feats=None, fault=str(error)))


def search(decoder: Decoder, scores: Scores, output: Output, whole_sentence: bool) -> Decoded:
    """The lattice or the best path under `scores`. A grammar asks for a `whole_sentence`."""
    paired, beam = decoder.options.pair_frames, decoder.options.lattice_beam
    if paired and isinstance(scores, GmmScores):
        scores = replace(scores, paired=True)
    if output is not Output.LATTICE:
        beam = beam / 2 if paired else 0.0
    decoded = decoder.decode(scores, beam)
    if whole_sentence and not decoded.complete:
        # Other speech can lead a search where no sentence ends, and part of one is no answer.
        decoded = widened(decoder, _LAST_RESORT_BEAM).decode(scores, beam)
    # Shared scores find the likely paths, and each frame's own choose among them.
    return decoded._replace(lattice=decoded.lattice.rescored(scores)) if paired else decoded


def widened(decoder: Decoder, more_beam: float, **changes: Any) -> Decoder:
    """The same graph with a wider beam, and any other `changes` to its options."""
    wider = copy.copy(decoder)
    wider.options = replace(decoder.options, beam=decoder.options.beam + more_beam, **changes)
    return wider

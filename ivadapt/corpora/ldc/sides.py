"""One side of a two-channel call as a Kaldi recording, which is also its speaker."""

import math
import shlex
from pathlib import Path

from ivadapt.corpora.corpus import Corpus, Utterance
from ivadapt.errors import UtteranceError
from ivadapt.io.data.directory import Segment

SIDES = ("A", "B")


def side_utterance(
    audio: Path,
    side: str,
    hundredths: tuple[int, int],
    span: tuple[float, float],
    words: tuple[str, ...],
) -> Utterance:
    """Name a segment as Kaldi's recipe does, by its call, side and times."""
    recording = f"{audio.stem.lower()}-{side}"
    command = f"sph2pipe -f wav -p -c {SIDES.index(side) + 1} {shlex.quote(str(audio))} |"
    key = f"{recording}_{hundredths[0]:06d}-{hundredths[1]:06d}"
    return Utterance(key, recording, command, words, Segment(recording, *span))


def parse_span(start: str, end: str) -> tuple[float, float]:
    try:
        if 0 <= float(start) < float(end) < math.inf:
            return float(start), float(end)
    except ValueError:
        pass
    raise UtteranceError(f"'{start} {end}' is not a start and a later end in seconds")


def name_channels(corpus: Corpus) -> None:
    """Add reco2file_and_channel, which leads from a side back to its file for a CTM."""
    recordings = {u.recording for utterances in corpus.sets.values() for u in utterances}
    corpus.extras["reco2file_and_channel"] = {r: " ".join(r.rsplit("-", 1)) for r in recordings}

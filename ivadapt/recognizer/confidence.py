"""The probability that a recognised sentence is right.

A frame's *deficit* is how far the path's state falls below the best of all states, in scaled
log-likelihood. It is small for the words that were said, and large where other sounds have been
forced onto a grammar. A multinomial logistic model weighs a few measures of it, and chooses among
the lattice's best sentences and "none of these".
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ivadapt.acoustic.alignment import phone_segments
from ivadapt.acoustic.likelihoods import Scores
from ivadapt.acoustic.model import AcousticModel
from ivadapt.arrays import Bools, Floats, Ints
from ivadapt.errors import IvadaptError
from ivadapt.io.settings import read_versioned, write_settings

VERSION = 1
CONFIDENCE_FILE = "confidence.yaml"
DEFAULT_THRESHOLD = 0.5
RIVALS = 10  # sentences that share the probability
_WINDOW_SECONDS = 0.6
_WIDEST_MARGIN = 6.0
_BLOCK_FRAMES = 2000


class SentenceMeasures(NamedTuple):
    """The defaults are the weights of a model that was never fitted."""

    bias: float = 11.0
    mean_phone: float = -6.0  # each speech phone's mean log deficit, averaged
    worst_phone: float = -2.0
    worst_window: float = -5.0  # the mean deficit, silence included
    contrast: float = -1.0  # how badly silence would fit the speech frames; noise lowers it
    like_silence: float = -3.0  # how much better than the path it would fit them
    hurried: float = -1.0  # the share of phones that are as short as they can be
    margin: float = 0.15  # the cost of the second sentence
    vocabulary: float = -0.7  # the log of the graph's number of words
    length: float = 0.0  # the log of the sentence's number of words, under an n-gram
    rival: float = -0.7  # a sentence's cost above the best


class WordMeasures(NamedTuple):
    """For a word of a sentence that is not right as a whole."""

    bias: float = 1.5
    posterior: float = 0.5  # its log-odds in the lattice
    deficit: float = -6.0
    vocabulary: float = 0.0


class WatchedScores:
    """Unadapted scores. While a search reads them, each frame's best and best silence are noted.

    Every system's words are judged by these, so adaptation cannot flatter a wrong word.
    """

    def __init__(self, scores: Scores, model: AcousticModel, silence_phones: Sequence[int]) -> None:
        self._scores, self.transitions = scores, model.transitions
        self.num_frames, self.of_pairs = scores.num_frames, scores.of_pairs
        self.is_silence = np.isin(self.transitions.phones, silence_phones)
        self._silent_pdfs = np.unique(self.transitions.pdfs[self.is_silence])
        self._peaks = np.full((2, scores.num_frames), np.nan)

    def of_frames(self, start: int, stop: int) -> Floats:
        block, silent = self._scores.of_frames(start, stop), self._silent_pdfs
        silence = block[:, silent].max(axis=1) if len(silent) else block.mean(axis=1)
        self._peaks[:, start:stop] = block.max(axis=1), silence
        return block

    def peaks(self) -> Floats:
        for start in range(0, self.num_frames, _BLOCK_FRAMES):
            if np.isnan(self._peaks[0, start : start + _BLOCK_FRAMES]).any():
                self.of_frames(start, min(start + _BLOCK_FRAMES, self.num_frames))
        return self._peaks


class FrameFit(NamedTuple):
    """By frame, the deficits of the path and of silence. By speech phone, its frames."""

    deficits: Floats
    silence: Floats
    starts: Ints
    lengths: Ints
    hurried: Bools

    @classmethod
    def of(cls, scores: WatchedScores, alignment: Ints, scale: float) -> "FrameFit":
        transitions, (best, silence) = scores.transitions, scores.peaks()
        own = scores.of_pairs(np.arange(len(alignment)), transitions.pdfs[alignment])
        deficits, silence = scale * (best - [own, silence]).clip(min=0)
        _, starts, lengths = phone_segments(transitions, alignment)
        hurried = ~np.logical_or.reduceat(transitions.is_self_loop[alignment], starts)
        spoken = ~scores.is_silence[alignment[starts]]
        return cls(deficits, silence, starts[spoken], lengths[spoken], hurried[spoken])

    def outside(self, spans: Ints) -> "FrameFit":
        """Without what lies in the given [first frame, length] rows, which any speech may fill."""
        judged = np.ones(len(self.deficits), bool)
        for first, length in spans:
            judged[first : first + length] = False
        kept, renumbered = judged[self.starts], np.cumsum(judged) - 1
        phones = renumbered[self.starts[kept]], self.lengths[kept], self.hurried[kept]
        return FrameFit(self.deficits[judged], self.silence[judged], *phones)

    def log_deficits(self, starts: Ints, lengths: Ints) -> Floats:
        """The mean over each span, on a scale that a few wild frames cannot dominate."""
        return _sums(np.log1p(10 * self.deficits) / 3, starts, lengths) / np.maximum(lengths, 1)

    def measures(
        self, frame_seconds: float, costs: Sequence[float], vocabulary: int, length: int
    ) -> Floats:
        """[sentence, measure], for the best sentences' `costs`."""
        if not len(self.starts):  # its words are noises, so all of it is judged as one phone
            whole = np.array([0]), np.array([len(self.deficits)]), np.array([False])
            return FrameFit(*self[:2], *whole).measures(frame_seconds, costs, vocabulary, length)
        by_phone, frames = self.log_deficits(self.starts, self.lengths), self.lengths.sum()
        width = min(round(_WINDOW_SECONDS / frame_seconds), len(self.deficits))
        windows = _sums(self.deficits, np.arange(len(self.deficits) - width + 1), np.array(width))
        path, silence = (_sums(part, self.starts, self.lengths).sum() / frames for part in self[:2])
        shared = SentenceMeasures(
            bias=1.0,
            mean_phone=by_phone.mean(),
            worst_phone=by_phone.max(),
            worst_window=windows.max() / width,
            contrast=math.log1p(10 * silence),
            like_silence=min(max(path - silence + 0.2, 0.0), 1.0),
            hurried=self.hurried.mean(),
            margin=min([*costs[1:], _WIDEST_MARGIN]),
            vocabulary=math.log(vocabulary),
            length=math.log(length),
        )
        return np.array([shared._replace(rival=cost) for cost in costs])


def _sums(values: Floats, starts: Ints, lengths: Ints) -> Floats:
    totals = np.append(0.0, np.cumsum(values))
    return np.asarray(totals[starts + lengths] - totals[starts])


def word_measures(posteriors: Floats, deficits: Floats, vocabulary: int) -> Floats:
    """[word, measure], in the order of `WordMeasures`."""
    odds = np.log((posteriors + 0.01) / (1.01 - posteriors))
    return np.column_stack(np.broadcast_arrays(1.0, odds, deficits, math.log(vocabulary)))


def choice_probabilities(scores: Floats) -> Floats:
    """Softmax over the last axis and "none of these", which has the score 0."""
    total = np.logaddexp(0.0, np.logaddexp.reduce(scores, axis=-1, keepdims=True))
    return np.asarray(np.exp(scores - total))


@dataclass(frozen=True, eq=False)
class Calibration:
    """The content of `confidence.yaml`. `trade_off` holds columns of percentages by threshold."""

    sentence: SentenceMeasures = field(default_factory=SentenceMeasures)
    word: WordMeasures = field(default_factory=WordMeasures)
    trade_off: Mapping[str, list[float]] = field(default_factory=dict)

    @classmethod
    def read(cls, path: Path) -> "Calibration":
        layout = {"sentence": dict, "word": dict, "trade-off": dict}
        settings = read_versioned(path, "confidence", VERSION, layout)

        def weights(section: str, names: Sequence[str]) -> list[float]:
            values = [settings[section].get(name.replace("_", "-")) for name in names]
            if not all(isinstance(value, int | float) and abs(value) < 1e6 for value in values):
                raise IvadaptError(f"{path}: `{section}` is damaged; run fit-confidence again")
            return values

        return cls(
            SentenceMeasures(*weights("sentence", SentenceMeasures._fields)),
            WordMeasures(*weights("word", WordMeasures._fields)),
            settings["trade-off"],
        )

    def write(self, path: Path) -> None:
        settings: dict[str, Any] = {"version": VERSION}
        for section, weights in (("sentence", self.sentence), ("word", self.word)):
            pairs = zip(weights._fields, weights, strict=True)
            settings[section] = {name.replace("_", "-"): round(float(w), 4) for name, w in pairs}
        write_settings(path, settings | {"trade-off": dict(self.trade_off)})

    def of_sentences(self, measures: Floats) -> Floats:
        return choice_probabilities(measures @ np.array(self.sentence))

    def of_words(self, measures: Floats, sentence: float) -> Floats:
        """A word is right if its sentence is, and perhaps otherwise, unless it is all of it."""
        otherwise = choice_probabilities((measures @ np.array(self.word))[:, None])[:, 0]
        return np.asarray(sentence + (1 - sentence) * otherwise * (len(measures) > 1))

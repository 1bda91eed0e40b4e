"""The probability that a recognised sentence is right.

A frame's *deficit* is how far the path's state falls below the best of all states, in
log-likelihood. It is small for the words that were said, and large where other sounds have been
forced onto a grammar. Its *spread* is how far the average state falls. A multinomial logistic model
weighs a few measures of these, and chooses among the lattice's best sentences and "none of these".
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ivadapt.acoustic.alignment import phone_segments
from ivadapt.acoustic.likelihoods import Scores
from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError
from ivadapt.io.settings import read_versioned, write_settings
from ivadapt.search import lattice
from ivadapt.search.word_times import WordTimer
from ivadapt.search.words import TimedWord

VERSION = 1
CONFIDENCE_FILE = "confidence.yaml"
DEFAULT_THRESHOLD = 0.35  # even odds, if a third of callers stray from the grammar and not half
RIVALS = 10  # sentences that share the probability
_WINDOW_SECONDS = 0.5
_WIDEST_MARGIN = 6.0
_USUAL_SPREAD = 40.0
_MOST_PHONES = 12  # a longer sentence is no surer, since one wrong word spoils it
_SILENCE_WEIGHT = 1e-6  # so that a word made of noises is judged by its frames
_BLOCK_FRAMES = 2000


class SentenceMeasures(NamedTuple):
    """The defaults are the weights of a model that was never fitted."""

    bias: float = 9.5
    deficit: float = -2.3  # log(1 + deficit), averaged over each speech phone and then over those
    worst_word: float = -1.2  # the same within a word
    worst_window: float = -18.0  # deficit over spread, silence included
    spread: float = -2.0  # its log; noise lowers it, and with it all deficits
    phones: float = 1.2  # the log of their number
    unevenness: float = -1.7  # the standard deviation of their log lengths
    margin: float = 0.2  # the cost of the second sentence
    choice: float = -0.7  # a grammar's cost for each word, or the log of an n-gram's vocabulary
    ngram: float = 0.0  # 1 under an n-gram
    ngram_words: float = -0.5  # the log of the number of words, under an n-gram
    rival: float = -0.5  # a sentence's cost above the best


class WordMeasures(NamedTuple):
    """For a word of a sentence that is not right as a whole."""

    bias: float = 4.7
    deficit: float = -3.0
    is_worst: float = -0.7
    ngram: float = -1.5
    ngram_posterior: float = 0.5  # its log-odds in the lattice, under an n-gram


class WatchedScores:
    """Unadapted scores. While a search reads them, each frame's best and mean are noted.

    Every system's words are judged by these, so adaptation cannot flatter a wrong word. `path` is
    the best one under them, if that search was made.
    """

    def __init__(self, scores: Scores) -> None:
        self._scores, self.num_frames, self.of_pairs = scores, scores.num_frames, scores.of_pairs
        self._noted = np.full((2, scores.num_frames), np.nan)
        self.path: lattice.Path | None = None

    def of_frames(self, start: int, stop: int) -> Floats:
        block = self._scores.of_frames(start, stop)
        self._noted[:, start:stop] = block.max(axis=1), block.mean(axis=1)
        return block

    def best_and_mean(self) -> Floats:
        for start in range(0, self.num_frames, _BLOCK_FRAMES):
            if np.isnan(self._noted[0, start : start + _BLOCK_FRAMES]).any():
                self.of_frames(start, min(start + _BLOCK_FRAMES, self.num_frames))
        return self._noted


class Choice(NamedTuple):
    """What the graph had to choose from: see `SentenceMeasures`."""

    cost: float
    is_ngram: bool


class FrameFit(NamedTuple):
    """By frame. The `weights` of a speech phone add up to 1, and `lengths` are the phones' own."""

    deficits: Floats
    spreads: Floats
    weights: Floats
    lengths: Ints
    frame_seconds: float

    @classmethod
    def of(
        cls, scores: WatchedScores, alignment: Ints, timer: WordTimer, frame_seconds: float
    ) -> "FrameFit":
        best, mean = scores.best_and_mean()
        own = scores.of_pairs(np.arange(len(alignment)), timer.transitions.pdfs[alignment])
        phones, _, lengths = phone_segments(timer.transitions, alignment)
        weights = np.where(np.isin(phones, timer.silence_phones), _SILENCE_WEIGHT, 1 / lengths)
        deficits, spreads = (best - own).clip(min=0), (best - mean).clip(min=1e-3)
        return cls(
            deficits, spreads, weights.repeat(lengths), lengths.repeat(lengths), frame_seconds
        )

    def excuse(self, stretch: TimedWord) -> None:
        """Stop judging frames that any speech may fill."""
        frames = slice(stretch.first_frame, stretch.first_frame + stretch.num_frames)
        self.deficits[frames], self.weights[frames] = 0, _SILENCE_WEIGHT

    def measures(
        self, words: Sequence[TimedWord], costs: Sequence[float], choice: Choice
    ) -> tuple[Floats, Floats]:
        """[sentence, measure] for the best sentences' `costs`, and [word, measure]."""
        _, firsts, spans, posteriors = map(np.array, zip(*words, strict=True))
        shares, spans = self.weights / self.weights.sum(), spans.clip(min=1)
        weighted, log_lengths = shares * np.log1p(self.deficits), np.log(self.lengths)
        by_word = _sums(weighted, firsts, spans) / _sums(shares, firsts, spans)
        width = round(_WINDOW_SECONDS / self.frame_seconds)
        relative = np.minimum(self.deficits / self.spreads, 1)
        shared = SentenceMeasures(
            bias=1.0,
            deficit=weighted.sum(),
            worst_word=by_word.max(),
            worst_window=_sums(relative, np.arange(len(relative)), width).max() / width,
            spread=math.log(shares @ self.spreads / _USUAL_SPREAD),
            phones=math.log(np.clip(self.weights.sum(), 1, _MOST_PHONES)),
            unevenness=math.sqrt(shares @ (log_lengths - shares @ log_lengths) ** 2),
            margin=min([*costs[1:], _WIDEST_MARGIN]),
            choice=choice.cost,
            ngram=choice.is_ngram,
            ngram_words=choice.is_ngram * math.log(len(words)),
        )
        odds = choice.is_ngram * np.log((posteriors + 0.01) / (1.01 - posteriors))
        columns = np.broadcast_arrays(1.0, by_word, by_word == by_word.max(), choice.is_ngram, odds)
        return np.array([shared._replace(rival=cost) for cost in costs]), np.column_stack(columns)


def _sums(values: Floats, starts: Ints, lengths: Ints | int) -> Floats:
    totals = np.append(0.0, np.cumsum(values))
    return np.asarray(totals.take(starts + lengths, mode="clip") - totals[starts])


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

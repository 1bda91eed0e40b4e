"""The probability that a recognised sentence is right.

A frame's *deficit* is how far the path's state falls below the best of all states, in
log-likelihood. It is small for the words that were said, and large where other sounds have been
forced onto a grammar. Its *spread* is how far the average state falls. A multinomial logistic model
weighs a few measures of these, and chooses among the lattice's best sentences and "none of these".
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ivadapt.acoustic.alignment import phone_segments
from ivadapt.acoustic.likelihoods import Scores
from ivadapt.arrays import Floats, Ints, among
from ivadapt.model.calibration import SentenceMeasures
from ivadapt.search import lattice
from ivadapt.search.word_times import WordTimer
from ivadapt.search.words import TimedWord

DEFAULT_THRESHOLD = 0.35  # even odds, if a third of callers stray from the grammar and not half
RIVALS = 10  # sentences that share the probability
_WINDOW_SECONDS = 0.5
_WIDEST_MARGIN = 6.0
_USUAL_SPREAD = 40.0
_MOST_PHONES = 12  # a longer sentence is no surer, since one wrong word spoils it
_SILENCE_WEIGHT = 1e-6  # so that a word made of noises is judged by its frames
_BLOCK_FRAMES = 2000


class WatchedScores:
    """The scores that words are judged by. While a search reads them, each frame's best and mean
    are noted.

    They are never adapted to the utterance itself, which would flatter a wrong word. `path` is the
    best one under them, if that search was made. `handicap` comes off the sentences' log odds.
    """

    def __init__(self, scores: Scores, handicap: float = 0.0) -> None:
        self._scores, self.num_frames, self.of_pairs = scores, scores.num_frames, scores.of_pairs
        self.handicap = handicap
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
        weights = np.where(among(phones, timer.silence_phones), _SILENCE_WEIGHT, 1 / lengths)
        deficits, spreads = (best - own).clip(min=0), (best - mean).clip(min=1e-3)
        return cls(
            deficits, spreads, weights.repeat(lengths), lengths.repeat(lengths), frame_seconds
        )

    def excuse(self, garbage: TimedWord) -> None:
        """Stop judging frames that any speech may fill."""
        frames = slice(garbage.first_frame, garbage.first_frame + garbage.num_frames)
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

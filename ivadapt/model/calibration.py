"""The stored weights that turn the measures of `pipeline/confidence.py` into probabilities."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError
from ivadapt.io.settings import read_versioned, write_settings

VERSION = 1
CONFIDENCE_FILE = "confidence.yaml"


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

    def of_sentences(self, measures: Floats, handicap: float = 0.0) -> Floats:
        return choice_probabilities(measures @ np.array(self.sentence) - handicap)

    def of_words(self, measures: Floats, sentence: float) -> Floats:
        """Each word's confidence: at least its sentence's, and just that for a lone word."""
        otherwise = choice_probabilities((measures @ np.array(self.word))[:, None])[:, 0]
        return np.asarray(sentence + (1 - sentence) * otherwise * (len(measures) > 1))

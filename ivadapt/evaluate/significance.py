"""How sure an error rate, or a difference between two, can be.

Each function takes one count per independent unit, which is an utterance or a speaker.
"""

import math

import numpy as np
from scipy.special import betaincinv

from ivadapt.arrays import Floats, Ints

CONFIDENCE = 0.95


def paired_p_value(first_errors: Ints, second_errors: Ints) -> float:
    """Two-sided p of the exact paired permutation test on the total number of errors.

    Were the systems alike, each unit's difference would have either sign with equal chance.
    Differences of one size then add up to a scaled binomial, and the total is a convolution.
    """
    differences = np.asarray(first_errors, np.int64) - second_errors
    sizes, counts = np.unique(np.abs(differences[differences != 0]), return_counts=True)
    chances: Floats = np.ones(1)  # of each sum of the differences that come out positive
    for size, count in zip(sizes, counts, strict=True):
        spread = np.zeros(len(chances) + size * count)
        for positives, chance in enumerate(_fair_binomial(count)):
            if chance:
                spread[positives * size :][: len(chances)] += chance * chances
        chances = spread
    smaller_side = (np.abs(differences).sum() - abs(differences.sum())) // 2
    return min(1.0, 2 * float(chances[: smaller_side + 1].sum()))


def rate_interval(errors: Ints, words: Ints) -> tuple[float, float]:
    """The confidence interval of 100 * sum(errors) / sum(words); NaN if there are no words.

    It is Clopper and Pearson's exact interval, on an effective number of words that allows for
    errors that come together within a unit (Korn and Graubard, 1998). With no errors, each word
    counts in full.
    """
    total = int(np.sum(words))
    if not total:
        return math.nan, math.nan
    rate = np.sum(errors) / total
    # Insertions can take a rate past 100%, which a binomial share cannot follow.
    ceiling = max(1.0, 2 * rate) if np.any(errors > words) else 1.0
    share = rate / ceiling
    variance = np.square(_residuals(errors, words) / (total * ceiling)).sum()
    trials = min(total, share * (1 - share) / variance) if variance else total
    wrong, right, tail = share * trials, (1 - share) * trials, (1 - CONFIDENCE) / 2
    low = betaincinv(wrong, right + 1, tail) if wrong else 0.0
    high = betaincinv(wrong + 1, right, 1 - tail) if right else 1.0
    return float(100 * ceiling * low), float(100 * ceiling * high)


def difference_interval(differences: Ints, words: Ints) -> tuple[float, float]:
    """The confidence interval of 100 * sum(differences) / sum(words), for two systems' errors.

    It joins the intervals of the errors added and of those removed (Zou and Donner's MOVER,
    2008), so it has a width even where the systems agree on every unit.
    """
    if not np.any(words):
        return math.nan, math.nan
    counts = np.maximum(differences, 0), np.maximum(-differences, 0)
    added, removed = (100 * each.sum() / words.sum() for each in counts)
    (added_low, added_high), (removed_low, removed_high) = (rate_interval(c, words) for c in counts)
    first, second = (_residuals(each, words) for each in counts)
    correlation = first @ second / (np.linalg.norm(first) * np.linalg.norm(second) or 1.0)

    def margin(a: float, b: float) -> float:
        return math.sqrt(max(0.0, a * a + b * b - 2 * correlation * a * b))

    return (
        float(added - removed - margin(added - added_low, removed_high - removed)),
        float(added - removed + margin(added_high - added, removed - removed_low)),
    )


def _residuals(errors: Ints, words: Ints) -> Floats:
    """Each unit's errors, less those that the overall rate predicts from its words."""
    return np.asarray(errors - words * (np.sum(errors) / np.sum(words)))


def _fair_binomial(trials: int) -> Floats:
    log_factorials = np.r_[0.0, np.cumsum(np.log(np.arange(1, trials + 1)))]
    log_ways = log_factorials[-1] - log_factorials - log_factorials[::-1]
    chances: Floats = np.exp(log_ways - trials * np.log(2))
    return chances

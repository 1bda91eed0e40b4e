"""How sure an error rate, or a difference between two, can be.

Each function takes one count per independent unit, which is an utterance or a speaker.
"""

import math

import numpy as np

from ivadapt.arrays import Floats, Ints

CONFIDENCE = 0.95
RESAMPLES = 10_000

_SEED = 0
_DRAWS_AT_ONCE = 1 << 20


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
    """The percentile bootstrap interval of 100 * sum(errors) / sum(words), seeded.

    Given the differences of two systems' errors, it is the interval of their paired difference.
    """
    # Few pairs of counts are distinct, so drawing how often each occurs is cheap at any size.
    pairs, occurrences = np.unique(np.column_stack([errors, words]), axis=0, return_counts=True)
    if not np.any(words):
        return math.nan, math.nan
    generator = np.random.default_rng(_SEED)
    shares = occurrences / len(words)
    batch = max(1, _DRAWS_AT_ONCE // len(pairs))
    sums = np.concatenate(
        [
            generator.multinomial(len(words), shares, min(batch, RESAMPLES - done)) @ pairs
            for done in range(0, RESAMPLES, batch)
        ]
    )
    sums = sums[sums[:, 1] > 0]
    tail = (1 - CONFIDENCE) / 2
    low, high = np.quantile(100 * sums[:, 0] / sums[:, 1], [tail, 1 - tail])
    return float(low), float(high)


def _fair_binomial(trials: int) -> Floats:
    log_factorials = np.r_[0.0, np.cumsum(np.log(np.arange(1, trials + 1)))]
    log_ways = log_factorials[-1] - log_factorials - log_factorials[::-1]
    chances: Floats = np.exp(log_ways - trials * np.log(2))
    return chances

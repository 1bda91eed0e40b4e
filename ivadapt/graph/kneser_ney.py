"""Interpolated Kneser-Ney smoothing (Chen and Goodman, 1998), with one discount an order."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Sequence

from ivadapt.graph.arpa import IMPOSSIBLE, Ngram, NgramModel, Table
from ivadapt.graph.lexicon import SENTENCE_END, SENTENCE_START

# For unigrams, where it only sets the share of unseen words, and wherever counts are too few.
FIXED_DISCOUNT = 0.6


def kneser_ney(
    sentences: Iterable[Sequence[str]], vocabulary: Collection[str], order: int
) -> NgramModel:
    """A model of the sentences that also gives each unseen word of `vocabulary` a share."""
    tables: list[Table] = []
    lower: dict[Ngram, float] = {}
    for counts in _count(sentences, order):
        discount = _discount(counts) if tables else FIXED_DISCOUNT
        totals: Counter[Ngram] = Counter()
        for ngram, count in counts.items():
            totals[ngram[:-1]] += count
        followers = Counter(ngram[:-1] for ngram in counts)
        spare = {
            history: discount * followers[history] / total for history, total in totals.items()
        }
        if tables:
            for history, mass in spare.items():
                tables[-1][history] = tables[-1][history][0], math.log10(mass)
        else:
            counts.update({(word,): 0 for word in vocabulary})
            lower = {(): 1 / len(counts)}
        lower = {
            ngram: max(count - discount, 0) / totals[ngram[:-1]]
            + spare[ngram[:-1]] * lower[ngram[1:]]
            for ngram, count in counts.items()
        }
        tables.append(
            {ngram: (math.log10(probability), 0.0) for ngram, probability in lower.items()}
        )
        tables[0].setdefault((SENTENCE_START,), (IMPOSSIBLE, 0.0))
    return NgramModel([table for table in tables if table])


def _count(sentences: Iterable[Sequence[str]], order: int) -> list[Counter[Ngram]]:
    """By order: occurrences at the top and after <s>, elsewhere the number of words seen before."""
    counts: list[Counter[Ngram]] = [Counter() for _ in range(order)]
    for sentence in sentences:
        tokens = (SENTENCE_START, *sentence, SENTENCE_END)
        for end in range(2, len(tokens) + 1):
            ngram = tokens[max(0, end - order) : end]
            counts[len(ngram) - 1][ngram] += 1
    for length in range(order - 1, 0, -1):
        counts[length - 1].update(ngram[1:] for ngram in counts[length])
    return counts


def _discount(counts: Counter[Ngram]) -> float:
    """Ney's estimate n1 / (n1 + 2 n2), which needs n-grams seen once and n-grams seen twice."""
    frequencies = Counter(counts.values())
    once, twice = frequencies[1], frequencies[2]
    return once / (once + 2 * twice) if once and twice else FIXED_DISCOUNT

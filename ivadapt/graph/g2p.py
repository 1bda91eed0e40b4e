"""Grapheme-to-phoneme conversion, learnt from a lexicon.

It is a joint-sequence model: expectation-maximisation gives each letter of each word its share of
the phones, and an n-gram over those pairs, the graphones, then scores pronunciations of new words.
"""

import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from ivadapt.arrays import Floats, Ints
from ivadapt.graph.arpa import Ngram
from ivadapt.graph.lexicon import SENTENCE_END, SENTENCE_START, Lexicon, Phones
from ivadapt.graph.train_lm import kneser_ney

MAX_ENTRIES = 20_000  # of a larger lexicon, an even sample is learnt from
_ORDER = 5
_ITERATIONS = 8
# Before the first iteration: how likely a letter is to stand for 0, 1, 2 or 3 phones.
_LENGTH_PRIORS = (0.3, 1.0, 0.3, 0.1)
_PATHS, _BEAM = 10, 3.0  # in log10, like the n-gram
_VARIANTS, _LEAST_SHARE = 3, 0.3

_Entry = tuple[str, Phones]


def letters_of(word: str) -> str:
    """Accents and the parts of a Hangul syllable count as letters, and punctuation does not."""
    parts = unicodedata.normalize("NFD", word.casefold())
    return "".join(part for part in parts if unicodedata.category(part)[0] in "LMNS")


class GraphoneModel:
    def __init__(self, lexicon: Lexicon) -> None:
        entries = [
            (letters_of(word), phones) for word in sorted(lexicon) for phones in lexicon[word]
        ]
        entries = [e for e in entries if 0 < len(e[1]) <= len(e[0]) * (len(_LENGTH_PRIORS) - 1)]
        aligned = list(_align(entries[:: 1 + len(entries) // MAX_ENTRIES]))
        names = {pair: " ".join((pair[0], *pair[1])) for word in aligned for pair in word}
        self._graphones: dict[str, list[tuple[str, Phones]]] = defaultdict(list)
        for (letter, phones), name in names.items():
            self._graphones[letter].append((name, phones))
        sentences = [[names[pair] for pair in word] for word in aligned]
        self._tables = kneser_ney(sentences, (), _ORDER).tables if sentences else []
        self._moves: dict[tuple[Ngram, str], list[tuple[float, Ngram, Phones]]] = {}

    def unknown_letters(self, word: str) -> list[str]:
        return [letter for letter in letters_of(word) if letter not in self._graphones]

    def guess(self, word: str) -> dict[Phones, float]:
        """The likeliest few pronunciations of a word of known letters; the first has weight 1."""
        paths: list[tuple[float, Ngram, Phones]] = [(0.0, (SENTENCE_START,), ())]
        for letter in letters_of(word):
            paths = [
                (score + step, following, phones + more)
                for score, history, phones in paths
                for step, following, more in self._moves_from(history, letter)
            ]
            paths.sort(reverse=True)
            paths = [path for path in paths[:_PATHS] if path[0] > paths[0][0] - _BEAM]
        totals: dict[Phones, float] = defaultdict(float)
        for score, history, phones in paths:
            if phones:
                totals[phones] += 10 ** (score - paths[0][0] + self._score(history, SENTENCE_END))
        best = sorted(totals, key=totals.__getitem__, reverse=True)[:_VARIANTS]
        shares = {phones: totals[phones] / totals[best[0]] for phones in best}
        return {
            phones: round(share, 3) for phones, share in shares.items() if share >= _LEAST_SHARE
        }

    def _moves_from(self, history: Ngram, letter: str) -> list[tuple[float, Ngram, Phones]]:
        if (history, letter) not in self._moves:
            moves = []
            for name, phones in self._graphones[letter]:
                following = (*history, name)[1 - len(self._tables) :]
                while following not in self._tables[len(following) - 1]:
                    following = following[1:]
                moves.append((self._score(history, name), following, phones))
            self._moves[history, letter] = sorted(moves, reverse=True)[:_PATHS]
        return self._moves[history, letter]

    def _score(self, history: Ngram, name: str) -> float:
        if found := self._tables[len(history)].get((*history, name)):
            return found[0]
        return self._tables[len(history) - 1][history][1] + self._score(history[1:], name)


def _align(entries: Sequence[_Entry]) -> Iterator[list[_Entry]]:
    """Each entry as graphones. Entries of one shape are worked on together."""
    by_shape: dict[tuple[int, int], list[_Entry]] = defaultdict(list)
    for letters, phones in entries:
        by_shape[len(letters), len(phones)].append((letters, phones))
    if not entries:
        return
    tables, priors = _number_graphones(list(by_shape.values()))
    probabilities = priors
    for _ in range(_ITERATIONS):
        counts = sum(
            np.bincount(t.ravel(), _posteriors(probabilities[t]).ravel(), len(priors))
            for t in tables
        )
        # The priors stay, or a few long graphones would explain a small lexicon best.
        probabilities = (counts / np.sum(counts) + 1e-9) * priors
    for table, group in zip(tables, by_shape.values(), strict=True):
        for (letters, phones), cuts in zip(
            group, _best_cuts(probabilities[table]).tolist(), strict=True
        ):
            yield [(letter, phones[cuts[n] : cuts[n + 1]]) for n, letter in enumerate(letters)]


def _number_graphones(groups: list[list[_Entry]]) -> tuple[list[Ints], Floats]:
    """For each group, [entry, i, j, k]: the graphone of letter i with the k phones before j.

    Also each graphone's prior, which is 0 where there are no k phones before j.
    """
    chunks: dict[Phones | None, int] = {None: 0}
    tables, lengths = [], range(len(_LENGTH_PRIORS))
    for group in groups:
        ends = range(len(group[0][1]) + 1)
        spans = [
            [
                [
                    chunks.setdefault(phones[j - k : j] if k <= j else None, len(chunks))
                    for k in lengths
                ]
                for j in ends
            ]
            for _, phones in group
        ]
        letters = np.array([[ord(letter) for letter in word] for word, _ in group])
        tables.append(letters[:, :, None, None] << 32 | np.array(spans)[:, None])
    codes = np.unique(np.concatenate([np.unique(table) for table in tables]))
    priors = np.array([0.0 if chunk is None else _LENGTH_PRIORS[len(chunk)] for chunk in chunks])
    return [np.searchsorted(codes, table) for table in tables], priors[codes & 0xFFFFFFFF]


def _earlier(values: Floats) -> Floats:
    """[entry, j] to [entry, j, k]: the value at j - k. What wraps round meets a prior of 0."""
    return values[
        :, np.subtract.outer(np.arange(values.shape[1]), range(len(_LENGTH_PRIORS))).clip(0)
    ]


def _posteriors(weights: Floats) -> Floats:
    """Forward-backward over [entry, i, j, k]."""
    count, letters, ends, lengths = weights.shape
    posteriors, forward = np.empty_like(weights), np.eye(1, ends).repeat(count, axis=0)
    for i in range(letters):
        posteriors[:, i] = _earlier(forward) * weights[:, i]
        forward = posteriors[:, i].sum(axis=2)
    backward = np.eye(1, ends, ends - 1) / (forward[:, -1:] + 1e-300)
    for i in reversed(range(letters)):
        posteriors[:, i] *= backward[:, :, None]
        steps, backward = weights[:, i] * backward[:, :, None], np.zeros((count, ends))
        for k in range(min(lengths, ends)):
            backward[:, : ends - k] += steps[:, k:, k]
    return posteriors


def _best_cuts(weights: Floats) -> Ints:
    """[entry, i]: how many phones precede letter i in the likeliest alignment."""
    count, letters, ends, _ = weights.shape
    best, choices = np.eye(1, ends).repeat(count, axis=0), []
    for i in range(letters):
        steps = _earlier(best) * weights[:, i]
        best = steps.max(axis=2) / steps.max(axis=(1, 2))[:, None]
        choices.append(steps.argmax(axis=2))
    cuts = np.full((count, letters + 1), ends - 1)
    for i in reversed(range(letters)):
        cuts[:, i] = cuts[:, i + 1] - choices[i][np.arange(count), cuts[:, i + 1]]
    return cuts

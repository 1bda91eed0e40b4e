"""L, the transducer from phones to words."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ivadapt.graph.operations import from_rows, sort_by_output
from ivadapt.io.kaldi.fst import Fst


class Pronunciation(NamedTuple):
    word: int
    phones: tuple[int, ...]
    probability: float


def number_ambiguities(entries: Sequence[Pronunciation]) -> list[int]:
    """For each entry, the n of the symbol #n that must end it for L to be determinisable, or 0.

    A pronunciation needs one if it is shared, or if it begins another.
    """
    counts = Counter(entry.phones for entry in entries)
    prefixes = {phones[:length] for phones in counts for length in range(1, len(phones))}
    issued: Counter[tuple[int, ...]] = Counter()
    numbers = []
    for entry in entries:
        if counts[entry.phones] > 1 or entry.phones in prefixes:
            issued[entry.phones] += 1
        numbers.append(issued[entry.phones])
    return numbers


def lexicon_fst(
    entries: Sequence[Pronunciation],
    silence: Sequence[int],
    sil_prob: float,
    backoff: tuple[int, int] | None = None,
) -> Fst:
    """Words in any order, with the phones `silence` optional before, between and after them.

    `backoff` gives the phone and word ids of #0, which then passes through between words.
    """
    start, loop, pause = (0, 1, 2) if sil_prob > 0 else (0, 0, 0)
    num_states = pause + 1
    arcs: list[tuple[int, int, int, float, int]] = []

    def add_path(source: int, entry: Pronunciation, endings: Sequence[tuple[float, int]]) -> None:
        nonlocal num_states
        word, cost = entry.word, -math.log(entry.probability)
        for phone in entry.phones[:-1]:
            arcs.append((source, phone, word, cost, num_states))
            source, word, cost = num_states, 0, 0.0
            num_states += 1
        arcs.extend((source, entry.phones[-1], word, cost + more, end) for more, end in endings)

    endings = [(0.0, loop)]
    if sil_prob > 0:
        endings = [(-math.log(1 - sil_prob), loop), (-math.log(sil_prob), pause)]
        add_path(start, Pronunciation(0, (0,), 1.0), endings)
        add_path(pause, Pronunciation(0, tuple(silence), 1.0), [(0.0, loop)])
    for entry in entries:
        add_path(loop, entry, endings)
    if backoff:
        arcs.append((loop, *backoff, 0.0, loop))
    finals = np.full(num_states, np.inf, np.float32)
    finals[loop] = 0.0
    return sort_by_output(from_rows(start, finals, arcs))

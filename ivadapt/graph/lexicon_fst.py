"""L, the transducer from phones to words."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ivadapt.graph.lexicon import (
    BACKOFF,
    EPSILON,
    RESERVED_WORDS,
    SENTENCE_END,
    SENTENCE_START,
    Lexicon,
    Phones,
)
from ivadapt.graph.operations import from_rows, sort_by_output
from ivadapt.io.kaldi.fst import Fst
from ivadapt.io.kaldi.symbols import SymbolTable
from ivadapt.io.text import normalize_word


class Pronunciation(NamedTuple):
    word: int
    phones: tuple[int, ...]
    probability: float


@dataclass(frozen=True, eq=False)
class KnownWords:
    """The words that a language model is compiled for. `name` is for messages."""

    name: str
    words: SymbolTable
    oov: int

    @cached_property
    def vocabulary(self) -> dict[str, int]:
        return vocabulary_of(self.words)


@dataclass(frozen=True, eq=False)
class CompiledLexicon(KnownWords):
    """L with disambiguation symbols, and the words that it gives."""

    fst: Fst
    disambig_phones: tuple[int, ...]


def vocabulary_of(words: SymbolTable) -> dict[str, int]:
    """The id of each real word, by its normal form."""
    return {normalize_word(w): index for w, index in words.ids.items() if w not in RESERVED_WORDS}


def mark_places(lexicon: Lexicon) -> Lexicon:
    """Mark each phone with its place in the word."""

    def marked(phones: Phones) -> Phones:
        if len(phones) == 1:
            return (phones[0] + "_S",)
        return (phones[0] + "_B", *(phone + "_I" for phone in phones[1:-1]), phones[-1] + "_E")

    return {
        word: {marked(phones): probability for phones, probability in variants.items()}
        for word, variants in lexicon.items()
    }


def number_lexicon(
    lexicon: Lexicon, phone_ids: Mapping[str, int]
) -> tuple[SymbolTable, list[Pronunciation]]:
    """The table of words, and the pronunciations in ids."""
    words = SymbolTable([EPSILON, *sorted(lexicon), BACKOFF, SENTENCE_START, SENTENCE_END])
    return words, [
        Pronunciation(words.ids[word], tuple(phone_ids[phone] for phone in phones), probability)
        for word, variants in sorted(lexicon.items())
        for phones, probability in sorted(variants.items())
    ]


def disambiguated_lexicon_fst(
    entries: Sequence[Pronunciation], silence: int, sil_prob: float, first: int, backoff_word: int
) -> tuple[Fst, int]:
    """L that can be determinised, and how many symbols it took: #0 has the phone id `first`."""
    numbers = number_ambiguities(entries)
    marked = [
        entry._replace(phones=(*entry.phones, first + number)) if number else entry
        for entry, number in zip(entries, numbers, strict=True)
    ]
    last = max(numbers) + 1  # for silence
    return lexicon_fst(marked, [silence, first + last], sil_prob, (first, backoff_word)), last + 1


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

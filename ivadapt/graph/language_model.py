"""G from a file: an ARPA model, or a G.fst that Kaldi's tools compiled."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ivadapt.arrays import Floats, Ints
from ivadapt.errors import IvadaptError
from ivadapt.graph.arpa import read_arpa
from ivadapt.graph.lexicon import BACKOFF
from ivadapt.graph.lexicon_fst import KnownWords
from ivadapt.graph.ngram_fst import ngram_fst
from ivadapt.io.files.inputs import open_input
from ivadapt.io.kaldi import openfst
from ivadapt.io.kaldi.fst import Fst, read_fst
from ivadapt.io.kaldi.symbols import SymbolTable
from ivadapt.io.text import normalize_word


class Ngrams(NamedTuple):
    """G with each history's arcs in the order of their words; the word 0 is to back off."""

    start: int
    finals: Floats
    offsets: Ints
    words: Ints
    costs: Floats
    targets: Ints

    @classmethod
    def of(cls, fst: Fst) -> "Ngrams":
        keys = fst.sources.astype(np.int64) << 32 | fst.olabels
        order = np.argsort(keys, kind="stable")
        arcs = fst.olabels[order], fst.weights[order], fst.targets[order]
        return cls(int(fst.start), np.array(fst.finals), fst.offsets, *arcs)

    def is_deterministic(self) -> bool:
        """Whether each history has at most one arc for a word, and one to back off by."""
        repeats = np.flatnonzero(self.words[1:] == self.words[:-1]) + 1
        return bool(np.isin(repeats, self.offsets).all())


def read_language_model(name: str | Path, lexicon: KnownWords, drop_unknown: bool = False) -> Fst:
    """The two are told apart by content. A pipe, which can be read only once, must give ARPA."""
    if Path(name).is_file():
        with open_input(Path(name)) as stream:
            is_fst = stream.read(len(openfst.MAGIC)) == openfst.MAGIC
        if is_fst:
            return _read_compiled(Path(name), lexicon)
    return ngram_fst(read_arpa(name), lexicon, str(name), drop_unknown)


def read_ngrams(names: Iterable[str | Path], words: SymbolTable, words_name: str) -> list[Ngrams]:
    """Models to rescore with, over the words of a graph."""
    oov = next((number for word, number in words.ids.items() if word.upper() == "<UNK>"), 0)
    known, models = KnownWords(words_name, words, oov), []
    for name in names:
        models.append(Ngrams.of(read_language_model(name, known, drop_unknown=True)))
        if not models[-1].is_deterministic():
            raise IvadaptError(f"{name}: is not an n-gram model; give an ARPA file, or its G.fst")
    return models


def _read_compiled(path: Path, lexicon: KnownWords) -> Fst:
    """Its labels are those of the words.txt beside it, or else the lexicon's own."""
    fst, beside = read_fst(path), path.with_name("words.txt")
    if not ((fst.ilabels == fst.olabels) | (fst.olabels == 0)).all():
        raise IvadaptError(
            f"{path}: is a transducer, such as L.fst or HCLG.fst, not a grammar of words; "
            "give G.fst, or an ARPA model"
        )
    words = SymbolTable.read(beside) if beside.is_file() else lexicon.words
    backoff = words.ids.get(BACKOFF)
    labels, places = np.unique(fst.ilabels, return_inverse=True)
    silent = fst.ilabels[(fst.olabels == 0) & (fst.ilabels != 0)]
    if (silent != backoff).any() or not words.symbols.keys() >= set(labels.tolist()):
        raise IvadaptError(
            f"{path}: was compiled with another table of words than that of "
            f"{beside if beside.is_file() else lexicon.name}; put its own words.txt beside it"
        )
    known = {words.symbols[0]: 0, BACKOFF: lexicon.words.ids.get(BACKOFF, 0), **lexicon.vocabulary}
    names = [normalize_word(words.symbols[label]) for label in labels.tolist()]
    if lacking := [name for name in names if name not in known]:
        raise IvadaptError(
            f"{path}: has {len(lacking)} words that {lexicon.name} cannot pronounce, such as "
            f"{' '.join(lacking[:5])}; add them to the lexicon, or give the ARPA model instead"
        )
    ilabels = np.array([known[name] for name in names], np.int32)[places]
    return replace(fst, ilabels=ilabels, olabels=np.where(fst.olabels != 0, ilabels, 0))

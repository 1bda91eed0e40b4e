"""G from a file: an ARPA model, or a G.fst that Kaldi's tools compiled."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ivadapt.errors import IvadaptError
from ivadapt.graph.arpa import read_arpa
from ivadapt.graph.lexicon import BACKOFF
from ivadapt.graph.lexicon_fst import CompiledLexicon
from ivadapt.graph.ngram_fst import ngram_fst
from ivadapt.io.files.inputs import open_input
from ivadapt.io.kaldi import openfst
from ivadapt.io.kaldi.fst import Fst, read_fst
from ivadapt.io.kaldi.symbols import SymbolTable
from ivadapt.io.text import normalize_word


def read_language_model(name: str | Path, lexicon: CompiledLexicon) -> Fst:
    """The two are told apart by content. A pipe, which can be read only once, must give ARPA."""
    if Path(name).is_file():
        with open_input(Path(name)) as stream:
            is_fst = stream.read(len(openfst.MAGIC)) == openfst.MAGIC
        if is_fst:
            return _read_compiled(Path(name), lexicon)
    return ngram_fst(read_arpa(name), lexicon, str(name))


def _read_compiled(path: Path, lexicon: CompiledLexicon) -> Fst:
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

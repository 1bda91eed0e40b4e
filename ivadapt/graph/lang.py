"""A lang directory, Kaldi's or ours: symbols, topology, phone sets and the lexicon transducer."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ivadapt.acoustic.topology import Topology
from ivadapt.arrays import Ints
from ivadapt.errors import IvadaptError
from ivadapt.graph.lexicon_fst import CompiledLexicon, vocabulary_of
from ivadapt.graph.word_lookup import stored_form
from ivadapt.io.kaldi.fst import Fst, read_fst
from ivadapt.io.kaldi.objects import open_object
from ivadapt.io.kaldi.symbols import SymbolTable
from ivadapt.io.text import read_lines, split_fields

_REMEDY = "make the directory again with `ivadapt prepare-lang`"


class Root(NamedTuple):
    """Phones under one root of the decision tree, as in `phones/roots.int`."""

    phones: tuple[int, ...]
    shared: bool  # all pdf-classes start in one leaf
    split: bool


@dataclass(frozen=True, eq=False)
class Lang:
    directory: Path
    words: SymbolTable
    phones: SymbolTable
    topology: Topology
    oov: int
    silence_phones: tuple[int, ...]
    optional_silence: int
    disambig_phones: tuple[int, ...]
    phone_sets: list[tuple[int, ...]]
    roots: list[Root]
    extra_questions: list[tuple[int, ...]]

    @classmethod
    def read(cls, directory: str | Path) -> "Lang":
        directory = Path(directory)
        for name in ("words.txt", "phones.txt", "topo", "L.fst"):
            if not (directory / name).is_file():
                raise IvadaptError(
                    f"{directory}: has no {name}, so is not a lang directory; {_REMEDY}"
                )
        words = SymbolTable.read(directory / "words.txt")
        phones = SymbolTable.read(directory / "phones.txt")
        with open_object(directory / "topo") as reader:
            topology = Topology.read(reader)
        lists, real = directory / "phones", set(topology.phones)
        lang = cls(
            directory,
            words,
            phones,
            topology,
            oov=_read_one(directory / "oov.int", set(words.symbols) - {0}),
            silence_phones=sum(_read_rows(lists / "silence.int", real), ()),
            optional_silence=_read_one(lists / "optional_silence.int", real),
            disambig_phones=sum(_read_rows(lists / "disambig.int", set(phones.symbols) - real), ()),
            phone_sets=_read_rows(lists / "sets.int", real),
            roots=list(_read_roots(lists / "roots.int", real)),
            extra_questions=_read_rows(lists / "extra_questions.int", real),
        )
        for name, sets in (("sets", lang.phone_sets), ("roots", [r.phones for r in lang.roots])):
            if tuple(sorted(phone for phones in sets for phone in phones)) != topology.phones:
                raise IvadaptError(f"{lists / name}.int: must list each phone once; {_REMEDY}")
        return lang

    @cached_property
    def vocabulary(self) -> dict[str, int]:
        """The id of each real word, by its normal form."""
        return vocabulary_of(self.words)

    def word_ids(self, words: Iterable[str]) -> Ints:
        """int32[n] for words in normal form. An unknown one gets the id `oov`."""
        forms = (stored_form(word, self.vocabulary) for word in words)
        return np.array([self.vocabulary.get(form, self.oov) for form in forms], np.int32)

    def compiled_lexicon(self) -> CompiledLexicon:
        fst = self.read_lexicon_fst(disambiguated=True)
        return CompiledLexicon(str(self.directory), self.words, self.oov, fst, self.disambig_phones)

    def read_lexicon_fst(self, disambiguated: bool = False) -> Fst:
        """L, from phones to words; with disambiguation symbols if it is to be determinised."""
        path = self.directory / ("L_disambig.fst" if disambiguated else "L.fst")
        fst = read_fst(path)
        phones = [0, *self.topology.phones, *(self.disambig_phones if disambiguated else ())]
        known = np.isin(fst.ilabels, phones) & np.isin(fst.olabels, [0, *self.words.symbols])
        if not len(known) or not known.all():
            raise IvadaptError(f"{path}: does not match phones.txt and words.txt; {_REMEDY}")
        return fst


def _parse_ids(path: Path, number: int, fields: list[str], legal: set[int]) -> tuple[int, ...]:
    for text in fields:
        if not (text.isascii() and text.isdigit() and len(text) < 10 and int(text) in legal):
            raise IvadaptError(f"{path}: line {number}: {text!r} is not a valid id here; {_REMEDY}")
    return tuple(map(int, fields))


def _read_rows(path: Path, legal: set[int]) -> list[tuple[int, ...]]:
    return [
        _parse_ids(path, number, split_fields(line), legal) for number, line in read_lines(path)
    ]


def _read_one(path: Path, legal: set[int]) -> int:
    ids = sum(_read_rows(path, legal), ())
    if len(ids) != 1:
        raise IvadaptError(f"{path}: must hold one id, not {len(ids)}; {_REMEDY}")
    return ids[0]


def _read_roots(path: Path, legal: set[int]) -> Iterator[Root]:
    for number, line in read_lines(path):
        fields = split_fields(line)
        if len(fields) < 3 or [f.removeprefix("not-") for f in fields[:2]] != ["shared", "split"]:
            raise IvadaptError(
                f"{path}: line {number}: expected `[not-]shared [not-]split PHONE ...`; {_REMEDY}"
            )
        phones = _parse_ids(path, number, fields[2:], legal)
        yield Root(phones, fields[0] == "shared", fields[1] == "split")

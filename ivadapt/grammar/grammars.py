"""Grammars compiled for a model, and the caches that keep them by their content."""

import hashlib
import threading
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from cachetools import LRUCache

from ivadapt.grammar.compiler import GrammarMaker, GraphCompiler
from ivadapt.grammar.pronouncing import Guess, Pronouncer, Pronunciations, report_guesses
from ivadapt.graph.grammar.automaton import Automaton
from ivadapt.graph.grammar.matching import Matcher
from ivadapt.graph.grammar.tree import words_of
from ivadapt.graph.grammar.word_fst import word_fst
from ivadapt.graph.grammar.writing import srgs_text
from ivadapt.graph.lexicon import Lexicon
from ivadapt.graph.lexicon_fst import CompiledLexicon
from ivadapt.io.kaldi.fst import Fst
from ivadapt.model.directory import Graph, ModelDirectory

KEPT_GRAMMARS = 64
KEPT_ARCS = 10_000_000


@dataclass(frozen=True, eq=False)
class Grammar:
    """A grammar, compiled for one `Recognizer`. `guesses` are its words that no lexicon had."""

    guesses: tuple[Guess, ...]
    directory: ModelDirectory = field(repr=False)
    graph: Graph = field(repr=False)
    matcher: Matcher = field(repr=False)

    def match(self, sentence: str) -> tuple[str, ...] | None:
        """The tags of a typed sentence, or None if the grammar does not have it."""
        return self.matcher.tags(words_of(sentence, "the sentence"))


def _share_of_cache(grammar: Grammar) -> int:
    """Its arcs, but so many that KEPT_GRAMMARS fill the cache, and never more than fit."""
    return min(max(grammar.graph.fst.num_arcs, KEPT_ARCS // KEPT_GRAMMARS), KEPT_ARCS)


class GrammarCompiler:
    """A model's grammars, of which the last used stay in memory. Threads may share it."""

    def __init__(self, directory: ModelDirectory) -> None:
        self.directory = directory
        self._kept: LRUCache[bytes, Grammar] = LRUCache(KEPT_ARCS, _share_of_cache)
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type["GrammarCompiler"], tuple[ModelDirectory]]:
        """Another process gets a cache of its own, since a lock cannot be pickled."""
        return GrammarCompiler, (self.directory,)

    @cached_property
    def graphs(self) -> GraphCompiler:
        return GraphCompiler(self.directory)

    @cached_property
    def pronouncer(self) -> Pronouncer:
        return Pronouncer(self.graphs.stored, self.directory.settings)

    def ingredients(
        self, automaton: Automaton, given: Pronunciations
    ) -> tuple[GrammarMaker, Lexicon, list[Guess]]:
        """G, a lexicon of exactly its words, and those of them that were guessed."""
        fst, words = word_fst(automaton)
        origins = {word: automaton.origins.get(word, automaton.source) for word in words}
        lexicon, guesses = self.pronouncer.pronounce(origins, given)
        report_guesses(guesses, automaton.source)

        def numbered(compiled: CompiledLexicon) -> Fst:
            labels = np.array([0, *(compiled.words.ids[w] for w in words)], np.int32)[fst.ilabels]
            return replace(fst, ilabels=labels, olabels=labels)

        return numbered, lexicon, guesses

    def compile(
        self, automaton: Automaton, given: Pronunciations, cache: Path | None = None
    ) -> Grammar:
        """`cache` is a folder that keeps large graphs for other processes."""
        key = hashlib.sha256(repr((srgs_text(automaton), given.entries)).encode()).digest()
        with self._lock:
            if key in self._kept:
                return self._kept[key]
        maker, lexicon, guesses = self.ingredients(automaton, given)
        graph, matcher = (
            self.graphs.compile(maker, automaton.source, lexicon, cache),
            Matcher(automaton),
        )
        grammar = Grammar(tuple(guesses), self.directory, replace(graph, matcher=matcher), matcher)
        with self._lock:
            self._kept[key] = grammar
        return grammar

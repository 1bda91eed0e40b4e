"""Grammars compiled for a model, and the caches that keep them by their content."""

import math
import threading
import time
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike, fspath
from pathlib import Path

import numpy as np
from cachetools import LRUCache

from ivadapt.errors import IvadaptError
from ivadapt.grammar import graph_cache
from ivadapt.grammar.compiler import GrammarMaker, GraphCompiler, digest_of
from ivadapt.grammar.graph_cache import CacheEntry
from ivadapt.grammar.pronouncing import Guess, Pronouncer, Pronunciations, report_guesses
from ivadapt.graph.grammar.automaton import GARBAGE_WORD, Automaton
from ivadapt.graph.grammar.digit_strings import with_digit_loops
from ivadapt.graph.grammar.language import Language
from ivadapt.graph.grammar.limits import MAX_ITEMS
from ivadapt.graph.grammar.matching import Matcher
from ivadapt.graph.grammar.phrases import UNKNOWN
from ivadapt.graph.grammar.reading import grammar_digest, phrase_grammar, read_grammar
from ivadapt.graph.grammar.scripts import check_scripts
from ivadapt.graph.grammar.speaking import spoken_grammar
from ivadapt.graph.grammar.tree import GrammarTooLargeError as GrammarTooLargeError
from ivadapt.graph.grammar.values import Value
from ivadapt.graph.grammar.word_fst import WordFst, word_fst
from ivadapt.graph.grammar.writing import srgs_text
from ivadapt.graph.lexicon import Lexicon
from ivadapt.graph.lexicon_fst import CompiledLexicon
from ivadapt.graph.make_graph import minimized
from ivadapt.io.kaldi.fst import Fst
from ivadapt.model.directory import Graph, ModelDirectory

KEPT_GRAMMARS = 64
KEPT_ARCS = 10_000_000

# GARBAGE is a loop of phones, and each loop takes time and memory in the cube of their number.
_MOST_GARBAGE_PHONES, _FEWEST_GARBAGE_PHONES = 24, 8
_FULL_GARBAGE_LOOPS = 12


@dataclass(frozen=True, eq=False)
class Grammar:
    """A grammar, compiled for one `Recognizer`. `guesses` are its words that no lexicon had."""

    guesses: tuple[Guess, ...]
    directory: ModelDirectory = field(repr=False)
    graph: Graph = field(repr=False)
    matcher: Matcher = field(repr=False)

    def match(self, sentence: str) -> tuple[str, ...] | None:
        """The tags of a typed sentence, or None if the grammar does not have it."""
        return parse.tags if (parse := self.matcher.parse_text(sentence)) else None

    def value(self, sentence: str) -> Value:
        """The value of a typed sentence, or None if the grammar does not have it."""
        parse = self.matcher.parse_text(sentence)
        if parse and parse.fault:
            raise IvadaptError(parse.fault)
        return parse.value if parse else None

    @property
    def has_digits(self) -> bool:
        """Whether an answer may be a string of digits, such as a PIN."""
        return self.matcher.has_digits

    @property
    def takes_keys(self) -> bool:
        """Whether telephone keys can answer it."""
        return self.matcher.takes_keys


def _share_of_cache(grammar: Grammar) -> int:
    """Its arcs, but so many that KEPT_GRAMMARS fill the cache, and never more than fit."""
    return min(max(grammar.graph.fst.num_arcs, KEPT_ARCS // KEPT_GRAMMARS), KEPT_ARCS)


class GrammarCompiler:
    """Compiles a model's grammars, and keeps the last used in memory. Threads may share it.

    `language` takes the place of the one that the model stores.
    """

    def __init__(self, directory: ModelDirectory, language: Language | None = None) -> None:
        self.directory, self._language = directory, language
        self._kept: LRUCache[str, Grammar] = LRUCache(KEPT_ARCS, _share_of_cache)
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type["GrammarCompiler"], tuple[ModelDirectory, Language | None]]:
        """Another process gets a cache of its own, since a lock cannot be pickled."""
        return GrammarCompiler, (self.directory, self._language)

    @cached_property
    def graphs(self) -> GraphCompiler:
        return GraphCompiler(self.directory, self._language)

    @cached_property
    def pronouncer(self) -> Pronouncer:
        return Pronouncer(self.graphs.stored, self.directory.settings)

    def load(
        self, name: str | PathLike[str], given: Pronunciations, max_items: int = MAX_ITEMS
    ) -> Grammar:
        """Compile what `read_grammar` takes. A large file is kept on disk for other processes."""
        cache = graph_cache.cache_folder()
        key = self._key(digest, given, max_items) if (digest := grammar_digest(name)) else None
        if cache and key and (found := self._stored(cache, key, fspath(name))):
            return found
        return self.compile(read_grammar(name, max_items), given, cache)

    def compile(
        self, automaton: Automaton, given: Pronunciations, cache: Path | None = None
    ) -> Grammar:
        """The grammar with its graph. `given` overrides the lexicon; `cache` keeps slow ones."""
        key = digest_of(srgs_text(automaton), automaton.header, given.entries)
        with self._lock:
            if key in self._kept:
                return self._kept[key]
        on_disk = self._key(automaton.digest or key, given, automaton.max_items) if cache else ""
        if cache and (found := self._stored(cache, on_disk, automaton.source)):
            return found
        started, spoken = time.thread_time(), self._spoken(automaton, given)
        maker, lexicon, guesses = self._ingredients(spoken, given)
        entry = CacheEntry(self.graphs.compile(maker, spoken.source, lexicon), spoken, guesses)
        if cache and time.thread_time() - started >= graph_cache.SLOW_SECONDS:
            graph_cache.write_entry(cache, on_disk, entry)
            key = on_disk if automaton.digest else key
        return self._keep(key, entry)

    def write(self, graph_dir: Path, automaton: Automaton, given: Pronunciations) -> None:
        """Write the graph and the grammar into a folder that `make-model` takes."""
        spoken = self._spoken(automaton, given)
        maker, lexicon, _ = self._ingredients(spoken, given)
        added = {word: lexicon[word] for word in lexicon if given.find(word)}
        self.graphs.write(graph_dir, maker, spoken.source, lexicon, added, srgs_text(spoken))

    def _key(self, grammar: str, given: Pronunciations, max_items: int) -> str:
        return digest_of(self.graphs.digest, grammar, given.entries, max_items)

    def _stored(self, cache: Path, key: str, source: str) -> Grammar | None:
        with self._lock:
            if key in self._kept:
                return self._kept[key]
        if not (entry := graph_cache.read_entry(cache, key, source)):
            return None
        check_scripts(entry.automaton.tags)  # their engine may have gone since
        report_guesses(entry.guesses, source)
        return self._keep(key, entry)

    def _keep(self, key: str, entry: CacheEntry) -> Grammar:
        matcher = Matcher(entry.automaton)
        graph = replace(entry.graph.as_graph(entry.automaton.source), matcher=matcher)
        with self._lock:
            self._kept[key] = grammar = Grammar(entry.guesses, self.directory, graph, matcher)
        return grammar

    def _spoken(self, automaton: Automaton, given: Pronunciations) -> Automaton:
        language = self.graphs.stored.language
        return spoken_grammar(automaton, language, self.pronouncer.vocabulary(given))

    def _ingredients(
        self, spoken: Automaton, given: Pronunciations
    ) -> tuple[GrammarMaker, Lexicon, tuple[Guess, ...]]:
        """G, a lexicon of exactly its words, and those of them that were guessed."""
        matcher = Matcher(spoken)
        is_for_keys = matcher.takes_keys and not matcher.may_continue([])
        searched = phrase_grammar([UNKNOWN], spoken.source) if is_for_keys else spoken
        fst, words = acceptor = word_fst(with_digit_loops(searched))
        origins = {word: spoken.origins.get(word, spoken.source) for word in words}
        garbage_phones = _garbage_phones(acceptor, spoken.source)
        lexicon, guesses = self.pronouncer.pronounce(origins, given, garbage_phones=garbage_phones)
        report_guesses(guesses, spoken.source)

        def numbered(compiled: CompiledLexicon) -> Fst:
            labels = np.array([0, *(compiled.words.ids[w] for w in words)], np.int32)[fst.ilabels]
            return replace(fst, ilabels=labels, olabels=labels)

        return numbered, lexicon, tuple(guesses)


def _garbage_phones(acceptor: WordFst, source: str) -> int:
    """How many phones GARBAGE may have, so that a grammar with many uses compiles in seconds."""
    if GARBAGE_WORD not in acceptor.words:
        return 0
    fst = minimized(acceptor.fst)
    is_garbage = fst.ilabels == acceptor.words.index(GARBAGE_WORD) + 1
    loops = max(len(np.unique(fst.targets[is_garbage])), _FULL_GARBAGE_LOOPS)
    most = _FULL_GARBAGE_LOOPS * (_MOST_GARBAGE_PHONES // _FEWEST_GARBAGE_PHONES) ** 3
    if loops > most:
        raise GrammarTooLargeError(
            f"{source}: has {UNKNOWN} or GARBAGE in {loops} different places, over the limit of "
            f"{most}; let the phrases share it, as in `<first> <GARBAGE> <second>`"
        )
    return round(_MOST_GARBAGE_PHONES * math.cbrt(_FULL_GARBAGE_LOOPS / loops))

"""Compiling another graph for a model directory, from what the directory itself keeps."""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from ivadapt import __version__
from ivadapt.acoustic.tree import ContextTree
from ivadapt.errors import IvadaptError
from ivadapt.graph.dictionary import find_lexicon
from ivadapt.graph.grammar.language import Language
from ivadapt.graph.lexicon import Lexicon
from ivadapt.graph.lexicon_fst import CompiledLexicon, vocabulary_of
from ivadapt.graph.make_graph import compile_graph, graph_directory
from ivadapt.graph.stored_lexicon import FOLDER, LexiconOptions, StoredLexicon
from ivadapt.io.files.outputs import write_text
from ivadapt.io.kaldi.fst import Fst
from ivadapt.io.kaldi.symbols import SymbolTable
from ivadapt.io.text import normalize_word
from ivadapt.model.directory import GRAMMAR_FILE, Graph, ModelDirectory
from ivadapt.search.word_spans import lexicon_span_finder, read_pronunciations

# Gives G, over the words of a lexicon.
GrammarMaker = Callable[[CompiledLexicon], Fst]


class CompiledGraph(NamedTuple):
    """HCLG, its words, and each word's sequences of phones, all as ids."""

    fst: Fst
    words: SymbolTable
    pronunciations: dict[int, list[list[int]]]

    def as_graph(self, name: str) -> Graph:
        return Graph(name, self.fst, self.words, partial(lexicon_span_finder, self.pronunciations))


class GraphCompiler:
    """Compiles graphs from a model's tree and lexicon. Threads may share it.

    `language` takes the place of the one that the model stores.
    """

    def __init__(self, directory: ModelDirectory, language: Language | None = None) -> None:
        path, self.directory = directory.path, directory
        stored, has_tree = _lexicon_of(directory), (path / "tree").is_file()
        if stored is None or not has_tree:
            lacking = ["tree"] * (not has_tree) + ["lexicon"] * (stored is None)
            raise IvadaptError(
                f"{path}: has no {' or '.join(lacking)}, so it cannot compile another graph; add "
                f"that with `ivadapt make-model --lang LANG_DIR {path if has_tree else 'EXP_DIR'} "
                f"{directory.graph_folder} NEW_MODEL_DIR`, where LANG_DIR is the lang directory "
                "that it was trained with"
            )
        self.tree, self.stored = ContextTree.read(path / "tree"), stored
        if language:
            self.stored = replace(stored, language=language)

    @cached_property
    def digest(self) -> str:
        """A hash of all that a graph depends on but its grammar, the compiling code included."""
        directory, package = self.directory, Path(__file__).parents[1]
        files = [*package.glob("gra*/**/*.py"), directory.path / "tree"]
        transitions, stored = directory.model.transitions, self.stored
        return digest_of(
            __version__, version("unicode-rbnf"), *(path.read_bytes() for path in sorted(files)),
            transitions.tuples.tobytes(), transitions.log_probs.tobytes(),
            directory.settings.search.acoustic_scale, directory.settings.silence_phones,
            vars(stored) | {"phones": stored.phones.symbols},
        )  # fmt: skip

    def compile(
        self, grammar: GrammarMaker, name: str, lexicon: Lexicon | None = None
    ) -> CompiledGraph:
        """HCLG over `lexicon`, or else over the model's own. `name` is what messages call it."""
        stored = self.stored if lexicon is None else replace(self.stored, lexicon=lexicon)
        compiled, entries = stored.compile(name)
        transitions = self.directory.model.transitions
        fst = compile_graph(
            compiled, grammar(compiled), self.tree, transitions, stored.graph_options
        )
        pronunciations: dict[int, list[list[int]]] = {}
        for word, phones, _ in entries:
            pronunciations.setdefault(word, []).append(list(phones))
        return CompiledGraph(fst, compiled.words, pronunciations)

    def write(
        self,
        graph_dir: Path,
        grammar: GrammarMaker,
        name: str,
        lexicon: Lexicon | None = None,
        added: Lexicon | None = None,
        srgs: str | None = None,
    ) -> None:
        """Compile into a folder that `make-model` takes, with the grammar's text `srgs`.

        The folder keeps the model's own lexicon, with the entries `added`, for later graphs.
        """
        fst, words, pronunciations = self.compile(grammar, name, lexicon)
        with graph_directory(
            graph_dir, fst, words, self.directory.settings.silence_phones
        ) as staged:
            replace(self.stored, lexicon=self.stored.lexicon | (added or {})).write(staged)
            rows = ((word, word, *p) for word, variants in pronunciations.items() for p in variants)
            lines = (" ".join(map(str, row)) + "\n" for row in rows)
            write_text(staged / "phones/align_lexicon.int", "".join(lines))
            if srgs:
                write_text(staged / GRAMMAR_FILE, srgs)


def digest_of(*parts: object) -> str:
    """A short hash of some bytes and the `repr` of other things."""
    digest = hashlib.sha256()
    for part in parts:
        data = part if isinstance(part, bytes) else ascii(part).encode()
        digest.update(hashlib.sha256(data).digest())
    return digest.hexdigest()[:32]


def _whole_lexicon(directory: ModelDirectory) -> StoredLexicon:
    """One that was cut short is refused, or the grammar would be blamed for the words lost."""
    folder = directory.graph_folder
    stored, path = StoredLexicon.read(folder), find_lexicon(folder / FOLDER)
    # The file is sorted. Only a graph from a lang directory has this table, and no guessed words.
    is_from_lang = (folder / "phones/word_boundary.int").is_file()
    lost = vocabulary_of(directory.graph.words).keys() - stored.lexicon if is_from_lang else ()
    if not path.read_bytes().endswith(b"\n") or (lost and min(lost) > max(stored.lexicon)):
        raise IvadaptError(f"{path}: is cut short; copy the model again from where it was made")
    return stored


def _lexicon_of(directory: ModelDirectory) -> StoredLexicon | None:
    """A version 1 directory, or one of Kaldi's graphs, has the table that times its words."""
    folder, silence = directory.graph_folder, directory.settings.silence_phones
    if StoredLexicon.is_in(folder):
        return _whole_lexicon(directory)
    table = folder / "phones/align_lexicon.int"
    if not (table.is_file() and (folder / "phones.txt").is_file() and silence):
        return None
    phones, words = SymbolTable.read(folder / "phones.txt"), directory.graph.words.symbols
    is_marked, by_word = (folder / "phones/word_boundary.int").is_file(), read_pronunciations(table)
    [[optional_silence, *_], *_] = by_word.pop(0, [silence])
    try:
        lexicon = {
            normalize_word(words[word]): {
                tuple(phones.symbols[p][: -2 if is_marked else None] for p in ids): 1.0
                for ids in variants
            }
            for word, variants in by_word.items()
        }
        options = LexiconOptions(
            phones.symbols[optional_silence], position_dependent_phones=is_marked
        )
    except KeyError:  # the tables belong to different graphs
        return None
    return StoredLexicon(lexicon, phones, options)

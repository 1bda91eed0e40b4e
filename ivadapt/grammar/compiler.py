"""Compiling another graph for a model directory, from what the directory itself keeps."""

import hashlib
from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from pathlib import Path

import numpy as np

from ivadapt import __version__
from ivadapt.acoustic.tree import ContextTree
from ivadapt.errors import IvadaptError
from ivadapt.grammar.graph_cache import cached_graph
from ivadapt.graph.lexicon import Lexicon
from ivadapt.graph.lexicon_fst import CompiledLexicon, Pronunciation
from ivadapt.graph.make_graph import compile_graph, graph_directory
from ivadapt.graph.stored_lexicon import LexiconOptions, StoredLexicon
from ivadapt.io.files.outputs import write_text
from ivadapt.io.kaldi.fst import Fst
from ivadapt.io.kaldi.symbols import SymbolTable
from ivadapt.io.text import normalize_word
from ivadapt.model.directory import GRAMMAR_FILE, Graph, ModelDirectory
from ivadapt.search.word_spans import lexicon_span_finder, read_pronunciations

# Gives G, over the words of a lexicon.
GrammarMaker = Callable[[CompiledLexicon], Fst]


class GraphCompiler:
    """A model's tree and lexicon. Threads may share it."""

    def __init__(self, directory: ModelDirectory) -> None:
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
        transitions = directory.model.transitions
        tree_bytes = np.fromfile(path / "tree", np.uint8)
        self._digest = _digest(__version__, tree_bytes, transitions.tuples, transitions.log_probs)

    def compile(
        self,
        grammar: GrammarMaker,
        name: str,
        lexicon: Lexicon | None = None,
        cache: Path | None = None,
    ) -> Graph:
        """HCLG over `lexicon`, or else over the model's own. `name` is what messages call it."""
        return self._compile(grammar, name, lexicon, cache)[0]

    def write(
        self,
        graph_dir: Path,
        grammar: GrammarMaker,
        name: str,
        lexicon: Lexicon | None = None,
        added: Lexicon | None = None,
    ) -> None:
        """The same, into a folder that `make-model` takes.

        The folder keeps the model's own lexicon, with the entries `added`, for later graphs.
        """
        graph, entries = self._compile(grammar, name, lexicon, None)
        silence_phones = self.directory.settings.silence_phones
        with graph_directory(graph_dir, graph.fst, graph.words, silence_phones) as staged:
            replace(self.stored, lexicon=self.stored.lexicon | (added or {})).write(staged)
            rows = (" ".join(map(str, (word, word, *phones))) + "\n" for word, phones, _ in entries)
            write_text(staged / "phones/align_lexicon.int", "".join(rows))
        (graph_dir / GRAMMAR_FILE).unlink(missing_ok=True)  # that of an earlier graph

    def _compile(
        self, grammar: GrammarMaker, name: str, words: Lexicon | None, cache: Path | None
    ) -> tuple[Graph, list[Pronunciation]]:
        stored = self.stored if words is None else replace(self.stored, lexicon=words)
        lexicon, entries = stored.compile(name)
        g, transitions = grammar(lexicon), self.directory.model.transitions
        make = partial(compile_graph, lexicon, g, self.tree, transitions, stored.graph_options)
        if cache:
            arrays = (getattr(fst, part.name) for fst in (g, lexicon.fst) for part in fields(Fst))
            make = partial(
                cached_graph, cache, _digest(self._digest, stored.graph_options, *arrays), make
            )
        pronunciations: dict[int, list[list[int]]] = {}
        for word, phones, _ in entries:
            pronunciations.setdefault(word, []).append(list(phones))
        graph = Graph(name, make(), lexicon.words, partial(lexicon_span_finder, pronunciations))
        return graph, entries


def _digest(*parts: object) -> str:
    digest = hashlib.sha256()
    for part in parts:
        data = part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode()
        digest.update(hashlib.sha256(data).digest())
    return digest.hexdigest()[:32]


def _lexicon_of(directory: ModelDirectory) -> StoredLexicon | None:
    """A version 1 directory, or one of Kaldi's graphs, has the table that times its words."""
    folder, silence = directory.graph_folder, directory.settings.silence_phones
    if StoredLexicon.is_in(folder):
        return StoredLexicon.read(folder)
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

"""Compiling another graph for a model directory, from what the directory itself keeps."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from ivadapt.acoustic.tree import ContextTree
from ivadapt.errors import IvadaptError
from ivadapt.graph.lexicon import Lexicon
from ivadapt.graph.lexicon_fst import CompiledLexicon, Pronunciation
from ivadapt.graph.make_graph import compile_graph, graph_directory
from ivadapt.graph.stored_lexicon import StoredLexicon
from ivadapt.io.files.outputs import write_text
from ivadapt.io.kaldi.fst import Fst
from ivadapt.recognizer.model_dir import Graph, ModelDirectory
from ivadapt.search.word_spans import lexicon_span_finder

# Gives G, over the words of a lexicon.
GrammarMaker = Callable[[CompiledLexicon], Fst]


class GraphCompiler:
    """A model's tree and lexicon. Threads may share it."""

    def __init__(self, directory: ModelDirectory) -> None:
        path, self.directory = directory.path, directory
        has = {
            "tree": (path / "tree").is_file(),
            "lexicon": StoredLexicon.is_in(directory.graph_folder),
        }
        if lacking := [name for name in has if not has[name]]:
            exp_dir = path if has["tree"] else "EXP_DIR"
            raise IvadaptError(
                f"{path}: has no {' or '.join(lacking)}, so it cannot compile another graph; add "
                f"that with `ivadapt make-model --lang LANG_DIR {exp_dir} {directory.graph_folder} "
                "NEW_MODEL_DIR`, where LANG_DIR is the lang directory that it was trained with"
            )
        self.tree = ContextTree.read(path / "tree")
        self.stored = StoredLexicon.read(directory.graph_folder)

    def compile(self, grammar: GrammarMaker, name: str, lexicon: Lexicon | None = None) -> Graph:
        """HCLG over `lexicon`, or else over the model's own. `name` is what messages call it."""
        return self._compile(grammar, name, self._with(lexicon))[0]

    def write(
        self, graph_dir: Path, grammar: GrammarMaker, name: str, lexicon: Lexicon | None = None
    ) -> None:
        """The same, into a folder that `make-model` takes."""
        stored = self._with(lexicon)
        graph, entries = self._compile(grammar, name, stored)
        silence_phones = self.directory.settings.silence_phones
        with graph_directory(graph_dir, graph.fst, graph.words, silence_phones) as staged:
            stored.write(staged)
            rows = (" ".join(map(str, (word, word, *phones))) + "\n" for word, phones, _ in entries)
            write_text(staged / "phones/align_lexicon.int", "".join(rows))

    def _with(self, lexicon: Lexicon | None) -> StoredLexicon:
        return self.stored if lexicon is None else replace(self.stored, lexicon=lexicon)

    def _compile(
        self, grammar: GrammarMaker, name: str, stored: StoredLexicon
    ) -> tuple[Graph, list[Pronunciation]]:
        lexicon, entries = stored.compile(name)
        transitions = self.directory.model.transitions
        fst = compile_graph(lexicon, grammar(lexicon), self.tree, transitions, stored.graph_options)
        pronunciations: dict[int, list[list[int]]] = {}
        for word, phones, _ in entries:
            pronunciations.setdefault(word, []).append(list(phones))
        return Graph(
            name, fst, lexicon.words, partial(lexicon_span_finder, pronunciations)
        ), entries

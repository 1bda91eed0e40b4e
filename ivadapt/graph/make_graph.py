"""The decoding graph HCLG, by the recipe of Kaldi's `mkgraph.sh`."""

import ctypes
import logging
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import kaldifst

from ivadapt.acoustic.transitions import TransitionModel
from ivadapt.acoustic.tree import ContextTree
from ivadapt.errors import IvadaptError
from ivadapt.graph.hmm_fst import add_self_loops, hmm_fst
from ivadapt.graph.lang import Lang
from ivadapt.graph.language_model import read_language_model
from ivadapt.graph.lexicon_fst import CompiledLexicon
from ivadapt.graph.operations import push_evenly, remove_local_epsilons, sort_by_output
from ivadapt.graph.options import GraphOptions
from ivadapt.graph.stored_lexicon import StoredLexicon
from ivadapt.graph.trained_phones import check_phones
from ivadapt.io.files.directories import atomic_directory
from ivadapt.io.files.outputs import write_text
from ivadapt.io.kaldi.fst import Fst, read_fst, write_fst
from ivadapt.io.kaldi.objects import open_object
from ivadapt.io.kaldi.symbols import SymbolTable

log = logging.getLogger(__name__)

GRAMMAR_FILE = "grammar.grxml"  # in a graph that was compiled from a grammar

_SLOW_ARCS = 20_000  # of L and G together; a smaller graph is done in a moment
_COPIED_IF_PRESENT = [
    f"phones/{name}.int" for name in ("word_boundary", "align_lexicon", "optional_silence")
]


def make_graph(
    lang_dir: Path,
    arpa: str | Path,
    model_dir: Path,
    graph_dir: Path,
    options: GraphOptions,
    drop_unknown: bool = False,
) -> None:
    """Write HCLG.fst, its symbol tables and its lexicon. `model_dir` holds final.mdl and tree."""
    lang = Lang.read(lang_dir)
    tree, transitions = read_model_for(model_dir, lang)
    lexicon = lang.compiled_lexicon()
    grammar = read_language_model(arpa, lexicon, drop_unknown)
    graph = compile_graph(lexicon, grammar, tree, transitions, options)
    with graph_directory(graph_dir, graph, lang.words, lang.silence_phones) as staged:
        lang.phones.write(staged / "phones.txt")
        if stored := StoredLexicon.of_lang(lang):
            replace(stored, graph_options=options).write(staged)
        for name in _COPIED_IF_PRESENT:
            if (lang_dir / name).is_file():
                shutil.copyfile(lang_dir / name, staged / name)


@contextmanager
def graph_directory(
    graph_dir: Path, graph: Fst, words: SymbolTable, silence_phones: Sequence[int]
) -> Iterator[Path]:
    """Replace `graph_dir` as a whole; the caller adds the phone tables to the folder yielded."""
    with atomic_directory(
        graph_dir, owned=[*_COPIED_IF_PRESENT, "lexicon/*", GRAMMAR_FILE]
    ) as staged:
        write_fst(staged / "HCLG.fst", graph)
        words.write(staged / "words.txt")
        (staged / "phones").mkdir()
        write_text(staged / "phones/silence.csl", ":".join(map(str, silence_phones)) + "\n")
        yield staged
    log.info(
        "%s: %d states, %d arcs, %d of them epsilon",
        *(graph_dir / "HCLG.fst", graph.num_states, len(graph.ilabels), (graph.ilabels == 0).sum()),
    )


def compile_graph(
    lexicon: CompiledLexicon,
    grammar: Fst,
    tree: ContextTree,
    transitions: TransitionModel,
    options: GraphOptions,
) -> Fst:
    """HCLG, from transition-ids to words, with all costs of grammar, lexicon and transitions."""
    size = lexicon.fst.num_arcs + grammar.num_arcs
    tell = log.info if size >= _SLOW_ARCS else log.debug
    tell(
        "composing %d words with a language model of %d arcs",
        len(lexicon.vocabulary),
        grammar.num_arcs,
    )
    words = _compose_and_determinize(
        sort_by_output(lexicon.fst), _to_openfst(grammar), lexicon.name
    )
    kaldifst.minimize_encoded(words)
    words = _to_openfst(push_evenly(_from_openfst(words)))
    tell("adding phonetic context to %d states", words.num_states)
    phones, contexts = kaldifst.compose_context(
        lexicon.disambig_phones, tree.width, tree.center, words
    )
    words.delete_states()
    tell("expanding %d contexts into HMMs, which takes longest", len(contexts))
    hmms = hmm_fst(contexts, tree, transitions, options.transition_scale)
    graph = _from_openfst(_compose_and_determinize(hmms, phones, lexicon.name))
    tell("minimising %d states", graph.num_states)
    graph.ilabels[graph.ilabels > transitions.num_ids] = 0
    graph = remove_local_epsilons(graph)
    minimal = _to_openfst(graph)
    del graph
    kaldifst.minimize_encoded(minimal)
    return add_self_loops(_from_openfst(minimal), transitions, options.self_loop_scale)


def minimized(acceptor: Fst) -> Fst:
    """A deterministic acceptor with its equivalent states merged."""
    minimal = _to_openfst(acceptor)
    kaldifst.minimize_encoded(minimal)
    return _from_openfst(minimal)


def read_model_for(
    directory: Path, lang: Lang, *others: Path
) -> tuple[ContextTree, TransitionModel]:
    """The tree and transitions, if they fit `lang`. `others` may also hold phones.txt."""
    with open_object(directory / "final.mdl") as reader:
        transitions = TransitionModel.read(reader)
    tree = ContextTree.read(directory / "tree")
    if tree.num_pdfs != transitions.num_pdfs:
        raise IvadaptError(
            f"{directory / 'tree'} has {tree.num_pdfs} pdfs but {directory / 'final.mdl'} has "
            f"{transitions.num_pdfs}; take both from one training run"
        )
    check_phones(directory, lang, *others)
    remedy = "use the lang directory that the model was trained with, or one with the same phones"
    if transitions.topology.phones != lang.topology.phones:
        raise IvadaptError(
            f"{directory / 'final.mdl'} has {len(transitions.topology.phones)} phones but "
            f"{lang.directory / 'topo'} has {len(lang.topology.phones)}; {remedy}"
        )
    return tree, transitions


def _compose_and_determinize(
    left: Fst, right: kaldifst.StdVectorFst, name: str
) -> kaldifst.StdVectorFst:
    """In the log semiring, which keeps each state's total probability, and so suits pruning.

    `right` is emptied, since determinisation needs all the memory that it can get.
    """
    kaldifst.arcsort(right, sort_type="ilabel")
    outer = _to_openfst(left)
    kaldifst.arcsort(outer, sort_type="olabel")
    result = kaldifst.compose(outer, right)
    outer.delete_states()
    right.delete_states()
    if not result.num_states:
        raise IvadaptError(
            f"{name}: the language model allows no sentence of these words; "
            "check that the lexicon and the language model belong together"
        )
    try:
        kaldifst.determinize_star(result, use_log=True)
    except RuntimeError as error:
        raise IvadaptError(
            f"{name}: its L_disambig.fst lacks the symbols that tell like-sounding "
            "words apart; make the directory again with `ivadapt prepare-lang`"
        ) from error
    return result


# kaldifst takes arcs one Python call at a time; a file carries them far faster.
def _to_openfst(fst: Fst) -> kaldifst.StdVectorFst:
    with tempfile.TemporaryDirectory(prefix="ivadapt-") as folder:
        write_fst(Path(folder, "fst"), fst)
        return kaldifst.StdVectorFst.read(str(Path(folder, "fst")))


def _from_openfst(fst: kaldifst.StdVectorFst) -> Fst:
    """Empties `fst`."""
    with tempfile.TemporaryDirectory(prefix="ivadapt-") as folder:
        if not fst.write(str(Path(folder, "fst"))):
            raise IvadaptError(f"{folder}: cannot be written; free some space, or set TMPDIR")
        fst.delete_states()
        # glibc keeps OpenFst's many small blocks, where large arrays cannot use them.
        if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
            trim(0)
        return read_fst(Path(folder, "fst"))

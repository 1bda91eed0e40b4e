import itertools
import math
import pickle
import shutil

import numpy as np
import pytest

from ivadapt.acoustic.alignment import convert_alignment, phone_segments
from ivadapt.acoustic.tree import ContextTree
from ivadapt.graph.lang import Lang
from ivadapt.graph.operations import drop_dead_ends, from_rows, push_evenly, remove_local_epsilons
from ivadapt.graph.training_graphs import TrainingGraphCompiler
from ivadapt.io.kaldi.fst import Fst, read_fst
from ivadapt.io.kaldi.kinds import INT_VECTOR
from ivadapt.io.kaldi.tables import read_table
from ivadapt.io.text import read_transcripts
from support.graphs import (
    all_paths,
    make_lang,
    random_path,
    read_transitions,
    readings,
    write_monophone_model,
)


@pytest.fixture(scope="module")
def an4(reference):
    model = reference / "an4/tri2"
    lang = Lang.read(reference / "an4/lang")
    return lang, ContextTree.read(model / "tree"), read_transitions(model / "final.mdl")


def quickest(transitions):
    """Allow one path through each HMM: no self-loops, and silence by states 0, 3 and 4."""
    silent = transitions.phones <= max(
        p for p in transitions.topology.phones if transitions.topology.entry_of[p]
    )
    states, arcs = transitions.hmm_states, transitions.arc_indices
    return (~transitions.is_self_loop & (~silent | (states == 4) | (arcs == 3))).__getitem__


def spell(lang, transitions, ids):
    return " ".join(lang.phones.symbols[p] for p in phone_segments(transitions, np.array(ids))[0])


def test_training_graphs_accept_kaldis_alignments(reference, an4):
    lang = an4[0]
    compiler = pickle.loads(pickle.dumps(TrainingGraphCompiler(*an4)))
    hypotheses = read_transcripts(reference / "an4/test/hyp.txt")
    for key, ids in read_table(f"ark:{reference}/an4/test/ali.ark", INT_VECTOR):
        words = lang.word_ids(hypotheses[key])
        graph = compiler.compile(words)
        assert graph.ilabels.all()
        expected = {tuple(words): (len(words) + 1) * math.log(2)}
        assert readings(graph, ids.tolist()) == pytest.approx(expected)


def test_every_path_of_a_training_graph_has_the_right_contexts(an4):
    lang, tree, transitions = an4
    words, generator = lang.word_ids(["A", "AND", "A", "WHAT", "ZERO"]), np.random.default_rng(0)
    graph = TrainingGraphCompiler(*an4).compile(words)
    for _ in range(100):
        ids, found = random_path(graph, generator)
        assert found == tuple(words)
        assert convert_alignment(np.array(ids), transitions, transitions, tree).tolist() == ids


@pytest.mark.parametrize("sil_prob", [0.0, 0.2])
def test_a_training_graph_has_each_pronunciation_at_its_probability(tmp_path, sil_prob):
    text = "A 1.0 a\nA 0.25 a b\nB 0.5 b\n"
    lang = make_lang(
        tmp_path, text, "lexiconp.txt", sil_prob=sil_prob, position_dependent_phones=False
    )
    tree, transitions = write_monophone_model(tmp_path, lang)
    compiler = TrainingGraphCompiler(lang, tree, transitions)
    pause = [("", 1 - sil_prob), ("SIL", sil_prob)]
    expected = {
        " ".join(phones for phones, _ in choice if phones): math.prod(p for _, p in choice)
        for choice in itertools.product(
            pause, [("a", 1), ("a b", 0.25)], pause, [("b", 0.5)], pause
        )
    }
    paths = list(all_paths(compiler.compile(lang.word_ids("AB")), quickest(transitions)))
    found = {spell(lang, transitions, ids): math.exp(-cost) for ids, _, cost in paths}
    assert found == pytest.approx({phones: p for phones, p in expected.items() if p})
    assert len(paths) == len(found)
    [(ids, words, _)] = all_paths(compiler.compile(lang.word_ids([])), quickest(transitions))
    assert (spell(lang, transitions, ids), words) == ("SIL", ())


@pytest.mark.parametrize("corpus", ["an4", "speechocean762"])
def test_hclg_is_equivalent_to_kaldis_and_no_larger(reference, corpora, cli, tmp_path, corpus):
    if corpus == "an4":
        lang, arpa, model = (reference / "an4" / name for name in ("lang", "lm.arpa", "tri2"))
    else:
        lang, arpa, model = tmp_path / "lang", reference / corpus / "lm.arpa.gz", reference / corpus
        cli("prepare-lang", "--strip-stress", corpora / corpus / "resource/lexicon.txt", lang)
    assert cli("make-graph", lang, arpa, model, tmp_path / "graph").exit_code == 0
    ours, kaldis = read_fst(tmp_path / "graph/HCLG.fst"), read_fst(model / "graph/HCLG.fst")
    assert ours.num_states <= kaldis.num_states
    assert ours.num_arcs <= kaldis.num_arcs
    assert (ours.ilabels == 0).sum() <= (kaldis.ilabels == 0).sum()
    assert (tmp_path / "graph/phones/silence.csl").read_text() == "1:2:3:4:5\n"
    generator = np.random.default_rng(0)
    for graph in (ours, kaldis) * 10:
        ids, words = random_path(graph, generator)
        if len(words) < 15:  # like-sounding words multiply the readings of a long path
            assert readings(ours, ids) == pytest.approx(readings(kaldis, ids), abs=0.02)


def test_uniform_words_give_exactly_one_entry_at_its_full_cost(cli, tmp_path):
    lexicon = "on 1 o n\non 0.5 a n\noff 1 o f\nof 1 o f\nturn 1 t\nunused 1 o\n"
    lang = make_lang(tmp_path, lexicon, "lexiconp.txt", sil_prob=0.0)
    _, transitions = write_monophone_model(tmp_path, lang)
    (tmp_path / "text").write_text("1 on\n2 on\n3 off\n4 of\n5 turn on\n6 turn\n7\n8 what\n")
    flags = "--uniform-words", "--drop-unknown-words"
    cli("train-lm", *flags, tmp_path / "text", lang.directory, tmp_path / "lm")
    scales = "--self-loop-scale=0.5", "--transition-scale=2"
    cli("make-graph", *scales, lang.directory, tmp_path / "lm", tmp_path, tmp_path / "graph")
    paths = sorted(
        (
            " ".join(lang.words.symbols[w] for w in words),
            math.exp(transitions.costs(2, 0.5)[list(ids)].sum() - cost),
        )
        for ids, words, cost in all_paths(
            read_fst(tmp_path / "graph/HCLG.fst"), quickest(transitions)
        )
    )
    assert [words for words, _ in paths] == ["of", "off", "on", "on", "turn", "turn on", "turn on"]
    assert [p for _, p in paths] == pytest.approx([0.2, 0.2, 0.1, 0.2, 0.2, 0.1, 0.2], rel=0.01)


def test_mismatched_inputs_are_named(reference, cli, tmp_path):
    an4 = reference / "an4"

    def complaint(model):
        result = cli("make-graph", an4 / "lang", an4 / "lm.arpa", model, tmp_path / "graph")
        assert result.exit_code == 1
        assert not (tmp_path / "graph").exists()
        return result.stderr

    assert "numbers the phones otherwise" in complaint(reference / "speechocean762")
    for name in ("final.mdl", "tree"):
        shutil.copyfile(reference / "speechocean762" / name, tmp_path / name)
    assert "161 phones" in complaint(tmp_path)
    shutil.copyfile(an4 / "tri2/final.mdl", tmp_path / "final.mdl")
    shutil.copyfile(an4 / "tri1/tree", tmp_path / "tree")
    assert "pdfs" in complaint(tmp_path)
    shutil.copyfile(an4 / "tri2/tree", tmp_path / "tree")
    (tmp_path / "phones.txt").write_text(
        (an4 / "lang/phones.txt").read_text().replace("AA_", "AX_")
    )
    assert "has the phone AA, which the model lacks" in complaint(tmp_path)


def test_a_lexicon_that_cannot_be_determinised_is_named(reference, cli, tmp_path):
    an4 = reference / "an4"
    shutil.copytree(an4 / "lang", tmp_path / "lang", copy_function=shutil.copyfile)
    shutil.copyfile(an4 / "lang/L.fst", tmp_path / "lang/L_disambig.fst")
    result = cli("make-graph", tmp_path / "lang", an4 / "lm.arpa", an4 / "tri2", tmp_path / "graph")
    assert (result.exit_code, "L_disambig.fst" in result.stderr) == (1, True)


@pytest.mark.parametrize("seed", range(30))
def test_operations_keep_every_path_and_its_cost(seed):
    generator = np.random.default_rng(seed)
    sources = np.concatenate([np.arange(9), generator.integers(9, size=4)])
    targets = np.concatenate([np.arange(1, 10), generator.integers(sources[9:] + 1, 10)])
    labels = generator.integers(1, 9, (2, 13)) * generator.integers(2, size=(2, 13))
    finals = np.where(generator.random(10) < 0.2, 1.0, np.inf)
    finals[8] = 0.5
    fst = Fst.from_arcs(0, finals, sources, *labels, generator.random(13), targets)
    expected = sorted(all_paths(fst))
    for result in (remove_local_epsilons(fst), push_evenly(drop_dead_ends(fst))):
        paths = sorted(all_paths(result))
        assert [path[:2] for path in paths] == [path[:2] for path in expected]
        assert [path[2] for path in paths] == pytest.approx(
            [path[2] for path in expected], abs=1e-4
        )
        assert result.num_arcs <= fst.num_arcs
    totals = np.bincount(result.sources, np.exp(-result.weights), result.num_states)
    assert np.ptp(totals + np.exp(-result.finals)) < 0.1


def test_epsilons_go_at_a_single_exit_and_at_a_single_entry():
    arcs = [(0, 1, 0, 0, 1), (0, 2, 0, 0, 1), (1, 0, 7, 1, 2), (2, 0, 0, 2, 3), (2, 5, 0, 0, 4)]
    arcs += [(3, 3, 0, 0, 4), (3, 4, 0, 0, 4)]
    result = remove_local_epsilons(from_rows(0, [np.inf] * 4 + [0], arcs))
    assert (result.num_states, sorted(result.ilabels)) == (3, [1, 2, 3, 4, 5])

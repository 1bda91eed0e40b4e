"""Rescoring with another n-gram, against the ARPA tables' own arithmetic."""

import math
from dataclasses import replace

import numpy as np
import pytest

from ivadapt.graph.arpa import write_arpa
from ivadapt.graph.language_model import read_ngrams
from ivadapt.graph.train_lm import kneser_ney
from ivadapt.io.kaldi.symbols import SymbolTable
from ivadapt.search import lm_rescoring
from ivadapt.search.lm_rescoring import NO_SENTENCE, LmRescorer
from support.commands import keyed, refused, succeed
from support.searching import UNPRUNED, lattice_readings, random_lattice

WORDS = SymbolTable({0: "<eps>", 7: "a", 900: "b", 901: "#0"})
WIDE = replace(UNPRUNED, lattice_beam=1000)


def model(order, seed, words=("a", "b")):
    rng = np.random.default_rng(seed)
    return kneser_ney([rng.choice(words, n).tolist() for n in (1, 2, 3, 4)], words, order)


@pytest.fixture
def rescorer(tmp_path):
    def make(*models):
        for name, one in zip(("old", "new"), models, strict=True):
            write_arpa(tmp_path / name, one)
        return LmRescorer(*read_ngrams([tmp_path / "old", tmp_path / "new"], WORDS, "words.txt"))

    return make


@pytest.mark.parametrize("orders", [(1, 2), (2, 3), (3, 5), (4, 1)])
def test_each_sentence_keeps_its_alignment_and_changes_its_cost(rescorer, orders):
    old, new = model(orders[0], 0), model(orders[1], 1)
    for seed in range(12):
        lattice = random_lattice(seed)
        best = {r.words: r for r in reversed(lattice_readings(lattice, WIDE))}
        rescored, remarks = rescorer(old, new).rescore(lattice, WIDE)
        found = lattice_readings(rescored, WIDE)
        assert sorted(r.words for r in found) == sorted(best) and not remarks
        for reading in found:
            sentence = [WORDS.symbols[word] for word in reading.words]
            change = old.log10_probability(sentence) - new.log10_probability(sentence)
            assert reading.ids == best[reading.words].ids
            assert reading.cost == pytest.approx(
                best[reading.words].cost + change * math.log(10), abs=1e-3
            )


def test_a_word_that_the_new_model_lacks_is_ruled_out_unless_nothing_else_is_left(rescorer):
    narrow, seen = rescorer(model(2, 0), model(2, 1, ["a"])), set()
    for seed in range(30):
        lattice = random_lattice(seed)
        left = {r.words for r in lattice_readings(lattice, WIDE) if 900 not in r.words}
        rescored, remarks = narrow.rescore(lattice, WIDE)
        if left:
            assert {r.words for r in lattice_readings(rescored, WIDE)} == left
        else:
            assert (rescored, remarks) == (lattice, (NO_SENTENCE,))
        seen.add(bool(left))
    assert len(seen) == 2


def test_a_lattice_that_would_grow_too_large_gets_a_narrower_beam(rescorer, monkeypatch):
    monkeypatch.setattr(lm_rescoring, "MAX_ARCS", 0)
    lattice = random_lattice(3, frames=12)
    rescored, [remark] = rescorer(model(1, 0), model(4, 1)).rescore(lattice, WIDE)
    assert "within a beam of" in remark and rescored.num_frames == lattice.num_frames


def test_the_command_lets_a_model_of_the_test_sentences_recite_them(cli, tiny, tmp_path):
    """So little weight is on the sounds that there are errors. The change is then undone."""
    own, recital = tiny.folder / "lm.arpa", tmp_path / "recital.arpa"
    succeed("train-lm", "--order=3", tiny.test / "text", tiny.folder / "lang", recital)
    flags = ["--acoustic-scale=0.002", "--words", tiny.folder / "graph/words.txt"]

    def heard(old, new, lattices, *more):
        models = ["--old-lm", old, "--new-lm", new, "--lattice-beam=99"]
        return keyed(
            succeed("rescore-lm", *flags, *models, *more, tiny.model, lattices, "-").stdout
        )

    said, graph = keyed((tiny.test / "text").read_text()), tiny.folder / "graph/HCLG.fst"
    first, second = f"ark:{tmp_path}/first", f"ark:{tmp_path}/second"
    search = ["--lattice-beam=3", "--lattices", first, tiny.model, graph]
    before = keyed(succeed("decode", *flags, *search, f"ark:{tiny.test}/feats.ark", "-").stdout)
    after = heard(own, recital, first, "--determinize-lattice", "--lattices", second)
    assert len(after.items() - said.items()) < len(before.items() - said.items())
    assert heard(recital, own, second) == before
    models = ["--old-lm", own, "--new-lm", graph]
    refused(cli("rescore-lm", *flags, *models, tiny.model, first, "-"), "not a grammar of words")

"""New lexicons, language models and graphs for a trained model."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from ivadapt import Recognizer
from ivadapt.graph.lang import Lang
from ivadapt.graph.language_model import read_language_model
from ivadapt.io.kaldi.fst import read_fst, write_fst
from ivadapt.io.kaldi.symbols import SymbolTable
from ivadapt.io.settings import read_settings
from support.first_model import AUDIO, MODEL, SENTENCE, lexicon_lines, write_unigram


def succeed(result):
    assert result.exit_code == 0, result.stderr
    return result.stderr


def refusal(result):
    assert result.exit_code == 1
    return result.stderr.partition("Error: ")[2]


@pytest.fixture
def work(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(MODEL, "model")
    Path("lexicon.txt").write_text("".join(lexicon_lines()))
    write_unigram(Path("lm.arpa"))
    return tmp_path


def heard(cli, lang="lang", lm="lm.arpa"):
    succeed(cli("make-graph", lang, lm, "model", "graph"))
    succeed(cli("make-model", "model", "graph", "again"))
    return Recognizer("again").transcribe_file(AUDIO, adapt="si").text


@pytest.mark.parametrize("table", ["model", "model/graph/phones.txt"])
def test_a_lexicon_with_fewer_phones_takes_the_models_numbers(cli, work, table):
    succeed(cli("prepare-lang", "lexicon.txt", "own"))
    assert "--phone-symbol-table model" in refusal(
        cli("make-graph", "own", "lm.arpa", "model", "g")
    )
    succeed(cli("prepare-lang", "--phone-symbol-table", table, "lexicon.txt", "lang"))
    assert heard(cli) == SENTENCE


def test_another_phone_is_named_though_there_are_as_many(cli, work):
    phone = lexicon_lines()[-1].split()[1]
    lines = [
        ["ZH" if part == phone else part for part in line.split()] for line in lexicon_lines(None)
    ]
    Path("lexicon.txt").write_text("".join(" ".join(line) + "\n" for line in lines))
    succeed(cli("prepare-lang", "lexicon.txt", "lang"))
    assert "phone ZH, which the model lacks" in refusal(
        cli("make-graph", "lang", "lm.arpa", "model", "g")
    )
    assert "'ZH'" in refusal(cli("prepare-lang", "--phone-symbol-table=model", "lexicon.txt", "l"))


def test_a_model_that_does_not_record_its_phones_draws_a_warning(cli, work):
    succeed(cli("prepare-lang", "--phone-symbol-table=model", "lexicon.txt", "lang"))
    assert "phones.txt" not in succeed(cli("make-graph", "lang", "lm.arpa", "model", "graph"))
    Path("model/graph/phones.txt").unlink()
    assert "has no phones.txt" in succeed(cli("make-graph", "lang", "lm.arpa", "model", "graph"))


def test_a_graph_of_other_phones_does_not_make_a_model(cli, work):
    table = Path(shutil.copytree("model/graph", "graph")) / "phones.txt"
    table.write_text(table.read_text().replace("SIL", "ZH"))
    assert "phone ZH" in refusal(cli("make-model", "model", "graph", "again"))


def test_g_fst_is_read_through_the_table_of_words_beside_it(cli, work):
    succeed(cli("prepare-lang", "--phone-symbol-table=model", "lexicon.txt", "lang"))
    lang = Lang.read("lang")
    grammar = read_language_model("lm.arpa", lang.compiled_lexicon())
    write_fst("G.fst", grammar)
    assert heard(cli, lm="G.fst") == SENTENCE
    graph = read_fst("graph/HCLG.fst")

    def moved(labels):
        return np.where(labels > 0, labels + 100, 0).astype(np.int32)

    write_fst(
        "G.fst", replace(grammar, ilabels=moved(grammar.ilabels), olabels=moved(grammar.olabels))
    )
    command = ["make-graph", "lang", "G.fst", "model", "graph"]
    assert "another table of words" in refusal(cli(*command))
    symbols = {n and n + 100: word for n, word in lang.words.symbols.items()}
    SymbolTable(symbols).write("words.txt")
    succeed(cli(*command))
    assert np.array_equal(read_fst("graph/HCLG.fst").olabels, graph.olabels)
    SymbolTable(symbols | {100 + lang.words.ids[SENTENCE.split()[0]]: "rare"}).write("words.txt")
    assert "cannot pronounce, such as rare" in refusal(cli(*command))
    assert "a transducer" in refusal(cli("make-graph", "lang", "lang/L.fst", "model", "graph"))


def test_a_model_made_again_keeps_what_is_not_given(cli, work):
    old = Path("model/model.yaml")
    old.write_text(old.read_text().replace("0.083333", "0.07").replace("best\n", "cluster\n", 1))
    old.write_text(old.read_text().replace("1:2:3:4:5", "1:2"))
    before = read_settings(old)
    succeed(cli("make-model", "model", "model/graph", "same"))
    same = read_settings("same/model.yaml")
    for key in ("silence-phones", "default-system", "systems"):
        assert same[key] == before[key]
    assert same["search"].items() >= before["search"].items()
    assert Recognizer("same").transcribe_file(AUDIO, adapt="best").text == SENTENCE

    Path("mine.yaml").write_text("systems: {cluster: null, own: {method: mllr}}")
    succeed(
        cli("make-model", "--beam=13", "--mbr", "--config=mine.yaml", "same", "same/graph", "same")
    )
    changed = read_settings("same/model.yaml")
    assert changed["search"] == same["search"] | {"mbr": True}
    assert set(changed["systems"]) == set(before["systems"]) | {"own"}
    assert changed["default-system"] == "best" and not Path("same/adapters/clusters.ark").exists()

    succeed(cli("make-model", "--unadapted", "model", "model/graph", "bare"))
    bare = read_settings("bare/model.yaml")
    assert (bare["systems"], bare["search"]) == ({}, same["search"])


@pytest.mark.parametrize("step", ["align", "train-tri"])
def test_an_experiment_records_its_phones_and_refuses_others(cli, tiny, tmp_path, step):
    lang = shutil.copytree(tiny.folder / "lang", tmp_path / "lang")
    table = (lang / "phones.txt").read_text()
    assert (tiny.exp / "phones.txt").read_text() == table
    (lang / "phones.txt").write_text(table.replace("\nr_", "\nZH_"))
    words = tiny.command(step, tmp_path / "out")
    words[words.index(str(tiny.folder / "lang"))] = lang
    assert "phone ZH, which the model lacks" in refusal(cli(*words))


@pytest.mark.parametrize(("ending", "cause"), [("", "case"), (",", "punctuation")])
def test_align_reports_unknown_words(cli, tiny, tmp_path, ending, cause):
    own = tiny.folder / "data/text"
    changed = f"RISE{ending}" if ending else "rise"
    (tmp_path / "text").write_text(own.read_text().replace("RISE", changed))
    words = tiny.command("align", tmp_path / "ali")
    words[words.index(str(own))] = tmp_path / "text"
    report = cli(*words).stderr
    assert f"Commonest: {changed!r}" in report and cause in report

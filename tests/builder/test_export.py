"""Exported model directories."""

import shutil
from pathlib import Path

import pytest

from ivadapt import Recognizer
from support import speech
from support.commands import refused, succeed

FILES = Path(__file__).parents[1] / "model/files"


def size(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def heard(model, text, **how):
    return Recognizer(model).transcribe(speech.speak(text).samples, speech.RATE, **how)


@pytest.fixture(scope="module")
def model(tiny, tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    (folder / "systems.yaml").write_text(
        "systems: {map: {method: map}, best: {method: ivector, adapter: train-ivector-bases}}"
    )
    flags = "--config", folder / "systems.yaml", "--adapters", tiny.folder
    succeed("make-model", *flags, tiny.exp, tiny.folder / "graph", folder / "model")
    shutil.copy(FILES / "confidence1.yaml", folder / "model/confidence.yaml")
    return folder / "model"


def test_half_the_size_gives_the_same_words(model, recordings, tmp_path):
    succeed("export-model", model, tmp_path / "small")
    succeed("export-model", "--exact", model, tmp_path / "exact")
    assert size(tmp_path / "small") < 0.65 * size(model)
    whole, small, exact = map(Recognizer, (model, tmp_path / "small", tmp_path / "exact"))
    assert small.systems == ["si", "best"]
    for path in list(recordings.values())[::5]:
        before, after = whole.transcribe_file(path), small.transcribe_file(path)
        assert exact.transcribe_file(path) == before
        assert after.text == before.text
        assert after.confidence == pytest.approx(before.confidence, abs=0.01)


def test_a_grammar_goes_with_its_imports_tags_and_new_words(model, tmp_path):
    (home := tmp_path / "home").mkdir()
    (home / "a.gram").write_text("import <b.*>; public <r> = [<GARBAGE>] <thing> {<&>};")
    (home / "b.gram").write_text("grammar b; public <thing> = YES | ধান {rice};")
    (home / "words").write_text("ধান o s i\nunused z\n")
    flags = "--adapt=si", "--grammar", home / "a.gram", "--lexicon", home / "words"
    succeed("export-model", model, out := tmp_path / "out")
    succeed("export-model", *flags, model, out)
    shutil.rmtree(home)
    assert not (out / "adapters").exists()
    transcript = heard(out, "EAR OSI", reject=True)
    assert (transcript.text, transcript.tags) == ("ধান", ("rice", "<&>"))
    assert heard(out, "EURO", reject=True).rejected
    assert heard(out, "OSI", grammar=["ধান", "AIR"]).text == "ধান"


def test_an_n_gram_gets_new_words_and_names_those_that_it_loses(cli, model, tmp_path):
    words = ["YES", "AIR", "ZOO", "<unk>", "</s>"]
    lines = ["\\data\\", "ngram 1=5", "\\1-grams:", *(f"-0.7 {word}" for word in words), "\\end\\"]
    (tmp_path / "lm").write_text("\n".join(lines) + "\n")
    command = ["export-model", "--lm", tmp_path / "lm", model, tmp_path / "out"]
    refused(cli(*command), "'ZOO'", "--drop-unknown-words")
    result = succeed(*command, "--drop-unknown-words")
    assert "YES (y e s)" in result.stderr and "'ZOO' cannot be pronounced" in result.stderr
    assert heard(tmp_path / "out", "AIR YES AIR").text == "AIR YES AIR"


def test_a_first_release_model_exports_with_each_system(tmp_path):
    old, audio = FILES / "version1/model", FILES / "version1/synthetic.flac"
    whole = Recognizer(old)
    for system in whole.systems:
        succeed("export-model", "--adapt", system, old, tmp_path / "out")
        text = Recognizer(tmp_path / "out").transcribe_file(audio).text
        assert text == whole.transcribe_file(audio, adapt=system).text


def test_a_failure_writes_nothing(cli, model, tmp_path):
    (tmp_path / "menu").write_text("ZOO\n")
    refused(cli("export-model", "--grammar", tmp_path / "menu", model, tmp_path / "out"), "ZOO")
    refused(cli("export-model", "--adapt", "bets", model, tmp_path / "out"), "best")
    refused(cli("export-model", model, model), "holds the model itself")
    assert [path.name for path in tmp_path.iterdir()] == ["menu"]

"""Compiling another graph from what a model directory keeps."""

import shutil
from pathlib import Path

import pytest

from ivadapt import IvadaptError, Recognizer
from ivadapt.grammar.compiler import GraphCompiler
from ivadapt.graph.stored_lexicon import StoredLexicon
from ivadapt.model.directory import ModelDirectory
from support.commands import refused, succeed
from support.tiny_system import KEY, WORDS

FILES = Path(__file__).parents[1] / "model/files"


def test_a_model_compiles_the_graph_that_its_lang_directory_did(tiny, model_dir, tmp_path):
    succeed("make-graph", model_dir, tiny.folder / "lm.arpa", model_dir, tmp_path / "graph")
    for name in ("HCLG.fst", "words.txt"):
        assert (tmp_path / "graph" / name).read_bytes() == (
            tiny.folder / "graph" / name
        ).read_bytes()


def test_another_language_model_gives_other_words(tiny, model_dir, recordings, tmp_path):
    (tmp_path / "text").write_text("a RISE AIR SEA EURO\nb YU\n")
    succeed("train-lm", "--uniform-words", tmp_path / "text", tiny.folder / "lang", tmp_path / "lm")
    succeed("make-graph", model_dir, tmp_path / "lm", model_dir, tmp_path / "graph")
    succeed("make-model", model_dir, tmp_path / "graph", tmp_path / "model")
    assert Recognizer(model_dir).transcribe_file(recordings[KEY]).text == WORDS
    heard = Recognizer(tmp_path / "model").transcribe_file(recordings[KEY], reject=False)
    assert heard.text == "RISE AIR SEA EURO"


def test_a_version_1_model_takes_a_grammar():
    recognizer, phrases = Recognizer(FILES / "version1/model"), ["find caps in luton", "find bats"]
    heard = recognizer.transcribe_file(FILES / "version1/synthetic.flac", grammar=phrases)
    assert heard.text == phrases[0]


def test_a_model_without_pronunciations_says_what_it_lacks(cli, tiny, tmp_path):
    old = shutil.copytree(FILES / "version1/model", tmp_path / "old")
    (old / "graph/phones/align_lexicon.int").unlink()
    result = cli("make-graph", old, tiny.folder / "lm.arpa", old, tmp_path / "graph")
    refused(result, "has no lexicon", "make-model --lang")


def test_the_remedy_adds_the_lexicon_even_from_a_lang_directory_without_ours(
    tiny, model_dir, tmp_path
):
    old, lang = shutil.copytree(model_dir, tmp_path / "a/old"), tmp_path / "b/lang"
    shutil.rmtree(old / "graph/lexicon")
    shutil.copytree(tiny.folder / "lang", lang, ignore=shutil.ignore_patterns("lexicon"))
    succeed("make-model", "--lang", lang, old, old / "graph", tmp_path / "new")
    added, kept = (StoredLexicon.read(folder / "graph") for folder in (tmp_path / "new", model_dir))
    assert vars(added) == vars(kept)


def test_a_lang_directory_with_other_phones_is_refused(cli, tiny, model_dir, tmp_path):
    (tmp_path / "lexicon.txt").write_text(
        (tiny.folder / "lexicon.txt").read_text().replace(" a", " z")
    )
    succeed("prepare-lang", tmp_path / "lexicon.txt", tmp_path / "lang")
    flags = "--lang", tmp_path / "lang"
    refused(cli("make-model", *flags, model_dir, model_dir / "graph", tmp_path / "new"), "phone z")


def test_a_phone_that_the_model_lacks_is_named(model_dir):
    compiler = GraphCompiler(ModelDirectory.read(model_dir))
    with pytest.raises(IvadaptError, match=r"mine: 'ZOO' has the phone 'z'"):
        compiler.compile(pytest.fail, "mine", {"ZOO": {("z", "u"): 1.0}})


def test_version_2_still_opens_and_compiles(tmp_path):
    """Its files, never to be written again, are those that differ from version 1's."""
    model = shutil.copytree(FILES / "version1/model", tmp_path / "model")
    shutil.copytree(FILES / "version2/model", model, dirs_exist_ok=True)
    words = ["find", "caps", "in", "luton", "</s>"]
    lines = ["\\data\\", "ngram 1=5", "\\1-grams:", *(f"-0.7 {word}" for word in words), "\\end\\"]
    (tmp_path / "lm").write_text("\n".join(lines) + "\n")
    succeed("make-graph", model, tmp_path / "lm", model, tmp_path / "graph")
    succeed("make-model", "--unadapted", model, tmp_path / "graph", tmp_path / "new")
    for folder in (model, tmp_path / "new"):
        heard = Recognizer(folder).transcribe_file(FILES / "version1/synthetic.flac", adapt="si")
        assert heard.text == "find caps in luton"

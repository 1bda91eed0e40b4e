"""Numbers through a model, whose synthetic words stand for the digits by a user's table."""

import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from ivadapt import IvadaptError, Recognizer
from ivadapt.graph.grammar.language import Language
from ivadapt.graph.grammar.matching import Matcher
from ivadapt.graph.grammar.reading import read_grammar
from ivadapt.graph.stored_lexicon import StoredLexicon
from support import speech
from support.commands import succeed

FILES = Path(__file__).parent / "files"
DIGITS = ("AIR", "EAR", "EURO", "IO", "OAR", "OSA", "RAY", "RISE", "ROSY", "SEA")
PIN = "#ABNF 1.0; root $r; $r = SUE $<builtin:digits?length=3> {out.pin = rules.digits};"
BY_HAND = f"public <r> = SUE <d> <d> <d>; <d> = {' | '.join('0123456789')};"


@pytest.fixture(scope="module")
def numerate(tiny, model_dir, tmp_path_factory):
    """The tiny model, made again from a lang directory that has the table."""
    folder = tmp_path_factory.mktemp("numbers")
    (folder / "table").write_text("".join(f"{n} {word.lower()}\n" for n, word in enumerate(DIGITS)))
    succeed("prepare-lang", "--language", folder / "table", "--phone-symbol-table", model_dir,
            tiny.folder / "lexicon.txt", folder / "lang")  # fmt: skip
    succeed("make-graph", folder / "lang", tiny.folder / "lm.arpa", model_dir, folder / "graph")
    succeed("make-model", "--unadapted", model_dir, folder / "graph", folder / "model")
    return folder / "model"


def hear(recognizer, digits, before="", **how):
    text = " ".join([before, *(DIGITS[int(digit)] for digit in digits)])
    return recognizer.transcribe(speech.speak(text).samples, speech.RATE, **how)


def test_a_string_of_the_wrong_length_is_never_made_to_fit(numerate):
    recognizer = Recognizer(numerate)
    for grammar, before, value in (
        (recognizer.load_grammar("builtin:digits?length=3"), "", "072"),
        (recognizer.parse_grammar(PIN), "SUE", {"pin": "072"}),
        (recognizer.parse_grammar(BY_HAND), "SUE", "SUE 0 7 2"),
    ):
        assert grammar.has_digits and not grammar.guesses
        assert hear(recognizer, "072", before, grammar=grammar).value == value
        for digits in ("07", "0728"):
            heard = hear(recognizer, digits, before, grammar=grammar, reject=False)
            assert (heard.text, heard.value, heard.rejected) == ("[unk]", None, True)


def test_a_string_with_a_syllable_that_was_taken_for_silence_is_rejected(numerate):
    recognizer, rng = Recognizer(numerate), np.random.default_rng(0)
    first, last = (speech.speak(text).samples for text in ("AIR RISE", "EURO"))
    for level, is_missed in ((0.004, False), (0.025, True)):
        samples = np.concatenate([first, rng.normal(0, level, speech.RATE // 6), last])
        hear = partial(recognizer.transcribe, samples, speech.RATE, grammar="builtin:digits")
        assert hear(reject=False).value == "072"
        assert (hear(reject=0.0).rejected, "missed" in str(hear().remarks)) == (is_missed,) * 2


def test_an_exported_model_keeps_lengths_and_values(numerate, tmp_path):
    (tmp_path / "pin").write_text(PIN)
    succeed("export-model", "--grammar", tmp_path / "pin", numerate, tmp_path / "model")
    recognizer = Recognizer(tmp_path / "model")
    assert hear(recognizer, "951", "SUE").value == {"pin": "951"}
    assert hear(recognizer, "9518", "SUE", reject=False).rejected
    assert hear(recognizer, "84", grammar="builtin:number").value == "84"


def test_speech_never_matches_a_grammar_of_keys(model_dir):
    recognizer = Recognizer(model_dir)
    grammar = recognizer.load_grammar("builtin:dtmf/digits")
    assert grammar.takes_keys and hear(recognizer, "12", grammar=grammar).rejected


def test_numerals_in_a_given_lexicon_serve_a_model_with_no_language(model_dir):
    recognizer = Recognizer(model_dir)
    lexicon = {str(n): " ".join(word.lower()) for n, word in enumerate(DIGITS)}
    grammar = recognizer.load_grammar("builtin:digits", lexicon=lexicon)
    assert hear(recognizer, "0042", grammar=grammar).value == "0042"


@pytest.mark.parametrize("kept", [0.5, "whole lines"])
def test_a_truncated_lexicon_is_not_blamed_on_the_grammar(model_dir, tmp_path, kept):
    model = shutil.copytree(model_dir, tmp_path / "model", ignore=shutil.ignore_patterns(".*"))
    text = (path := model / "graph/lexicon/lexicon.txt").read_text()
    path.write_text(text[: text.index("RISE") + (0 if kept == "whole lines" else 6)])
    with pytest.raises(IvadaptError, match=r"lexicon\.txt: is cut short"):
        Recognizer(model).load_grammar(["YU"])


def test_stored_languages_and_grammars_of_each_version_open(model_dir, tmp_path):
    """The files are never to be written again."""
    graph = shutil.copytree(model_dir / "graph", tmp_path / "graph")
    shutil.copyfile(FILES / "lexicon-version2.yaml", graph / "lexicon/lexicon.yaml")
    stored = StoredLexicon.read(graph)
    assert stored.language == Language("no", {"7": ["sju", "syv"], "yes": ["jo"]})
    replace(stored, language=Language("no")).write(tmp_path / "again")
    assert StoredLexicon.read(tmp_path / "again").language == Language("no")
    first = Matcher(read_grammar(FILES / "grammar-version1.grxml")).parse(["find", "luton"])
    assert first.tags == ('out = "LTN"', "out.to = rules.town")
    assert first.value is None and "export the model again" in first.fault
    second = Matcher(read_grammar(FILES / "grammar-version2.grxml"))
    assert second.parse(["gate", "seven", "four", "two"]).value == {"gate": "7", "pin": "42"}
    assert second.parse(["gate", "seven", "four"]) is None and second.has_digits

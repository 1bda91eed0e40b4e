"""Recognising with a grammar: its sentences, tags, new words, n-best lists and caches."""

import itertools
import json
import pickle
from dataclasses import replace

import pytest
import soundfile

from ivadapt import IvadaptError, Recognizer
from ivadapt.grammar import compiler, grammars, graph_cache
from ivadapt.grammar.pronouncing import BY_G2P, BY_LETTERS, Pronouncer, Pronunciations
from ivadapt.graph.stored_lexicon import StoredLexicon
from ivadapt.model.directory import ModelDirectory
from support import speech
from support.commands import refused

ORDER = """#JSGF V1.0; grammar order;
public <order> = [RISE] <thing>+ YU {done};
<thing> = AIR {air} | SUE {sue} | EURO {euro};"""


@pytest.fixture(scope="module")
def recognizer(model_dir):
    return Recognizer(model_dir)


@pytest.fixture(scope="module")
def hear(recognizer):
    return lambda text, **how: recognizer.transcribe(speech.speak(text).samples, speech.RATE, **how)


def test_only_the_grammars_sentences_come_out_with_their_tags(recognizer, hear):
    grammar = recognizer.parse_grammar(ORDER)
    heard = hear("RISE SUE AIR YU", grammar=grammar)
    assert (heard.text, heard.tags) == ("RISE SUE AIR YU", ("sue", "air", "done"))
    for text in ("YU AIR RISE", "OSA SEA ROSY", "AIR SUE"):
        assert hear(text).text == text
        assert grammar.match(hear(text, grammar=grammar, reject=False).text) is not None


def test_audio_too_short_for_any_sentence_gets_no_part_of_one(hear):
    heard = hear("AI", grammar=["RISE EURO ROSY " * 3], reject=False)
    assert heard.words == () and "no whole sentence" in heard.remarks[-1]


def test_weights_choose_between_words_that_sound_alike(recognizer, hear):
    for weights, winner in (((9, 1), "SEA"), ((1, 9), "SEE")):
        text = "public <r> = /{}/ SEA | /{}/ SEE;".format(*weights)
        grammar = recognizer.parse_grammar(text, lexicon={"SEE": "s e a"})
        assert hear("SEA", grammar=grammar).text == winner


def test_garbage_takes_the_speech_around_a_keyword(recognizer, hear):
    grammar = recognizer.parse_grammar("public <r> = <GARBAGE> (EURO {e} | ROSY {r}) <GARBAGE>;")
    heard = hear("SEA AI ROSY YU", grammar=grammar, reject=True)
    assert (heard.text, heard.tags) == ("ROSY", ("r",))
    start, end = speech.speak("SEA AI ROSY YU").times[2]
    assert (heard.words[0].start, heard.words[0].end) == pytest.approx((start, end), abs=0.05)
    assert hear("SEA AI YU", grammar=grammar, reject=True).rejected


def test_a_list_may_offer_unk(hear):
    assert hear("EURO", grammar=["EURO", "[unk]"]).text == "EURO"
    assert hear("SEA OSA", grammar=["EURO", "[unk]"]).rejected


def test_new_words_take_the_lexicon_and_then_the_letter_rules(recognizer, hear):
    grammar = recognizer.load_grammar(["Yes", "ধান", "euro,", "sure"], lexicon={"ধান": "o s i"})
    assert [(one.word, one.pronunciations, one.method) for one in grammar.guesses] == [
        ("Yes", ("y e s",), BY_LETTERS),
        ("sure", ("s u r e",), BY_LETTERS),
    ]
    heard = [hear(text, grammar=grammar).text for text in ("YES", "OSI", "EURO", "SURE")]
    assert heard == ["Yes", "ধান", "euro", "sure"]


def test_marks_accents_and_initials_are_said(recognizer, hear):
    phrases = ["AIR & SUE", "SEA - YU", "rosé", "ÉURØ", "S.O.S. EAR", "OAR-RAY"]
    grammar = recognizer.load_grammar(phrases)
    said = ["AIR SUE", "SEA YU", "ROSE", "EURO", "S O S EAR", "OARRAY"]
    heard = [hear(text, grammar=grammar, reject=False) for text in said]
    assert [answer.value for answer in heard] == phrases
    assert [answer.text for answer in heard] == [*said[:2], "rosé", "ÉURØ", said[4], "OAR-RAY"]


def test_too_many_places_of_garbage_are_refused_unless_they_are_shared(recognizer, hear):
    names = [" ".join(words) for words in itertools.product(speech.WORDS, repeat=3)]
    phrases = [f"{name} [unk] {name}" for name in names[::5]]
    with pytest.raises(grammars.GrammarTooLargeError, match="440 different places"):
        recognizer.load_grammar(phrases)
    ending = recognizer.load_grammar([f"{name} [unk]" for name in names[::5]])
    assert hear("AI AI AI ROSY", grammar=ending, reject=False).text == "AI AI AI"


def test_a_lexicon_that_is_not_the_spelling_teaches_the_guesses(model_dir):
    stored, cyrillic = (
        StoredLexicon.read(model_dir / "graph"),
        str.maketrans("AEIOUYRS", "аеиоуырс"),
    )
    lexicon = {word.translate(cyrillic): phones for word, phones in stored.lexicon.items()}
    pronouncer = Pronouncer(
        replace(stored, lexicon=lexicon), ModelDirectory.read(model_dir).settings
    )
    _, [guess] = pronouncer.pronounce({"сера": "here"}, Pronunciations.of(None))
    assert (guess.pronunciations[0], guess.method) == ("s e r a", BY_G2P)


@pytest.mark.parametrize(
    ("phrases", "lexicon", "message"),
    [
        (["AIR", "ZOO", "OX"], None, r"'ZOO' cannot be .* letter 'z'.* 1 more: OX"),
        (["ZOO"], {"ZOO": "z u"}, r"'ZOO' has the phone 'z'.*: a e i o r s u y"),
        (["ZOO"], {"ZOO": " "}, "has no phones"),
        (["AIR", "..."], None, "has no sound"),
        (["AIR", "SUE ZOO {z}"], None, "phrase 2: in 'SUE ZOO {z}': 'ZOO' cannot be"),
        (["AIR", "- {z}"], None, "phrase 2: .* has no sound"),
        (["AIR", "SUE 7"], None, "'7' cannot be pronounced.* --language"),
        (["AIR", "#ZOO"], None, "'#ZOO' cannot be"),
        (["builtin:digits"], None, "no word is known for 0; give --language"),
        ([], None, "holds no phrases"),
        ([3], None, "list of strings"),
    ],
)
def test_no_word_is_dropped_in_silence(recognizer, phrases, lexicon, message):
    with pytest.raises(IvadaptError, match=message):
        recognizer.load_grammar(phrases, lexicon=lexicon)


def test_the_n_best_are_distinct_ordered_and_share_the_probability(recognizer, hear):
    phrases = ["SEA {1}", "SEE {2}", "SUE {3}", "EURO {4}", "OAR {5}"]
    grammar = recognizer.load_grammar(phrases, lexicon={"SEE": "s e a"})
    heard = hear("SEA", grammar=grammar, nbest=4)
    texts, chances = zip(*((one.text, one.confidence) for one in heard.alternatives), strict=True)
    assert len(set(texts)) == 4 and set(texts[:2]) == {"SEA", "SEE"} and texts[0] == heard.text
    assert chances[:2] == pytest.approx((0.5, 0.5), abs=0.05)
    assert list(chances) == sorted(chances, reverse=True) and sum(chances) <= 1.001
    assert all(f"{one.text} {{{one.tags[0]}}}" in phrases for one in heard.alternatives)
    assert len(hear("SEA", grammar=grammar, nbest=100).alternatives) == 5
    few, many = (hear("SEA AIR", nbest=count).alternatives for count in (7, 40))
    assert len(many) == 40 and few[0] == many[0]


def test_a_grammar_is_kept_by_its_content(model_dir, tmp_path, monkeypatch):
    recognizer, path = Recognizer(model_dir), tmp_path / "menu.txt"
    monkeypatch.setattr(grammars, "KEPT_GRAMMARS", 2)
    path.write_text("# fruit\nAIR\nSUE\n")
    first = recognizer.load_grammar(path)
    assert recognizer.load_grammar(["AIR", "SUE"]) is first
    assert recognizer.load_grammar(path, lexicon={"AIR": "e r"}) is not first
    path.write_text("AIR\nSEA\n")
    assert recognizer.load_grammar(path).match("SEA") == ()
    assert recognizer.load_grammar(["AIR", "SUE"]) is not first
    with pytest.raises(IvadaptError, match="another Recognizer"):
        Recognizer(model_dir).transcribe([0.0], 16000, grammar=first)


def test_slow_graphs_of_files_are_kept_on_disk(model_dir, tmp_path, monkeypatch):
    def heard():
        samples = speech.speak("SUE").samples
        return Recognizer(model_dir).transcribe(samples, speech.RATE, grammar=path).text

    monkeypatch.setenv(graph_cache.VARIABLE, str(cache := tmp_path / "cache"))
    monkeypatch.setattr(graph_cache, "SLOW_SECONDS", 0)
    Recognizer(model_dir).load_grammar(["AIR", "SEA"])
    assert not cache.exists()
    (path := tmp_path / "menu.txt").write_text("AIR\nSUE\n")
    assert heard() == "SUE"
    [entry] = cache.iterdir()
    whole = entry.read_bytes()
    start, middle, end = (len(whole) * n // 4 for n in (1, 2, 3))
    for damaged in (
        whole[:100],
        whole[:middle].ljust(len(whole), b"\0"),
        whole[:start].ljust(end, b"\0") + whole[end:],
    ):
        entry.write_bytes(damaged)
        assert heard() == "SUE" and entry.read_bytes() != damaged
    monkeypatch.setattr(compiler, "compile_graph", pytest.fail)
    monkeypatch.setattr(grammars, "read_grammar", pytest.fail)
    assert heard() == "SUE"


def test_a_grammar_from_the_cache_means_the_same_and_follows_its_files(
    model_dir, tmp_path, monkeypatch
):
    monkeypatch.setenv(graph_cache.VARIABLE, str(tmp_path / "cache"))
    monkeypatch.setattr(graph_cache, "SLOW_SECONDS", 0)
    (tmp_path / "g").write_text(
        "#ABNF 1.0; root $r; {var n = 2}; $r = (AIR & yes $r {out = [n, rules.r]}) | $<other>;"
    )
    for word in ("SUE", "SEA"):
        (tmp_path / "other").write_text(f"#ABNF 1.0; root $s; $s = {word} - {word};")
        first, cached = (Recognizer(model_dir).load_grammar(tmp_path / "g") for _ in range(2))
        assert first.matcher.automaton.entries and not cached.matcher.automaton.entries
        assert pickle.loads(pickle.dumps(cached.graph)).matcher.may_continue(["AIR"])
        for grammar in (first, cached):
            assert grammar.value(f"AIR yes {word} {word}") == [2, f"{word} - {word}"]
            assert grammar.matcher.may_continue(["AIR"]) and not grammar.takes_keys
            assert [guess.word for guess in grammar.guesses] == ["yes"]


def test_the_command(cli, model_dir, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("YES", "OSI", "EURO"):
        soundfile.write(f"{name}.wav", speech.speak(name).samples, speech.RATE)
    (tmp_path / "menu").write_text("yes {y}\nধান {rice}\n")
    (tmp_path / "words").write_text("ধান o s i\n")
    command = "transcribe", "--model", model_dir, "--grammar", "menu", "--lexicon", "words"
    result = cli(*command, "--reject", "--nj=2", "YES.wav", "OSI.wav", "EURO.wav")
    assert result.stdout == "YES yes\nOSI ধান\nEURO [unk]\n"
    assert "by the letter rules: yes (y e s)" in result.stderr
    assert cli(*command, "--nbest=3", "OSI.wav").stdout == "OSI-1 ধান\nOSI-2 yes\n"
    lines = cli(*command, "--reject", "--format=json", "OSI.wav", "EURO.wav").stdout.splitlines()
    records = [(one["rejected"], one["tags"]) for one in map(json.loads, lines)]
    assert records == [(False, ["rice"]), (True, [])]
    assert "[unk]" not in cli(*command, "--reject-below=0", "EURO.wav").stdout
    refused(cli(*command[:5], "OSI.wav"), "menu", "ধান", "--lexicon")
    refused(cli(*command, "--nbest=2", "--format=ctm", "OSI.wav"), "--format json")

"""The value of a sentence: literals, scripts and their limits."""

import importlib.util
import json
import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from ivadapt.errors import IvadaptError
from ivadapt.graph.grammar.language import Language
from ivadapt.graph.grammar.matching import Matcher
from ivadapt.graph.grammar.reading import parse_grammar
from ivadapt.graph.grammar.speaking import spoken_grammar
from ivadapt.graph.grammar.writing import srgs_text

SCRIPTS = "#ABNF 1.0; root $r; tag-format <semantics/1.0>;\n"
LITERALS = "#ABNF 1.0; root $r; tag-format <semantics/1.0-literals>;\n"
PARTS = "$tens = twenty {out = 20}; $ones = two {out = 2} | six {out = 6}; $crop = red rice | oats;"
XML = """<grammar root="r" {}><tag>var unit = 10;</tag>
<rule id="r"><ruleref uri="#n"/> <tag>out.n = rules.n * unit</tag></rule>
<rule id="n"><item>7 <tag><![CDATA[out = 1 < 2 ? 7 : 0]]></tag></item></rule></grammar>"""


def matcher_of(text):
    return Matcher(spoken_grammar(parse_grammar(text, "g"), Language("en")))


@pytest.mark.parametrize(
    ("text", "sentence", "value"),
    [
        (SCRIPTS + '$r = a {out = "rice"};', "a", "rice"),
        (SCRIPTS + "$r = a {out = 3} {out *= 100};", "a", 300),
        (
            SCRIPTS + '$r = a {out.crop = "rice"} b {out.kg = 2.5};',
            "a b",
            {"crop": "rice", "kg": 2.5},
        ),
        (SCRIPTS + "$r = $tens $ones {out = rules.tens + rules.ones};" + PARTS, "twenty two", 22),
        (SCRIPTS + "$r = $tens [$ones] {out = rules.ones ?? -1};" + PARTS, "twenty", -1),
        (SCRIPTS + '$r = {out = ""} ($ones {out += rules.latest()})<1->;' + PARTS, "two six", "26"),
        (SCRIPTS + "$r = {out = []} ($ones {out.push(rules.ones)})<2>;" + PARTS, "six two", [6, 2]),
        (SCRIPTS + "$r = buy $crop {out = meta.current().text};" + PARTS, "buy oats", "buy oats"),
        (SCRIPTS + "$r = buy $crop {out = meta.crop.text};" + PARTS, "buy red rice", "red rice"),
        (SCRIPTS + "$r = $ones {out = meta.latest().text};" + PARTS, "six", "six"),
        (SCRIPTS + "$r = $tens $ones {$ = $tens + $ones};" + PARTS, "twenty six", 26),
        (
            SCRIPTS + "$r = $ones {$.n = $$} $crop {$.c = $$};" + PARTS,
            "two oats",
            {"n": 2, "c": "oats"},
        ),
        (SCRIPTS + "$r = $tens $ones please;" + PARTS, "twenty two please", 2),
        (SCRIPTS + "$r = buy $crop;" + PARTS, "buy oats", "oats"),
        (SCRIPTS + "$r = a {var x = 1 // one\n} b {out = x + 1};", "a b", 2),
        (SCRIPTS + "$r = a {var x = 1};", "a", {}),
        (SCRIPTS + "{!{function f(x) {return 2 * x}}!}; $r = a {out = f(4)};", "a", 8),
        (SCRIPTS + "$r = $r a {out = rules.r + 1} | b {out = 0};", "b a a a", 3),
        (SCRIPTS + "$r = $s a {out = rules.s + 1} | b {out = 0}; $s = $r c;", "b c a c a", 2),
        (SCRIPTS + "$r = a $r {out = [rules.r]} | b {out = 0};", "a a b", [[0]]),
        (SCRIPTS + "$r = $<builtin:number> kg {out = 2 * rules.latest()};", "twenty one kg", 42),
        (SCRIPTS + "$r = $<builtin:boolean> {out = !rules.boolean};", "no", True),
        (LITERALS + "$r = a {out = 1} | b {x} c {y};", "a", "out = 1"),
        (LITERALS + "$r = $s please; $s = b {x} c {y};", "b c please", "y"),
        (XML.format('tag-format="semantics/1.0"'), "seven", {"n": 70}),
        (XML.format(""), "seven", {"n": 70}),
        ('public <r> = <s> {$ = $s + "!"}; <s> = a {b};', "a", "b!"),
        ('public <r> = a {"x y"};', "a", "x y"),
        ("public <r> = <GARBAGE> <s> <t>; <s> = a {x}; <t> = please;", "um a please", "x"),
        ("public <r> = call <s>; <s> = home;", "call home", "call home"),
        ("public <r> = <d> <d> <d>; <d> = one {1} | two {2};", "two one one", "211"),
        ("public <r> = a {1} b {2};", "a b", "2"),
        ("public <r> = <d>+; <d> = 1 | 2;", "two one", "21"),
        ("rice {1}\nenter 8", "enter eight", "enter 8"),
        ("rice {out = 1}", "rice", "out = 1"),
    ],
    ids=lambda value: str(value).removeprefix(SCRIPTS)[:30],
)
def test_each_form_gives_its_value_also_when_the_grammar_is_stored(text, sentence, value):
    matcher = matcher_of(text)
    stored = Matcher(parse_grammar(srgs_text(matcher.automaton), "stored"))
    for parse in (matcher.parse_text(sentence), stored.parse_text(sentence)):
        assert (parse.value, type(parse.value), parse.fault) == (value, type(value), None)


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("for (;;) try { for (;;); } catch (e) {}", "was stopped after"),
        ('/(a+)+$/.test("a".repeat(60) + "b")', "was stopped after"),
        ('Array(4e9).join("")', "was stopped after"),  # QuickJS itself cannot interrupt this
        ("out = new ArrayBuffer(1e9)", "needs over 32 MB"),
        ('out = "a".repeat(1e6)', "failed with a value of over 100,000"),
        ("(function f() { f() })()", "failed with RangeError"),
        ("out = rules.missing.x", "failed with TypeError"),
        ("out.self = out", "failed with TypeError"),
    ],
)
def test_a_script_that_fails_is_named_and_harms_no_other(script, message):
    matcher = matcher_of(SCRIPTS + f"$r = a {{!{{{script}}}!}} |\n b {{out = 2}};")
    parse = matcher.parse(["a"])
    assert parse.value is None and parse.fault.startswith(
        f"g: line 2: rule r: the script {message}"
    )
    assert matcher.parse(["b"]).value == 2


def test_scripts_reach_no_files_or_network_and_share_nothing():
    names = "[typeof require, typeof std, typeof os, typeof fetch, typeof process, typeof left]"
    matcher = matcher_of(SCRIPTS + f"$r = a {{out = {names}; globalThis.left = 1}};")
    assert matcher.parse(["a"]).value == matcher.parse(["a"]).value == ["undefined"] * 6


def test_threads_and_forked_processes_each_get_their_own_values():
    matcher = matcher_of(SCRIPTS + "$r = {out = 0} (a {out++})<1->;")

    def counts():
        with ThreadPoolExecutor(4) as pool:
            return list(pool.map(lambda n: matcher.parse(["a"] * n).value, range(1, 30)))

    if not (child := os.fork()):
        os._exit(counts() != list(range(1, 30)))
    assert counts() == list(range(1, 30)) and os.waitpid(child, 0)[1] == 0


def test_a_faulty_script_or_a_missing_engine_is_found_on_loading(monkeypatch):
    with pytest.raises(IvadaptError, match="line 3: rule r: the script failed with SyntaxError"):
        matcher_of(SCRIPTS + "$r = a {out = 1} |\n b {out = (};")
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    assert matcher_of(LITERALS + "$r = a {out = 1};").parse(["a"]).value == "out = 1"
    with pytest.raises(IvadaptError, match=r"line 2: .*pip install .+\[scripts\]"):
        matcher_of(SCRIPTS + "$r = a {out = 1};")


def test_match_grammar_answers_all_lines_and_then_fails_for_a_script(cli, tmp_path):
    (tmp_path / "g").write_text(SCRIPTS + "$r = a {out = x.y} | b {out.n = 2};")
    result = cli("match-grammar", tmp_path / "g", stdin=b"a\nb\n")
    failed, fine = map(json.loads, result.stdout.splitlines())
    assert (failed["value"], fine["value"], result.exit_code) == (None, {"n": 2}, 1)
    assert "x is not defined" in failed["error"] and failed["error"] in result.stderr

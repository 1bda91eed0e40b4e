"""Built-in grammars, numerals, languages and keys, with no model."""

import json
import random

import pytest
from unicode_rbnf import FormatOptions, RbnfEngine

from ivadapt.errors import IvadaptError
from ivadapt.graph.grammar.digit_strings import with_digit_loops
from ivadapt.graph.grammar.language import Language
from ivadapt.graph.grammar.matching import Matcher
from ivadapt.graph.grammar.reading import parse_grammar
from ivadapt.graph.grammar.speaking import spoken_grammar
from ivadapt.graph.grammar.wording import Vocabulary
from support.commands import refused

ENGLISH = "zero one two three four five six seven eight nine"
DIGIT = "<d> = " + ENGLISH.replace(" ", " | ") + ";"
DTMF = "#ABNF 1.0; mode dtmf; root $r; $r = {};"


def matcher_of(text, language="en", vocabulary=None, can_guess=lambda word: False):
    known = vocabulary and Vocabulary(vocabulary.split(), can_guess)
    return Matcher(spoken_grammar(parse_grammar(text, "g"), Language.named(language), known))


def value(matcher, sentence):
    return parse.value if (parse := matcher.parse_text(sentence)) else None


def words_of(matcher):
    return {word for word in matcher.automaton.origins if not word.startswith("<")}


@pytest.mark.parametrize(
    ("grammar", "sentence", "expected"),
    [
        ("builtin:digits", "zero oh four two", "0042"),
        ("builtin:digits", "0042", "0042"),
        ("builtin:digits", "", None),
        ("builtin:grammar/digits?length=3", "one two three", "123"),
        ("builtin:digits?length=3", "one two", None),
        ("builtin:digits?length=3", "one two three four", None),
        ("builtin:digits?minlength=2;maxlength=3", "nine nine", "99"),
        ("builtin:digits?minlength=2;maxlength=3", "nine", None),
        ("builtin:digits?maxlength=2", "nine nine nine", None),
        ("builtin:dtmf/digits", "1 2", "12"),
        ("builtin:dtmf/digits", "one two", None),
        ("builtin:boolean", "Yes.", True),
        ("builtin:boolean", "no", False),
        ("builtin:number", "minus twenty-one point oh five", "-21.05"),
        ("builtin:number", "two hundred and five thousand and six", "205006"),
        ("builtin:number", "point five", "0.5"),
        ("builtin:number", "a hundred and five", "105"),
        ("builtin:number", "twelve hundred and five", "1205"),
        ("builtin:number", "four zero two", "402"),
        ("builtin:number", "-3.5", "-3.5"),
        ("builtin:number", "nineteen sixty five", "1965"),
        ("builtin:number", "hundred thousand hundred", None),
        ("public <r> = [my pin is] <builtin:digits?length=2>;", "my pin is four two", "42"),
        ("room 101", "room one hundred and one", "room 101"),
        ("room 101", "room one oh one", "room 101"),
        ("agent 007", "agent seven", None),
        ("the 21st of 1999", "the twenty first of nineteen ninety nine", "the 21st of 1999"),
        ("2.5% at -4", "two point five percent at minus four", "2.5% at -4"),
        ("B12", "b twelve", "B12"),
    ],
)
def test_values(grammar, sentence, expected):
    assert value(matcher_of(grammar), sentence) == expected


@pytest.mark.parametrize("code", ["en", "ar", "de", "es", "fr", "hi", "ru", "sw", "tr"])
def test_builtin_number_reads_what_cldr_writes(code):
    matcher, engine, rng = (
        matcher_of("builtin:number", code),
        RbnfEngine.for_language(code),
        random.Random(1),
    )
    for number in [0, 100, 1000, 2001, *(rng.randrange(10**n) for n in range(1, 9) for _ in "abc")]:
        text = engine.format_number(number, options=FormatOptions.PRESERVE_SOFT_HYPENS).text
        assert value(matcher, text.replace("\xad", " ").replace("-", " ")) == str(number), text


@pytest.mark.parametrize(
    "name",
    ["date", "digits?length=0", "digits?length=x", "digits?lenght=4", "digits?length=101",
     "digits?minlength=5;maxlength=4", "digits?length=3;maxlength=2", "number?length=2",
     "boolean?y=2"],
)  # fmt: skip
def test_a_bad_builtin_is_refused_by_name(cli, name):
    refused(cli("match-grammar", f"builtin:{name}", stdin=b""), f"builtin:{name}")


@pytest.mark.parametrize(
    ("vocabulary", "language"),
    [
        (ENGLISH.upper(), None),
        (ENGLISH.title() + " Oh", "en-GB"),
        ("صفر واحد اثنان ثلاثه اربعة خمسة ستة سبعة ثمانية تسعة", None),
        ("शून्य एक दो तीन चार पांच छः सात आठ नौ", "hi"),
        ("0 1 2 3 4 5 6 7 8 9", None),
        ("০ ১ ২ ৩ ৪ ৫ ৬ ৭ ৮ ৯", "en"),
    ],
)
def test_the_models_own_digit_words_are_preferred(vocabulary, language):
    matcher = matcher_of("builtin:digits", language, vocabulary + " rice", lambda word: True)
    assert words_of(matcher) == set(vocabulary.split())
    assert matcher.parse(vocabulary.split()[:10]).value == "0123456789"


def test_a_grammars_own_digits_are_said_in_the_models_spelling():
    assert words_of(matcher_of("إثنان\n7", "ar", "اثنان ৭")) == {"اثنان", "৭"}
    assert words_of(matcher_of("bà", "vi", "ba")) == {"bà"}


def test_a_digit_that_the_model_cannot_say_is_named():
    with pytest.raises(IvadaptError, match=r"cannot say 'nine'.*--language"):
        matcher_of("builtin:digits", None, ENGLISH.removesuffix("nine"))


def test_a_table_gives_the_words_of_a_language_that_cldr_lacks(cli, tmp_path):
    words = ["শূন্য", "এক", "দুই", "তিনি", "চাৰি", "পাঁচ", "ছয়", "সাত", "আঠ", "ন"]
    table = "".join(f"{n}\t{word}\n" for n, word in enumerate(words)) + "বিশ,20\nyes হয়\nno নহয়\n"
    (tmp_path / "table").write_text(table, "utf-8")
    (tmp_path / "g").write_text("builtin:digits\n20 kg\nok builtin:boolean")
    command = "match-grammar", "--language", tmp_path / "table", tmp_path / "g"
    result = cli(*command, stdin="সাত ন\nবিশ kg\nok হয়\nseven".encode())
    values = [json.loads(line)["value"] for line in result.stdout.splitlines()]
    assert values == ["79", "20 kg", True, None]
    for text, message in (("seven\n", "line 1"), ("7,seven,sept\n", "more than two columns")):
        (tmp_path / "table").write_text(text)
        refused(cli(*command, stdin=b""), message)
    refused(cli("match-grammar", "--language=xx", "builtin:digits", stdin=b""), "xx: is no known")


def test_a_grammar_may_declare_its_language():
    matcher = matcher_of('<grammar xml:lang="de-DE"><rule id="r">21</rule></grammar>', None)
    assert value(matcher, "einundzwanzig") == "21" and value(matcher, "twenty one") is None


@pytest.mark.parametrize(
    ("grammar", "keys", "expected", "may_continue"),
    [
        ("builtin:digits?length=4", "0042", "0042", False),
        ("builtin:digits?length=4", "004", None, True),
        ("builtin:digits?length=4", "00421", None, False),
        ("builtin:digits?length=4", "0*", None, False),
        ("builtin:digits?minlength=2;maxlength=3", "12", "12", True),
        ("builtin:boolean", "1", True, False),
        ("builtin:boolean", "2", False, False),
        ("builtin:dtmf/boolean?y=7;n=9", "9", False, False),
        ("builtin:number", "1*5", "1.5", True),
        ("public <r> = [pin] <d> <d>;" + DIGIT, "42", "four two", False),
        ("1 {sales}\n12 {help}\nagent", "1", "sales", True),
        (DTMF.format('1 {a} | "*" 9 # {b}'), "*9#", "b", False),
        (DTMF.format("(1 | 2)<3>"), "121", "121", False),
    ],
)
def test_keys(grammar, keys, expected, may_continue):
    matcher = matcher_of(grammar)
    parse = matcher.parse_keys(keys)
    assert matcher.takes_keys
    assert (parse and parse.value, matcher.keys_may_continue(keys)) == (expected, may_continue)


def test_what_may_follow():
    matcher = matcher_of("public <r> = <GARBAGE> (call [home] | stop [<VOID>] | dial 1) <GARBAGE>;")
    sentences = ["", "call", "call home", "stop", "dial", "dial one", "home"]
    assert [s for s in sentences if matcher.may_continue(s.split())] == ["", "call", "dial"]
    assert not matcher.takes_keys


@pytest.mark.parametrize(
    ("grammar", "has_digits"),
    [
        ("builtin:digits?length=1", True),
        ("public <r> = pin <s>; <s> = <builtin:number>;", True),
        ("public <r> = <s>; <s> = <d> [<s>];" + DIGIT, True),
        ("1234\n9999", True),
        (DTMF.format("(1 | 2)<4>"), True),
        ("builtin:boolean", False),
        ("public <r> = option <d>;" + DIGIT, False),
        ("rice\nwheat", False),
    ],
)
def test_a_grammar_that_may_take_a_pin_says_so(grammar, has_digits):
    assert matcher_of(grammar).has_digits is has_digits


@pytest.mark.parametrize(
    ("grammar", "before", "lengths", "heard"),
    [
        ("builtin:digits?length=3", "", [3], [1, 2, 3, 4, 5]),
        ("builtin:digits?length=1", "", [1], [1, 2, 3, 4, 5]),
        ("public <r> = <GARBAGE> pin <builtin:digits?length=2>;", "pin", [2], [1, 2, 3, 4, 5]),
        ("public <r> = pin <d> {a} <d> [<d> <d>];" + DIGIT, "pin", [2, 4], [1, 2, 3, 4, 5]),
        ("#ABNF 1.0; $r = (0|1|2|3|4|5|6|7|8|9)<4>;", "", [4], [1, 2, 3, 4, 5]),
        ("public <r> = <d>;" + DIGIT, "", [1], [1]),
        ("public <r> = two two | <d>;" + DIGIT, "", [1, 2], [1, 2]),
        ("public <r> = (one | two) two | go <d>;" + DIGIT, "", [2], [2]),
    ],
)  # fmt: skip
def test_the_search_hears_any_length_and_the_matcher_counts(grammar, before, lengths, heard):
    strict = matcher_of(grammar)
    loose = Matcher(with_digit_loops(strict.automaton))
    for matcher, expected in ((strict, lengths), (loose, heard)):
        assert [n for n in range(6) if matcher.parse(before.split() + ["two"] * n)] == expected

"""Public grammar files, files as editors save them, and bad ones."""

import json
import re
from xml.etree import ElementTree

import pytest

from ivadapt.errors import IvadaptError
from ivadapt.graph.grammar.matching import Matcher
from ivadapt.graph.grammar.reading import parse_grammar, phrase_grammar, read_grammar
from ivadapt.graph.grammar.word_fst import word_fst

# The W3C's files that are refused, and the reason that the message must give.
REFUSED = {
    "base-declaration": "there is no file .*test/test.grxml",
    "metabase-declaration": "there is no file .*test/test.grxml",
    "conformance-5": "SRGS has no <grex:optional>",
    "conformance-7": "there is no file .*politeness.gram",
    "duplicated-rulenames": "rule fruit: is also defined on line",
    "no-rules": "defines no rule",
    "rule-no-empty": "rule x: is empty",
    "ruleref-ext-private-rule": "the rule main is private",
    "ruleref-mismatch-mediatype": "there is no file",
    "ruleref-nonexistent-local": "rule main: the rule fruit is not defined; did you mean fruits",
    "undefined-root": "the root rule y is not defined",
    "uri-ref-undefined-root-referring": "has no root rule",
}
SRGS = '<?xml version="1.0"?>\n<grammar root="r">\n<rule id="r">\n{}</rule></grammar>'


def tags_of(grammar, sentence):
    return Matcher(grammar).tags(sentence.split())


def test_the_w3c_files_accept_and_refuse_what_they_say(shared):
    checked = 0
    for path in sorted((shared / "grammars/srgs").glob("*.grxml")):
        if path.stem in REFUSED:
            with pytest.raises(IvadaptError, match=f"{path.name}.*{REFUSED[path.stem]}"):
                read_grammar(path)
            continue
        read_grammar(path)
        metas = {
            m.get("name"): m.get("content") for m in ElementTree.parse(path).findall("{*}meta")
        }
        for number in (name[3:] for name in metas if name and name.startswith("in.")):
            parse = metas[f"out.{number}"]
            expected = None if parse == "REJECT" else tuple(re.findall(r"\{!\{(.*?)\}!\}", parse))
            if path.stem == "no-language-no-mode":  # a missing language is forgiven
                expected = ()
            rule = "#parallel" if parse.startswith("$parallel") else ""
            assert tags_of(read_grammar(f"{path}{rule}"), metas[f"in.{number}"]) == expected, path
            checked += 1
    assert checked > 55


@pytest.mark.parametrize(
    ("name", "accepted", "refused"),
    [
        ("cards.gram", "ace of clubs two hearts", "ace"),
        ("goforward.gram", "go backward two", "go ten"),
        ("goforward.gram#move", "go forward ten meters", "go backward two"),
        ("polite.gram", "oh mighty computer thanks please", "oh"),
        ("public.gram", "import", "some"),
        ("right_recursion_53.gram", "TWO HUNDRED MILE EQUAL TO METER", "MILE EQUAL TO METER"),
        ("test.gram", "stop and start and stop", "stop and"),
        ("test.gram#nestedRightRecursion", "another", "something another"),
        ("test.gram#command", "could you stop stop thank you", "go stop"),
    ],
)
def test_pocketsphinxs_files(shared, name, accepted, refused):
    grammar = read_grammar(shared / "grammars/jsgf" / name)
    assert (tags_of(grammar, accepted), tags_of(grammar, refused)) == ((), None)
    word_fst(grammar)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize(
    "text",
    [
        '# menu\n\n"ধান\xa0cafe\u0301" {x},\n  আলু\t\n',
        "#JSGF V1.0 ISO8859-1;\ngrammar g;\n// menu\npublic <প> = ধান café { x } | আলু;",
        "#ABNF 1.0 UTF-8;\nlanguage as;\nroot $প;\n// menu\n$প = ধান café!fr { x } | আলু;",
        '[\n "ধান café {x}",\n "আলু"\n]\n',
        "\nধান café {x}\t/1e-20/\nআলু\t/1.0/\n",
        "\n" + SRGS.format("<one-of><item>ধান café<tag>x</tag></item><item>আলু</item></one-of>"),
    ],
)
def test_any_unicode_encoding_and_line_end_reads_alike(tmp_path, text, encoding):
    for end in ("\n", "\r\n", "\r"):
        (tmp_path / "menu.txt").write_bytes(text.replace("\n", end).encode(encoding))
        grammar = read_grammar(tmp_path / "menu.txt")
        assert [tags_of(grammar, s) for s in ("ধান café", "আলু", "ধান")] == [("x",), (), None]


def test_abnf_has_all_that_the_xml_form_has(tmp_path):
    (tmp_path / "other.gram").write_text("#ABNF 1.0; root $city; public $city = 'delhi' | goa;")
    (tmp_path / "g").write_text(
        """#ABNF 1.0; mode voice; root $r; meta "author" is "a; b"; http-equiv "x" is "y";
        public $r = $GARBAGE (/3/ to | from () | $VOID never) "new york"!en-US <2-3 /0.6/>
            [$<other.gram#city>~<application/srgs>] {!{ a {b} }!} $NULL {c};"""
    )
    grammar = read_grammar(tmp_path / "g")
    assert tags_of(grammar, "um to new york new york goa") == ("a {b}", "c")
    assert tags_of(grammar, "from new york") is tags_of(grammar, "never new york new york") is None


def test_a_lists_own_lines_match_it(cli, tmp_path):
    lines = ["yes, please", "start & stop", "enter - twenty one", "J.P.E.G. four", "1,000 kg?"]
    (tmp_path / "g").write_text("\n".join(lines))
    said = ["start and stop", "Enter twenty one.", "j p e g four", "one thousand kg", "yes please"]
    result = cli("match-grammar", tmp_path / "g", stdin="\n".join([*lines, *said, "yes"]).encode())
    accepted = [json.loads(line)["accepted"] for line in result.stdout.splitlines()]
    assert accepted == [True] * 10 + [False]


def test_a_code_page_is_read_only_if_it_is_declared(tmp_path):
    (tmp_path / "g").write_bytes("#JSGF V1.0 ISO8859-1 fr;\npublic <r> = café;".encode("latin-1"))
    assert tags_of(read_grammar(tmp_path / "g"), "café") == ()
    (tmp_path / "g").write_bytes("tea\ncafé\n".encode("latin-1"))
    with pytest.raises(IvadaptError, match="line 2: cannot be read as UTF-8"):
        read_grammar(tmp_path / "g")


def test_imports_follow_packages_and_may_form_a_circle(tmp_path):
    (tmp_path / "shop").mkdir()
    (tmp_path / "main.gram").write_text(
        "grammar main; import <shop.goods.*>; public <r> = <item> [<goods.more>];"
    )
    (tmp_path / "shop/goods.gram").write_text(
        "grammar shop.goods; public <item> = rice; public <more> = and <main.r>;"
    )
    assert tags_of(read_grammar(tmp_path / "main.gram"), "rice and rice and rice") == ()


@pytest.mark.parametrize(
    ("text", "sentence", "tags"),
    [
        ("public <r> = a {1} <r> {2} | b {3};", "a a b", "1 1 3 2 2"),
        ("public <r> = <r> a {1} | b {2};", "b a a", "2 1 1"),
        ("public <r> = /1/ a {rare} | /9/ a {usual};", "a", "usual"),
        ("public <r> = US {country} | us {we};", "us", "we"),
        ("public <r> = <GARBAGE> (rice {r} | <NULL>) <GARBAGE>;", "some RICE now", "r"),
        (r'public <r> = "new delhi" {a\}b};', "new delhi", "a}b"),
        (SRGS.format("a<tag><![CDATA[out=1<2;]]></tag>"), "a", "out=1<2;"),
    ],
)
def test_tags(text, sentence, tags):
    assert tags_of(parse_grammar(text, "g"), sentence) == tuple(tags.split())


DOUBLING = "".join(f"<r{n}> = <r{n + 1}> <r{n + 1}>;" for n in range(60)) + "<r60> = a;"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "public <r> = a;\n<unused> = <cty>; <city> = b;",
            "line 2: rule unused: the rule cty .* city",
        ),
        ("public <r> = <s>;\n<s> = a <r> b | c;", "line 2: rule s: .* not finite-state"),
        ("public <r> = x <s> | z;\n<s> = <s> y | <r>;", "line 2: rule s: .* not finite-state"),
        ("public <r> = a\npublic <s> = b;", "line 2: rule r: another rule begins here"),
        ("public <r> = (a | b;", r"line 1: rule r: found `;`; write `\)`"),
        ("public <r> = a | ;", "rule r: found `;`; write a word"),
        ("public <r> = a {tag;", "`{` is left open"),
        ("public <r> = /-1/ a | /2/ b;", "'-1' is no weight"),
        ("<r> = a;", "rule r: neither this rule nor any other is public"),
        ("public <r> = a <VOID> | <NULL>;", "allows no sentence"),
        ("import <other.*>; public <r> = a;", "line 1: other.*: .* can name no file"),
        ("import <../x.r>; public <r> = a;", "names no local grammar"),
        ("#ABNF 1.0;\nroot $r;\n$r = a+;", "line 3: rule r: ABNF has no `\\+`"),
        ("#ABNF 1.0;\nroot $s;\n$r = a;", "the root rule s is not defined"),
        ("#ABNF 1.0;\nmode dtmf;\n$r = 1 two;", "line 3: rule r: 'two' is no telephone key"),
        ('["yes", "no"', "line 1: is not valid JSON"),
        ('["yes", 2]', "holds more than strings"),
        ('["yes", "???"]', r"phrase 2: '\?\?\?' has no words"),
        ("rice\nwheat | barley", "line 2: '|' has no meaning in a list"),
        ("rice,12\nwheat,7", "line 1: .* several columns"),
        ("\n# nothing\n", "holds no phrases"),
        ("RIFF\0\0", "binary data"),
        ("<?xml version='1.0'?><html/>", "SRGS has no <html>"),
        (SRGS.format("<item>a"), "line 4: rule r: is not well-formed"),
        (
            SRGS.format('<ruleref uri="https://example.invalid/g"/>'),
            "line 4: rule r: .* nothing is fetched",
        ),
        (SRGS.format('<ruleref uri="builtin:date"/>'), "line 4: .* is no built-in grammar"),
        (SRGS.format('<ruleref uri="g.grxml"/>'), "can name no file"),
        (SRGS.format("<one-of>a</one-of>"), "'a' stands directly in <one-of>"),
        (SRGS.format('<item repeat="3-1">a</item>'), "is no range"),
        ('<!DOCTYPE grammar [<!ENTITY e "a">]><grammar/>', "entity e is never expanded"),
        ('<!DOCTYPE grammar SYSTEM "g.dtd"><grammar><rule id="r">&e;</rule></grammar>', "entity e"),
        (SRGS.format('<item repeat="1001">a</item>'), "limit of 1000"),
        (SRGS.format('<item repeat="999">' * 3 + "a" + "</item>" * 3), "limit of 5,000"),
        (SRGS.format("<item>" * 5000), "limit of 100"),
        ("public <r> = " + "(" * 5000, "limit of 100"),
        ("public <r> = a" + "+" * 5000, "limit of 100"),
        ("public " + DOUBLING, "rule r0: .* limit of 5,000"),
        ("public <r> = (a | b)* a" + " (a | b)" * 30 + ";", "limit of 5,000"),
        ("a" * 201, "limit of 200"),
    ],
    ids=lambda value: value[:25],
)
def test_a_bad_grammar_is_refused_by_name(text, message):
    with pytest.raises(IvadaptError, match=f"^g: .*({message.replace('|', '[|]')})"):
        word_fst(parse_grammar(text, "g", max_items=5000))


def test_only_grammars_can_be_referred_to(tmp_path):
    (tmp_path / "notes.txt").write_text("private | words")
    (tmp_path / "g").write_text(SRGS.format('<ruleref uri="notes.txt"/>'))
    with pytest.raises(IvadaptError, match=r"rule r: .* is neither JSGF nor SRGS"):
        read_grammar(tmp_path / "g")


def test_phrases_are_never_taken_for_another_format():
    with pytest.raises(IvadaptError, match="has no meaning in a list"):
        phrase_grammar(["public <r> = a;"], "phrases")


def test_match_grammar_answers_every_line(cli, tmp_path):
    (tmp_path / "g").write_text("public <r> = [ধান {চাউল}];", "utf-8")
    result = cli("match-grammar", tmp_path / "g", stdin="ধান\r\n\nআলু".encode())
    assert [json.loads(line) for line in result.stdout.splitlines()] == [
        {"accepted": True, "tags": ["চাউল"], "value": "চাউল"},
        {"accepted": True, "tags": [], "value": ""},
        {"accepted": False, "tags": [], "value": None},
    ]


def test_a_grammar_that_doubles_in_each_rule_is_refused_before_it_is_written_out(monkeypatch):
    monkeypatch.setattr("ivadapt.graph.grammar.automaton._AutomatonBuilder", None)
    rules = "".join(f"<r{n}> = <r{n + 1}> <r{n + 1}>;" for n in range(40))
    with pytest.raises(IvadaptError, match=r"rule r0: .* limit of 500,000"):
        parse_grammar(f"public {rules} <r40> = a;", "g")

import random
from dataclasses import dataclass

import pytest

from ivadapt.errors import IvadaptError
from ivadapt.io import limits
from ivadapt.io.kaldi.symbols import SymbolTable
from ivadapt.io.settings import build_options, dump_options, read_settings, write_settings
from ivadapt.io.text import (
    normalize_word,
    read_keyed,
    read_spk2utt,
    read_transcripts,
    write_keyed,
)
from ivadapt.options import option

CLEAN = "u1 café অসমীয়া\nu2\nu3 نعم 𐌰\n"
WORDS = {"u1": ["café", normalize_word("অসমীয়া")], "u2": [], "u3": ["نعم", "𐌰"]}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "file"

    return save


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(saved, encoding, mark, ending):
    assert read_transcripts(saved((mark + CLEAN.replace("\n", ending)).encode(encoding))) == WORDS


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.rstrip(),
        CLEAN.replace(" ", "\t"),
        CLEAN.replace("\n", " \xa0\n\n  "),
        CLEAN.replace("u3", "\ufeffu3"),
        CLEAN.replace("é", "e\u0301"),
        CLEAN.replace("نعم", "\u200fنعم \u200e"),
        CLEAN + "\x1a",
    ],
)
def test_untidy_files_give_the_clean_result(saved, text):
    assert read_transcripts(saved(text)) == WORDS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a b\nc café\n".encode("cp1252"), "line 2.*UTF-8"),
        (b"a b\n\0B\x04\n", "line 2.*binary"),
        ("a x\nb y\n\na z\n", "line 1 and line 4"),
        (b"u1 yes \0no\nu2 maybe\n", "line 1.*binary"),
        (b"u1 yes  \0no\nu2 maybe\n", "line 1.*binary"),
        ("a x\nb\n", "line 2: nothing follows"),
        ("a\xa0x y\n", r"line 1.*U\+00A0"),
    ],
)
def test_faults_name_their_line(saved, content, message):
    with pytest.raises(IvadaptError, match=message):
        read_keyed(saved(content))


def test_an_odd_space_is_reported(saved, caplog):
    assert read_transcripts(saved("a x\nb new\xa0york\n"))["b"] == ["new\xa0york"]
    assert "line 2: holds U+00A0" in caplog.text


def test_line_limit(saved, monkeypatch):
    monkeypatch.setattr(limits, "MAX_LINE_CHARACTERS", 50)
    with pytest.raises(IvadaptError, match="line 2: longer than the limit"):
        read_keyed(saved("a b\nc " + "d" * 50))


def test_normal_form():
    assert normalize_word("\u09df") == "\u09af\u09bc"
    assert normalize_word("\u0995\u09c7\u200c\u09be") == "\u0995\u09cb"
    assert normalize_word("\u09a4\u09cd\u200d") == "\u09ce"
    assert normalize_word("\u09f0") != normalize_word("\u09b0")


@pytest.mark.parametrize("seed", range(10))
def test_keyed_files_and_symbols_round_trip(tmp_path, seed):
    rng = random.Random(seed)
    words = list({"".join(rng.choices("aZ1_-'$\"é𐌰ﬁন", k=rng.randint(1, 5))): 0 for _ in range(30)})
    transcripts = {key: rng.choices(words, k=rng.randint(0, 4)) for key in words}
    write_keyed(tmp_path / "text", transcripts)
    assert read_transcripts(tmp_path / "text") == transcripts
    assert read_keyed(f"sed 's/$/ x/' {tmp_path}/text | LC_ALL=C sort -c -k1,1 |") == {}
    SymbolTable(words).write(tmp_path / "words")
    assert SymbolTable.read(tmp_path / "words").ids == {word: i for i, word in enumerate(words)}


def test_utt2spk_is_not_taken_for_spk2utt(saved):
    with pytest.raises(IvadaptError, match="both u1 and u2"):
        read_spk2utt(saved("u1 s\nu2 s\n"))


@pytest.mark.parametrize("text", ["a 0\nb 0\n", "a 0\na 1\n", "a 0\nb ১\n", "a 0\nb -1\n"])
def test_bad_symbol_tables(saved, text):
    with pytest.raises(IvadaptError, match="line 2"):
        SymbolTable.read(saved(text))


def test_a_symbol_is_found_by_its_normal_form(saved):
    assert SymbolTable.read(saved("<eps> 0\n\u09df 7\n")).ids["\u09af\u09bc"] == 7


@dataclass(frozen=True)
class Options:
    beam_width: float = option(1.0, "", above=0)
    count: int | None = option(None, "", minimum=1)
    snip: bool = option(False, "")
    phones: str = option("", "")
    window: str = option("povey", "", choices=("povey", "hamming"))

    def __post_init__(self):
        if self.snip and self.count == 1:
            raise IvadaptError("snip needs a count above 1")


@pytest.mark.parametrize(
    "text",
    [
        "beam-width: 1e-3\ncount: 010\nsnip: yes\nphones: 1:2:3\n",
        "---\n<<: {count: 10}\nBeam_Width: .001\t\nsnip: true # why\nphones: '1:2:3'",
        "# note\n--beam_width=5\n--BEAM-WIDTH=0.001 # last\n\n--count=10 --snip\n--phones=1:2:3",
    ],
)
def test_yaml_and_conf_agree(saved, text):
    settings = read_settings(saved(text.replace("\n", "\r\n").encode("utf-16")))
    assert build_options(Options, settings, "file") == Options(0.001, 10, True, "1:2:3")


def test_a_choice_may_have_another_case():
    assert build_options(Options, {"window": "Hamming"}, "file").window == "hamming"


BOMB = "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(40))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("beam-widht: 3", "did you mean beam-width"),
        ("beam-width: 0", "above 0"),
        ("beam-width: 1,5", "a number"),
        ("beam-width: .inf", "finite"),
        ("beam-width: nan", "a number"),
        ("count: 1.5", "whole number"),
        ("count: true", "whole number"),
        ("count: 1\ncount: 2", "line 2.*line 1"),
        ("snip: true\ncount:\xa01", "file: snip needs"),
        ("--snip=", "true or false"),
        ("--snip\njust words", "line 2"),
        ("a:\n\tb: 1", "line 2.*tabs"),
        ("- 1", "name: value"),
        ("a: !!python/name:os.getcwd ''", "not allowed"),
        ("a: &a [*a]", "refers to itself"),
        (BOMB, "expands"),
    ],
)
def test_bad_settings(saved, text, message):
    with pytest.raises(IvadaptError, match=message):
        build_options(Options, read_settings(saved(text)), "file")


@pytest.mark.parametrize("seed", range(12))
def test_settings_round_trip(tmp_path, seed):
    rng = random.Random(seed)
    text = ["1:2:3", "1e3", "09", "no", "null", "", "a: #b", "অ", "tRue", "--x", "nUll", "a\xa0b"][
        seed
    ]
    options = Options(10 ** rng.uniform(-20, 20), rng.choice([None, 7]), rng.random() < 0.5, text)
    write_settings(tmp_path / "a.yaml", dump_options(options))
    assert build_options(Options, read_settings(tmp_path / "a.yaml"), "file") == options

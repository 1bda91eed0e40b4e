"""Lexicons and language models as other toolkits publish them, and spellings that must meet."""

import bz2
import gzip
import io
import lzma
import math
import subprocess
import tarfile
import zipfile
from functools import partial

import pytest

from ivadapt.corpora.language_model import copy_arpa
from ivadapt.errors import IvadaptError
from ivadapt.graph.arpa import read_arpa
from ivadapt.graph.lexicon import read_lexicon
from ivadapt.graph.unknown_words import report_unknown_words
from ivadapt.graph.word_lookup import WordFinder, stored_form
from ivadapt.io.text import normalize_word
from support.programs import require_program

WORDS = {"be": ("B", "IY"), "bead": ("B", "IY", "D"), "deed": ("D", "IY", "D")}


def lexicon_of(folder, text, name="words.dict"):
    (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_lexicon(folder / name)


@pytest.mark.parametrize(
    "text",
    [
        "be\tB IY\nbead\tB IY\tD\ndeed\tD IY D\n",
        "be B\tIY\nbead B IY\tD\ndeed\tD\tIY D\n",
        "be\tB IY\nbead\tB\tIY D\ndeed\tD IY\tD\n",
        "be [BE] B IY\nbead [] B IY D\ndeed D IY D\n",
        "be,B IY\nbead,B IY D\ndeed,D IY D\n,\n",
        '"be";"B IY";\n"bead";"B IY D";\n"deed";"D IY D";\n',
        '"be"\t"B IY"\n"bead"\t"B IY D"\n"deed"\t"D IY D"\n',
        "My words\t\nbe\tB IY\nbead\tB IY D\ndeed\tD IY D\n",
        "Note\tPhones\tWord\nok\tB IY\tbe\n\tB IY D\tbead\nok\tD IY D\tdeed\n",
        "```\nbe B\xa0IY\nbead\xa0B\xa0IY\xa0D\ndeed D IY D\n```\n",
    ],
)
def test_one_lexicon_in_many_layouts(tmp_path, text):
    assert lexicon_of(tmp_path, text) == {word: {phones: 1} for word, phones in WORDS.items()}


@pytest.mark.parametrize("name", ["english_mfa.dict", "lexiconp_silprob.txt"])
@pytest.mark.parametrize("separator", ["\t", " "])
def test_columns_of_numbers(tmp_path, name, separator):
    text = "be|0.99|0.2|1.3|0.87|b i\nbe|0.25|b ə\na|1|0.05|1.0|1|ə\nI|1|aj\n"
    assert lexicon_of(tmp_path, text.replace("|", separator), name) == {
        "be": {("b", "i"): 0.99, ("b", "ə"): 0.25},
        "a": {("ə",): 1},
        "I": {("aj",): 1},
    }


def test_some_words_may_have_no_numbers_and_digits_stay_phones(tmp_path):
    found = lexicon_of(tmp_path, "a\t0.5\t0.1\t1.0\t1.0\t1 2\nb\t1 3\n")
    assert found == {"a": {("1", "2"): 0.5}, "b": {("1", "3"): 1}}


def test_a_stray_line_in_a_code_page_is_named_but_a_whole_file_is_refused(tmp_path, caplog):
    assert list(lexicon_of(tmp_path, "A AH\nDÉJÀ D EY\nB B IY\n".encode("latin-1"))) == ["A", "B"]
    assert "line 2: left out" in caplog.text
    with pytest.raises(IvadaptError, match=r"line 2.*save the file as UTF-8"):
        lexicon_of(tmp_path, "A AH\nDÉJÀ D EY\nÉTÉ EY T EY\n".encode("latin-1"))


def arpa(base=10, edges=("<s>", "</s>")):
    half = f"{math.log(0.5, base):.5f}"
    grams = f"-99 {edges[0]} 0\n{half} a 0\n{half} {edges[1]}\n\\2-grams:\n-0.1 {edges[0]} a\n"
    return f"\\data\\\nngram 1=3\nngram 2=1\n\\1-grams:\n{grams}\\end\\\n".encode()


def packed_by(program):
    def pack(data):
        command = [require_program(program), "-c"]
        return subprocess.run(command, input=data, capture_output=True, check=True).stdout

    return pack


@pytest.mark.parametrize(
    "pack",
    [
        bz2.compress,
        lzma.compress,
        partial(lzma.compress, format=lzma.FORMAT_ALONE),
        packed_by("zstd"),
    ],
)
def test_any_compression(tmp_path, pack):
    (tmp_path / "plain").write_bytes(arpa())
    (tmp_path / "lm").write_bytes(pack(arpa()))
    copy_arpa(tmp_path / "lm", tmp_path / "copy")
    assert (
        read_arpa(tmp_path / "lm") == read_arpa(tmp_path / "copy") == read_arpa(tmp_path / "plain")
    )
    (tmp_path / "lm").write_bytes(pack(arpa())[:-20])
    with pytest.raises(IvadaptError, match=r"cut short|failed"):
        read_arpa(tmp_path / "lm")


@pytest.mark.parametrize("edges", [("<S>", "</S>"), ("!ENTER", "!EXIT")])
def test_other_sentence_marks(tmp_path, edges):
    (tmp_path / "plain").write_bytes(arpa())
    (tmp_path / "lm").write_bytes(arpa(edges=edges))
    assert read_arpa(tmp_path / "lm") == read_arpa(tmp_path / "plain")


def archives():
    zipped, tarred = io.BytesIO(), io.BytesIO()
    with zipfile.ZipFile(zipped, "w") as archive:
        archive.writestr("lm.arpa", arpa())
    with tarfile.open(fileobj=tarred, mode="w") as archive:
        archive.addfile(tarfile.TarInfo("lm.arpa"))
    return [(zipped.getvalue(), "zip archive"), (gzip.compress(tarred.getvalue()), "tar archive")]


LOOK_ALIKES = [
    (b"iARPA\n\n" + arpa(), "IRSTLM"),
    (b"qARPA 2 256 256\n" + arpa(), "IRSTLM"),
    (b"mmap lm http://kheafield.com/code format version 5\n\0", "KenLM"),
    (b"Trie Language Model\3\0", "Sphinx"),
    (b"\x11\0\0\0Darpa Trigram LM\0", "Sphinx"),
    (b"\0B<ConstArpaLm> ", "Kaldi"),
    (b"#JSGF V1.0;\ngrammar g;\n", "a grammar"),
    (b"0 1 a a 0.5\n1\n", "FST in text form"),
    (b"version https://git-lfs.github.com/spec/v1\noid sha256:0\n", "git lfs pull"),
    *archives(),
]


@pytest.mark.parametrize(("data", "kind"), LOOK_ALIKES, ids=range(len(LOOK_ALIKES)))
def test_a_look_alike_is_named(tmp_path, data, kind):
    (tmp_path / "lm.arpa").write_bytes(data)
    for read in (read_arpa, partial(copy_arpa, destination=tmp_path / "copy")):
        with pytest.raises(IvadaptError, match=kind):
            read(tmp_path / "lm.arpa")


@pytest.mark.parametrize(("base", "called"), [(math.e, "e"), (2, "2")])
def test_logarithms_in_another_base(tmp_path, base, called):
    (tmp_path / "lm").write_bytes(arpa(base))
    with pytest.raises(IvadaptError, match=f"base {called}"):
        read_arpa(tmp_path / "lm")


@pytest.mark.parametrize(
    ("typed", "letter"),
    [
        *((f"അവ{c}്\u200d", f"അവ{chillu}") for c, chillu in zip("ണനരലളക", "ൺൻർൽൾൿ", strict=True)),
        ("എന്\u200dറെ", "എന്റെ"),
        ("എൻ്റെ", "എന്റെ"),
        ("दर्\u200dया", "दऱ्या"),
        ("\u0905\u093eलू", "आलू"),
        ("\u0985\u200c\u09beলু", "আলু"),
        ("ท\u0e4d\u0e32", "ทำ"),
        ("\ufee7\ufecc\ufee2", "نعم"),
        ("نعـــم", "نعم"),
    ],
)
def test_two_encodings_of_a_letter_are_one(typed, letter):
    assert typed != letter
    assert normalize_word(typed) == normalize_word(letter) == letter


def test_a_non_joiner_keeps_the_virama():
    assert normalize_word("അവന്\u200c") == "അവന്" != normalize_word("അവന്\u200d")


def test_words_are_found_as_the_first_release_stored_them(tmp_path, caplog):
    typed = normalize_word("അവന്\u200d")
    assert stored_form(typed, {"അവന്"}) == "അവന്"
    assert stored_form(typed, {"അവന്", "അവൻ"}) == "അവൻ"
    assert not report_unknown_words([typed], {"അവന്"}, "text")
    assert "without a joiner" in caplog.text
    (tmp_path / "lm").write_bytes(arpa().replace(b" a", f" {typed}".encode()))
    assert read_arpa(tmp_path / "lm").spelled_as({"അവന്"}).words == ["അവന്"]


@pytest.mark.parametrize(
    ("vocabulary", "typed", "meant"),
    [
        ("sıra sira ışık izmir", "SIRA SİRA Işık İzmir", "sıra sira ışık izmir"),
        ("SIRA SİRA", "sıra sira", "SIRA SİRA"),
        ("it is", "IT İS", "it is"),
        ("maße masse straße", "Maße MASSE STRASSE", "maße masse straße"),
        ("οδός ή η", "ΟΔΟΣ Η", "οδός η"),
        ("n-athair", "nAthair", "n-athair"),
        ("کتاب și don't", "كتاب Şi don’t", "کتاب și don't"),
    ],
)
def test_case_follows_the_language(vocabulary, typed, meant):
    assert list(map(WordFinder(vocabulary.split()).find, typed.split())) == meant.split()


def test_accents_are_not_case():
    assert WordFinder(["côte", "pâte"]).find("COTE") is None

import gzip
import itertools
import math

import numpy as np
import pytest

from ivadapt.errors import IvadaptError
from ivadapt.graph.arpa import read_arpa, write_arpa
from ivadapt.graph.lang import Lang
from ivadapt.graph.ngram_fst import ngram_fst
from ivadapt.graph.train_lm import kneser_ney
from ivadapt.io.kaldi.fst import read_fst
from ivadapt.io.text import read_transcripts
from support.commands import refused, succeed
from support.graphs import make_lang, readings

ARPA = """\\data\\
ngram 1=4
ngram 2=2

\\1-grams:
-99\t<s>\t-0.5
-0.4\t</s>
-0.5\tA\t-0.2
-0.6\tB

\\2-grams:
-0.1\t<s> A
-0.3\tA B

\\end\\
"""


def arpa_of(folder, data):
    (folder / "lm").write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_arpa(folder / "lm")


def unix_compress(data):
    """Valid `compress` output for a short input: each byte as a 9-bit code."""
    assert len(data) < 255
    codes = sum(byte << 9 * place for place, byte in enumerate(data))
    return b"\x1f\x9d\x90" + codes.to_bytes((9 * len(data) + 7) // 8, "little")


def random_sentences(seed, count):
    generator = np.random.default_rng(seed)
    return [generator.choice(list("AABC"), generator.integers(6)).tolist() for _ in range(count)]


def test_the_bigram_is_that_of_the_kaldi_baseline(reference, corpora, cli, tmp_path):
    corpus = corpora / "speechocean762"
    cli("prepare-lang", corpus / "resource/lexicon.txt", tmp_path / "lang")
    assert (
        cli("train-lm", corpus / "train/text", tmp_path / "lang", tmp_path / "lm.gz").exit_code == 0
    )
    ours, baseline = (
        read_arpa(tmp_path / "lm.gz"),
        read_arpa(reference / "speechocean762/lm.arpa.gz"),
    )
    for table, expected in zip(ours.tables, baseline.tables, strict=True):
        assert table.keys() == expected.keys()
        np.testing.assert_allclose(
            [table[key] for key in expected], list(expected.values()), atol=1e-5
        )
    assert round(ours.perplexity(list(read_transcripts(corpus / "test/text").values()))) == 110


@pytest.mark.parametrize("order", [1, 2, 3, 5, 10])
@pytest.mark.parametrize("count", [1, 40])
def test_every_history_sums_to_one(tmp_path, order, count):
    write_arpa(tmp_path / "lm", kneser_ney(random_sentences(order, count), "ABCD", order))
    tables = read_arpa(tmp_path / "lm").tables

    def log10(ngram):
        if ngram in tables[len(ngram) - 1]:
            return tables[len(ngram) - 1][ngram][0]
        return tables[len(ngram) - 2].get(ngram[:-1], (0, 0))[1] + log10(ngram[1:])

    for history in [(), *itertools.chain(*tables[:-1])]:
        total = sum(10 ** log10((*history, word)) for word in [*"ABCD", "</s>"])
        assert total == pytest.approx(1, abs=1e-5)


def test_words_that_the_lexicon_lacks_never_shrink_a_recogniser_in_silence(cli, tmp_path):
    words, text, lm = [f"w{n}" for n in range(20)], tmp_path / "text", tmp_path / "lm"
    for count in ("20", "19", "12"):
        (tmp_path / count).mkdir()
    whole, lacking_one, lacking_many = (
        make_lang(tmp_path / str(count), "".join(f"{word} a\n" for word in words[:count]))
        for count in (20, 19, 12)
    )
    text.write_text("".join(f"u{word} {word}\n" for word in words))
    for flags in ([], ["--uniform-words"]):
        refused(cli("train-lm", *flags, text, lacking_one.directory, lm), "'w19'", "never be")
    succeed("train-lm", "--uniform-words", text, whole.directory, lm)
    with pytest.raises(IvadaptError, match="'w19'"):
        ngram_fst(read_arpa(lm), lacking_one.compiled_lexicon(), "lm")

    text.write_text(f"u {' '.join(words)} [noise] [noise] [noise]\n")
    result = cli("train-lm", text, lacking_one.directory, lm)
    assert result.exit_code == 0 and "'w19'" in result.stderr
    refused(cli("train-lm", text, lacking_many.directory, lm), "8 of its words")
    succeed("train-lm", text, whole.directory, lm)
    ngram_fst(read_arpa(lm), lacking_one.compiled_lexicon(), "lm")
    with pytest.raises(IvadaptError, match="8 of its words"):
        ngram_fst(read_arpa(lm), lacking_many.compiled_lexicon(), "lm")


def test_train_lm_never_writes_over_its_transcripts(cli, tmp_path):
    lang, text = make_lang(tmp_path, "yes y\n").directory, tmp_path / "text"
    text.write_text("u1 yes\n")
    refused(cli("train-lm", text, lang, text), "text")
    assert text.read_text() == "u1 yes\n"


def test_train_lm_maps_unknown_words_and_refuses_a_mismatch(cli, tmp_path):
    lang = make_lang(tmp_path, "yes y\nno n\n").directory
    (tmp_path / "text").write_text("u1 yes, no\nu2 yes\nu3\n")
    result = cli("train-lm", "--drop-unknown-words", tmp_path / "text", lang, tmp_path / "lm")
    assert "punctuation" in result.stderr
    assert {("<UNK>", "no"), ("<s>", "</s>")} <= read_arpa(tmp_path / "lm").tables[1].keys()
    (tmp_path / "text").write_text("u1 YES NO\n")
    result = cli("train-lm", tmp_path / "text", lang, tmp_path / "other")
    assert (result.exit_code, "letter case" in result.stderr) == (1, True)
    assert not (tmp_path / "other").exists()


@pytest.mark.parametrize(
    "data",
    [
        "Made by a tool; the mark is \\data\\\nngram 1=9\n" + ARPA,
        ARPA.replace("\n", "\r\n").replace("\t", "  ").encode("utf-16"),
        gzip.compress(ARPA.encode(), mtime=0),
        unix_compress(ARPA.encode()),
        ARPA.replace("2=2", "2=2\nngram 3=0"),
        ARPA.replace("2=2", "2=2\nngram 3=0").replace("\\end", "\\3-grams:\n\\end"),
        ARPA.replace("1=4", " 1 =  7").replace("-99", "-inf"),
    ],
    ids=["preamble", "utf-16", "gzip", "compress", "absent top", "empty top", "loose header"],
)
def test_other_forms_read_as_the_clean_file(tmp_path, data):
    model = arpa_of(tmp_path, data)
    assert model == arpa_of(tmp_path, ARPA)
    assert model.log10_probability(["A", "A", "B"]) == pytest.approx(-0.1 - 0.7 - 0.3 - 0.4)


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        (ARPA[: ARPA.index("\\end")], "line 13.*cut short"),
        (ARPA[: ARPA.index(" B\n")], "line 13.*cut short"),
        (ARPA.replace("-0.6", "-0,6"), "line 9"),
        (ARPA.replace("-0.6", "nan"), "line 9"),
        (ARPA.replace("-0.6", "0.6"), "line 9"),
        (ARPA.replace("-0.2", "inf"), "line 8"),
        (ARPA.replace("A B", "A B A"), "line 13"),
        (ARPA.replace("\\2-", "\\3-"), "line 11"),
        (ARPA.replace("2=2", "3=2"), "line 3"),
        ("A B C\n", "not an ARPA"),
        ("\\data\\\n\\end\\\n", "no 1-grams"),
        (gzip.compress(ARPA.encode(), mtime=0)[:-20], "lm"),
    ],
    ids=range(12),
)
def test_damage_is_named(tmp_path, data, complaint):
    with pytest.raises(IvadaptError, match=complaint):
        arpa_of(tmp_path, data)


def test_random_damage_gives_our_error_or_a_grammar(tmp_path):
    lang, generator, refused = make_lang(tmp_path, "A a\nB b\n"), np.random.default_rng(0), 0
    for _ in range(300):
        data = bytearray(ARPA.encode())
        data[generator.integers(len(data))] = generator.choice(list(b"\n \\019-eAB\xff"))
        try:
            assert np.isfinite(
                ngram_fst(arpa_of(tmp_path, bytes(data)), lang.compiled_lexicon(), "lm").weights
            ).all()
        except IvadaptError:
            refused += 1
    assert 100 < refused < 300


def test_unusable_ngrams_are_dropped_and_counted(tmp_path, caplog):
    lang = make_lang(tmp_path, "A a\nB b\n")
    dirty = ARPA.replace("-0.6\tB", "-0.6\tB\n-1\tC").replace("A B", "A B\n-1 <s> <s>\n-1 A C")
    graphs = [
        ngram_fst(arpa_of(tmp_path, text), lang.compiled_lexicon(), "lm", drop_unknown=True)
        for text in (dirty, ARPA)
    ]
    np.testing.assert_array_equal(graphs[0].weights, graphs[1].weights)
    assert "dropped 2 n-grams with a word" in caplog.text
    assert "dropped 1 n-grams with <s>" in caplog.text
    with pytest.raises(IvadaptError, match="letter case"):
        ngram_fst(arpa_of(tmp_path, ARPA.lower()), lang.compiled_lexicon(), "lm")


def assert_same_costs(ours, theirs, lang, sentences):
    epsilons = 0, lang.words.ids["#0"]
    for sentence in sentences:
        ids = lang.word_ids(sentence).tolist()
        expected = readings(theirs, ids, epsilons)
        assert list(expected) == [tuple(ids)]
        assert readings(ours, ids, epsilons) == pytest.approx(expected, abs=1e-3)


def test_the_grammar_costs_what_kaldis_does(reference):
    lang = Lang.read(reference / "an4/lang")
    ours = ngram_fst(read_arpa(reference / "an4/lm.arpa"), lang.compiled_lexicon(), "lm")
    sentences = read_transcripts(reference / "an4/test/text").values()
    assert_same_costs(ours, read_fst(lang.directory / "G.fst"), lang, sentences)


@pytest.mark.parametrize("order", [1, 3, 4])
def test_the_grammar_costs_what_kaldilms_does(tmp_path, order):
    kaldilm = pytest.importorskip("kaldilm")
    lang = make_lang(tmp_path, "A a\nB b\nC c\nD d\n")
    model = kneser_ney(random_sentences(0, 20), "ABCD", order)
    write_arpa(tmp_path / "lm", model)
    words = str(lang.directory / "words.txt")
    kaldilm.arpa2fst(
        str(tmp_path / "lm"), str(tmp_path / "G"), disambig_symbol="#0", read_symbol_table=words
    )
    sentences = [*random_sentences(1, 40), ["D", "A", "D"]]
    assert_same_costs(
        ngram_fst(model, lang.compiled_lexicon(), "lm"), read_fst(tmp_path / "G"), lang, sentences
    )


def test_a_sphinx_model_with_a_long_preamble(reference, corpora):
    lang, model = Lang.read(reference / "an4/lang"), read_arpa(corpora / "an4/etc/an4.lm")
    costs = readings(
        ngram_fst(model, lang.compiled_lexicon(), "lm"),
        lang.word_ids("AB").tolist(),
        (lang.words.ids["#0"],),
    )
    assert list(costs.values()) == pytest.approx([3 * 2.0253 * math.log(10)])

import numpy as np
import pytest

from ivadapt.errors import IvadaptError
from ivadapt.graph.lang import Lang
from ivadapt.graph.lexicon import read_lexicon
from ivadapt.graph.unknown_words import report_unknown_words
from ivadapt.io.kaldi.fst import read_fst
from support.graphs import make_lang, random_path, readings


def lexicon_of(folder, text, name="lexicon.txt", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return read_lexicon(folder / name)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_variants_repeats_and_comments(tmp_path, encoding):
    text = ";;; CMU\r\n# BEEP\r\nA  AH\r\nA(2)\tEY # letter\r\n\r\nA AH\r\n<s> SIL\r\n#HASH 1 23"
    assert lexicon_of(tmp_path, text, encoding=encoding) == {
        "A": {("AH",): 1.0, ("EY",): 1.0},
        "#HASH": {("1", "23"): 1.0},
    }


def test_tabs_may_part_any_fields(tmp_path):
    assert lexicon_of(tmp_path, "BE\tB\tIY\n") == {"BE": {("B", "IY"): 1.0}}
    text = "BE\t0.5\tB IY\t# a verb\nA 1.0\tAH\n"
    assert lexicon_of(tmp_path, text, "lexiconp.txt") == {
        "BE": {("B", "IY"): 0.5},
        "A": {("AH",): 1},
    }


def test_a_heading_draws_a_warning(tmp_path, caplog):
    lexicon_of(tmp_path, "ONE one_a\nTHREE three\n")
    assert not caplog.text
    lexicon_of(tmp_path, "Word Pronunciation\nA AH\nBE B IY\n")
    assert "line 1: no other word has the phones 'Pronunciation'" in caplog.text


def test_two_unicode_forms_are_one_word(tmp_path):
    lexicon = lexicon_of(tmp_path, "\u09df j\n\u09af\u09bc y\n")
    assert lexicon == {"\u09af\u09bc": {("j",): 1.0, ("y",): 1.0}}


def test_only_the_file_name_makes_a_whole_number_a_probability(tmp_path):
    assert lexicon_of(tmp_path, "A 1 2\n") == {"A": {("1", "2"): 1.0}}
    assert lexicon_of(tmp_path, "A 1 2\nB .2 3\nB 0.4 3\n", "lexiconp.txt") == {
        "A": {("2",): 1.0},
        "B": {("3",): 0.4},
    }


@pytest.mark.parametrize(
    ("name", "text", "complaint"),
    [
        ("lexicon.txt", "A AH\nB\n", "line 2.*no phones"),
        ("lexicon.txt", "A 12.5 AH\n", "line 1.*not a probability"),
        ("lexicon.txt", "A\tAH\nB\tB IY\nNEW YORK\tN UW\n", "line 3.*space"),
        ("lexicon.txt", "AH\tA\nB IY\tBE\n", "line 2.*first column"),
        ("lexicon.txt", "A\tAH\tok\nBE\tB IY\tok\n", "line 1.*remove that column"),
        ("lexicon.txt", "A #1\n", "line 1.*reserved"),
        ("lexicon.txt", "<eps> AH\n", "line 1.*cannot be a word"),
        ("lexicon.txt", "# nothing\n", "no words"),
        ("lexiconp.txt", "A AH\n", "line 1.*not a probability"),
        ("lexiconp.txt", "A 0 AH\n", "line 1.*not a probability"),
        ("lexiconp.txt", "A nan AH\n", "line 1.*not a probability"),
        ("lexiconp.txt", "A 0.5\n", "line 1.*no phones"),
    ],
)
def test_a_bad_lexicon_is_named(tmp_path, name, text, complaint):
    with pytest.raises(IvadaptError, match=complaint):
        lexicon_of(tmp_path, text, name)


def test_prepare_lang_writes_what_kaldi_wrote(reference, cli, tmp_path):
    kaldi = reference / "an4/lang"
    assert cli("prepare-lang", reference / "an4/dict", tmp_path).exit_code == 0
    for path in kaldi.rglob("*"):
        if path.is_file() and path.suffix != ".fst":
            ours = (tmp_path / path.relative_to(kaldi)).read_text()
            assert [line.split() for line in ours.splitlines()] == [
                line.split() for line in path.read_text().splitlines()
            ], path.name
    generator = np.random.default_rng(0)
    for name in ("L.fst", "L_disambig.fst"):
        pair = read_fst(tmp_path / name), read_fst(kaldi / name)
        assert pair[0].num_arcs == pair[1].num_arcs
        for _ in range(3):
            phones = random_path(pair[1], generator)[0][:40]
            for end in range(len(phones)):
                assert readings(pair[0], phones[:end]) == pytest.approx(
                    readings(pair[1], phones[:end])
                )


def test_a_lone_lexicon_gives_kaldis_symbols(reference, corpora, cli, tmp_path):
    lexicon = corpora / "speechocean762/resource/lexicon.txt"
    assert cli("prepare-lang", "--strip-stress", lexicon, tmp_path).exit_code == 0
    for name in ("words.txt", "phones.txt"):
        assert (tmp_path / name).read_text() == (
            reference / "speechocean762/graph" / name
        ).read_text()


def test_stressed_vowels_share_a_root_and_other_digits_stay(tmp_path):
    text = "A AH0 p1\nA AH1 p1\nB p2\n[noise] spn\n"
    lang = make_lang(tmp_path, text, position_dependent_phones=False)
    names = [[lang.phones.symbols[phone] for phone in phones] for phones in lang.phone_sets]
    assert names == [["SIL"], ["spn"], ["AH0", "AH1"], ["p1"], ["p2"]]
    assert (lang.silence_phones, lang.extra_questions) == ((1, 2), [(3,), (4,)])
    assert "<UNK> <UNK> spn\n" in (lang.directory / "phones/align_lexicon.txt").read_text()
    lang = make_lang(tmp_path, text, position_dependent_phones=False, strip_stress=True)
    assert [lang.phones.symbols[p] for p in lang.topology.phones] == [
        "SIL",
        "spn",
        "AH",
        "p1",
        "p2",
    ]


@pytest.mark.parametrize("states", [1, 5])
def test_speech_phones_get_the_states_asked_for_and_silence_keeps_five(tmp_path, states):
    lang = make_lang(tmp_path, "GO G OW\n", states_per_phone=states)
    for phone in lang.topology.phones:
        assert len(lang.topology.entry(phone)) - 1 == (
            5 if phone in lang.silence_phones else states
        )


def test_a_rerun_leaves_no_stale_word_boundaries(tmp_path):
    assert (make_lang(tmp_path, "A a\n").directory / "phones/word_boundary.int").exists()
    lang = make_lang(tmp_path, "A a\n", position_dependent_phones=False)
    assert not (lang.directory / "phones/word_boundary.int").exists()


def test_unknown_and_reserved_words_get_the_oov_id(tmp_path):
    lang = make_lang(tmp_path, "A a\n<unk> sil\n")
    assert lang.words.symbols[lang.oov] == "<unk>"
    assert lang.word_ids(["A", "B", "<eps>", "#0"]).tolist() == [2, 1, 1, 1]


def test_a_phone_outside_the_lists_is_named(cli, tmp_path):
    (tmp_path / "dict").mkdir()
    for name, phone in (("nonsilence_phones", "AH"), ("silence_phones", "SIL")):
        (tmp_path / f"dict/{name}.txt").write_text(f"{phone}\n")
    (tmp_path / "dict/lexicon.txt").write_text("A AH\nTHE DH AH\n")
    result = cli("prepare-lang", tmp_path / "dict", tmp_path / "lang")
    assert result.exit_code == 1
    assert "'THE' has the phone 'DH'" in result.stderr
    assert not (tmp_path / "lang").exists()


@pytest.mark.parametrize(
    ("name", "text"),
    [("oov.int", "99\n"), ("phones/sets.int", "1 2\n"), ("phones/roots.int", "1 2 3\n")],
)
def test_a_damaged_lang_directory_is_named(tmp_path, name, text):
    directory = make_lang(tmp_path, "A a\n").directory
    (directory / name).write_text(text)
    with pytest.raises(IvadaptError, match=name):
        Lang.read(directory)


@pytest.mark.parametrize(
    ("word", "cause"),
    [
        ("YES", "letter case"),
        ("yes,", "punctuation"),
        ("it\u2019s", "apostrophes"),
        ("yes\xa0yes", "U+00A0"),
        ("42", "digits"),
        ("[cough]", "markup"),
        ("y\xe9s", "accents"),
        ("</s>", "sentence marks"),
        ("maybe", "add their pronunciations"),
    ],
)
def test_unknown_words_are_reported_with_a_cause(caplog, word, cause):
    assert report_unknown_words(["yes"] * 3 + [word], {"yes", "it's"}, "text") == {word: 1}
    assert "1 of 4 words (25.0%)" in caplog.text
    assert cause in caplog.text
    with pytest.raises(IvadaptError, match="1 of 1 words"):
        report_unknown_words([word], {"yes"}, "text")

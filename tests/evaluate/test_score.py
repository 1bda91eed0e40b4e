import json

import pytest


@pytest.fixture
def score(cli, tmp_path):
    def run(ref, hyp, *options, encoding="utf-8"):
        (tmp_path / "ref").write_bytes(ref.encode(encoding))
        (tmp_path / "hyp").write_bytes(hyp.encode())
        return cli("score", *options, tmp_path / "ref", tmp_path / "hyp")

    return run


def test_the_output_is_kaldis(cli, reference):
    test = reference / "an4" / "test"
    result = cli("score", f"ark:{test / 'text'}", "-", stdin=(test / "hyp.txt").read_bytes())
    assert result.stdout.splitlines() == (test / "wer").read_text().splitlines()[-3:]


def test_two_systems_are_compared_and_speakers_add_up(cli, reference):
    test = reference / "an4" / "test"
    options = [
        "--compare",
        test / "hyp_rescored.txt",
        "--per-speaker",
        "--utt2spk",
        test / "utt2spk",
    ]
    _, comparison, speakers = cli("score", *options, test / "text", test / "hyp.txt").stdout.split(
        "\n\n"
    )
    assert "%WER 4.66 [ 36 / 773" in comparison
    assert "Change -0.78 points" in comparison
    assert "relative gain 14.29%" in comparison
    rows = [row.split() for row in speakers.splitlines()[1:]]
    assert [sum(int(row[column]) for row in rows) for column in range(1, 6)] == [130, 773, 4, 3, 35]


@pytest.mark.parametrize(
    ("mode", "first", "last"),
    [
        (
            "present",
            "%WER 0.00 [ 0 / 2, 0 ins, 0 del, 0 sub ] [PARTIAL]",
            "Scored 1 sentences, 1 not",
        ),
        ("all", "%WER 33.33 [ 1 / 3, 0 ins, 1 del, 0 sub ] [PARTIAL]", "Scored 2 sentences, 1 not"),
    ],
)
def test_modes_for_a_missing_hypothesis(score, mode, first, last):
    lines = score("u1 a b\nu2 c\n", "u1 a b\n", "--mode", mode).stdout.splitlines()
    assert lines[0] == first
    assert lines[2].startswith(last)


@pytest.mark.parametrize(
    ("ref", "hyp", "message"),
    [
        ("u1 a\nu2 b\n", "u1 a\n", "no line for u2"),
        ("u1 a\n", "x1 a\n", "none of the keys"),
        ("u1 a\n", "", "it is empty"),
        ("", "u1 a\n", "holds no transcripts"),
        ("u1 a\nu1 b\n", "u1 a\n", "line 1 and line 2"),
    ],
)
def test_files_that_do_not_match_are_refused(score, ref, hyp, message):
    result = score(ref, hyp)
    assert result.exit_code == 1
    assert message in result.stderr
    assert result.stdout == ""


def test_a_hypothesis_without_a_reference_is_named(score):
    result = score("u1 a\n", "u1 a\nu9 b\n")
    assert result.stdout.startswith("%WER 0.00")
    assert "u9" in result.stderr


def test_an_empty_reference_makes_insertions(score):
    assert score("u1\nu2 a\n", "u1 x y\nu2 a\n").stdout.startswith("%WER 200.00 [ 2 / 1, 2 ins")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_encodings_line_ends_and_unicode_forms_make_no_errors(score, encoding):
    ref, hyp = "u2\tগ\u09dc caf\u00e9\r\n\r\nu1 a", "u1 a\nu2 গ\u09a1\u09bc cafe\u0301\n"
    assert score(ref, hyp, encoding=encoding).stdout.startswith("%WER 0.00 [ 0 / 3,")


def test_another_letter_case_is_pointed_out_and_can_be_ignored(score):
    result = score("u1 YES NO\n", "u1 yes no\n")
    assert result.stdout.startswith("%WER 100.00")
    assert "--ignore-case" in result.stderr
    assert score("u1 YES NO\n", "u1 yes no\n", "--ignore-case").stdout.startswith("%WER 0.00")


@pytest.mark.parametrize("typed", ["അവൻ", "അവന്\u200d"])
def test_a_chillu_counts_unless_joiners_are_ignored(score, typed):
    ref, hyp = f"u1 {typed} വന്നു\n", "u1 അവന് വന്നു\n"
    result = score(ref, hyp)
    assert result.stdout.startswith("%WER 50.00") and "--ignore-joiners" in result.stderr
    result = score(ref, hyp, "--ignore-joiners")
    assert result.stdout.startswith("%WER 0.00") and not result.stderr
    assert score(ref, "u1 അവള് വന്നു\n", "--ignore-joiners").stdout.startswith("%WER 50.00")


def test_characters_are_counted_without_spaces(score):
    result = score("u1 kit ten\n", "u1 sitting\n", "--cer")
    assert result.stdout.startswith("%CER 50.00 [ 3 / 6, 1 ins, 0 del, 2 sub ]")


def test_an_utterance_is_shown_word_by_word(score):
    result = score("u1 the big red kettle is\n", "u1 the red cattle is on\n", "--per-utterance")
    assert result.stdout.splitlines()[-3:] == [
        "  ref  the  big  red  kettle  is  ***",
        "  hyp  the  ***  red  cattle  is  on",
        "  op        D         S           I",
    ]


@pytest.mark.parametrize("options", [["--per-speaker"], ["--glm", "g"], ["--stm", "s"], ["third"]])
def test_options_that_lack_their_partner_are_refused(score, options):
    assert score("u1 a\n", "u1 a\n", *options).exit_code == 2


def test_json_has_the_counts_and_an_interval_that_holds_at_no_errors(score, tmp_path):
    text = "".join(f"u{n} yes\n" for n in range(9))
    (tmp_path / "other").write_text(text.replace("u0 yes", "u0 no"))
    flags = ["--format=json", "--per-utterance", "--compare", tmp_path / "other"]
    found = json.loads(score(text, text, *flags).stdout)
    assert (found["words"], found["errors"], found["wer"]) == (9, 0, 0)
    assert found["interval"] == pytest.approx([0, 33.63], abs=0.01)
    assert (found["compare"]["errors"], found["compare"]["gain"]) == (1, None)
    assert found["by_utterance"]["u3"]["hyp"] == ["yes"]
    assert "0.00 to 33.63" in score(text, text, "--interval").stdout

import csv
import json
import shutil

import pytest

from support.work_folder import ABOUT, make_work_folder, write_lines, write_run

COLUMNS = ["set", "system", "unit", "words", "errors", "wer", "gain", "p", "rtf", "estimate_ms"]


def read_tsv(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t"))


@pytest.fixture
def bare(tmp_path):
    """The least that a work folder can hold."""
    write_lines(tmp_path / "data/test/text", {"u1": "a b", "u2": "c"})
    write_lines(tmp_path / "hyp/test/si.txt", {"u1": "a b", "u2": "c"})
    return tmp_path


def test_kaldis_two_passes_make_the_contracts_table(cli, reference, tmp_path):
    test = reference / "an4" / "test"
    shutil.copytree(
        test,
        tmp_path / "data/test",
        ignore=shutil.ignore_patterns("*.*"),
        copy_function=shutil.copyfile,
    )
    (tmp_path / "data/test").chmod(0o755)
    (tmp_path / "hyp/test").mkdir(parents=True)
    shutil.copyfile(test / "hyp.txt", tmp_path / "hyp/test/si.txt")
    shutil.copyfile(test / "hyp_rescored.txt", tmp_path / "hyp/test/cmllr.txt")
    durations = {line.split()[0]: 2.0 for line in (test / "text").read_text().splitlines()}
    write_run(tmp_path / "hyp/test/si.json", durations, unit="none", cpu_seconds=2.6)
    write_run(
        tmp_path / "hyp/test/cmllr.json",
        durations,
        unit="speaker",
        cpu_seconds=5.2,
        estimate_seconds=0.39,
    )

    printed = cli("report", tmp_path).stdout.splitlines()
    rows = [line.split("\t") for line in (tmp_path / "results.tsv").read_text().splitlines()]
    assert rows == [
        COLUMNS,
        ["test", "si", "none", "773", "42", "5.43", "0.00", "1.0000", "0.01000", "0.00"],
        ["test", "cmllr", "speaker", "773", "36", "4.66", "14.29", "0.1875", "0.02000", "3.00"],
    ]
    assert "forced choice" in printed[0]
    assert [line.split() for line in printed[2:]] == rows


def test_order_label_and_breakdown(cli, tmp_path):
    systems = ["zeta", "si", "alpha"]
    make_work_folder(tmp_path, systems, sets=("test", "dev"), speakers=4, utterances=6)
    assert cli("report", tmp_path).stdout.startswith(ABOUT)
    results = read_tsv(tmp_path / "results.tsv")
    assert [(row["set"], row["system"]) for row in results] == [
        (name, system) for name in ("dev", "test") for system in ("si", "zeta", "alpha")
    ]

    breakdown = read_tsv(tmp_path / "breakdown.tsv")
    for whole in results:
        own = [r for r in breakdown if (r["set"], r["system"]) == (whole["set"], whole["system"])]
        for by in ("length", "age", "speaker"):
            for column in ("words", "errors"):
                assert sum(int(r[column]) for r in own if r["by"] == by) == int(whole[column])
        errors = {row["group"]: int(row["errors"]) for row in own}
        assert errors["children"] == errors["s00"] + errors["s01"]


def test_systems_that_no_setting_orders_are_in_natural_order(cli, bare):
    for name in ("ivector-16", "ivector-2"):
        shutil.copy(bare / "hyp/test/si.txt", bare / f"hyp/test/{name}.txt")
    cli("report", bare)
    systems = [row["system"] for row in read_tsv(bare / "results.tsv")]
    assert systems == ["si", "ivector-2", "ivector-16"]


def test_the_page_has_the_advice_that_train_gives(cli, bare):
    write_lines(bare / "data/train/text", {"a": "seven", "b": "seven", "c": "sevn", "d": "seven"})
    write_lines(bare / "data/dict/lexicon.txt", {"seven": "s e v n", "sevn": "s e v n"})
    write_lines(bare / "data/test/text", {"u1": "a b", "u2": "c", "u3": "d"})
    write_lines(bare / "hyp/test/si.txt", {"u1": "a b", "u2": "x", "u3": "x"})
    write_lines(bare / "hyp/test/map.txt", {"u1": "a b", "u2": "x", "u3": "d"})
    cli("report", bare)
    page = (bare / "report.html").read_text()
    for words in ("Errors by word", "Phones apart", "test/u2", "Likely typos"):
        assert words in page
    assert "test/u3" not in page


def test_the_same_folder_gives_the_same_page(cli, tmp_path):
    make_work_folder(tmp_path, ["si", "map"], speakers=2, utterances=2)
    pages = []
    for _ in range(2):
        cli("report", tmp_path)
        pages.append((tmp_path / "report.html").read_bytes())
    assert pages[0] == pages[1]


def test_what_is_unknown_is_not_made_up(cli, bare):
    write_lines(bare / "hyp/test/=worse.txt", {"u1": "a x"})
    result = cli("report", bare)
    worse = read_tsv(bare / "results.tsv")[1]
    assert worse["system"] == "'=worse"
    assert (worse["errors"], worse["gain"], worse["rtf"]) == ("2", "nan", "nan")
    assert "no hypothesis for 1 utterances" in result.stdout


def test_without_si_there_are_no_gains(cli, bare):
    (bare / "hyp/test/si.txt").rename(bare / "hyp/test/map.txt")
    write_lines(bare / "data/test/utt2spk", {"u1": "x", "u2": "y"})
    cli("report", bare)
    assert [(row["wer"], row["p"]) for row in read_tsv(bare / "results.tsv")] == [("0.00", "nan")]


def test_a_speaker_with_no_reference_words_or_no_age(cli, bare):
    write_lines(bare / "data/test/text", {"u1": "a b", "u2": ""})
    write_lines(bare / "hyp/test/map.txt", {"u1": "a b", "u2": ""})
    write_lines(bare / "data/test/utt2spk", {"u1": "x", "u2": "y"})
    write_lines(bare / "data/test/spk2age", {"x": "7", "y": "old"})
    assert "no number of years for y" in cli("report", bare).stderr
    rows = {(row["system"], row["group"]): row for row in read_tsv(bare / "breakdown.tsv")}
    assert (rows["si", "y"]["wer"], rows["map", "y"]["gain"]) == ("inf", "nan")
    assert rows["si", "children"]["utterances"] == "1"


@pytest.mark.parametrize(
    ("record", "message"),
    [
        (json.dumps({"version": 99}), "format version 99"),
        (json.dumps({"version": 1}), "it lacks 'unit'"),
        ('{"version": 1, "un', "is not a run record"),
        ("[]", "is not a run record"),
    ],
)
def test_a_damaged_run_record_leaves_the_old_table(cli, bare, record, message):
    (bare / "results.tsv").write_text("old")
    (bare / "hyp/test/si.json").write_text(record)
    result = cli("report", bare)
    assert result.exit_code == 1
    assert "si.json" in result.stderr
    assert message in result.stderr
    assert (bare / "results.tsv").read_text() == "old"


def test_a_damaged_curve_costs_only_its_plot(cli, bare):
    (bare / "exp").mkdir()
    (bare / "exp/x.curve.tsv").write_text("rubbish\n")
    result = cli("report", bare)
    assert result.exit_code == 0
    assert "x.curve.tsv" in result.stderr


def test_a_folder_without_hypotheses_is_refused(cli, tmp_path):
    assert "holds no hyp/SET/SYSTEM.txt" in cli("report", tmp_path).stderr

"""`ivadapt sweep`, on a work folder made of the tiny system."""

import csv
import shutil

import pytest

from support.commands import refused


@pytest.fixture(scope="module")
def work(tiny, tmp_path_factory):
    work = tmp_path_factory.mktemp("my work")
    links = {
        "model": "model",
        "lang": "lang",
        "data/dev": "test",
        "exp/tri2": "train-tri",
        "exp/feats.ark": "feats.ark",
        "exp/perturbed-feats.ark": "feats.ark",
        "exp/perturbed": "data",
    }
    for name, target in links.items():
        (work / name).parent.mkdir(exist_ok=True)
        (work / name).symlink_to(tiny.folder / target)
    (work / "data/test").mkdir()
    for name in ("wav.scp", "text", "utt2spk"):
        lines = (tiny.test / name).read_text().splitlines(keepends=True)
        (work / "data/test" / name).write_text("".join(lines[::8]))
    (work / "data/about.txt").write_text("Synthetic voices.\n")
    (work / "merged-config.yaml").write_text(
        "train-ivector-extractor: {final-iters: 1, iters-per-stage: 1}\n"
        "train-sniff-codebooks: {num-gaussians: 8, num-iters: 2, num-matrices: 2, num-biases: 2}\n"
        "systems: {quick: {method: ivector, adapter: ivector.ark}}\n"
    )
    return work


def rows_of(folder):
    return list(csv.DictReader((folder / "sweep.tsv").read_text().splitlines(), delimiter="\t"))


def test_a_grid_trains_each_adapter_once_and_resumes(cli, work, tmp_path):
    grid = ["sweep", "--method=ivector", "--vary=stretch=1,10", "--vary", "num-bases=2,8"]
    first = cli(*grid, work, tmp_path)
    assert first.stderr.count("+ train-ivector-extractor") == 2
    rows = rows_of(tmp_path)
    points = [(row["stretch"], row["num-bases"]) for row in rows]
    assert points == [("1", "2"), ("1", "8"), ("10", "2"), ("10", "8")]
    assert int(rows[3]["errors"]) > int(rows[1]["errors"]) + 5  # ten times too far
    assert float(rows[3]["p"]) < float(rows[1]["p"]) and rows[3]["chosen"] == "0"
    [words] = tmp_path.glob(f"hyp/dev-*/{rows[3]['system']}.txt")
    scored = cli("score", work / "data/dev/text", words).stdout
    assert f"%WER {rows[3]['wer']} [ {rows[3]['errors']} / {rows[3]['words']}," in scored
    figure = (tmp_path / "sweep.svg").read_text()
    assert "num-bases 8" in figure and "Synthetic voices." in figure
    assert (tmp_path / "sweep.pdf").read_bytes().startswith(b"%PDF")
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")
    assert not list(tmp_path.glob("hyp/test*"))

    again = cli(*grid, "--set=test", work, tmp_path)
    assert "+ train" not in again.stderr and "dev: 5 systems" not in again.stderr
    assert [(r["set"], r["chosen"]) for r in rows_of(tmp_path)] == [
        ("test", r["chosen"]) for r in rows
    ]


def test_one_training_of_ivn_serves_every_number_of_cycles(cli, work, tmp_path):
    grid = tmp_path / "grid.yaml"
    grid.write_text("sweep: {method: ivn}\nsystems: {ivn: {method: ivn, cycles: 0}}")
    (tmp_path / "work").mkdir()
    for entry in work.iterdir():
        (tmp_path / "work" / entry.name).symlink_to(entry)
    (tmp_path / "work/data").unlink()
    shutil.copytree(work / "data/test", tmp_path / "work/data/dev")
    trained = {}
    for cycles in ("1,2", "1"):
        places = tmp_path / "work", tmp_path / cycles
        result = cli("sweep", "--config", grid, f"--vary=num-cycles={cycles}", *places)
        assert result.stderr.count("+ train-ivn") == 1
        files = (tmp_path / cycles / "model/adapters").iterdir()
        trained[cycles] = {file.read_bytes() for file in files}
    assert trained["1"] < trained["1,2"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--method=ivectr --vary=stretch=1", "did you mean ivector?"),
        ("--method=quick --vary=strech=1", "did you mean stretch?"),
        ("--method=map --vary=num-bases=1", "neither the method nor its training"),
        ("--method=quick --vary=stretch", "give an option and its values"),
        ("--method=quick --vary=stretch=1,,2", "give an option and its values"),
        ("--method=quick --vary=stretch=1,big", "stretch=big"),
        ("--method=quick --vary=num-bases=2,0", "num-bases"),
        ("--method=quick --vary=num-bases=2 --vary=num_bases=4", "varied twice"),
    ],
)
def test_mistakes_are_refused_before_any_training(cli, work, tmp_path, arguments, message):
    result = cli("sweep", *arguments.split(), work, tmp_path)
    refused(result, message)
    assert "+ train" not in result.stderr


def test_other_folders_are_refused(cli, work, tmp_path):
    command = ["sweep", "--method=map", "--vary=relevance=1"]
    (tmp_path / "sweep.tsv").write_text("mine")
    refused(cli(*command, work, tmp_path), "sweep.tsv: was not written by sweep")
    refused(cli(*command, tmp_path, tmp_path / "out"), "name the work folder of a finished recipe")
    for name in ("model", "merged-config.yaml"):
        (tmp_path / name).symlink_to(work / name)
    refused(cli(*command, tmp_path, tmp_path / "out"), "has no dev set; --set test")

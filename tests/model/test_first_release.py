"""Files that the first release wrote, from the synthetic demo corpus. Never write them again."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from ivadapt import IvadaptError, Recognizer
from ivadapt.io.bundle import read_bundle, write_bundle

FILES = Path(__file__).parent / "files/version1"
WORDS = json.loads((FILES / "words.json").read_text())
ADAPTERS = sorted(path.name for path in (FILES / "model/adapters").iterdir())


@pytest.mark.parametrize("system", WORDS)
def test_each_system_says_what_it_said(system):
    heard = Recognizer(FILES / "model").transcribe_file(FILES / "synthetic.flac", adapt=system)
    words, confidences = zip(*WORDS[system], strict=True)
    assert heard.text == " ".join(words)
    assert [word.confidence for word in heard.words] == pytest.approx(confidences, abs=0.02)


def test_statistics_and_codebooks_still_serve(cli, tmp_path):
    model, stats = FILES / "model/final.mdl", f"ark:{FILES}/stats.ark"
    assert cli("train-ivector-bases", "--num-bases=1", model, stats, tmp_path / "b").exit_code == 0
    frames = "one [\n" + "\n".join(" ".join(map(str, row)) for row in np.eye(15)) + " ]\n"
    labels = [f"ark,t:{tmp_path}/{name}" for name in ("matrices", "biases")]
    assert cli("sniff", FILES / "codebooks.ark", "ark:-", *labels, stdin=frames).exit_code == 0
    assert len((tmp_path / "matrices").read_text().split()) == 1 + 15


@pytest.mark.parametrize("name", ADAPTERS)
def test_a_newer_adapter_is_refused_by_name(tmp_path, name):
    model = shutil.copytree(FILES / "model", tmp_path / "model")
    old = read_bundle(FILES / "model/adapters" / name)
    write_bundle(model / "adapters" / name, old.kind, 99, old.fingerprint, {"a": [1]})
    recognizer = Recognizer(model)
    with pytest.raises(IvadaptError, match=f"{name}.*version 99"):
        for system in WORDS:
            recognizer.transcribe(np.zeros(0), 8000, adapt=system)


def test_a_work_folder_and_its_run_records_still_give_their_table(cli, tmp_path):
    work = shutil.copytree(FILES / "work", tmp_path / "work")
    (work / "results.tsv").unlink()
    assert cli("report", work).exit_code == 0
    old, new = (
        list(csv.DictReader((folder / "results.tsv").read_text().splitlines(), delimiter="\t"))
        for folder in (FILES / "work", work)
    )
    assert [{key: row[key] for key in old[0]} for row in new] == old
    assert json.loads(cli("inspect", "--json", work).stdout)["facts"]["finished stages"] == [
        1,
        2,
        3,
    ]

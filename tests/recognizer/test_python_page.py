"""The examples of docs/python.md, run as they stand."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ivadapt
from support.commands import first_entries, saved
from support.tiny_system import KEY, WORDS

PAGE = (Path(__file__).parents[2] / "docs/python.md").read_text("utf-8")

# Lets the page's files join the installed package, and then runs its commands.
DRIVER = """
import ivadapt.adapt
ivadapt.adapt.__path__.append("ivadapt/adapt")
from ivadapt.adapt import registry
exec(open("ivadapt/adapt/registry.py").read(), vars(registry))
from ivadapt.cli.main import cli
for words in {commands!r}:
    cli(words, standalone_mode=False)
"""


def blocks(language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", PAGE)


@pytest.fixture
def folder(model_dir, recordings, tmp_path, monkeypatch):
    shutil.copytree(model_dir, tmp_path / "work/model")
    shutil.copy(recordings[KEY], tmp_path / "query.wav")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_three_lines_transcribe_an_array(folder, capsys):
    exec(blocks("python")[0], {})
    assert capsys.readouterr().out == f"{WORDS}\n"
    assert all(f"| `{name}" in PAGE for name in ivadapt.__all__)


def test_the_new_method_transcribes_and_undoes_a_planted_bias(folder, tiny):
    for code in blocks("python")[1:]:
        path = folder / code.splitlines()[0].removeprefix("# ")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(code)
    feats, states = (first_entries(tiny.test / f"{n}.ark", 40)[KEY] for n in ("feats", "ali"))
    planted = np.resize(np.float32([0.3, -0.3]), 39)
    saved(folder / "feats.ark", {"plain": feats, "shifted": feats + planted})
    saved(folder / "ali.ark", {"plain": states, "shifted": states})
    commands = [shlex.split(line)[1:] for line in blocks("sh")[0].splitlines()]
    program = [sys.executable, "-P", "-c", DRIVER.format(commands=commands)]
    result = subprocess.run(program, capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (0, f"query {WORDS}\n"), result.stderr
    biases = first_entries(folder / "bias.ark", 2)
    # One step falls a little short, as the shifted frames choose Gaussians on their own side.
    assert biases["plain"] - biases["shifted"] == pytest.approx(planted, abs=0.15)

"""The manual's example, installed as a package of its own into a temporary folder."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from support.commands import IVADAPT, first_entries, keyed, saved
from support.tiny_system import KEY, WORDS

MANUAL = Path(__file__).parents[2] / "docs/plugins.md"
SYSTEMS = """
systems:
  firm: {method: bias, prior-count: 500}
  sniffed: {method: rising, adapter: rising.ark}
  own: {method: mllr}
"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Runs `ivadapt` in a process that sees the package, beside a plug-in that does not load."""
    source, site = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    for name, text in re.findall(r"```\w+\n# (\S+)\n(.*?)```", MANUAL.read_text(), re.DOTALL):
        (source / name).write_text(text.replace("\nbias =", '\nbroken = "absent:METHOD"\nbias ='))
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-index", "--no-build-isolation"]
    subprocess.run([*pip, "--no-deps", "--target", site, source], check=True)
    path = os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))

    def run(*args):
        command, environment = [*IVADAPT, *map(str, args)], os.environ | {"PYTHONPATH": path}
        result = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr
        return result

    return run


@pytest.fixture(scope="module")
def model(run, tiny, tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugged")
    flags = ["--sniffer=rising", "--num-cycles=1", "--transform-iters=1", "--model-iters=0"]
    run("train-ivn", *flags, tiny.model, tiny.feats, tiny.ali, folder / "rising.ark")
    (folder / "systems.yaml").write_text(SYSTEMS)
    flags = ["--config", folder / "systems.yaml", "--adapters", folder]
    run("make-model", *flags, tiny.exp, tiny.folder / "graph", folder / "model")
    return folder / "model"


def test_the_bias_wins_back_a_planted_shift_in_two_jobs(run, tiny, tmp_path):
    shift = np.linspace(-0.3, 0.3, 39, dtype=np.float32)
    feats = first_entries(tiny.test / "feats.ark", 40)
    shift = np.resize(shift, feats[KEY].shape[1])
    shifted = saved(tmp_path / "feats", {key: frames + shift for key, frames in feats.items()})
    flags = ["--method=bias", "--prior-count=0", "--nj=2"]
    result = run(
        "adapt", *flags, tiny.model, shifted, f"ark:{tiny.test}/ali.ark", f"ark:{tmp_path}/b"
    )
    found = np.mean(list(first_entries(tmp_path / "b", 40).values()), axis=0)
    assert np.abs(found + shift).mean() < 0.4 * np.abs(shift).mean()
    assert "the plug-in broken (absent:METHOD) does not load" in result.stderr


def test_workers_run_systems_of_the_method_and_the_sniffer(run, model, tiny, tmp_path):
    flags = ["--system=firm", "--system=sniffed", "--keep-params=firm", "--keep-params=sniffed"]
    run("run-systems", "--nj=2", *flags, model, tiny.test, tmp_path)
    for name in ("firm", "sniffed"):
        assert keyed((tmp_path / f"{name}.txt").read_text())[KEY] == WORDS
        first, second = first_entries(tmp_path / f"{name}.params.ark", 2).values()
        assert not np.allclose(first, second)


def test_a_sweep_varies_the_plug_ins_own_option(run, model, tiny, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/dev").symlink_to(tiny.test)
    (tmp_path / "model").symlink_to(model)
    (tmp_path / "merged-config.yaml").write_text(SYSTEMS)
    run("sweep", "--method=bias", "--vary=prior-count=0,500", tmp_path, tmp_path / "out")
    rows = (tmp_path / "out/sweep.tsv").read_text().splitlines()
    assert [row.split()[0] for row in rows] == ["prior-count", "0", "500"]


def test_without_the_package_the_other_systems_serve(cli, model, recordings):
    transcribe = ["transcribe", "--model", model, recordings[KEY]]
    assert WORDS in cli(*transcribe, "--adapt=own").stdout
    for name, method in (("firm", "bias"), ("sniffed", "rising")):
        result = cli(*transcribe, f"--adapt={name}")
        assert result.exit_code == 1
        assert method in result.stderr and "plug-in" in result.stderr

"""`ivadapt recipe`, from a built wheel and from the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from ivadapt.workflow.shipped import recipe_scripts

ROOT = Path(__file__).parents[2]

SCRIPT = """\
#!/usr/bin/env bash
# A recipe without a corpus.
. "$(dirname "$0")/../../utils/recipe.sh"
if stage 1 "Show the settings"; then
  cat "$config"
fi
finish
"""


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The wheel of the checkout plus a tiny recipe, unpacked."""
    builders = pytest.importorskip("hatchling.builders.wheel")
    top = tmp_path_factory.mktemp("wheel")
    source = top / "source"
    for name in ("ivadapt", "recipes", "conf", "utils"):
        ignore = shutil.ignore_patterns("__pycache__", "work")
        shutil.copytree(ROOT / name, source / name, ignore=ignore)
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    (source / "recipes/tiny/work").mkdir(parents=True)
    (source / "recipes/tiny/work/results.tsv").touch()
    (source / "recipes/tiny/run.sh").write_text(SCRIPT)
    (source / "conf/tiny.yaml").write_text("compute-feats: {dither: 0.25}")
    [wheel] = builders.WheelBuilder(str(source)).build(directory=str(top), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(top / "site")
    return top / "site"


def run(command, installed, folder):
    """With no ivadapt on PATH."""
    environment = os.environ | {"PYTHONPATH": str(installed), "PATH": os.defpath}
    environment.pop("IVADAPT_PYTHON", None)
    result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_the_wheel_holds_the_recipes_and_no_results(installed):
    share = installed / "ivadapt" / "share"
    assert {path.name for path in (share / "recipes").iterdir()} == {"tiny", *recipe_scripts()}
    assert not (share / "recipes/tiny/work").exists()
    assert not (share / "utils/setup.sh").exists()
    assert (installed / "ivadapt/server/page/index.html").is_file()


def test_a_recipe_and_its_copy_run_from_the_wheel(installed, tmp_path):
    recipe = [sys.executable, "-m", "ivadapt", "recipe", "tiny"]
    assert "dither: 0.25" in run([*recipe, "--nj", "1"], installed, tmp_path)
    assert (tmp_path / "work/tiny/log").is_dir()
    assert "Usage: ivadapt recipe tiny" in run([*recipe, "--help"], installed, tmp_path)
    run([*recipe, "--copy", "my copy"], installed, tmp_path)
    (tmp_path / "my copy/conf/tiny.yaml").write_text("compute-feats: {dither: 0.5}")
    assert "dither: 0.5" in run([tmp_path / "my copy/run.sh"], installed, tmp_path / "work")


def test_every_recipe_can_be_copied_and_has_valid_settings(cli, tmp_path):
    names = cli("recipe").stdout.split()
    assert "demo" in names
    for name in names:
        assert cli("recipe", name, f"--copy={tmp_path / name}").exit_code == 0
        assert "--stop-stage" in run([tmp_path / name / "run.sh", "--help"], ROOT, tmp_path)
        assert cli("check-config", tmp_path / name / "conf" / f"{name}.yaml").exit_code == 0


def test_a_folder_copied_by_hand_runs_with_its_settings_or_names_copy(tmp_path):
    for name, script in recipe_scripts().items():
        copy = shutil.copy(script, tmp_path / f"{name}.sh")
        result = subprocess.run(["bash", copy], capture_output=True, text=True)
        assert result.returncode and result.stderr.count("\n") == 1
        assert f"ivadapt recipe {name} --copy" in result.stderr
    for name in ("conf", "utils"):
        (tmp_path / name).symlink_to(ROOT / name)
    (tmp_path / "recipes/mine").mkdir(parents=True)
    copy = shutil.copy(recipe_scripts()["demo"], tmp_path / "recipes/mine")
    assert "conf/demo.yaml" in run([copy, "--help"], ROOT, tmp_path)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("dmeo", "did you mean demo?"),
        ("demo --copy .", "already exists"),
        ("demo --copy", "--copy takes one folder"),
        ("demo --nj 2 --copy new", "no other option goes with it"),
    ],
)
def test_mistakes(cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine").touch()
    result = cli("recipe", *arguments.split())
    assert result.exit_code != 0 and message in result.stderr
    assert os.listdir(tmp_path) == ["mine"]

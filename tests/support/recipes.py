"""Running a shipped recipe, and reading what it leaves."""

import csv
import os
import subprocess
import sys
from pathlib import Path

import yaml

ROOT = Path(__file__).resolve().parents[2]
ENVIRONMENT = os.environ | {"IVADAPT_PYTHON": sys.executable}
# Settings that keep every step of a recipe, but give the costly ones little to do.
BRIEF = """
distort-data/dev: {max-minutes: 0.2}
distort-data/conditions: {max-minutes: 0.1}
fit-confidence: {clips: 20}
"""


def recipe_command(name, *args):
    return ["bash", ROOT / "recipes" / name / "run.sh", "--nj", "1", "--conditions=false", *args]


def run_recipe(name, *args):
    """What the recipe printed."""
    result = subprocess.run(
        recipe_command(name, *args), env=ENVIRONMENT, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def results(work, data_set="test"):
    """The rows of one set, by system."""
    rows = csv.DictReader((work / "results.tsv").read_text().splitlines(), delimiter="\t")
    return {row["system"]: row for row in rows if row["set"] == data_set}


def errors(work):
    """The test errors of each system."""
    return {system: int(row["errors"]) for system, row in results(work).items()}


def check_sweep_repeats(cli, work, system, out, data_set="test"):
    """A sweep that trains the system's adapter itself must give the recipe's words."""
    (work / "exp/adapters").rename(work / "exp/hidden")
    try:
        result = cli("sweep", "--method", system, "--vary=rivals=0", "--set", data_set, work, out)
    finally:
        (work / "exp/hidden").rename(work / "exp/adapters")
    assert result.exit_code == 0, result.stderr
    [row] = csv.DictReader((out / "sweep.tsv").read_text().splitlines(), delimiter="\t")
    [words] = out.glob(f"hyp/{data_set}-*/{row['system']}.txt")
    assert words.read_text() == (work / "hyp" / data_set / f"{system}.txt").read_text()


def systems_of(name):
    return ["si", *yaml.safe_load((ROOT / f"conf/{name}.yaml").read_text())["systems"]]

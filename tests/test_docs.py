"""The manual's examples run, and its links and commands exist."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import click
import pytest

from ivadapt.cli import catalog

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("recipes/*/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def shell_blocks(page):
    return re.findall(r"^```(?:sh|bash)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@each_page
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@each_page
def test_examples_use_real_commands_and_flags(page):
    script = "\n".join(shell_blocks(page)).replace("\\\n", " ")
    for name, rest in re.findall(r"\bivadapt ([a-z][a-z-]+)([^\n|#]*)", script):
        command = catalog.load_command(name)
        assert command, name
        flags = {o for p in command.get_params(click.Context(command)) for o in p.opts}
        assert name == "recipe" or set(re.findall(r"(?<= )--[a-z0-9-]+", rest)) <= flags, rest


def test_the_kaldi_walk_through_runs(cli, reference, corpora, tmp_path):
    assert cli("prepare-corpus", corpora / "an4", tmp_path / "data").exit_code == 0
    shutil.copytree(reference / "an4/tri2", tmp_path / "exp/tri2", copy_function=shutil.copyfile)
    for folder in (tmp_path / "exp/tri2", tmp_path / "exp/tri2/graph"):
        folder.chmod(0o755)
    (tmp_path / "conf").mkdir()
    (tmp_path / "conf/mfcc.conf").write_text("--use-energy=false\n")
    launcher = f'ivadapt() {{ {shlex.quote(sys.executable)} -m ivadapt "$@"; }}'
    script = "\n".join([launcher, *shell_blocks(ROOT / "docs/kaldi.md")])
    result = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    for name in ("si", "ivector", "first", "second"):
        line = cli("score", tmp_path / "data/test/text", tmp_path / f"{name}.txt").stdout
        assert float(line.split()[1]) <= 6.5, name

"""The README's demo, on fewer voices: as written, killed in each stage, and run again."""

import os
import shlex
import signal
import subprocess
import time
from itertools import takewhile

import pytest

from support.commands import contents
from support.corpus_trees import put
from support.recipes import BRIEF, ENVIRONMENT, ROOT, check_sweep_repeats, results, systems_of

SMALL = """
make-demo-corpus: {train-voices: 8, dev-voices: 3, test-voices: 2, queries: 4}
perturb-data: {copies: 1}
train-mono: {num-iters: 4}
train-tri: {num-iters: 3}
train-ivector-extractor: {num-bases: 4}
train-sniff-codebooks: {num-gaussians: 16, num-iters: 4}
train-ivn: {num-cycles: 1}
make-model: {beam: 10, max-active: 500, lattice-beam: 4}
"""
COMMAND = "recipes/demo/run.sh"


class Demo:
    def __init__(self, top, work):
        self.top, self.work = top, top / work
        small = put(top / "small.yaml", SMALL + BRIEF)
        self.options = ["--work", self.work, "--config", small, "--nj=1", "--conditions=false"]

    def run(self, *args, script=COMMAND):
        command = [script, *self.options, *args]
        return subprocess.run(command, cwd=ROOT, env=ENVIRONMENT, capture_output=True, text=True)

    def kill_in(self, stage):
        """Kill the recipe and all its processes, a moment after the stage's first command."""
        with subprocess.Popen(
            [COMMAND, *self.options],
            cwd=ROOT,
            env=ENVIRONMENT,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        ) as process:
            said = takewhile(lambda line: f"== Stage {stage}:" not in line, process.stderr)
            said = "".join(said)
            assert any(line.startswith("+ ") for line in process.stderr), said
            time.sleep(0.5)
            os.killpg(process.pid, signal.SIGKILL)
            process.stderr.read()  # until the last of them has gone, and let go of the lock

    def stages_to_run(self, *args, **script):
        result = self.run("--dry-run", *args, **script)
        assert result.returncode == 0, result.stderr
        lines = result.stdout.splitlines()
        return [number for number, line in enumerate(lines, 1) if "up to date" not in line]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    pytest.importorskip("espeakng_loader")
    demo = Demo(tmp_path_factory.mktemp("demo"), "my work")
    demo.result = demo.run()
    assert demo.result.returncode == 0, demo.result.stderr
    return demo


def test_the_readmes_command_ends_with_a_table_and_what_to_deploy(cli, demo):
    assert f"\n{COMMAND} " in (ROOT / "README.md").read_text()
    assert list(results(demo.work)) == systems_of("demo")
    assert "synthetic" in demo.result.stdout.lower()
    assert (demo.work / "model/confidence.yaml").is_file()
    transcribe, serve = map(shlex.split, demo.result.stdout.splitlines()[-2:])
    assert serve == ["ivadapt", "serve", "--model", str(demo.work / "model")]
    recording = (demo.work / "data/test/wav.scp").read_text().splitlines()[0].split(maxsplit=1)[1]
    assert len(cli(*transcribe[1:-1], recording).stdout.split()) > 1


def test_a_kill_in_every_stage_changes_no_word(demo):
    killed = Demo(demo.top, "killed")
    for stage in (1, 2, 3, 4, 5, 6, 8):
        killed.kill_in(stage)
    result = killed.run("--nj=2")
    assert result.returncode == 0, result.stderr
    for name in systems_of("demo"):
        words = f"hyp/test/{name}.txt"
        assert (killed.work / words).read_text() == (demo.work / words).read_text(), name


def test_a_mistake_or_an_early_stop_loses_no_result(demo):
    kept = [demo.work / name for name in ("model", "exp/tri2", "exp/adapters", "report.html")]
    before = list(map(contents, kept))
    (demo.top / "empty").mkdir()
    assert demo.run("--corpus", demo.top / "empty").returncode != 0
    assert demo.run("--stop-stage=1").returncode == 0
    assert list(map(contents, kept)) == before


def test_only_what_depends_on_a_change_would_run(cli, demo):
    demo.run()
    assert cli("recipe", "demo", "--copy", demo.top / "copy").exit_code == 0
    steps = demo.top / "copy/utils/steps.sh"
    steps.write_text(steps.read_text().replace("line noise room", "line room"))
    assert demo.stages_to_run(script=demo.top / "copy/run.sh") == [7, 8]
    more = put(demo.top / "more.yaml", "systems: {mllr: {method: mllr}}")
    assert demo.stages_to_run("--config", more) == [6, 7, 8]
    put(demo.work / "data/train/.DS_Store", "litter")
    assert demo.stages_to_run("--conditions") == [7, 8]


@pytest.mark.parametrize("system", ["ivector", "cluster", "ivn-ola-utt"])
def test_a_sweep_trains_as_the_recipe_does(cli, demo, system, tmp_path):
    check_sweep_repeats(cli, demo.work, system, tmp_path, "dev")

"""The main recipe, killed in each of its stages."""

import os
import signal
import subprocess
import time

from support.corpus_trees import put
from support.recipes import BRIEF, ENVIRONMENT, recipe_command, run_recipe, systems_of

QUICK = """
perturb-data: {copies: 1}
train-mono: {num-iters: 4}
train-tri: {num-iters: 3}
train-vtln: {num-iters: 3, max-warp: 0.08}
train-fmllr-bases: {num-iters: 3, num-bases: 10}
train-ivector-bases: {num-bases: 4}
train-ivector-extractor: {num-bases: 8}
make-model: {beam: 8, max-active: 300, lattice-beam: 3}
"""
QUICK += BRIEF


def kill_during(stage, command):
    """Kill the recipe and all its processes, a moment after the stage's first command starts."""
    with subprocess.Popen(
        command, env=ENVIRONMENT, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        assert any(line.startswith(f"== Stage {stage}:") for line in process.stderr)
        assert any(line.startswith("+ ") for line in process.stderr)
        time.sleep(0.5)
        os.killpg(process.pid, signal.SIGKILL)


def test_a_kill_in_every_stage_changes_no_word(corpora, cli, tmp_path):
    assert cli("prepare-corpus", corpora / "an4", tmp_path / "corpus").exit_code == 0
    for folder in (tmp_path / "corpus").glob("*/wav.scp"):
        for file in folder.parent.iterdir():
            if file.name in ("wav.scp", "text", "utt2spk"):
                put(file, "".join(file.read_text().splitlines(keepends=True)[::12]))
            else:
                file.unlink()
    quick = put(tmp_path / "quick.yaml", QUICK)
    options = ["--corpus", tmp_path / "corpus", "--config", quick, "--work"]
    calm, killed = tmp_path / "calm", tmp_path / "killed"
    run_recipe("voice_search", *options, calm)
    for stage in range(1, 10):
        kill_during(stage, recipe_command("voice_search", *options, killed))
    run_recipe("voice_search", *options, killed, "--nj", "2")
    for name in systems_of("voice_search"):
        words = f"hyp/test/{name}.txt"
        assert (killed / words).read_text() == (calm / words).read_text(), name

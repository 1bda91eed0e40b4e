"""The main recipe, from AN4's audio to its table, with its own settings."""

import os
import signal
import subprocess
import time

import pytest

from support.corpus_trees import put
from support.recipes import ENVIRONMENT, recipe_command, results, run_recipe, systems_of

# On a set of 773 words, fewer errors than this are chance.
CHANCE = 3


@pytest.fixture(scope="module")
def work(corpora, tmp_path_factory):
    folder = tmp_path_factory.mktemp("voice search")
    run_recipe("voice_search", "--corpus", corpora / "an4", "--work", folder)
    return folder


def test_every_system_is_reported_and_adaptation_does_no_harm(work):
    rows = results(work)
    assert list(rows) == systems_of("voice_search")
    assert float(rows["si"]["wer"]) <= 6.0
    for name in ("ivector", "best"):
        assert int(rows[name]["errors"]) <= int(rows["si"]["errors"]) + CHANCE
    assert "best-swapped" in (work / "report.html").read_text()


def test_anonymous_files_get_the_words_of_the_table(cli, work, tmp_path):
    paths = dict(line.split(maxsplit=1) for line in (work / "data/test/wav.scp").open())
    expected = (work / "hyp/test/best.txt").read_text().splitlines()[::-9]
    for number, line in enumerate(expected):
        (tmp_path / f"{number:02}.flac").symlink_to(paths[line.split()[0]].strip())
    heard = cli("transcribe", "--model", work / "model", *sorted(tmp_path.iterdir())).stdout
    assert [line.split()[1:] for line in heard.splitlines()] == [e.split()[1:] for e in expected]


def test_inspect_explains_every_file(cli, work):
    files = [path for path in work.rglob("*") if path.is_file()]
    assert len(files) > 100
    assert [path for path in files if cli("inspect", path).exit_code] == []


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
    quick = put(tmp_path / "quick.yaml", "{train-mono: {num-iters: 4}, train-tri: {num-iters: 3}}")
    options = ["--corpus", tmp_path / "corpus", "--config", quick, "--work"]
    calm, killed = tmp_path / "calm", tmp_path / "killed"
    run_recipe("voice_search", *options, calm)
    for stage in range(1, 10):
        kill_during(stage, recipe_command("voice_search", *options, killed))
    run_recipe("voice_search", *options, killed, "--nj", "2")
    for name in systems_of("voice_search"):
        words = f"hyp/test/{name}.txt"
        assert (killed / words).read_text() == (calm / words).read_text(), name

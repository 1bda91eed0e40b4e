"""utils/recipe.sh, driving a tiny recipe."""

import json
import os
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from ivadapt.workflow.shipped import copy_recipe
from support.cluster import child_environment, wait_for

ROOT = Path(__file__).parents[2]
ODD = "a b'c\"$HOME`id`*;,অসম"

SCRIPT = """\
#!/usr/bin/env bash
# A tiny experiment.

word=hello      # What to say.
loud=false      # Whether to shout.
open_corpus=an4
. "$(dirname "$0")/../../utils/recipe.sh"

say() {
  run probe --section tiny --hang-on "$work/hang" --output "$work/exp/seen" "$word" "$loud"
}

if stage 1 "Copy" reads; then
  echo 1 >>"$work/ran"
  mkdir -p "$work/data"
  cp "$corpus/text" "$work/data/text"
fi
if stage 2 "Probe" \\
  reads data/text; then
  echo 2 >>"$work/ran"
  say
  printf 'set\\twords\\ntest\\t%s\\n' "$(cat "$work/data/text")" >"$work/results.tsv"
fi
finish
"""


class Recipe:
    def __init__(self, top):
        self.top = top
        self.script = top / "recipes" / "tiny" / "run.sh"
        self.corpus, self.work = top / "corpus", top / "work"
        for path, text in {
            self.script: SCRIPT,
            self.corpus / "text": "yes",
            top / "conf" / "tiny.yaml": "probe: {beam: 5}\nprobe/tiny: {max-active: 6}",
            top / "bin" / "ivadapt": "#!/bin/sh\n"
            f'exec {shlex.quote(sys.executable)} -m support.probe_command "$@"',
        }.items():
            path.parent.mkdir(parents=True)
            path.write_text(text)
            path.chmod(0o755)
        (top / "tmp").mkdir()
        (top / "utils").mkdir()
        shutil.copy(ROOT / "utils" / "recipe.sh", top / "utils")

    def start(self, *args):
        return subprocess.Popen(
            [self.script, "--corpus", "corpus", "--work=work", *args],
            cwd=self.top,
            env=child_environment(
                PATH=f"{self.top / 'bin'}:{os.environ['PATH']}",
                TMPDIR=str(self.top / "tmp"),
                IVADAPT_PYTHON="",
            ),
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            start_new_session=True,
        )

    def run(self, *args):
        """The stages that ran."""
        with self.start(*args) as process:
            self.stdout, self.stderr = process.communicate()
        assert process.returncode == 0, self.stderr
        return self._take_stages()

    def refusal(self, *args):
        with self.start(*args) as process:
            _, stderr = process.communicate()
        assert process.returncode != 0 and "Traceback" not in stderr
        return stderr.splitlines()[-1]

    @contextmanager
    def hanging(self):
        """A run that has reached the middle of stage 2."""
        self.work.mkdir()
        (self.work / "hang").touch()
        with self.start() as process:
            try:
                wait_for(lambda: (self.work / "hang").read_text() or process.poll() is not None)
                assert self._take_stages() == [1, 2]
                yield process
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)

    @property
    def seen(self):
        return json.loads((self.work / "exp" / "seen").read_text())

    def _take_stages(self):
        path = self.work / "ran"
        stages = list(map(int, path.read_text().split())) if path.exists() else []
        path.unlink(missing_ok=True)
        return stages


@pytest.fixture
def recipe(tmp_path):
    return Recipe(tmp_path / ODD)


def test_a_run_passes_on_its_settings_and_a_rerun_only_prints_the_table(recipe):
    (recipe.top / "mine.yaml").write_text("probe: {rate: 7}")
    options = ["--config", "mine.yaml", "--loud", "--word", ODD]
    assert recipe.run(*options, "--nj", "3") == [1, 2]
    assert [recipe.seen[key] for key in ("beam", "max_active", "rate", "nj")] == [5, 6, 7, 3]
    assert recipe.seen["words"] == [ODD, "true"]
    assert "WARNING beware" in (recipe.work / "log" / "2-probe.log").read_text()
    assert recipe.run(*options, "--nj=1") == []
    assert recipe.stdout.split() == ["set", "words", "test", "yes"]
    assert os.listdir(recipe.corpus) == ["text"]


def test_changes_recompute_only_what_depends_on_them(recipe):
    recipe.run()
    (recipe.top / "mine.yaml").write_text("compute-feats: {dither: 0}")
    added = "more=1 # New.\nopen_corpus=an4", 'if stage 2 "New" reads; then\n  :\nfi\nif stage 3 '
    script = SCRIPT.replace("open_corpus=an4", added[0]).replace("if stage 2 ", added[1])
    recipe.script.write_text(script)
    assert recipe.run("--config=mine.yaml", "--conditions=false") == []
    (recipe.top / "mine.yaml").write_text("probe/tiny: {beam: 8}")
    assert recipe.run("--config=mine.yaml") == [2]
    assert "the settings of probe/tiny changed" in recipe.stderr
    recipe.script.write_text(script.replace("--section tiny", "--section=tiny"))
    assert recipe.run("--config=mine.yaml") == [2]
    assert "the script changed" in recipe.stderr


def test_a_dry_run_says_why_and_writes_nothing(recipe):
    assert recipe.run("--dry-run") == []
    assert recipe.stdout.count("would run: it has not run here") == 2 and not recipe.work.exists()
    recipe.run()
    before = {path: path.stat().st_mtime_ns for path in recipe.work.rglob("*")}
    recipe.run("--dry-run", "--word=bye")
    assert (
        recipe.stdout == "Stage 1: Copy (up to date)\nStage 2: Probe (would run: --word changed)\n"
    )
    (recipe.corpus / "text").write_text("no")
    recipe.run("--dry-run")
    assert "(would run: the corpus changed)" in recipe.stdout
    assert "(would run if the results of stage 1 change)" in recipe.stdout
    assert {path: path.stat().st_mtime_ns for path in recipe.work.rglob("*")} == before
    assert not list((recipe.top / "tmp").iterdir())


def test_stop_stage_and_stage(recipe):
    assert recipe.run("--stop-stage", "1") == [1]
    assert recipe.run("--stage", "2") == [2]
    assert recipe.run("--stage", "2") == [2]
    assert "the last stage of this recipe is 2" in recipe.refusal("--stage", "3")


@pytest.mark.parametrize("library", [ROOT / "utils", Path(__file__).parent / "files/library1"])
def test_stages_that_declare_nothing_start_clean_and_lose_nothing(recipe, library):
    """The second library is the one that the first release put into copied recipes."""
    shutil.copy(library / "recipe.sh", recipe.top / "utils")
    script = SCRIPT.replace(" \\\n  reads data/text", "").replace(" reads;", ";")
    recipe.script.write_text(script.replace("  say\n", '  say\n  echo once >>"$work/exp/lines"\n'))
    assert recipe.run() == [1, 2]
    (recipe.top / "mine.yaml").write_text("probe: {fail: input}")
    assert recipe.refusal("--config=mine.yaml") == "Error: a.ark: is cut short; write it again"
    assert "ERROR a.ark: is cut short" in (recipe.work / "log" / "2-probe.log").read_text()
    assert recipe.seen["beam"] == 5 and (recipe.work / "results.tsv").exists()
    (recipe.work / "data/text").write_text("edited")
    assert recipe.run() == [2, 1, 2]  # the first of these is the one that failed
    assert recipe.stdout.endswith("edited\n")
    assert (recipe.work / "exp/lines").read_text() == "once\n"


def test_a_second_run_is_locked_out_until_the_first_is_killed(recipe):
    with recipe.hanging() as first:
        assert f"in use by another run (process {first.pid} " in recipe.refusal()
        first.kill()  # the shell alone: its command must follow by itself
        first.communicate()
    (recipe.work / "hang").unlink()
    assert recipe.run() == [2]
    assert recipe.stdout.endswith("yes\n")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--wrod x", "--wrod is not an option"),
        ("--loud=maybe", "--loud takes true or false"),
        ("--nj two", "--nj takes a whole number"),
        ("--nj 0", "--nj must be at least 1"),
        ("--word", "--word needs a value"),
        ("extra", "'extra' is not an option"),
        ("--corpus=", "give --corpus DIR, or --download"),
        ("--corpus nowhere", "nowhere: no such corpus"),
        ("--work link/new", "the work folder is inside the corpus"),
        ("--config key.yaml", "did you mean beam?"),
        ("--config use.yaml", "did you mean probe/tiny?"),
        ("--config absent.yaml", "absent.yaml"),
        ("--keep-earlier", "--keep-earlier needs --stage"),
        ("--stage 2 --stop-stage 1", "nothing would run"),
        ("--stage 2", "needs stage 1, which has not been finished"),
    ],
)
def test_mistakes_are_refused_before_any_stage(recipe, options, message):
    (recipe.top / "key.yaml").write_text("probe: {baem: 1}")
    (recipe.top / "use.yaml").write_text("probe/tyni: {beam: 1}")
    (recipe.top / "link").symlink_to("corpus")
    assert message in recipe.refusal(*options.split())
    assert not (recipe.work / "ran").exists()
    assert os.listdir(recipe.corpus) == ["text"]


def test_download_comes_before_the_first_stage(recipe):
    launcher = recipe.top / "bin" / "ivadapt"
    stand_in = '[ "$1" != download-corpus ] || { mkdir -p "$3"; echo "$2" >"$3/text"; exit; }\n'
    launcher.write_text(launcher.read_text().replace("exec ", stand_in + "exec ", 1))
    assert recipe.run("--corpus=", "--download") == [1, 2]
    assert recipe.stdout.endswith("test  an4\n")
    assert (recipe.work / "download" / "an4" / "text").exists()


def test_help_shows_the_header_and_declared_options(recipe):
    recipe.run("--help")
    assert "\nA tiny experiment.\n" in recipe.stdout
    assert "--word VALUE What to say. [default: hello]" in " ".join(recipe.stdout.split())
    assert not recipe.work.exists()


def test_a_copy_runs_without_the_original(recipe):
    copy_recipe(recipe.script, recipe.top / "my" / "copy")
    for name in ("recipes", "conf", "utils"):
        shutil.rmtree(recipe.top / name)
    recipe.script = recipe.top / "my" / "copy" / "run.sh"
    assert recipe.run() == [1, 2]
    assert recipe.seen["beam"] == 5

"""A kill or a full disk spoils no earlier output, and a rerun gives the undisturbed bytes."""

import resource
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from ivadapt.io.checkpoint import Checkpoint
from ivadapt.io.files.record import RECORD
from support.cluster import child_environment
from support.commands import contents, refused

TRAINERS = ["train-mono", "train-tri", "train-ivector-bases"]


def earlier_output(tiny, step, folder):
    """An output of another run, in the place of the next one."""
    output = folder / "output"
    if (tiny.folder / step).is_dir():
        shutil.copytree(tiny.folder / step, output)
        (output / "final.mdl").write_text("earlier")
    else:
        output.write_text("ivadapt:earlier")
    return output, contents(output)


def hidden_files(folder):
    return [path.name for path in folder.rglob(".*") if path.name != RECORD]


def limit_files(size):
    """Writes past this size fail, as they would on a disk that is full."""
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))


@contextmanager
def limit_restored():
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def after_checkpoint(monkeypatch, number, action):
    save, saved = Checkpoint.save, []

    def save_and_act(checkpoint, arrays):
        save(checkpoint, arrays)
        saved.append(checkpoint)
        if len(saved) == number:
            action()

    monkeypatch.setattr(Checkpoint, "save", save_and_act)


def press_control_c():
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("step", "file", "count", "done"),
    [
        ("train-mono", "alignment.3.npy", 4, 2),  # with only some of the shards realigned
        ("train-tri", "checkpoint.ark", 4, 3),  # after a realignment and MLLT that were not saved
        ("train-ivector-bases", "checkpoint.ark", 3, 2),  # as the bases grow
    ],
)
def test_a_killed_trainer_resumes(tiny, tmp_path, step, file, count, done):
    output, earlier = earlier_output(tiny, step, tmp_path)
    dying = [sys.executable, "-m", "support.dying_command", file, str(count)]
    killed = subprocess.run([*dying, *tiny.command(step, output)], env=child_environment())
    assert killed.returncode == -signal.SIGKILL
    assert contents(output) == earlier

    log = tiny.run(step, output).stderr
    assert f"resuming after iteration {done}" in log and f"iteration {done}:" not in log
    assert contents(output) == contents(tiny.folder / step)
    assert not hidden_files(tmp_path)


@pytest.mark.parametrize("step", TRAINERS)
def test_other_settings_do_not_resume(cli, tiny, tmp_path, monkeypatch, step):
    after_checkpoint(monkeypatch, 2, press_control_c)
    assert cli(*tiny.command(step, tmp_path / "output", "--seed=1")).exit_code == 130
    assert list(tmp_path.rglob("checkpoint.ark"))
    assert "resuming" not in tiny.run(step, tmp_path / "output").stderr
    assert contents(tmp_path / "output") == contents(tiny.folder / step)


@pytest.mark.parametrize("checkpoints", [0, 2, 4])
@pytest.mark.parametrize("step", TRAINERS)
def test_a_full_disk_stops_a_trainer_cleanly(cli, tiny, tmp_path, monkeypatch, step, checkpoints):
    output, earlier = earlier_output(tiny, step, tmp_path)
    after_checkpoint(monkeypatch, checkpoints, lambda: limit_files(4000))
    with limit_restored():
        if not checkpoints:
            limit_files(4000)
        result = cli(*tiny.command(step, output))
    refused(result, tmp_path, "cannot be written", "space")
    assert contents(output) == earlier
    assert hidden_files(tmp_path) == ([".output.resume"] if checkpoints else [])

    log = tiny.run(step, output).stderr
    assert (f"resuming after iteration {checkpoints}" in log) == bool(checkpoints)
    assert contents(output) == contents(tiny.folder / step)


EARLIER = b"earlier-1 7 \n"  # which passes for an archive, and for recognised words


@pytest.mark.parametrize("table", ["--alignments", "--lattices"])
def test_a_full_disk_leaves_every_output_of_decode(cli, tiny, tmp_path, table):
    command = tiny.command("decode", tmp_path / "hyp", table, f"ark:{tmp_path}/table")
    assert cli(*command).exit_code == 0  # which also compiles, while the cache can be written
    for name in ("hyp", "table"):
        (tmp_path / name).write_bytes(EARLIER)
    with limit_restored():
        limit_files(20_000)
        result = cli(*command)
    refused(result, tmp_path / "table", "cannot be written", "space")
    assert contents(tmp_path) == {"hyp": EARLIER, "table": EARLIER}


def test_no_table_is_replaced_if_the_words_cannot_be_written(cli, tiny, tmp_path):
    """The words fit in a buffer, so they meet the full disk last, when all else is complete."""
    if not Path("/dev/full").exists():
        pytest.skip("this system has no /dev/full")
    (tmp_path / "table").write_bytes(EARLIER)
    result = cli(*tiny.command("decode", "/dev/full", "--alignments", f"ark:{tmp_path}/table"))
    refused(result, "/dev/full", "No space left")
    assert contents(tmp_path) == {"table": EARLIER}

import gzip
import os
import resource
import signal
import stat
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from xopen import xopen

from ivadapt.errors import IvadaptError
from ivadapt.io.files.directories import atomic_directory
from ivadapt.io.files.inputs import open_input
from ivadapt.io.files.outputs import open_output, write_text
from ivadapt.io.files.record import RECORD


def read(name):
    with open_input(name) as stream:
        return stream.read()


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != RECORD)
    return {str(path.relative_to(folder)): path.read_text() for path in files}


def test_input_names(tmp_path):
    (tmp_path / "a b").write_bytes(b"0123456789")
    (tmp_path / "packed").write_bytes(gzip.compress(b"inside"))
    (tmp_path / "odd:2").write_bytes(b"whole")
    (tmp_path / "echo no |").write_bytes(b"a file")
    assert read(f"{tmp_path}/a b:7") == b"789"
    assert read(f"cat '{tmp_path}/a b' |") == b"0123456789"
    assert read(tmp_path / "packed") == read(f"cat {tmp_path}/packed |") == b"inside"
    assert read(f"{tmp_path}/odd:2") == b"whole"
    assert read(tmp_path / "echo no |") == b"a file"
    assert read("yes | head -n 1 |") == b"y\n"


def test_unix_compress(tmp_path):
    codes = sum(byte << 9 * index for index, byte in enumerate(b"arpa"))  # 9-bit literals
    (tmp_path / "lm.z").write_bytes(b"\x1f\x9d\x90" + codes.to_bytes(5, "little"))
    assert read(tmp_path / "lm.z") == b"arpa"


@pytest.mark.parametrize("command", ["no-such-program", "echo some; exit 3", "false | cat"])
def test_a_failing_pipe_is_quoted(command):
    with pytest.raises(IvadaptError) as caught:
        read(f"{command} |")
    assert f"`{command}`" in str(caught.value)


def test_a_pipe_that_fails_after_all_the_wanted_bytes():
    with pytest.raises(IvadaptError, match="status 3"), open_input("printf ab; exit 3 |") as stream:
        stream.read(2)


@pytest.mark.parametrize("suffix", ["gz", "bz2", "xz", "zst"])
def test_damaged_compression(tmp_path, suffix):
    with xopen(path := tmp_path / f"a.{suffix}", "wb", threads=0) as stream:
        stream.write(text := " ".join(map(str, range(9999))).encode())
    assert read(path) == text
    data = path.read_bytes()
    for damaged in (data[:-20], data[:12] + bytes(60) + data[72:]):
        path.write_bytes(damaged)
        with pytest.raises(IvadaptError, match=rf"a\.{suffix}.*damaged or cut short"):
            read(path)


@pytest.mark.parametrize("name", ["{}", "| cat > {}"])
def test_a_failure_leaves_the_old_output(tmp_path, name):
    (tmp_path / "out").write_text("old")
    with pytest.raises(KeyboardInterrupt), open_output(name.format(tmp_path / "out")) as stream:
        stream.write(bytes(1 << 20))
        raise KeyboardInterrupt
    assert contents(tmp_path) == {"out": "old"}
    write_text(name.format(tmp_path / "out"), "new")
    assert contents(tmp_path) == {"out": "new"}


def test_running_out_of_room_leaves_the_old_output(tmp_path):
    (tmp_path / "out").write_text("old")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20, before[1]))
    try:
        with pytest.raises(IvadaptError, match="out: cannot be written"):
            write_text(tmp_path / "out", "x" * (2 << 20))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert contents(tmp_path) == {"out": "old"}


def run_until_killed(script, *arguments):
    result = subprocess.run([sys.executable, "-c", script, *map(str, arguments)], check=False)
    assert result.returncode == -signal.SIGKILL


def test_a_rerun_clears_what_a_kill_left(tmp_path):
    (tmp_path / "out").write_text("old")
    run_until_killed(
        "import os, sys\nfrom ivadapt.io.files.outputs import open_output\n"
        "with open_output(sys.argv[1]) as s: s.write(bytes(1 << 20)); os.kill(os.getpid(), 9)",
        tmp_path / "out",
    )
    assert (tmp_path / "out").read_text() == "old"
    write_text(tmp_path / "out", "new")
    assert contents(tmp_path) == {"out": "new"}


def test_two_writers_of_one_file_do_not_mix(tmp_path):
    with open_output(tmp_path / "out") as first:
        first.write(b"first")
        write_text(tmp_path / "out", "second, and longer")
    assert contents(tmp_path) == {"out": "first"}


def test_special_outputs(tmp_path, capsys):
    (tmp_path / "link").symlink_to("real")
    write_text(tmp_path / "link", "through")
    assert (tmp_path / "link").is_symlink() and (tmp_path / "real").read_text() == "through"
    write_text("/dev/null", "nothing")
    assert Path("/dev/null").is_char_device()
    write_text("/dev/stdout", "shown")
    assert capsys.readouterr().out == "shown"
    write_text(tmp_path / "a.gz", "packed")
    assert gzip.decompress((tmp_path / "a.gz").read_bytes()) == b"packed"

    os.mkfifo(tmp_path / "fifo")
    writer = threading.Thread(target=write_text, args=(tmp_path / "fifo", "queued"))
    writer.start()
    assert read(tmp_path / "fifo") == b"queued"
    writer.join()
    assert (tmp_path / "fifo").is_fifo()


def test_modes_follow_the_umask(tmp_path):
    before = os.umask(0o027)
    try:
        with atomic_directory(tmp_path / "d") as folder:
            write_text(folder / "f", "")
    finally:
        os.umask(before)
    assert stat.S_IMODE((tmp_path / "d").stat().st_mode) == 0o750
    assert stat.S_IMODE((tmp_path / "d/f").stat().st_mode) == 0o640


@pytest.fixture
def used_folder(tmp_path):
    (tmp_path / "d/sub").mkdir(parents=True)
    for name in ("model", "stale", "notes", "sub/notes"):
        (tmp_path / "d" / name).write_text("old")
    return tmp_path / "d"


REPLACED = {"d/model": "new", "d/sub/graph": "new", "d/notes": "old", "d/sub/notes": "old"}


def fill(path):
    with atomic_directory(path, owned=["stale"]) as folder:
        (folder / "sub").mkdir()
        (folder / "model").write_text("new")
        (folder / "sub/graph").write_text("new")


@pytest.mark.parametrize("from_inside", [False, True])
def test_a_replaced_folder_keeps_unrelated_files(used_folder, monkeypatch, from_inside):
    monkeypatch.chdir(used_folder if from_inside else used_folder.parent)
    fill("." if from_inside else "d")
    assert contents(used_folder.parent) == REPLACED
    assert Path.cwd().exists()


def test_a_failed_folder_changes_nothing(used_folder):
    before = contents(used_folder.parent)
    with pytest.raises(IvadaptError, match="is a folder"), atomic_directory(used_folder) as folder:
        (folder / "model").write_text("new")
        (folder / "sub").write_text("a file in the place of the user's folder")
    assert contents(used_folder.parent) == before


@pytest.mark.parametrize("renames", range(1, 6))
def test_a_kill_in_mid_swap_loses_nothing(used_folder, renames):
    run_until_killed(
        """
import os, sys
from ivadapt.io.files.directories import atomic_directory
left, rename = int(sys.argv[2]), os.rename
def fatal_rename(*paths):
    global left
    rename(*paths)
    left -= 1
    if not left:
        os.kill(os.getpid(), 9)
os.rename = fatal_rename
with atomic_directory(sys.argv[1], owned=["stale"]) as folder:
    (folder / "sub").mkdir()
    (folder / "model").write_text("killed")
""",
        used_folder,
        renames,
    )
    fill(used_folder)
    assert contents(used_folder.parent) == REPLACED

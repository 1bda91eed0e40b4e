"""What only a real process shows."""

import os
import signal
import subprocess
import sys

import pytest

from ivadapt import __version__
from support.cluster import child_environment, wait_for

PROBE = [sys.executable, "-m", "support.probe_command", "--quiet", "probe"]


def run(command, stdout=subprocess.PIPE, **variables):
    environment = child_environment(**variables)
    return subprocess.run(command, stdout=stdout, stderr=subprocess.PIPE, env=environment)


def test_version():
    output = run([sys.executable, "-m", "ivadapt", "--version"]).stdout
    assert output.decode() == f"ivadapt {__version__}\n"


def test_help_imports_nothing_heavy():
    result = run([sys.executable, "-X", "importtime", "-m", "ivadapt", "--help"])
    imported = {line.split("|")[-1].strip() for line in result.stderr.decode().splitlines()}
    assert result.returncode == 0 and "click" in imported
    assert not imported & {"numpy", "scipy", "numba", "yaml", "matplotlib", "distributed", "tqdm"}


def test_output_is_utf8_in_any_locale():
    result = run([*PROBE, "অসম"], LC_ALL="C", PYTHONIOENCODING="ascii")
    assert "অসম".encode() in result.stdout


def test_a_closed_pipe_ends_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    result = run(PROBE, stdout=writer)
    os.close(writer)
    assert (result.returncode, result.stderr) == (141, b"warning: beware\n")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs Linux's /dev/full")
def test_a_full_disk_behind_standard_output_is_one_message():
    with open("/dev/full", "wb") as full:
        result = run(PROBE, stdout=full)
    assert result.returncode == 1
    assert result.stderr.decode().splitlines()[1:] == [
        "Error: No space left on device; free some space and run again"
    ]


def test_ctrl_c_stops_the_workers_without_a_traceback(tmp_path):
    program = """
import pathlib, signal, click
from ivadapt.cli import console
from ivadapt.parallel.workers import Workers
from support.shard_functions import hang
signal.signal(signal.SIGINT, signal.default_int_handler)

@click.command()
def command():
    with console.plain_failures(), Workers(2) as workers:
        workers.reduce(hang, pathlib.Path(), range(2))
command()
"""
    with subprocess.Popen(
        [sys.executable, "-c", program],
        cwd=tmp_path,
        env=child_environment(),
        stderr=subprocess.PIPE,
        start_new_session=True,
    ) as process:
        try:
            wait_for(lambda: len(list(tmp_path.iterdir())) == 2)
        finally:
            os.killpg(process.pid, signal.SIGINT)
        assert process.stderr.read() == b"Interrupted.\n"
    assert process.returncode == 130


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_on_the_way_out_prints_no_traceback(number):
    program = f"""
import atexit, signal
from ivadapt.cli.main import main
signal.signal(signal.SIGINT, signal.default_int_handler)
atexit.register(signal.raise_signal, {int(number)})
main()
"""
    result = run([sys.executable, "-c", program, "--version"])
    assert (result.returncode, result.stderr) == (-number, b"")


def test_blas_is_held_to_one_thread_before_numpy_loads():
    program = """
import atexit, sys
from ivadapt.cli.main import main

@atexit.register
def report():
    import numpy, threadpoolctl
    print({pool["num_threads"] for pool in threadpoolctl.threadpool_info()})
main()
"""
    result = run([sys.executable, "-c", program, "--version"], OPENBLAS_NUM_THREADS="2")
    assert result.stdout.splitlines()[-1] == b"{1}"


def test_blas_is_held_to_one_thread_after_numpy_has_loaded():
    program = """
import numpy, threadpoolctl
from ivadapt.parallel.threads import hold_blas_to_one_thread
hold_blas_to_one_thread()
print({pool["num_threads"] for pool in threadpoolctl.threadpool_info()})
"""
    assert run([sys.executable, "-c", program], OPENBLAS_NUM_THREADS="2").stdout == b"{1}\n"


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("compute-f", "compute-feats"),
        ("compute-feats --dit", "--dither"),
        ("compute-feats --use-energy --type p", "plp"),
    ],
)
def test_shell_completion(typed, offered):
    result = run(
        [sys.executable, "-m", "ivadapt"],
        _IVADAPT_COMPLETE="bash_complete",
        COMP_WORDS=f"ivadapt {typed}",
        COMP_CWORD=str(len(typed.split())),
    )
    assert f"plain,{offered}" in result.stdout.decode().splitlines()

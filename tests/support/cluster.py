"""A real Dask scheduler and workers, as processes on the loopback interface.

Use it as a fixture: `from support.cluster import dask_cluster  # noqa: F401`, then pass
`dask_cluster.address` as the scheduler.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest


def wait_for(condition, seconds=120):
    """Poll until the condition holds. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return value


def child_environment(**variables):
    """For a process that must import ivadapt and `support` as this one does."""
    return os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))} | variables


class LoopbackCluster:
    """Its processes run in `folder`, so a relative path works only if the job carries its own."""

    def __init__(self, folder: Path):
        self._folder = folder
        self._processes = []
        self._workers = []
        self._card = folder / "scheduler.json"

    def __enter__(self):
        self.scheduler = self._start(
            "scheduler", "--port=0", "--dashboard-address=127.0.0.1:0", "--no-jupyter"
        )
        return self

    def __exit__(self, *exception):
        for process in reversed(self._processes):
            process.kill()
            process.wait()

    @property
    def address(self):
        wait_for(lambda: self._card.exists() and self._card.read_text().endswith("}"))
        return json.loads(self._card.read_text())["address"]

    @property
    def num_workers(self):
        return sum(worker.poll() is None for worker in self._workers)

    def ensure_workers(self, count=2, status="running"):
        """Start workers, or replace killed ones, and wait until all have joined."""
        from distributed import Client

        self._workers = [worker for worker in self._workers if worker.poll() is None]
        while len(self._workers) < count:
            flags = ("--nthreads=1", "--no-nanny", "--dashboard-address=127.0.0.1:0")
            self._workers.append(self._start("worker", *flags))
        with Client(self.address, set_as_default=False) as client:

            def statuses():
                workers = client.sync(client.scheduler.identity)["workers"]
                return [worker["status"] for worker in workers.values()]

            wait_for(lambda: statuses() == [status] * count)

    def kill_worker(self):
        """Kill one worker, as a batch system would."""
        worker = self._workers.pop()
        worker.kill()
        worker.wait()

    def _start(self, role, *flags):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *flags]
        command += ["--host=127.0.0.1", "--no-dashboard", f"--scheduler-file={self._card}"]
        environment = child_environment(DASK_TEMPORARY_DIRECTORY=str(self._folder))
        with (self._folder / f"{role}-{len(self._processes)}.log").open("w") as log:
            process = subprocess.Popen(
                command, cwd=self._folder, env=environment, stdout=log, stderr=log
            )
        self._processes.append(process)
        return process


@pytest.fixture(scope="module")
def dask_cluster(tmp_path_factory):
    """Two workers. After a test that kills one, `ensure_workers()` replaces it."""
    with LoopbackCluster(tmp_path_factory.mktemp("dask")) as cluster:
        cluster.ensure_workers()
        yield cluster

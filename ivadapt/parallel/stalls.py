"""Noticing that a Dask cluster will never finish its work, and saying why."""

import os
import subprocess
import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from ivadapt.errors import IvadaptError

WAIT_VARIABLE = "IVADAPT_WORKER_WAIT"
NO_WORKER_SECONDS = 120
PAUSED_SECONDS = 30


class StallWatch:
    """Give `check` the scheduler's account of its workers now and then, while no task ends."""

    def __init__(self, address: str) -> None:
        self._address, self._since = address, time.monotonic()

    def check(self, workers: Collection[Mapping[str, Any]]) -> None:
        paused = [worker for worker in workers if worker["status"] == "paused"]
        is_busy = any(w["metrics"].get("task_counts", {}).get("executing") for w in workers)
        waited = time.monotonic() - self._since
        if is_busy or (not paused if workers else _slurm_has_waiting_jobs()):
            self._since = time.monotonic()
        elif paused and waited > PAUSED_SECONDS:
            used, limit = paused[0]["metrics"]["memory"] / 1e9, paused[0]["memory_limit"] / 1e9
            raise IvadaptError(
                f"{self._address}: Dask has paused {len(paused)} of {len(workers)} workers for "
                f"lack of memory (one holds {used:.2g} of its {limit:.2g} GB), and the work has "
                "stopped; start them with a higher --memory-limit, and run again"
            )
        elif not workers and waited > _patience():
            raise IvadaptError(
                f"{self._address}: has had no worker for {waited:.0f} s. If batch jobs were to "
                "start them, they died before they connected: see their logs. If they are only "
                f"slow to start, set {WAIT_VARIABLE} to the seconds to wait"
            )


def _patience() -> float:
    try:
        return float(os.environ.get(WAIT_VARIABLE) or NO_WORKER_SECONDS)
    except ValueError:
        raise IvadaptError(f"{WAIT_VARIABLE} must be a number of seconds") from None


def _slurm_has_waiting_jobs() -> bool:
    """Whether a job of this user's is still in SLURM's queue, which may take hours."""
    command = ["squeue", "--noheader", f"--user={os.getuid()}", "--states=PENDING,CONFIGURING"]
    with suppress(OSError, subprocess.SubprocessError):
        return bool(subprocess.run(command, capture_output=True, timeout=60).stdout.strip())
    return False

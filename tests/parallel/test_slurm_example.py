"""The SLURM example of docs/clusters.md, run with stand-ins for `sbatch` and `scancel`."""

import contextlib
import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

from support.cluster import child_environment

PAGE = Path(__file__).resolve().parents[2] / "docs/clusters.md"
STAND_INS = {
    # The first job's hours pass in a moment. Each job is a process group, numbered by its leader.
    "sbatch": r"""#!/bin/bash
script=$(cat "$1")
[ -e jobs ] || script=$(sed -E 's/lifetime [0-9]+m/lifetime 3s/; s/stagger [0-9]+m/stagger 0/' "$1")
set -m
bash -c "$script" >>jobs.log 2>&1 &
echo $! >>jobs
echo "Submitted batch job $!"
""",
    "scancel": """#!/bin/bash
kill -KILL -- "-$1"
""",
    # A recipe that has work left when the first job has ended.
    "ivadapt": f"""#!/bin/bash
exec {shlex.quote(sys.executable)} recipe.py "$@"
""",
    "recipe.py": """
import operator, os, sys
from ivadapt.parallel.workers import Workers
from support.cluster import wait_for

wait_for(lambda: os.path.exists("jobs") and len(open("jobs").readlines()) > 1)
with Workers(scheduler=sys.argv[-1]) as workers:
    print(workers.reduce(operator.mul, 2, range(10)))
""",
}


def test_workers_that_retire_are_replaced(tmp_path):
    (example,) = re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)
    example = re.sub(r"imum_jobs=\d+", "imum_jobs=1", example).replace('"ib0"', '"lo"')
    assert "--lifetime" in example
    for name, script in STAND_INS.items():
        (tmp_path / name).write_text(script)
        (tmp_path / name).chmod(0o755)
    environment = child_environment(
        PATH=f"{tmp_path}{os.pathsep}{os.environ['PATH']}",
        DASK_TEMPORARY_DIRECTORY=str(tmp_path),
        DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT="100ms",
    )
    (tmp_path / "example.py").write_text(example)
    try:
        command = [sys.executable, "example.py"]
        result = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=400
        )
    finally:
        jobs = (tmp_path / "jobs").read_text().split()
        for job in jobs:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(int(job), signal.SIGKILL)
    assert result.stdout == "90\n", result.stderr
    assert len(jobs) == 2

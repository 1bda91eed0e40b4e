import subprocess
import sys

import pytest

from support.cluster import child_environment

SCRIPT = """
import multiprocessing, os, sys
import numpy as np
from ivadapt.cli.console import logging_to_stderr
from ivadapt.parallel.workers import Workers

def work(shared, shard):
    # A cache for each worker, so that all must compile.
    os.environ["NUMBA_CACHE_DIR"] = multiprocessing.current_process().name
    from ivadapt.search.lattice_kernels import group_by
    return len(group_by(np.arange(shard), shard)[1])

if __name__ == "__main__":
    with logging_to_stderr(quiet=False), Workers(int(sys.argv[1])) as workers:
        print(workers.reduce(work, None, range(8)))
"""


@pytest.mark.parametrize(("nj", "notices"), [("1", [1, 0]), ("2", [1])])
def test_compiling_is_announced_once_and_loading_is_not(nj, notices, tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    command = [sys.executable, "script.py", nj]
    for count in notices:
        result = subprocess.run(
            command, cwd=tmp_path, env=child_environment(), capture_output=True, text=True
        )
        assert result.stdout == "28\n", result.stderr
        assert result.stderr.count("compiling for this machine") == count

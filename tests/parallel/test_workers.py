import logging
import math
import os
import signal
import socket
import subprocess
import sys

import numpy as np
import psutil
import pytest

from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.parallel.workers import Workers
from support import shard_functions as work
from support.cluster import LoopbackCluster, child_environment, dask_cluster, wait_for  # noqa: F401


@pytest.fixture(scope="module")
def processes():
    with Workers(2) as workers:
        yield workers


@pytest.fixture(scope="module")
def dask(dask_cluster):  # noqa: F811
    with Workers(scheduler=dask_cluster.address) as workers:
        yield workers


@pytest.fixture
def here():
    return Workers()


@pytest.fixture(params=["here", "processes", "dask"])
def workers(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(params=["processes", "dask"])
def remote(request):
    yield request.getfixturevalue(request.param)
    if request.param == "dask":
        request.getfixturevalue("dask_cluster").ensure_workers()


@pytest.mark.parametrize("count", [1, 5, 23, 135])
def test_the_sum_is_right_and_identical_everywhere(workers, count):
    total, [shards], by_remainder = workers.reduce(work.noise, 7, range(count))
    parts = np.array([work.noise(7, shard)[0] for shard in range(count)])
    np.testing.assert_allclose(total, [math.fsum(column) for column in parts.T], atol=1e-7)
    assert total.tobytes() == Workers().reduce(work.noise, 7, range(count))[0].tobytes()
    assert shards == sum(by_remainder.values()) == count


def test_results_keep_their_order_and_none_is_neutral(workers):
    names = [work.ordered_name(None, shard) for shard in range(22)]
    assert list(workers.map(work.ordered_name, None, range(22))) == names
    assert workers.reduce(work.ordered_name, None, range(22)) == "".join(filter(None, names))


def test_no_shards(workers):
    assert list(workers.map(work.noise, 0, [])) == []
    assert workers.reduce(work.noise, 0, []) is None


def test_workers_take_on_the_callers_folder_and_switches(workers, tmp_path, monkeypatch):
    (tmp_path / "note").write_text("found")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("IVADAPT_NO_PIPES", "1")
    assert list(workers.map(work.surroundings, "note", range(3))) == [("found", "1", {1})] * 3
    monkeypatch.delenv("IVADAPT_NO_PIPES")
    assert list(workers.map(work.surroundings, "note", range(3))) == [("found", None, {1})] * 3


def test_log_records_arrive_once_and_in_order(workers, caplog):
    with caplog.at_level(logging.INFO, "ivadapt"):
        assert workers.reduce(work.complain, None, range(9)) == 9
    records = [record for record in caplog.record_tuples if record[0] == "ivadapt.test"]
    assert records == [
        ("ivadapt.test", logging.WARNING, f"shard {n} is 100% odd") for n in range(9)
    ]


@pytest.mark.parametrize("error", [UtteranceError("a.wav: cut"), OSError(28, "Full"), KeyError(3)])
def test_errors_arrive_as_they_were_raised(workers, error, caplog):
    for call in (workers.reduce, lambda *args: list(workers.map(*args))):
        caplog.clear()
        with pytest.raises(type(error)) as caught:
            call(work.complain, error, range(12))
        assert str(caught.value) == str(error)
        assert "shard 2 is 100% odd" in caplog.messages
    assert workers.reduce(work.complain, None, range(3)) == 3


def test_an_error_that_cannot_be_pickled_keeps_its_message(remote):
    with pytest.raises(IvadaptError, match="an error that cannot be pickled"):
        remote.reduce(work.refuse_awkwardly, None, range(2))


def test_shared_data_is_unpacked_once_on_each_worker(remote, tmp_path):
    used = set(remote.map(work.process_id, work.Counted(tmp_path / "loads"), range(20)))
    assert sorted(map(int, (tmp_path / "loads").read_text().split())) == sorted(used)


def test_a_killed_workers_shards_are_counted_once(remote, tmp_path):
    total, [count], _ = remote.reduce(work.die_once, tmp_path / "died", range(21))
    assert (tmp_path / "died").exists()
    assert count == 21
    assert total.tobytes() == Workers().reduce(work.noise, 0, range(21))[0].tobytes()


def test_a_map_survives_a_killed_worker(remote, tmp_path):
    results = list(remote.map(work.die_once, tmp_path / "died", range(10)))
    assert (tmp_path / "died").exists()
    assert [r[0].tobytes() for r in results] == [work.noise(0, n)[0].tobytes() for n in range(10)]


def test_a_shard_that_kills_every_worker_is_given_up(processes):
    with pytest.raises(IvadaptError, match=r"3 workers died on the same shard.*signal 9"):
        processes.reduce(work.die_always, None, range(3))


def test_a_map_stays_only_a_little_ahead_of_its_reader(workers, tmp_path):
    for shard in workers.map(work.leave_mark, tmp_path, range(30)):
        assert len(list(tmp_path.iterdir())) <= shard + 5


def test_memory_does_not_grow_with_the_number_of_shards(here, processes):
    for workers, bound in ((here, 4), (processes, 8)):
        total = workers.reduce(work.Accumulator, None, range(600))
        assert total.count == 600
        assert total.peak <= bound
        del total


def test_dask_sums_on_the_workers(dask):
    total = dask.reduce(work.Accumulator, None, range(40))
    assert total.count == 40
    assert total.adders and os.getpid() not in total.adders


def test_a_call_may_be_made_while_a_map_is_being_read(processes):
    sums = [
        processes.reduce(work.ordered_name, None, [1, 2]) + (name or "")
        for name in processes.map(work.ordered_name, None, range(3))
    ]
    assert sums == ["1 2 ", "1 2 1 ", "1 2 2 "]


def test_processes_are_kept_between_calls_and_never_outnumber_the_shards():
    def children():
        return {
            child.pid for child in psutil.Process().children() if "spawn" in str(child.cmdline())
        }

    before = children()
    with Workers(8) as workers:
        first = set(workers.map(work.process_id, None, range(2)))
        assert set(workers.map(work.process_id, None, range(2))) == first
        assert len(first) == 2
        assert children() - before == first
    assert not any(map(psutil.pid_exists, first))


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_workers_die_with_a_killed_parent(tmp_path):
    program = (
        "import pathlib; from ivadapt.parallel.workers import Workers;"
        "from support.shard_functions import hang;"
        "Workers(2).reduce(hang, pathlib.Path(), range(2))"
    )
    with subprocess.Popen(
        [sys.executable, "-c", program], cwd=tmp_path, env=child_environment()
    ) as parent:
        try:
            wait_for(lambda: len(list(tmp_path.iterdir())) == 2)
        finally:
            parent.send_signal(signal.SIGKILL)
    assert wait_for(lambda: all(has_ended(int(path.name)) for path in tmp_path.iterdir()))


def test_a_scheduler_that_does_not_answer_is_named():
    import dask

    with socket.socket() as reserved, dask.config.set({"distributed.comm.timeouts.connect": "1s"}):
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(IvadaptError, match=f"{address}: no Dask scheduler answers"):
            Workers(scheduler=address).__enter__()


def test_a_lost_scheduler_is_one_message(tmp_path, caplog, monkeypatch):
    with LoopbackCluster(tmp_path) as cluster:
        cluster.ensure_workers(1)
        monkeypatch.setattr(logging.getLogger("distributed"), "propagate", True)
        with (
            pytest.raises(IvadaptError, match="lost the Dask scheduler; start it"),
            Workers(scheduler=cluster.address) as workers,
        ):
            workers.reduce(work.kill_process, cluster.scheduler.pid, range(20))
    assert "Traceback" not in caplog.text


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("ivadapt.parallel.cluster.POLL_SECONDS", 0.1)
    monkeypatch.setattr("ivadapt.parallel.stalls.PAUSED_SECONDS", 0.5)
    monkeypatch.setenv("IVADAPT_WORKER_WAIT", "0.5")


def test_a_stalled_cluster_is_given_up_with_the_cause(tmp_path, monkeypatch, impatient):
    # The queue holds a job for the first ten times that it is asked.
    (tmp_path / "squeue").write_text(
        '#!/bin/sh\necho >>"$0.calls"\n[ "$(wc -l <"$0.calls")" -gt 10 ] || echo 1 PENDING\n'
    )
    (tmp_path / "squeue").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE", "0.0001")
    with LoopbackCluster(tmp_path) as cluster, Workers(scheduler=cluster.address) as workers:
        with pytest.raises(IvadaptError, match=r"no worker for .*died before they connected"):
            workers.reduce(work.noise, 0, range(3))
        assert len((tmp_path / "squeue.calls").read_text()) > 10
        cluster.ensure_workers(1, "paused")
        with pytest.raises(IvadaptError, match=r"paused 1 of 1 workers .*--memory-limit"):
            list(workers.map(work.noise, 0, range(3)))


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_bar_is_shown_only_on_a_terminal(is_terminal, capsys, caplog, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    monkeypatch.setattr("ivadapt.parallel.workers.BAR_DELAY_SECONDS", 0)
    with caplog.at_level(logging.INFO, "ivadapt"):
        Workers().reduce(work.noise, 0, range(3), label="aligning")
    assert ("aligning" in capsys.readouterr().err) == is_terminal


def test_long_work_is_reported_where_there_is_no_terminal(monkeypatch, caplog):
    caplog.set_level("INFO", "ivadapt")
    assert Workers().reduce(max, 1, range(3), "adding") == 4
    monkeypatch.setattr("ivadapt.parallel.workers.LINE_SECONDS", 1e-9)
    assert Workers().reduce(max, 1, range(3), "adding") == 4
    assert caplog.messages[0].startswith("adding: 1 of 3 shards")


def test_a_progress_bar_in_a_worker_leaves_no_warning_at_exit(tmp_path):
    (tmp_path / "program.py").write_text(
        "from tqdm import tqdm\n"
        "from ivadapt.parallel.workers import Workers\n"
        "def total(_, shard):\n"
        "    return sum(tqdm(shard, disable=True))\n"
        "if __name__ == '__main__':\n"
        "    with Workers(2) as workers:\n"
        "        print(list(workers.map(total, None, [[1, 2], [3]], 'adding')))\n"
    )
    result = subprocess.run([sys.executable, tmp_path / "program.py"], capture_output=True)
    assert (result.stdout, result.stderr) == (b"[3, 3]\n", b"")

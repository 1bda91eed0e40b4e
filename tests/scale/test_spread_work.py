"""The real commands give the same bytes in process, on local workers and on Dask."""

import pytest

from ivadapt.adapt import batch
from ivadapt.adapt.ivector import training
from ivadapt.parallel.cluster import Cluster
from ivadapt.train import alignment
from support.cluster import dask_cluster  # noqa: F401
from support.commands import contents

# ruff: noqa: F811


@pytest.fixture(autouse=True)
def small_shards(monkeypatch):
    """The command cuts the shards, so this reaches its workers too."""
    for module in (batch, alignment):
        monkeypatch.setattr(module, "_SHARD_UTTERANCES", 5)
    monkeypatch.setattr(training, "SHARD_UTTERANCES", 5)


@pytest.mark.parametrize(
    ("step", "nj"), [("train-mono", 2), ("train-tri", 2), ("train-ivector-bases", 3)]
)
def test_any_number_of_jobs_trains_the_same_bytes(tiny, tmp_path, step, nj):
    for count in (1, nj):
        tiny.run(step, tmp_path / str(count), "--nj", count)
    assert contents(tmp_path / str(nj)) == contents(tmp_path / "1")


@pytest.mark.parametrize(
    "step", ["compute-feats", "train-mono", "train-tri", "align", "acc-stats", "decode"]
)
def test_every_stage_runs_on_dask(tiny, dask_cluster, tmp_path, monkeypatch, step):
    submit, tasks = Cluster._submit, []
    monkeypatch.setattr(Cluster, "_submit", lambda *args: tasks.append(args) or submit(*args))
    tiny.run(step, tmp_path / "dask", "--scheduler", dask_cluster.address)
    assert tasks
    assert contents(tmp_path / "dask") == contents(tiny.folder / step)


def test_bases_on_dask_equal_the_local_ones_and_survive_a_killed_worker(
    tiny, dask_cluster, tmp_path, monkeypatch
):
    step, on_dask = "train-ivector-bases", ("--scheduler", dask_cluster.address)
    tiny.run(step, tmp_path / "local")
    tiny.run(step, tmp_path / "dask", *on_dask)
    assert contents(tmp_path / "dask") == contents(tmp_path / "local")

    reduce, finished = Cluster.reduce, []

    def reduce_and_kill(cluster, job, shards, advance):
        def count(done):
            finished.append(done)
            if sum(finished) - done <= len(shards) + 4 < sum(finished):
                dask_cluster.kill_worker()  # in the second E-step, with partial sums on the workers

        return reduce(cluster, job, shards, count)

    monkeypatch.setattr(Cluster, "reduce", reduce_and_kill)
    tiny.run(step, tmp_path / "survivor", *on_dask)
    assert dask_cluster.num_workers == 1
    assert contents(tmp_path / "survivor") == contents(tmp_path / "local")
    dask_cluster.ensure_workers()

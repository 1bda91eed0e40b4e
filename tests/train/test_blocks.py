import tracemalloc

import numpy as np
import pytest

from ivadapt.train.lda import LdaStats
from ivadapt.train.shards import BLOCK_FRAMES, Shard, joined_blocks


@pytest.mark.parametrize("seed", range(12))
def test_blocks_are_the_frames_in_order(seed):
    rng = np.random.default_rng(seed)
    lengths = [*rng.choice([0, 1, 700, BLOCK_FRAMES, 3 * BLOCK_FRAMES + 5], seed), 1]
    whole = rng.random((sum(lengths), 2))
    spans, blocks = zip(
        *joined_blocks(np.split(whole, np.cumsum(lengths)[:-1]), len(whole)), strict=True
    )
    np.testing.assert_array_equal(np.concatenate(blocks), whole)
    assert all(np.array_equal(whole[s], block) for s, block in zip(spans, blocks, strict=True))
    assert max(map(len, blocks)) < 1.2 * BLOCK_FRAMES


def test_lda_statistics_never_hold_all_the_frames():
    rng = np.random.default_rng(0)
    feats, classes = rng.random((400, 500, 20), np.float32), rng.integers(0, 3, 200_000, np.int32)
    LdaStats.of(feats[:1], classes[:500], 3, 20)  # loading the kernel takes memory too
    tracemalloc.start()
    stats = LdaStats.of(feats, classes, 3, 20)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < feats.nbytes / 2
    whole = feats.reshape(-1, 20).astype(np.float64)
    np.testing.assert_allclose(stats.scatter, whole.T @ whole)
    np.testing.assert_allclose(stats.sums, np.eye(3)[classes].T @ whole)


@pytest.mark.parametrize(
    "parts",
    [
        [["a"], ["a longer key"], ["অসম"]],
        [np.zeros(0, np.int32), np.arange(3, dtype=np.int32)],
        [np.zeros((0, 4), np.float32)],
        [np.arange(6.0).reshape(2, 3).T, np.ones((1, 2), np.float32)],
    ],
)
def test_a_shard_holds_what_numpy_would_save(tmp_path, parts):
    Shard(tmp_path).save("a", parts)
    np.testing.assert_array_equal(np.load(tmp_path / "a.npy"), np.concatenate(parts), strict=True)
    assert [len(part) for part in Shard(tmp_path).parts("a")] == [len(part) for part in parts]

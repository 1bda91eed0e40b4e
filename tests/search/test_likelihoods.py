import numpy as np
import pytest
from numba import njit
from scipy.special import logsumexp
from scipy.stats import norm

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.likelihoods import GmmScores, exp_of_negative, log_likelihoods, log_of_sum
from ivadapt.io.kaldi.kinds import MATRIX
from ivadapt.io.kaldi.tables import read_table


def test_likelihoods_are_kaldis(an4):
    expected = dict(read_table(f"ark:{an4.folder}/test/loglikes.ark", MATRIX))
    assert len(expected) == 2
    for key, table in expected.items():
        found = log_likelihoods(an4.model.gmm, an4.feats[key])
        np.testing.assert_allclose(found, table, rtol=1e-5, atol=2e-3)


@pytest.mark.parametrize("frames", [1, 32, 33, 257, 530])
@pytest.mark.parametrize("sizes", [[1], [3, 1, 7], [2, 900, 1, 383, 2]])
def test_blocks_and_pairs_agree_with_scipy(frames, sizes):
    rng, offsets = np.random.default_rng(frames), np.cumsum([0, *sizes])
    weights = np.concatenate([rng.dirichlet(np.ones(size)) for size in sizes])
    means, variances = rng.normal(size=(len(weights), 4)), rng.uniform(0.3, 2, (len(weights), 4))
    feats = rng.normal(0, 3, (frames, 4)).astype(np.float32)
    jacobians = rng.normal(size=frames)
    parts = norm.logpdf(feats[:, None], means, np.sqrt(variances)).sum(axis=2) + np.log(weights)
    by_pdf = [logsumexp(part, axis=1) for part in np.split(parts, offsets[1:-1], axis=1)]
    expected = np.column_stack(by_pdf) + jacobians[:, None]

    scores = GmmScores(GmmSet(offsets, weights, means, variances), feats, jacobians)
    np.testing.assert_allclose(scores.of_frames(0, frames), expected, atol=2e-4)
    np.testing.assert_allclose(scores.of_frames(1, frames), expected[1:], atol=2e-4)
    pairs = rng.integers(frames, size=50), rng.integers(len(sizes), size=50)
    np.testing.assert_allclose(scores.of_pairs(*pairs), expected[pairs], atol=2e-4)


@pytest.mark.parametrize(("frame", "pdf"), [(-1, 0), (3, 0), (0, -1), (0, 10**6)])
def test_a_pair_out_of_range_is_refused(system, frame, pdf):
    scores = GmmScores(system.model.gmm, np.zeros((3, 39), np.float32))
    with pytest.raises(ValueError, match="out of range"):
        scores.of_pairs(np.array([frame]), np.array([pdf]))


def test_polynomials_keep_their_stated_accuracy():
    powers, sums = np.linspace(-60, 0, 2001, dtype="f4"), np.geomspace(1, 1e4, 2001, dtype="f4")
    exp, log = njit(lambda x: exp_of_negative(x)), njit(lambda x: log_of_sum(x))
    np.testing.assert_allclose([*map(exp, powers)], np.exp(powers), rtol=1e-5)
    np.testing.assert_allclose([*map(log, sums)], np.log(sums), atol=1e-5)
    assert 0 <= exp(np.float32(-np.inf)) < 1e-25


@pytest.mark.parametrize(("start", "stop"), [(0, 7), (1, 7), (2, 5), (3, 4), (6, 7)])
def test_paired_frames_share_the_best_gaussians_mean_log_density(start, stop):
    rng = np.random.default_rng(0)
    means, variances = rng.normal(size=(5, 4)), rng.uniform(0.3, 2, (5, 4))
    feats, weights = rng.normal(size=(7, 4)).astype("f4"), np.array([0.4, 0.6, 0.2, 0.3, 0.5])
    parts = norm.logpdf(feats[:, None], means, np.sqrt(variances)).sum(axis=2) + np.log(weights)
    parts = (parts + parts[[1, 0, 3, 2, 5, 4, 6]]) / 2
    expected = np.column_stack([parts[:, :2].max(axis=1), parts[:, 2:].max(axis=1)])
    scores = GmmScores(GmmSet(np.array([0, 2, 5]), weights, means, variances), feats, paired=True)
    np.testing.assert_allclose(scores.of_frames(start, stop), expected[start:stop], atol=2e-4)

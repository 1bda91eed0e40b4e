"""The trainer's updates, against scikit-learn and planted answers."""

import numpy as np
import pytest
from scipy import linalg, stats
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.mixture import GaussianMixture

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.posteriors import GaussianPosteriors, gaussian_posteriors
from ivadapt.train.gmm_stats import GmmStats, mix_up, single_gaussians, update_gmm
from ivadapt.train.lda import LdaStats, estimate_lda
from ivadapt.train.mllt import estimate_mllt, frame_scatters
from ivadapt.train.options import UpdateOptions
from support.planted_transforms import random_gmm

PLAIN = UpdateOptions(variance_smoothing=0)


def hard(classes):
    return GaussianPosteriors(np.arange(len(classes)), classes, np.ones(len(classes)), 0.0)


@pytest.mark.filterwarnings("ignore:Best performing")
def test_one_em_step_is_scikit_learns():
    rng = np.random.default_rng(0)
    feats = rng.normal(size=(2000, 3))
    gmm = GmmSet(np.array([0, 3]), np.full(3, 1 / 3), rng.normal(size=(3, 3)) / 2, np.ones((3, 3)))
    shares = gaussian_posteriors(gmm, feats, np.arange(2000), np.zeros(2000, int), np.ones(2000))
    ours = update_gmm(gmm, GmmStats.of(feats, shares, 3), PLAIN)
    start = {
        "weights_init": gmm.weights,
        "means_init": gmm.means,
        "precisions_init": np.ones((3, 3)),
    }
    theirs = GaussianMixture(3, covariance_type="diag", max_iter=1, **start).fit(feats)
    np.testing.assert_allclose(ours.weights, theirs.weights_, atol=1e-3)
    np.testing.assert_allclose(ours.means, theirs.means_, atol=1e-3)
    np.testing.assert_allclose(ours.variances, theirs.covariances_, atol=2e-3)


def test_identical_frames_and_unseen_pdfs_keep_a_usable_model():
    gmm = single_gaussians(GmmStats.of(np.ones((50, 2)), hard(np.zeros(50, int)), 3), PLAIN)
    gmm.check("the model")
    assert np.isfinite(gmm.packed).all()


@pytest.mark.parametrize("seed", range(4))
def test_mixing_up_keeps_each_mixtures_mean_and_starves_no_gaussian(seed):
    rng = np.random.default_rng(seed)
    gmm, counts = random_gmm(rng), rng.choice([30.0, 300.0, 30000.0], 12)
    grown = mix_up(gmm, counts, 90, 0.25, rng)
    assert 80 <= grown.num_gaussians <= 90
    assert (np.diff(grown.offsets) <= np.maximum(counts // 20, 2)).all()
    np.testing.assert_allclose(grown.sum_by_pdf(grown.weights), 1)
    before, after = (g.sum_by_pdf(g.weights[:, None] * g.means) for g in (gmm, grown))
    np.testing.assert_allclose(after, before, atol=1e-9)


def test_lda_spans_scikit_learns_subspace_and_whitens_the_classes():
    rng = np.random.default_rng(0)
    classes, centres = rng.integers(6, size=3000), rng.normal(size=(6, 8))
    feats = (centres[classes] + rng.normal(size=(3000, 8)) @ rng.normal(size=(8, 8))).astype("f4")
    ours = estimate_lda(LdaStats.of([feats], classes, 7, feats.shape[1]), 3)
    theirs = LinearDiscriminantAnalysis(solver="eigen").fit(feats.astype("f8"), classes)
    assert linalg.subspace_angles(ours.T, theirs.scalings_[:, :3]).max() < 1e-3
    np.testing.assert_allclose(ours @ theirs.covariance_ @ ours.T, np.eye(3), atol=1e-3)


def test_mllt_undoes_a_planted_rotation():
    rng = np.random.default_rng(0)
    classes, rotation = rng.integers(10, size=20000), stats.ortho_group.rvs(4, random_state=0)
    spreads, centres = rng.uniform(0.3, 3, (10, 4)), rng.normal(size=(10, 4))
    feats = (centres[classes] + spreads[classes] * rng.normal(size=(20000, 4))) @ rotation.T
    total = np.eye(4)
    for _ in range(25):
        current = feats @ total.T
        moments = GmmStats.of(current, hard(classes), 10)
        gmm = single_gaussians(moments, PLAIN)
        step = estimate_mllt(gmm, moments, frame_scatters(gmm, current, hard(classes)))
        assert step.gain_per_frame > -1e-6
        total = step.rotation @ total
    undone = np.abs(total @ rotation)
    assert (undone.max(axis=1) / np.linalg.norm(undone, axis=1) > 0.995).all()

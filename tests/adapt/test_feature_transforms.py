"""CMLLR and its subspace form, against numerical optima. The data here is synthetic."""

import numpy as np
import pytest
from scipy import optimize

from ivadapt.acoustic.posteriors import GaussianPosteriors
from ivadapt.adapt.cmllr.adapter import CmllrStats, identity, maximize
from ivadapt.adapt.cmllr.basis import (
    expected_curvature,
    gradient_at,
    gradient_at_identity,
    maximize_in_subspace,
)
from support.planted_transforms import random_gmm

DIM = 4


def distorted(seed, frames, strength=0.15):
    """Frames that the returned transform would map onto the model."""
    rng = np.random.default_rng(seed)
    gmm = random_gmm(rng)
    chosen = rng.integers(gmm.num_gaussians, size=frames)
    clean = gmm.means[chosen] + np.sqrt(gmm.variances[chosen]) * rng.normal(size=(frames, DIM))
    transform = identity(DIM) + strength * rng.normal(size=(DIM, DIM + 1))
    feats = np.linalg.solve(transform[:, :-1], (clean - transform[:, -1]).T).T
    return (
        gmm,
        feats,
        GaussianPosteriors(np.arange(frames), chosen, np.ones(frames), 0.0),
        transform,
    )


def test_cmllr_recovers_a_planted_transform():
    gmm, feats, posteriors, planted = distorted(0, 50_000)
    found = maximize(CmllrStats.of(gmm, feats, posteriors), identity(DIM))
    np.testing.assert_allclose(found, planted, atol=0.03)


def test_the_gradients_are_the_objectives():
    gmm, feats, posteriors, elsewhere = distorted(1, 300)
    stats = CmllrStats.of(gmm, feats, posteriors)
    numeric = optimize.approx_fprime(
        elsewhere.ravel(), lambda w: stats.objective(w.reshape(DIM, -1)), 1e-7
    )
    np.testing.assert_allclose(gradient_at(stats, elsewhere).ravel(), numeric, atol=0.02)
    direct = gradient_at_identity(gmm, feats, posteriors)
    np.testing.assert_allclose(direct, gradient_at(stats, np.eye(DIM, DIM + 1)), atol=0.02)


def test_the_expected_curvature_is_that_of_frames_from_the_model():
    gmm, feats, posteriors, _ = distorted(2, 200_000, strength=0)
    stats = CmllrStats.of(gmm, feats, posteriors)
    numeric = optimize.approx_fprime(
        np.eye(DIM, DIM + 1).ravel(), lambda w: gradient_at(stats, w.reshape(DIM, -1)).ravel(), 1e-6
    )
    expected = expected_curvature(gmm, np.ones(gmm.num_gaussians))
    np.testing.assert_allclose(-numeric / stats.count, expected, atol=0.02 * expected.max())


@pytest.mark.parametrize("seed", range(4))
def test_the_subspace_estimate_nears_the_numerical_optimum(seed):
    gmm, feats, posteriors, _ = distorted(seed, 400)
    stats, scale = CmllrStats.of(gmm, feats, posteriors), 0.2
    values, vectors = np.linalg.eigh(expected_curvature(gmm, np.ones(gmm.num_gaussians)))
    bases, curvatures = 0.1 * vectors.T[::2].reshape(-1, DIM, DIM + 1), 0.01 * values[::2]

    def log_posterior(coordinates):
        transform = identity(DIM) + np.tensordot(coordinates, bases, 1)
        return scale * stats.gain(transform) - coordinates @ coordinates / 2

    best = -optimize.minimize(lambda c: -log_posterior(c), np.zeros(len(bases))).fun
    found = maximize_in_subspace(stats, bases.astype(np.float32), curvatures, scale)
    coordinates = np.tensordot(bases, found - identity(DIM)) / 0.01
    assert best > 5
    assert log_posterior(coordinates) == pytest.approx(best, abs=0.3)

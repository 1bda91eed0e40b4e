"""Regression trees, MLLR and MAP, against planted answers and plain least squares."""

import numpy as np
import pytest
from scipy.stats import norm
from sklearn.linear_model import LinearRegression

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.evidence import Evidence
from ivadapt.adapt.mllr import MeanTransforms
from ivadapt.adapt.registry import build_adapter, find_method
from ivadapt.adapt.regression import RegressionTree
from ivadapt.adapt.speakers import SpeakerModels
from ivadapt.adapt.stats import SparseStats
from ivadapt.errors import IvadaptError

DIM = 3


def mixtures(means, per_pdf=2):
    count = len(means)
    variances = np.random.default_rng(1).uniform(0.5, 2, means.shape)
    return GmmSet(np.arange(0, count + 1, per_pdf), np.full(count, 1 / per_pdf), means, variances)


@pytest.fixture
def gmm():
    """Four clouds of 20 Gaussians."""
    centres = np.repeat([[-60, 0, 0], [-40, 0, 0], [40, 15, 0], [40, -15, 0]], 20, axis=0)
    return mixtures(centres + np.random.default_rng(0).normal(size=centres.shape))


def exact_stats(gmm, means, counts):
    rows = np.flatnonzero(counts)
    return SparseStats(rows, counts[rows], (counts[:, None] * (means - gmm.means))[rows])


def adapter(name, gmm, **settings):
    options = find_method(name).settings(settings, name)
    return build_adapter(name, AcousticModel(None, gmm), options=options)


def evidence(gmm, count=300):
    rng = np.random.default_rng(2)
    rows = rng.integers(0, gmm.num_gaussians - 10, count)
    feats = (gmm.means[rows] + 0.5 + rng.normal(size=(count, DIM))).astype("f4")
    return Evidence(feats, np.arange(count), gmm.pdf_of[rows], np.ones(count, "f4"))


@pytest.mark.parametrize("by_pdf", [False, True])
def test_the_tree_finds_the_clouds(gmm, by_pdf):
    tree = RegressionTree.build(gmm, 4, by_pdf)
    assert sorted(rows.tolist() for rows in tree.members) == np.arange(80).reshape(4, 20).tolist()
    assert sorted(tree.sum_by_node(np.ones(4))) == [1, 1, 1, 1, 2, 2, 4]


def test_a_tree_by_pdf_divides_no_pdf(gmm):
    classes = RegressionTree.build(gmm, 16, by_pdf=True).class_of.reshape(-1, 2)
    assert (classes[:, 0] == classes[:, 1]).all() and classes.max() == 15


def test_equal_means_are_not_split():
    assert RegressionTree.build(mixtures(np.repeat(np.eye(3), 2, axis=0)), 8).num_classes == 3


def test_mllr_is_weighted_least_squares(gmm):
    rng = np.random.default_rng(3)
    heard, counts = gmm.means * 1.1 + rng.normal(size=(80, DIM)), rng.uniform(1, 9, 80)
    regression = MeanTransforms(gmm, 1)
    transforms, gain = regression.estimate(exact_stats(gmm, heard, counts), 0, 0)
    weights, means = counts[:, None] / gmm.variances, regression.means(transforms)
    for d in range(DIM):
        fit = LinearRegression().fit(gmm.means, heard[:, d], weights[:, d])
        np.testing.assert_allclose(means[:, d], fit.predict(gmm.means), atol=1e-3)
    fall = (weights * ((heard - gmm.means) ** 2 - (heard - means) ** 2)).sum()
    assert gain == pytest.approx(fall / 2, rel=1e-4)


def test_a_class_without_frames_takes_its_parents_transform(gmm):
    regression = MeanTransforms(gmm, 4)
    shifts = np.repeat([[1, 0, 0], [1, 0, 0], [0, 2, 0], [0, 0, -3]], 20, axis=0)
    counts = np.repeat([0.0, 50, 50, 50], 20)
    transforms, _ = regression.estimate(exact_stats(gmm, gmm.means + shifts, counts), 100, 0)
    np.testing.assert_allclose(
        regression.means(transforms)[20:], (gmm.means + shifts)[20:], atol=0.05
    )
    unheard, sibling = regression.tree.class_of[[0, 20]]
    np.testing.assert_allclose(transforms[unheard], transforms[sibling], atol=0.05)


def test_the_prior_counts_as_frames_that_agree_with_the_model(gmm):
    regression = MeanTransforms(gmm, 1)
    stats = exact_stats(gmm, gmm.means + 2, np.full(80, 5.0))
    halfway = regression.means(regression.estimate(stats, 0, 400)[0])
    np.testing.assert_allclose(halfway, gmm.means + 1, atol=1e-3)


def test_mllr_parameters_apply_without_their_options(gmm):
    heard, by_class, plain = (
        evidence(gmm),
        adapter("mllr", gmm, **{"num-classes": 4}),
        adapter("mllr", gmm),
    )
    params = by_class.estimate(heard).params
    plain.check_params(params, "params")
    expected = by_class.apply(params, heard.feats).of_frames(0, 9)
    np.testing.assert_array_equal(plain.apply(params, heard.feats).of_frames(0, 9), expected)


@pytest.mark.parametrize(("name", "weight_relevance"), [("map", 1e12), ("map-weights", 20)])
def test_map_follows_the_textbook(gmm, name, weight_relevance):
    heard, method = evidence(gmm), adapter(name, gmm, relevance=4)
    posteriors, shares = heard.under(gmm), np.zeros((len(heard.feats), 80))
    shares[posteriors.frames, posteriors.gaussians] = posteriors.weights
    counts = shares.sum(axis=0)
    adapted = method.apply(method.estimate(heard).params, heard.feats).gmm
    means = (shares.T @ heard.feats + 4 * gmm.means) / (counts[:, None] + 4)
    weights = (counts + weight_relevance * gmm.weights).reshape(-1, 2)
    np.testing.assert_allclose(adapted.means, means, atol=1e-4)
    np.testing.assert_allclose(adapted.weights, (weights.T / weights.sum(1)).T.ravel(), atol=1e-5)


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("mllr", np.zeros(4)),
        ("mllr", np.zeros((4, 4))),
        ("mllr", np.zeros((0, 4))),
        ("map", np.zeros(5)),
        ("map", [[80, 1, 0, 0, 0]]),
        ("map", [[-1, 1, 0, 0, 0]]),
        ("map", [[0.5, 1, 0, 0, 0]]),
        ("map", [[0, 0, 0, 0, 0]]),
    ],
)
def test_other_parameters_are_refused(gmm, name, params):
    with pytest.raises(IvadaptError, match=r"x\.ark.*--method"):
        adapter(name, gmm).check_params(np.array(params, "f4"), "x.ark")


@pytest.mark.parametrize("smooth", [False, True])
def test_a_speakers_gain_is_the_rise_in_log_density_of_the_frames(smooth):
    rng, pdf_of = np.random.default_rng(0), np.arange(12) // 3
    means, variances = rng.normal(size=(12, 5)), rng.uniform(0.5, 2, (12, 5))
    gmm = GmmSet(np.arange(0, 13, 3), np.full(12, 1 / 3), means, variances)
    models = SpeakerModels(
        np.array([0, 4, 6]),
        np.array([0, 3, 4, 11, 2, 3]),
        rng.normal(size=(6, 5)).astype("f4"),
        rng.normal(size=(2, 4, 5)).astype("f4") if smooth else None,
        pdf_of,
    )
    visited, frames = np.array([1, 3, 4, 7, 11]), rng.normal(size=(5, 5))
    moved, spread = means[visited] + models.shifts_at([0, 1], visited), variances[visited] ** 0.5
    rise = norm.logpdf(frames, moved, spread) - norm.logpdf(frames, means[visited], spread)
    stats = SparseStats(visited, np.ones(5), frames - means[visited])
    assert models.gains(stats, gmm) == pytest.approx(rise.sum(axis=(1, 2)), abs=1e-4)

"""The mathematics of sniffing and of labelled transforms, on synthetic frames."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, special, stats

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.adapt.cmllr.adapter import CmllrStats, identity, maximize
from ivadapt.adapt.cmllr_at import StateClasses
from ivadapt.adapt.evidence import Evidence
from ivadapt.adapt.ivn.codebooks import Codebooks, windows
from ivadapt.adapt.ivn.sniffing import cluster_gaussians
from ivadapt.adapt.labelled.options import OnlineOptions
from ivadapt.adapt.labelled.stats import TrainedTransforms, TransformStats, maximize_transforms
from ivadapt.adapt.labelled.transforms import Labels, Transforms
from support.planted_transforms import plant, random_gmm, random_transforms

PUBLISHED = OnlineOptions(prior_count=0, shared_transform=False)


def window_by_formula(feats, t):
    def mean(first, last):
        return np.mean([feats[min(max(i, 0), len(feats) - 1)] for i in range(first, last + 1)], 0)

    before = [mean(t - 9, t - 6), mean(t - 5, t - 3), mean(t - 2, t - 1)]
    after = [mean(t + 1, t + 2), mean(t + 3, t + 5), mean(t + 6, t + 9)]
    return np.concatenate([*before, feats[t], *after])


@pytest.mark.parametrize("frames", [0, 1, 2, 9, 10, 25])
@pytest.mark.parametrize("step", [1, 4])
def test_window_matches_the_formula_at_the_edges_too(frames, step):
    feats = np.random.default_rng(frames).standard_normal((frames, 3)).astype(np.float32)
    expected = np.reshape([window_by_formula(feats, t) for t in range(0, frames, step)], (-1, 21))
    np.testing.assert_allclose(windows(feats, step), expected, atol=1e-6)


def test_labels_are_the_likeliest_gaussians_of_each_utterance_alone():
    rng = np.random.default_rng(0)
    books = [random_gmm(rng, pdfs=size, size=1, dim=14) for size in (3, 5)]
    parts = [3 * rng.standard_normal((count, 2)).astype(np.float32) for count in (12, 0, 1, 30)]
    pooled = Evidence.pool([Evidence.without_states(part) for part in parts])
    stacked = np.array([window_by_formula(part, t) for part in parts for t in range(len(part))])
    for book, labels in zip(books, Codebooks(*books).label(pooled).labels, strict=True):
        densities = stats.norm.logpdf(stacked[:, None], book.means, np.sqrt(book.variances))
        np.testing.assert_array_equal(labels, densities.sum(axis=2).argmax(axis=1))


def test_clustering_finds_planted_groups_and_their_moments():
    rng = np.random.default_rng(1)
    groups = np.repeat(np.arange(3), 20)
    means = np.array([[-20.0, 0], [0, 15], [25, 0]])[groups] + rng.standard_normal((60, 2))
    gmm = GmmSet(np.array([0, 60]), np.full(60, 1 / 60), means, np.ones((60, 2)))
    book = cluster_gaussians(gmm, 3)
    order, by_group = np.argsort(book.means[:, 0]), means.reshape(3, 20, 2)
    np.testing.assert_allclose(book.means[order], by_group.mean(axis=1), atol=1e-5)
    np.testing.assert_allclose(book.variances[order], 1 + by_group.var(axis=1), rtol=1e-5)
    assert cluster_gaussians(replace(gmm, means=0 * means), 3).num_gaussians == 1


def test_likelihood_includes_the_jacobian():
    gmm, transforms, data = plant((2, 3), 200)
    matrices = transforms.matrices[data.labels.matrices]
    changed = np.einsum("tij,tj->ti", matrices, data.evidence.feats)
    changed += transforms.biases[data.labels.biases]
    densities = stats.norm.logpdf(changed[:, None], gmm.means, np.sqrt(gmm.variances)).sum(axis=2)
    weights = gmm.weights * (gmm.pdf_of == data.evidence.pdfs[:, None])
    expected = special.logsumexp(densities, 1, weights) + np.log(abs(np.linalg.det(matrices)))
    assert TransformStats.of(gmm, data, transforms)[1] == pytest.approx(expected.sum(), rel=1e-5)


@pytest.mark.parametrize("sizes", [(2, 5), (3, 1)])
def test_em_recovers_planted_transforms_and_never_falls(sizes):
    gmm, planted, data = plant(sizes, 30_000)
    found, curve = Transforms.identity(sizes, gmm.dim), []
    for _ in range(10):
        sums, log_likelihood = TransformStats.of(gmm, data, found)
        found = maximize_transforms(sums, found, 100)
        curve.append(log_likelihood / 30_000)
    assert np.diff(curve).min() > -1e-5
    np.testing.assert_allclose(found.to_params(), planted.to_params(), atol=0.05)


def test_update_reaches_the_numerical_optimum():
    gmm, _, data = plant((2, 3), 1000)
    start = Transforms.identity((2, 3), gmm.dim)
    sums = TransformStats.of(gmm, data, start)[0]

    def loss(flat):
        return -sums.objective(Transforms.from_params(flat.reshape(-1, gmm.dim), 2)) / 1000

    best = optimize.minimize(loss, start.to_params().ravel().astype(float)).x
    found = maximize_transforms(sums, start, 0, sweeps=100)
    np.testing.assert_allclose(found.to_params().ravel(), best, atol=1e-3)


def test_one_matrix_and_one_bias_give_cmllr():
    gmm, _, data = plant((1, 1), 2000)
    start, evidence = Transforms.identity((1, 1), gmm.dim), data.evidence
    found = maximize_transforms(TransformStats.of(gmm, data, start)[0], start, 0, sweeps=40)
    cmllr = maximize(CmllrStats.of(gmm, evidence.feats, evidence.under(gmm)), identity(gmm.dim))
    np.testing.assert_allclose(np.c_[found.matrices[0], found.biases[0]], cmllr, atol=1e-4)


def test_pooled_statistics_are_those_of_the_transformed_frames():
    gmm, transforms, data = plant((2, 3), 500)
    expected = CmllrStats.of(gmm, *data.under(gmm, transforms))
    pooled = TransformStats.of(gmm, data, transforms)[0].pooled(transforms)
    assert pooled.count == pytest.approx(expected.count)
    np.testing.assert_allclose(pooled.linear, expected.linear, atol=0.02)
    np.testing.assert_allclose(pooled.quadratic, expected.quadratic, atol=0.02)


@pytest.mark.parametrize("fault", ["no frames", "few frames", "identical frames"])
def test_a_label_without_evidence_keeps_its_matrix(fault):
    gmm, _, (evidence, _) = planted = plant((1, 1), 1000)
    size = {"no frames": 0, "few frames": 10, "identical frames": 300}[fault]
    labels = (np.arange(1000) < size).astype(int)
    if fault == "identical frames":
        evidence.feats[:size] = evidence.feats[0]
    start = random_transforms(np.random.default_rng(0), (2, 2))
    sums = TransformStats.of(gmm, planted.data._replace(labels=Labels(labels, labels)), start)[0]
    found = maximize_transforms(sums, start, 50)
    np.testing.assert_array_equal(found.matrices[1], start.matrices[1])
    assert np.array_equal(found.biases[1], start.biases[1]) == (size < 20)
    assert sums.objective(found) > sums.objective(start)


@pytest.fixture(scope="module")
def online():
    """Trained transforms, and a speaker who is one further transform away from them."""
    gmm, planted, data = plant((2, 3), 20_000)
    away = np.c_[np.eye(4) + 0.1 * np.random.default_rng(5).standard_normal((4, 4)), np.ones(4)]
    start = planted.followed_by(away)
    typical = TransformStats.of(gmm, data, start)[0].as_prior(start, 1 / 20_000)
    return TrainedTransforms(start, gmm, typical), planted.to_params(), data


def first_frames(data, count):
    evidence = data.evidence
    entries = evidence.frames[:count], evidence.pdfs[:count], evidence.weights[:count]
    return data._replace(evidence=Evidence(evidence.feats, *entries))


@pytest.mark.parametrize("options", [PUBLISHED, OnlineOptions()])
def test_online_adaptation_reaches_the_speaker(online, options):
    trained, truth, data = online
    estimate = trained.adapt(data, replace(options, num_iters=8))
    assert estimate.gain > 0 and not estimate.fell_back
    np.testing.assert_allclose(estimate.params, truth, atol=0.07)


def test_a_stronger_prior_stays_nearer_the_trained_transforms(online):
    trained, _, data = online
    distances = []
    for count in (10, 300, 1e8):
        options = OnlineOptions(prior_count=count, shared_prior_count=count, min_count=50)
        params = trained.adapt(first_frames(data, 300), options).params
        distances.append(np.linalg.norm(params - trained.transforms.to_params()))
    assert distances == sorted(distances, reverse=True) and distances[-1] < 1e-3


@pytest.mark.parametrize("options", [PUBLISHED, OnlineOptions()])
def test_too_little_evidence_falls_back(online, options):
    trained, _, data = online
    alike = data._replace(evidence=data.evidence.with_feats(np.ones_like(data.evidence.feats)))
    for poor in (first_frames(data, 0), first_frames(data, 10), alike):
        estimate = trained.adapt(poor, options)
        assert estimate.fell_back
        np.testing.assert_array_equal(estimate.params, trained.transforms.to_params())


def test_a_frame_shared_among_classes_is_labelled_once_for_each():
    feats = np.array([[10.0], [20.0]])
    evidence = Evidence(feats, np.array([0, 0, 0, 1]), np.arange(4), np.array([0.5, 0.3, 0.2, 1]))
    found, labels = StateClasses(np.array([1, 0, 1, 0])).label(evidence)
    rows = zip(found.feats[found.frames, 0], labels.matrices[found.frames], found.pdfs, strict=True)
    assert list(rows) == [(10, 0, 1), (10, 1, 0), (10, 1, 2), (20, 0, 3)]
    assert found.weights.tolist() == [0.3, 0.5, 0.2, 1]

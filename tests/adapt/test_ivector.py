"""iVectors against dense algebra and planted subspaces. All the data here is synthetic."""

from dataclasses import replace
from itertools import pairwise

import kaldiio
import numpy as np
import pytest
from scipy import linalg, stats

from ivadapt.acoustic.model import AcousticModel
from ivadapt.adapt.evidence import Evidence
from ivadapt.adapt.ivector.bases import Bases, ivector_posterior, shifted_means
from ivadapt.adapt.ivector.em import BasesStats, free_bases
from ivadapt.adapt.ivector.options import IvectorOptions
from ivadapt.adapt.registry import build_adapter
from ivadapt.adapt.stats import SparseStats
from ivadapt.io.bundle import read_bundle
from ivadapt.io.curves import read_curve
from support.planted_transforms import random_gmm


def speak(rng, gmm, vectors, frames):
    """One utterance from a random speaker: the Gaussian of each frame, the frames, their stats."""
    chosen, ivector = (
        rng.integers(gmm.num_gaussians, size=frames),
        rng.normal(size=vectors.shape[1]),
    )
    noise = np.sqrt(gmm.variances[chosen]) * rng.normal(size=(frames, gmm.dim))
    offsets = ivector @ vectors[chosen] + noise
    visited, rows = np.unique(chosen, return_inverse=True)
    sums = np.zeros((len(visited), gmm.dim))
    np.add.at(sums, rows, offsets)
    return chosen, offsets, SparseStats(visited, np.bincount(rows).astype(float), sums)


@pytest.mark.parametrize("seed", range(5))
def test_the_posterior_is_the_dense_solution(seed):
    rng = np.random.default_rng(seed)
    gmm = random_gmm(rng)
    vectors = rng.normal(size=(gmm.num_gaussians, 3, gmm.dim)).astype(np.float32)
    chosen, offsets, sparse = speak(rng, gmm, vectors, 15)
    # All frames as one Gaussian vector, with the iVector integrated out.
    loading = vectors[chosen].transpose(0, 2, 1).reshape(-1, 3).astype(np.float64)
    noise, seen = np.diag(gmm.variances[chosen].ravel()), offsets.ravel()
    marginal = noise + loading @ loading.T
    gain = np.linalg.solve(marginal, loading).T
    found = ivector_posterior(vectors, gmm, sparse)
    np.testing.assert_allclose(found.mean, gain @ seen, atol=1e-4)
    np.testing.assert_allclose(found.covariance, np.eye(3) - gain @ loading, atol=1e-5)
    with_bases, without = (stats.multivariate_normal(cov=c).logpdf(seen) for c in (marginal, noise))
    assert found.gain == pytest.approx(with_bases - without, rel=1e-4)


def test_only_the_pdfs_asked_for_are_moved():
    rng = np.random.default_rng(0)
    gmm, ivector = random_gmm(rng), np.array([0.5, -1, 0], np.float32)
    vectors = rng.normal(size=(gmm.num_gaussians, 3, gmm.dim)).astype(np.float32)
    asked = np.isin(gmm.pdf_of, [1, 4])[:, None]
    expected = gmm.means + asked * (ivector @ vectors)
    np.testing.assert_allclose(
        shifted_means(vectors, gmm, ivector, np.array([4, 1])), expected, atol=1e-5
    )


@pytest.mark.parametrize("seed", range(3))
def test_em_on_the_published_form_never_lowers_its_objective(seed):
    rng = np.random.default_rng(seed)
    gmm = random_gmm(rng)
    planted = rng.normal(size=(gmm.num_gaussians, 3, gmm.dim))
    utterances = [speak(rng, gmm, planted, 12)[2] for _ in range(60)]
    vectors, objectives = Bases.none(gmm, 1.0).grown(gmm, 2, False, seed).vectors, []
    for _ in range(15):
        total = BasesStats.empty(*vectors.shape)
        for sparse in utterances:
            total.add(sparse, ivector_posterior(vectors, gmm, sparse))
        objectives.append(total.gain)
        vectors = free_bases(total)
    assert all(after >= before - 1e-5 * abs(before) for before, after in pairwise(objectives))
    assert objectives[-1] > objectives[0] + 100


def test_new_directions_are_orthogonal_to_the_old():
    gmm = random_gmm(np.random.default_rng(0))
    old = Bases.none(gmm, 1.0).grown(gmm, 2, False, 0).mixed(np.array([[3.0, 1], [0, 2]]))
    new = old.grown(gmm, 5, True, 0)
    np.testing.assert_array_equal(new.vectors[:, :2], old.vectors)
    np.testing.assert_allclose(new.gram(gmm)[2:, :2], 0, atol=1e-7)


@pytest.fixture(scope="module")
def small_model(tiny, tmp_path_factory):
    """The tiny system's transitions over random four-dimensional Gaussians."""
    trained, path = (
        AcousticModel.read(tiny.model),
        tmp_path_factory.mktemp("m"),
    )
    gmm = random_gmm(np.random.default_rng(0), pdfs=trained.gmm.num_pdfs, size=1)
    replace(trained, gmm=gmm).write(path / "final.mdl")
    return AcousticModel.read(path / "final.mdl")


def train(cli, model, planted, folder, *options):
    rng, gmm = np.random.default_rng(1), model.gmm
    table = {f"u{n}": speak(rng, gmm, planted, 200)[2].to_matrix(gmm) for n in range(400)}
    kaldiio.save_ark(str(folder / "stats.ark"), table)
    output = folder / "bases.ark"
    result = cli("train-ivector-bases", *options, model.name, f"ark:{folder}/stats.ark", output)
    assert result.exit_code == 0, result.output
    return output


@pytest.mark.parametrize("form", ["free", "tied"])
def test_training_recovers_a_planted_subspace(cli, small_model, tmp_path, form):
    rng, gmm = np.random.default_rng(0), small_model.gmm
    planted = rng.normal(size=(gmm.num_gaussians, 6, gmm.dim))
    if form == "tied":
        planted = np.einsum(
            "gi,ird->grd", np.c_[gmm.means / gmm.means.std(), gmm.weights], planted[:5]
        )
    output = train(
        cli, small_model, planted, tmp_path, "--form", form, "--num-bases", 6, "--final-iters", 8
    )
    bundle = read_bundle(output)
    columns = [v.transpose(0, 2, 1).reshape(-1, 6) for v in (planted, bundle.array("bases"))]
    assert np.degrees(linalg.subspace_angles(*columns)).max() < 8
    assert (np.diff(bundle.array("variances")) < 0).all()
    assert "bases" in dict(kaldiio.load_ark(str(output)))
    if form == "free":
        curve = [row["gain per frame"] for row in read_curve(tmp_path / "bases.curve.tsv")]
        assert len(curve) == 10
        assert (np.diff(curve) > -1e-5).all()


def test_too_little_evidence_leaves_the_model_alone(cli, small_model, tmp_path):
    planted = np.ones((small_model.gmm.num_gaussians, 1, 4))
    adapter = build_adapter(
        "ivector", small_model, train(cli, small_model, planted, tmp_path, "--num-bases", 1)
    )
    varied = np.random.default_rng(0).normal(size=(100, 4))
    for feats, expected in ((varied[:10], True), (np.ones((100, 4)), True), (varied, False)):
        frames = np.arange(len(feats))
        estimate = adapter.estimate(Evidence(feats, frames, frames % 20, np.ones(len(feats))))
        assert estimate.fell_back == expected == (not estimate.params.any())


def test_stretch_lengthens_the_ivector_once_in_any_cycle(cli, small_model, tmp_path):
    planted = np.ones((small_model.gmm.num_gaussians, 1, 4))
    bases = train(cli, small_model, planted, tmp_path, "--num-bases", 1)
    frames = np.arange(100)
    evidence = Evidence(
        np.random.default_rng(0).normal(size=(100, 4)), frames, frames % 20, np.ones(100)
    )
    found = []
    for stretch in (1, 1.5):
        adapter = build_adapter("ivector", small_model, bases, IvectorOptions(stretch=stretch))
        found.append(adapter.estimate(evidence, adapter.estimate(evidence).params).params)
    assert found[0].any()
    np.testing.assert_allclose(found[1], 1.5 * found[0], rtol=1e-4)


def test_statistics_of_another_model_are_refused(cli, small_model, tiny, tmp_path):
    train(
        cli, small_model, np.ones((small_model.gmm.num_gaussians, 1, 4)), tmp_path, "--num-bases", 1
    )
    before, other = (tmp_path / "bases.ark").read_bytes(), tiny.model
    result = cli("train-ivector-bases", other, f"ark:{tmp_path}/stats.ark", tmp_path / "bases.ark")
    assert result.exit_code == 1
    assert all(part in result.output for part in ("stats.ark", str(other), "fingerprint"))
    assert (tmp_path / "bases.ark").read_bytes() == before

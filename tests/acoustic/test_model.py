"""final.mdl against Kaldi's files, and Gaussian posteriors against scipy."""

import numpy as np
import pytest
from scipy import special, stats

from ivadapt.acoustic.model import AcousticModel
from ivadapt.acoustic.posteriors import gaussian_posteriors, weighted_scatters
from ivadapt.errors import IvadaptError
from support.planted_transforms import random_gmm


@pytest.mark.parametrize("name", ["an4/tri1", "an4/tri2", "speechocean762"])
def test_kaldis_models_survive_reading_and_writing(reference, tmp_path, name):
    original = reference / name / "final.mdl"
    model = AcousticModel.read(original)
    model.write(tmp_path / "final.mdl")
    ours, kaldis = (np.fromfile(path, np.uint8) for path in (tmp_path / "final.mdl", original))
    # Only the last bit of a recomputed constant may differ, where two logarithms round apart.
    assert len(ours) == len(kaldis)
    assert np.count_nonzero(ours != kaldis) <= model.gmm.num_gaussians // 100
    assert AcousticModel.read(tmp_path / "final.mdl").gmm.fingerprint == model.gmm.fingerprint


def test_the_text_form_holds_the_same_model(reference, tmp_path):
    binary = AcousticModel.read(reference / "an4/tri1/final.mdl")
    binary.write(tmp_path / "ours.txt", binary=False)
    for name in (reference / "an4/tri1/final.mdl.txt.gz", tmp_path / "ours.txt"):
        text = AcousticModel.read(name)
        np.testing.assert_allclose(text.gmm.means, binary.gmm.means, rtol=1e-5)
        np.testing.assert_allclose(text.gmm.variances, binary.gmm.variances, rtol=1e-5)


def test_a_negative_variance_is_refused(tiny, tmp_path):
    AcousticModel.read(tiny.model).write(tmp_path / "text.mdl", binary=False)
    head, marker, tail = (tmp_path / "text.mdl").read_bytes().partition(b"<INV_VARS>  [\n  ")
    (tmp_path / "bad.mdl").write_bytes(head + marker + b"-" + tail)
    with pytest.raises(IvadaptError, match=r"bad\.mdl.*not positive"):
        AcousticModel.read(tmp_path / "bad.mdl")


@pytest.mark.parametrize("seed", range(3))
def test_posteriors_are_scipys(seed):
    rng = np.random.default_rng(seed)
    gmm = random_gmm(rng, pdfs=5, size=3)
    feats, pdfs, weights = rng.normal(size=(40, 4)), rng.integers(5, size=40), rng.random(40)
    found = gaussian_posteriors(gmm, feats, np.arange(40), pdfs, weights)
    joint = stats.norm.logpdf(feats[:, None], gmm.means, np.sqrt(gmm.variances)).sum(axis=2)
    joint = np.where(gmm.pdf_of == pdfs[:, None], joint + np.log(gmm.weights), -np.inf)
    dense = np.zeros_like(joint)
    dense[found.frames, found.gaussians] = found.weights
    np.testing.assert_allclose(dense, weights[:, None] * special.softmax(joint, axis=1), atol=3e-3)
    assert found.log_likelihood == pytest.approx(weights @ special.logsumexp(joint, axis=1), 1e-5)


def test_weighted_scatters_are_the_plain_sums():
    rng = np.random.default_rng(0)
    vectors, weights = rng.normal(size=(700, 5)), rng.random((700, 3))
    expected = np.einsum("tk,ti,tj->kij", weights, vectors, vectors)
    np.testing.assert_allclose(weighted_scatters(vectors, weights), expected, atol=1e-3)

"""LDA with shrinkage, PCA, and the trainers on an encoder's frames."""

import numpy as np
import onnx
import pytest
from sklearn.decomposition import PCA
from sklearn.preprocessing import scale

from ivadapt.features.front_end import FrontEnd
from ivadapt.train.lda import LdaStats, estimate_lda, estimate_pca
from support.commands import succeed
from support.encoders import BANDS, filter_bank


def test_pca_is_scikit_learns():
    rng = np.random.default_rng(0)
    frames = (rng.normal(size=(500, 8)) @ rng.normal(size=(8, 8)) + 3).astype("f4")
    ours = frames @ estimate_pca(LdaStats.of([frames], np.zeros(500, "i4"), 1, 8), 3).T
    theirs = PCA(3).fit_transform(scale(frames.astype("f8")))
    np.testing.assert_allclose(np.abs(ours - ours.mean(axis=0)), np.abs(theirs), atol=1e-3)


def test_shrinkage_saves_lda_from_having_hardly_more_frames_than_values():
    rng = np.random.default_rng(0)
    means, classes = 0.3 * rng.normal(size=(10, 200)), np.arange(240) % 10
    train, test = ((means[classes] + rng.normal(size=(240, 200))).astype("f4") for _ in range(2))
    stats = LdaStats.of([train], classes, 10, 200)

    def accuracy(shrinkage):
        projection = estimate_lda(stats, 9, shrinkage).T
        offsets = (test[:, None] - stats.sums / 24) @ projection
        return np.mean(np.square(offsets).sum(axis=2).argmin(axis=1) == classes)

    assert accuracy(2.0) > 0.85 > 0.7 > accuracy(0.0)


@pytest.mark.parametrize("context", [0, 1])
def test_the_usual_commands_train_a_recogniser_on_an_encoder(tiny, tmp_path, context):
    onnx.save(filter_bank(), tmp_path / "bank.onnx")
    data, lang, raw = tiny.folder / "data", tiny.folder / "lang", f"ark:{tmp_path}/raw.ark"
    front_end, mono, tri, graph, model = (tmp_path / name for name in "abcde")
    flags = ["--encoder", tmp_path / "bank.onnx", "--front-end", front_end]
    succeed("compute-feats", *flags, f"scp:{data}/wav.scp", raw)
    succeed("train-mono", "--num-iters=6", "--num-gaussians=60", data, lang, front_end, raw, mono)
    flags = ["--num-iters=3", "--num-leaves=60", "--num-gaussians=120", "--lda", "--lda-dim=12"]
    succeed("train-tri", *flags, f"--splice-context={context}", data, lang, mono, raw, tri)
    assert FrontEnd.read(tri).transform.shape == (12, (2 * context + 1) * (1 + BANDS))
    succeed("make-graph", lang, tiny.folder / "lm.arpa", tri, graph)
    succeed("make-model", "--acoustic-scale=0.2", tri, graph, model)
    heard = succeed("transcribe", "--model", model, "--data", tiny.test).stdout
    (tmp_path / "hyp.txt").write_text(heard)
    assert float(succeed("score", tiny.test / "text", tmp_path / "hyp.txt").stdout.split()[1]) < 15

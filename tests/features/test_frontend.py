import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.features.cmvn import apply_cmvn, cmvn_stats
from ivadapt.features.front_end import FrontEnd
from ivadapt.features.options import (
    MfccOptions,
    PipelineOptions,
    PlpOptions,
)
from ivadapt.features.transforms import add_deltas, apply_transform, splice
from ivadapt.io.audio.sources import Audio

MATRIX = np.random.default_rng(0).standard_normal((5, 13 * 4)).astype(np.float32)


def test_deltas_and_cmvn_are_kaldis(kaldi):
    deltas, stats, normalized = (
        kaldi(f"features/{name}.ark") for name in ("mfcc_deltas", "cmvn", "mfcc_cmvn")
    )
    for key, mfcc in kaldi("features/mfcc.ark").items():
        assert_allclose(add_deltas(mfcc), deltas[key], atol=1e-4)
        assert_allclose(cmvn_stats(mfcc), stats[key], rtol=1e-6)
        assert_allclose(apply_cmvn(mfcc, stats[key], norm_vars=True), normalized[key], atol=1e-4)


def test_splicing_repeats_the_end_frames():
    assert splice(np.array([[1.0], [2.0]]), 2, 1).tolist() == [[1, 1, 1, 2], [1, 1, 2, 2]]


def test_a_transform_is_linear_or_affine_by_its_width():
    feats = np.array([[1.0, 2.0]])
    assert apply_transform(feats, np.array([[3.0, 4.0]])).tolist() == [[11]]
    assert apply_transform(feats, np.array([[3.0, 4.0, 5.0]])).tolist() == [[16]]
    with pytest.raises(IvadaptError, match=r"4 columns .* dimension 2"):
        apply_transform(feats, np.ones((1, 4)))


def test_identical_frames_normalise_to_zero():
    feats = np.full((7, 3), 12.3, np.float32)
    assert_array_equal(apply_cmvn(feats, cmvn_stats(feats), norm_vars=True), 0)


def test_kaldis_experiment_gives_kaldis_model_input(reference, kaldi, speech, tmp_path):
    with pytest.raises(IvadaptError, match=r"has no feature settings.*--mfcc-config"):
        FrontEnd.from_kaldi(reference / "an4" / "tri2")
    (config := tmp_path / "mfcc.conf").write_text("--use-energy=false\n")
    front_end = FrontEnd.from_kaldi(reference / "an4" / "tri2", config, "utterance")
    expected = kaldi("an4/test/feats.ark")
    assert front_end.dim == 39
    for key, normalized in kaldi("an4/test/mfcc_cmn.ark").items():
        assert_allclose(front_end.project(normalized), expected[key], atol=1e-4)
    for key, samples in speech.items():  # the two dithers differ
        feats = front_end.project(front_end.normalize(front_end.raw(Audio(samples, 16000, ()))))
        assert np.abs(feats - expected[key]).mean() < 0.25 * expected[key].std()


def test_an_experiment_without_a_transform_takes_its_option_files(tmp_path):
    (tmp_path / "cmvn_opts").write_text("--norm-means=true --norm_vars\r\n")
    (tmp_path / "delta_opts").write_text("--delta-order=3\n")
    (tmp_path / "splice_opts").write_text("--left-context=3 --right-context=3\n")
    (tmp_path / "my_plp.conf").write_text("--sample-frequency=8000 # phone\n--channel=0\n")
    front_end = FrontEnd.from_kaldi(tmp_path, tmp_path / "my_plp.conf", "speaker")
    assert front_end.features == PlpOptions(sample_frequency=8000)
    assert front_end.pipeline == PipelineOptions("speaker", norm_vars=True, delta_order=3)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("splice_opts", "--left-context=3", r"final\.mat: has 117 columns.* 8 x 13"),
        ("splice_opts", "--left-context=x", "splice_opts: left-context must be"),
        ("cmvn_opts", "--skip-dims=0", "cmvn_opts: .*skip-dims"),
        ("cmvn_opts", "--norm-means=maybe", "cmvn_opts: .*true or false"),
        ("mfcc.conf", "--num-ceps=12", "9 x 12"),
        ("mfcc.conf", "--num-cep=12", "did you mean num-ceps"),
        ("mfcc.conf", "--num-ceps=30", "num-ceps=30 exceeds"),
    ],
)
def test_option_files_that_cannot_apply_are_named(tiny, tmp_path, name, text, message):
    shutil.copyfile(tiny.exp / "final.mat", tmp_path / "final.mat")
    (tmp_path / "mfcc.conf").touch()
    (tmp_path / name).write_text(text + "\n")
    with pytest.raises(IvadaptError, match=message):
        FrontEnd.from_kaldi(tmp_path)


def test_both_our_file_and_kaldis_files_give_the_front_end_back(tmp_path):
    features = PlpOptions(8000, use_energy=False, dither=1e-5, lpc_order=14)
    pipeline = PipelineOptions("none", delta_order=0, left_context=1, right_context=2)
    FrontEnd(features, pipeline, MATRIX).write(tmp_path)
    for again in (FrontEnd.read(tmp_path), FrontEnd.from_kaldi(tmp_path)):
        assert (again.features, again.pipeline) == (features, pipeline)
        assert_array_equal(again.transform, MATRIX)


@pytest.mark.parametrize(
    ("pipeline", "transform"),
    [
        (PipelineOptions("speech"), None),
        (PipelineOptions(left_context=3), None),
        (PipelineOptions(delta_order=3), MATRIX),
    ],
)
def test_kaldis_files_are_left_out_where_they_would_be_false(tmp_path, pipeline, transform):
    FrontEnd(MfccOptions(), PipelineOptions()).write(tmp_path)
    assert len(list(tmp_path.glob("*_opts"))) == 3
    FrontEnd(MfccOptions(), pipeline, transform).write(tmp_path)
    assert not list(tmp_path.glob("*_opts")) and (tmp_path / "mfcc.conf").exists()


def test_cached_cepstra_follow_their_settings(tmp_path, monkeypatch):
    audio = Audio(np.random.default_rng(0).normal(0, 999, 4000).astype("f4"), 16000)
    cases = [(MfccOptions(), 1.0), (MfccOptions(), 1.1), (MfccOptions(num_ceps=9), 1.0)]
    expected = [FrontEnd(options, PipelineOptions()).raw(audio, warp) for options, warp in cases]
    monkeypatch.setenv("IVADAPT_FEATURE_CACHE", str(tmp_path))
    for (options, warp), feats in 2 * list(zip(cases, expected, strict=True)):
        assert_array_equal(FrontEnd(options, PipelineOptions()).raw(audio, warp), feats)
    assert len(list(tmp_path.rglob("*.npy"))) == 3


def test_rewriting_leaves_nothing_of_the_old_front_end(tmp_path):
    FrontEnd(PlpOptions(), PipelineOptions(left_context=3), MATRIX).write(tmp_path)
    FrontEnd(MfccOptions(), PipelineOptions(), None).write(tmp_path)
    assert FrontEnd.read(tmp_path).transform is None
    assert not {"final.mat", "plp.conf"} & {path.name for path in tmp_path.iterdir()}
    assert "lpc-order" not in (tmp_path / "mfcc.conf").read_text()


def test_a_version_1_file_opens_and_a_newer_one_is_refused(tmp_path):
    text = "version: 1\nfeatures: {type: fbank}\npipeline: {delta-order: 1}\ntransform: false\n"
    (tmp_path / "frontend.yaml").write_text(text)
    assert FrontEnd.read(tmp_path).dim == 46
    (tmp_path / "frontend.yaml").write_text(text.replace("version: 1", "version: 99"))
    with pytest.raises(IvadaptError, match=r"version 99.*upgrade"):
        FrontEnd.read(tmp_path)


@pytest.mark.parametrize("transform", [None, MATRIX])
def test_empty_audio_passes_through_every_step(transform):
    front_end = FrontEnd(MfccOptions(), PipelineOptions(norm_vars=True, left_context=3), transform)
    for raw in (front_end.raw(Audio(np.zeros(0, np.float32), 16000, ())), np.zeros((0, 0))):
        assert front_end.project(front_end.normalize(raw)).shape == (0, front_end.dim)


def test_resampling_can_be_forbidden():
    features = MfccOptions(sample_frequency=16000, allow_upsample=False)
    front_end, second = FrontEnd(features, PipelineOptions()), np.zeros(48000, np.float32)
    assert len(front_end.raw(Audio(second, 48000, ()))) == 98
    with pytest.raises(UtteranceError, match="allow-upsample"):
        front_end.raw(Audio(second, 8000, ()))

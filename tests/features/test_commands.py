import kaldiio
import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

from ivadapt.features.front_end import FrontEnd
from ivadapt.features.options import (
    FbankOptions,
    MfccOptions,
    PipelineOptions,
)
from ivadapt.features.registry import build_extractor
from ivadapt.parallel.threads import one_blas_thread

NOISE = np.random.default_rng(0).integers(-3000, 3000, (48000, 2), dtype=np.int16)


def mfcc(samples, warp=1.0):
    with one_blas_thread():  # as in a command, since threads change the rounding
        return build_extractor(MfccOptions(), 16000).compute(samples.astype(np.float32), warp)


@pytest.fixture
def run(cli, tmp_path, monkeypatch):
    """Run a command in `tmp_path`, adding an output archive; give the result and the archive."""
    monkeypatch.chdir(tmp_path)

    def run(*args):
        result = cli(*args, "ark:out.ark")
        return result, dict(kaldiio.load_ark("out.ark")) if result.exit_code == 0 else None

    return run


@pytest.fixture
def corpus(tmp_path):
    def write(**recordings):
        for key, (samples, rate) in recordings.items():
            soundfile.write(tmp_path / f"{key}.wav", samples, rate)
        (tmp_path / "wav.scp").write_text("".join(f"{key} {key}.wav\n" for key in recordings))
        return "scp:wav.scp"

    return write


@pytest.fixture
def table(tmp_path):
    """Two speakers' features, one utterance of which is not finite."""
    generator = np.random.default_rng(0)
    keys = ["a1", "b1", "a2", "a3"]
    feats = {key: generator.normal(i, 1, (9 + i, 13)).astype("f4") for i, key in enumerate(keys)}
    feats["a3"][4, 4] = np.nan
    kaldiio.save_ark(str(tmp_path / "in.ark"), feats)
    (tmp_path / "utt2spk").write_text("a1 a\na2 a\na3 a\nb1 b\n")
    (tmp_path / "spk2utt").write_text("a a1 a2 a3\nb b1\n")
    return feats


def test_a_kaldi_conf_gives_kaldis_features(run, tmp_path, recordings, kaldi):
    (tmp_path / "wav.scp").write_text("".join(f"{k} {path}\n" for k, path in recordings.items()))
    (tmp_path / "c.conf").write_text(
        "--frame-length=20\n--window-type=hamming\n--use-energy=false\n"
    )
    _, feats = run("compute-feats", "--config", "c.conf", "--dither=0", "scp:wav.scp")
    for key, expected in kaldi("features/mfcc_20ms_hamming_c0.ark").items():
        assert_allclose(feats[key], expected, atol=2e-3)


def test_a_file_gives_the_same_features_alone_and_in_parallel(run, corpus):
    pieces = {f"u{i:02d}": NOISE[100 * i :][:1000, 0] for i in range(40)}
    _, feats = run("compute-feats", "--nj", 2, corpus(**{k: (v, 16000) for k, v in pieces.items()}))
    assert list(feats) == list(pieces)
    for key, samples in pieces.items():
        assert_array_equal(feats[key], mfcc(samples))


def test_a_mixed_corpus_is_brought_to_one_rate_which_is_recorded(run, corpus, tmp_path):
    wavs = corpus(high=(NOISE[:, 0], 48000), low=(NOISE[:8000, 0], 8000))
    result, feats = run("compute-feats", "--front-end", "front", wavs)
    assert "resampled to 8000 Hz" in result.stderr
    assert len(feats["high"]) == len(feats["low"]) == 98
    assert FrontEnd.read(tmp_path / "front").features.sample_frequency == 8000


def test_one_stray_recording_does_not_lower_the_rate(run, corpus):
    wavs = corpus(
        stray=(NOISE[:800, 0], 8000), **{f"u{i}": (NOISE[:800, 0], 16000) for i in range(12)}
    )
    assert "resampled to 16000 Hz" in run("compute-feats", wavs)[0].stderr


def test_channels_and_segments(run, corpus, tmp_path):
    (tmp_path / "segments").write_text("u1 call 0.5 1.0\nu2 call 2 -1 0\nu3 call 0 0.1\n")
    options = ["--segments", "segments", "--channel", 1, "--min-duration", 0.2]
    result, feats = run("compute-feats", *options, corpus(call=(NOISE, 16000)))
    assert_array_equal(feats["u1"], mfcc(NOISE[8000:16000, 1]))
    assert_array_equal(feats["u2"], mfcc(NOISE[32000:, 0]))
    assert "u3: skipped" in result.stderr


def test_warps_by_speaker(run, corpus, tmp_path):
    wavs = corpus(**dict.fromkeys(("a1", "a2", "b1"), (NOISE[:2000, 0], 16000)))
    (tmp_path / "utt2spk").write_text("a1 a\na2 a\nb1 b\n")
    (tmp_path / "warps").write_text("a 0.9\n")
    result, feats = run("compute-feats", "--vtln-map", "ark:warps", "--utt2spk", "utt2spk", wavs)
    assert_array_equal(feats["a2"], mfcc(NOISE[:2000, 0], 0.9))
    assert "b1: skipped" in result.stderr
    assert_array_equal(run("compute-feats", "--vtln-warp", 0.9, wavs)[1]["b1"], feats["a2"])
    (tmp_path / "warps").write_text("a1 0,9\n")
    assert "a1: '0,9' is not a warp" in run("compute-feats", "--vtln-map", "warps", wavs)[0].stderr


def test_bad_audio_is_named_and_tiny_audio_keeps_its_key(run, corpus, tmp_path):
    wavs = corpus(ok=(NOISE[:800, 0], 16000), tiny=(NOISE[:0, 0], 16000), bad=(NOISE, 16000))
    (tmp_path / "bad.wav").write_text("not audio")
    result, feats = run("compute-feats", wavs)
    assert "bad: skipped" in result.stderr
    assert "tiny: shorter than a frame" in result.stderr
    assert {key: len(matrix) for key, matrix in feats.items()} == {"ok": 3, "tiny": 0}
    (tmp_path / "out.ark").rename(tmp_path / "in.ark")
    _, feats = run("transform-feats", "--cmvn", "utterance", "--delta-order", 2, "ark:in.ark")
    assert (feats["ok"].shape, feats["tiny"].size) == ((3, 39), 0)


def test_a_failed_run_leaves_the_old_output(run, tmp_path):
    (tmp_path / "wav.scp").write_text("u1 absent.wav\n")
    (tmp_path / "out.ark").write_text("old")
    assert run("compute-feats", "scp:wav.scp")[0].exit_code == 1
    assert (tmp_path / "out.ark").read_text() == "old"


def test_statistics_are_kaldis(run, reference, kaldi):
    _, stats = run("compute-cmvn-stats", f"ark:{reference}/features/mfcc.ark")
    for key, expected in kaldi("features/cmvn.ark").items():
        assert stats[key].dtype == np.float64
        assert_allclose(stats[key], expected, rtol=1e-6)


def test_a_speakers_statistics_leave_out_what_is_not_finite(run, table):
    result, stats = run("compute-cmvn-stats", "--spk2utt", "spk2utt", "ark:in.ark")
    assert "a3: skipped" in result.stderr
    assert_allclose(stats["a"][0], [*np.vstack([table["a1"], table["a2"]]).sum(0), 20], atol=1e-4)


def test_nothing_is_applied_unless_asked(run, table):
    _, feats = run("transform-feats", "ark:in.ark")
    assert list(feats) == ["a1", "b1", "a2"]
    assert_array_equal(feats["b1"], table["b1"])


def test_splicing_and_kaldis_matrix_give_kaldis_features(run, reference, kaldi):
    an4 = reference / "an4"
    options = ["--left-context=4", "--right-context=4", "--transform", an4 / "tri2/final.mat"]
    _, feats = run("transform-feats", *options, f"ark:{an4}/test/mfcc_cmn.ark")
    assert len(feats) == 2
    for key, matrix in feats.items():
        assert_allclose(matrix, kaldi("an4/test/feats.ark")[key], atol=1e-4)


def test_normalisation_by_speaker(run, table):
    _, feats = run(
        "transform-feats", "--cmvn=speaker", "--norm-vars", "--utt2spk=utt2spk", "ark:in.ark"
    )
    pooled = np.vstack([table["a1"], table["a2"]])
    assert_allclose(feats["a2"], (table["a2"] - pooled.mean(0)) / pooled.std(0), atol=1e-5)


@pytest.mark.parametrize(
    ("unit", "options", "pooled"),
    [
        ("speaker", ["--utt2spk=utt2spk"], ["a1", "a2"]),
        ("speaker", [], ["a1"]),
        ("utterance", ["--utt2spk=utt2spk"], ["a1"]),
    ],
)
def test_a_front_end_pools_only_if_it_says_so(run, table, tmp_path, unit, options, pooled):
    FrontEnd(MfccOptions(), PipelineOptions(unit)).write(tmp_path / "front")
    _, feats = run("transform-feats", "--front-end=front", *options, "ark:in.ark")
    mean = np.vstack([table[key] for key in pooled]).mean(0)
    assert feats["a1"].shape == (9, 39)
    assert_allclose(feats["a1"][:, :13], table["a1"] - mean, atol=1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--cmvn=speaker"], "needs --utt2spk"),
        (["--norm-vars"], "needs a unit"),
        (["--delta-order=2", "--left-context=1"], "exclude each other"),
        (["--front-end=front", "--cmvn=utterance"], "sets every step"),
        (["--front-end=front"], "a1: has dimension 13, but the front end takes 23"),
        (["--front-end=."], "frontend.yaml: no such file"),
        (["--transform=wide.mat"], "a1: a transform of 20 columns"),
    ],
)
def test_steps_that_do_not_fit_are_refused(run, table, tmp_path, options, message):
    FrontEnd(FbankOptions(), PipelineOptions()).write(tmp_path / "front")
    kaldiio.save_mat(str(tmp_path / "wide.mat"), np.ones((2, 20), "f4"))
    result, _ = run("transform-feats", *options, "ark:in.ark")
    assert result.exit_code != 0
    assert message in result.stderr
    assert not (tmp_path / "out.ark").exists()


@pytest.mark.parametrize("flags", ["--type=fbank --num-ceps=9", "--encoder=a/b --frame-shift=5"])
def test_a_typed_option_that_would_be_ignored_is_refused(cli, flags):
    result = cli("compute-feats", *flags.split(), "scp:wav.scp", "ark:out")
    assert result.exit_code and flags.split()[1].partition("=")[0] in result.stderr

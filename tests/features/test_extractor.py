import tracemalloc

import kaldi_native_fbank as knf
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import solve_toeplitz

from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.features.framing import mel_banks
from ivadapt.features.mel import levinson_durbin
from ivadapt.features.options import WINDOWS, FbankOptions, MfccOptions
from ivadapt.features.registry import build_extractor, feature_options

TYPES = ["mfcc", "plp", "fbank"]
NOISE = 1000 * np.random.default_rng(0).standard_normal(50_000).astype(np.float32) + 300


def of_type(**options):
    return feature_options(options, "the test")


def extractor(rate=16000, **options):
    return build_extractor(of_type(**options), rate)


def native_features(options, rate, samples):
    """The same features from kaldi-native-fbank, a frame at a time."""
    native = knf.MfccOptions() if options.type == "mfcc" else knf.FbankOptions()
    frame, mel = native.frame_opts, native.mel_opts
    frame.samp_freq, frame.preemph_coeff = rate, options.preemphasis_coefficient
    frame.frame_length_ms, frame.frame_shift_ms = options.frame_length, options.frame_shift
    mel.num_bins = options.num_mel_bins
    for part in (native, frame, mel):
        for name, value in vars(options).items():
            if hasattr(part, name):
                setattr(part, name, value)
    online = (knf.OnlineMfcc if options.type == "mfcc" else knf.OnlineFbank)(native)
    online.accept_waveform(rate, samples.tolist())
    online.input_finished()
    frames = [online.get_frame(i) for i in range(online.num_frames_ready)]
    return np.array(frames).reshape(-1, options.dim)


@pytest.mark.parametrize(
    ("archive", "options"),
    [
        *[(kind, {"type": kind}) for kind in TYPES],
        (
            "mfcc_20ms_hamming_c0",
            {"frame_length": 20, "window_type": "hamming", "use_energy": False},
        ),
    ],
)
def test_features_are_kaldis(speech, kaldi, archive, options):
    for key, expected in kaldi(f"features/{archive}.ark").items():
        feats = extractor(dither=0, **options).compute(speech[key])
        assert feats.dtype == np.float32
        assert_allclose(feats, expected, atol=2e-3)


switches = ["snip_edges", "remove_dc_offset", "use_energy", "raw_energy", "htk_compat", "use_power"]
any_options = st.builds(
    of_type,
    type=st.sampled_from(["mfcc", "fbank"]),
    dither=st.just(0.0),
    frame_length=st.sampled_from([20.0, 25.0, 32.0]),
    frame_shift=st.sampled_from([5.0, 10.0, 12.5]),
    preemphasis_coefficient=st.sampled_from([0.0, 0.97]),
    window_type=st.sampled_from(WINDOWS),
    blackman_coeff=st.sampled_from([0.42, 0.4]),
    num_mel_bins=st.integers(13, 30),
    num_ceps=st.integers(1, 13),
    low_freq=st.sampled_from([20.0, 125.0]),
    high_freq=st.sampled_from([0.0, -200.0, 3400.0]),
    energy_floor=st.sampled_from([0.0, 3e8]),
    cepstral_lifter=st.sampled_from([0.0, 22.0]),
    **{name: st.booleans() for name in switches},
)


@settings(derandomize=True, deadline=None, max_examples=120)
@given(
    any_options, st.sampled_from([8000, 16000, 22050]), st.sampled_from([150, 401, 3000, 50_000])
)
def test_every_option_agrees_with_kaldi_native_fbank(options, rate, length):
    expected = native_features(options, rate, NOISE[:length])
    assert_allclose(build_extractor(options, rate).compute(NOISE[:length]), expected, atol=5e-3)


def test_unpadded_linear_filter_banks_agree_with_kaldi_native_fbank():
    options = FbankOptions(
        dither=0, round_to_power_of_two=False, use_log_fbank=False, use_energy=False
    )
    expected = native_features(options, 16000, NOISE)
    assert_allclose(build_extractor(options, 16000).compute(NOISE), expected, rtol=1e-3)


@pytest.mark.parametrize("warp", [0.8, 1.0, 1.2])
def test_a_warp_moves_the_filters_to_the_centers_that_plp_weighs(warp):
    options = MfccOptions(frame_length=500)  # fine FFT bins, 1.95 Hz apart
    banks, plain = mel_banks(options, 16000, warp), mel_banks(options, 16000, 1.0)
    assert_allclose(banks.weights.argmax(axis=0) * 16000 / 8192, banks.centers, atol=2)
    assert_allclose(banks.centers[2:-2], plain.centers[2:-2] / warp)


@pytest.mark.parametrize("kind", TYPES)
def test_a_spectrum_serves_every_warp(kind):
    front = extractor(type=kind, subtract_mean=True)
    warped = front.from_spectrum(front.spectrum(NOISE), 0.9)
    assert_allclose(warped, front.compute(NOISE, 0.9), atol=1e-4)
    assert_allclose(warped.mean(axis=0), 0, atol=1e-4)
    assert not np.allclose(warped, front.compute(NOISE), atol=1e-2)


def test_plp_scale_and_order_of_columns():
    plain = extractor(type="plp", use_energy=False).compute(NOISE)
    htk = extractor(type="plp", use_energy=False, cepstral_scale=10, htk_compat=True).compute(NOISE)
    assert_allclose(htk, 10 * np.roll(plain, -1, axis=1), rtol=1e-5)


def test_linear_prediction_solves_the_normal_equations():
    signal = NOISE[:400].astype(np.float64)
    lags = np.correlate(signal, signal, "full")[399:412]
    predictor, error = levinson_durbin(lags[:, None])
    expected = -solve_toeplitz(lags[:-1], lags[1:])
    assert_allclose(predictor[:, 0], expected)
    assert_allclose(error, lags[0] + expected @ lags[1:])


def test_dither_has_its_deviation_and_ignores_what_came_before():
    front, silence = extractor(dither=3), np.zeros(16000, np.float32)
    first = front.compute(silence)
    front.compute(NOISE)
    assert_array_equal(front.compute(silence), first)
    assert_array_equal(extractor(dither=3).compute(silence), first)
    assert np.exp(first[:, 0]).mean() / 400 == pytest.approx(9, rel=0.05)


@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize("snip_edges", [True, False])
@pytest.mark.parametrize("length", [0, 1, 399, 400, 2000])
@pytest.mark.parametrize("level", [0, 32767])
def test_silent_and_tiny_audio_stays_finite(kind, snip_edges, length, level):
    front = extractor(type=kind, dither=0, snip_edges=snip_edges)
    samples = np.full(length, level, np.float32)
    for feats in (front.compute(samples), front.from_spectrum(front.spectrum(samples))):
        assert feats.shape[1] == front.options.dim
        assert np.isfinite(feats).all()


@pytest.mark.parametrize("kind", TYPES)
@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e30])
def test_non_finite_audio_is_one_utterances_fault(kind, bad):
    with pytest.raises(UtteranceError):
        extractor(type=kind).compute(np.r_[NOISE[:500], bad, NOISE[:500]])


def test_a_long_recording_needs_little_memory_beyond_its_features():
    front, samples = extractor(), np.tile(NOISE, 100)
    tracemalloc.start()
    feats = front.compute(samples)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < feats.nbytes + 5e6 < samples.nbytes / 2


@pytest.mark.parametrize(
    ("options", "warp", "message"),
    [
        ({"high_freq": 9000}, 1, "no band"),
        ({"low_freq": 8000}, 1, "no band"),
        ({"num_mel_bins": 200}, 1, "between two FFT bins"),
        ({"num_ceps": 30}, 1, "exceeds num-mel-bins"),
        ({"type": "plp", "num_ceps": 20}, 1, "needs lpc-order=19"),
        ({"frame_length": 0.025}, 1, "milliseconds"),
        ({"frame_length": 25.07, "round_to_power_of_two": False}, 1, "odd number"),
        ({"low_freq": 125}, 0.9, "move the two knees"),
        ({}, 5, "not within"),
    ],
)
def test_impossible_settings_are_explained(options, warp, message):
    with pytest.raises(IvadaptError, match=message):
        extractor(**options).compute(NOISE, warp)

"""Normalisation over speech: what must not move it."""

import numpy as np
import pytest
from scipy import signal

from ivadapt.features.front_end import FrontEnd
from ivadapt.features.options import MfccOptions, PipelineOptions
from ivadapt.features.speech_norm import _echoes
from ivadapt.io.audio.sources import Audio
from support.tiny_system import QUERY

RATE, SECOND = 16000, 100
SPEECH = 32768 * QUERY.samples
FORMS = [
    {},
    {"norm_vars": True},
    {"colour_share": 0.3, "noise_reduction": 15, "power_law": 0.1},
    {"noise_reduction": 15, "noise_smoothing": 7, "reverb_reduction": 0.3, "power_law": 0.1},
]


def frames(samples, cmvn="speech", **settings):
    front_end = FrontEnd(MfccOptions(use_energy=False), PipelineOptions(cmvn, **settings))
    return front_end.normalize(front_end.raw(Audio(samples.astype(np.float32), RATE)))


def hiss(seconds, level=0.004):
    return 32768 * np.random.default_rng(0).normal(0, level, round(seconds * RATE))


def distance(feats, others):
    return np.sqrt(np.mean((feats - others) ** 2)) / others.std()


@pytest.mark.parametrize("settings", FORMS)
def test_pauses_move_it_far_less_than_they_move_the_utterances_mean(settings):
    def moved(*cmvn, **settings):
        plain = frames(SPEECH, *cmvn, **settings)
        padded = frames(np.concatenate([hiss(2), SPEECH, hiss(3)]), *cmvn, **settings)
        return distance(padded[2 * SECOND :][: len(plain)], plain)

    assert moved(**settings) < moved("utterance") / 5


@pytest.mark.parametrize("settings", FORMS)
def test_the_level_does_not_matter(settings):
    assert distance(frames(SPEECH / 8, **settings), frames(SPEECH, **settings)) < 0.05


def test_the_power_law_brings_noisy_frames_nearer_to_clean_ones():
    def moved(**settings):
        noisy = SPEECH + hiss(len(SPEECH) / RATE, 0.015)
        return distance(frames(noisy, **settings), frames(SPEECH, **settings))

    assert moved(power_law=0.1) < 0.9 * moved()


def test_noise_reduction_deepens_the_pauses_within_its_limit():
    def contrast(**settings):
        """Decibels between the first pause and the loudest frame."""
        levels = frames(SPEECH, **settings)[:, 0] / np.sqrt(23) * 10 / np.log(10)
        return levels.max() - levels[:15].mean()

    assert 5 < contrast(noise_reduction=15) - contrast() < 15


@pytest.mark.parametrize("settings", FORMS)
@pytest.mark.parametrize("seconds", [0, 0.03, 0.1, 1])
def test_a_stream_that_has_only_just_begun_stays_below_speech(settings, seconds):
    begun = frames(hiss(seconds), **settings)
    assert np.isfinite(begun).all() and (begun[:, 0] < 0).all()


def test_reverb_reduction_lowers_the_tail_that_a_room_adds():
    tail = np.random.default_rng(0).normal(0, 0.04, 8000) * 10 ** (-3 * np.arange(8000) / 8000)
    burst = np.concatenate([np.zeros(RATE // 2), hiss(0.3, 0.1), np.zeros(RATE)])
    wet = signal.fftconvolve(burst, np.append(1, tail))[: len(burst)] + hiss(1.8, 1e-4)

    def decay(**settings):
        """Decibels from the burst down to the tenth of a second after it."""
        levels = frames(wet, noise_reduction=15, **settings)[:, 0] / np.sqrt(23) * 10 / np.log(10)
        return levels[55:75].mean() - levels[85:95].mean()

    assert decay(reverb_reduction=0.3) > decay() + 3


def test_the_echoes_are_a_delayed_first_order_filter():
    spectra = np.random.default_rng(0).random((90, 3))
    expected = signal.lfilter([0] * 5 + [0.2], [1, -0.8], spectra, axis=0)
    np.testing.assert_allclose(_echoes(spectra), expected, atol=1e-3)


def test_smoothing_steadies_the_noise_that_is_left():
    def wobble(**settings):
        return np.diff(frames(hiss(2), noise_reduction=15, **settings), axis=0).std()

    assert wobble(noise_smoothing=7) < 0.9 * wobble()

"""The speech detector, on made-up syllables and the noises of a line."""

import numpy as np
import pytest
import soundfile
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from ivadapt.features import activity
from ivadapt.features.activity import SpeechDetector, holds_speech, is_tone

RATE = 8000


def syllable(seconds=0.3, level=3000, rate=RATE):
    times = np.arange(round(seconds * rate)) / rate
    buzz = sum(np.sin(2 * np.pi * 130 * n * times) / np.sqrt(n) for n in range(2, 25))
    return level * buzz * np.sqrt(np.sin(np.pi * times / seconds).clip(min=0))


def hiss(seconds, level=100, rate=RATE):
    return level * np.random.default_rng(0).standard_normal(round(seconds * rate))


def over(background, sound, at, rate=RATE):
    background[round(at * rate) :][: len(sound)] += sound
    return background


def found(samples, certain=True, rate=RATE):
    detector = SpeechDetector(rate, 6.0)
    detector.accept(samples.astype(np.float32))
    speech = detector.speech(certain)
    return speech and (speech.start / rate, speech.end / rate)


@pytest.mark.parametrize("rate", [8000, 11025, 48000])
@pytest.mark.parametrize("noise", [0, 30, 600])
def test_a_syllable_is_found_at_its_time(rate, noise):
    samples = over(hiss(3, noise, rate), syllable(rate=rate), 1.2, rate)
    assert found(samples, rate=rate) == pytest.approx((1.2, 1.5), abs=0.06)


def test_speech_at_the_very_start_is_found():
    assert found(over(hiss(1), syllable()[800:], 0)) == pytest.approx((0, 0.2), abs=0.05)


LINES = {
    "digital silence": np.zeros(3 * RATE),
    "an offset": np.full(3 * RATE, 5000.0),
    "loud hiss": hiss(30, 5000),
    "hum": 4000 * np.sign(np.sin(2 * np.pi * 50 * np.arange(3 * RATE) / RATE)),
    "noise that starts": np.concatenate([np.zeros(RATE), hiss(2)]),
    "noise that stops": np.concatenate([hiss(1, 3000), hiss(1, 10)]),
    "noise that swells": hiss(6) * np.geomspace(1, 30, 6 * RATE),
    "clicks": over(over(hiss(3), [30000, -30000] * 8, 1), [30000], 1.3),
    "a far voice": over(np.zeros(3 * RATE), syllable(level=2), 1),
}


@pytest.mark.parametrize("line", LINES)
def test_a_line_is_not_speech(line):
    assert found(LINES[line]) is None
    assert found(LINES[line], certain=False) is None
    assert not holds_speech(LINES[line].astype(np.float32), RATE)


def test_a_closely_trimmed_word_holds_speech(corpora):
    for path in sorted(corpora.glob("digits/*/*_00.flac")):
        samples, rate = soundfile.read(path, dtype="int16")
        assert holds_speech(samples.astype(np.float32), rate), path


def test_a_rise_is_certain_only_once_it_has_fallen():
    rising = np.concatenate([hiss(1), hiss(0.3, 3000)])
    assert found(rising) is None
    assert found(rising, certain=False) == pytest.approx((1, 1.3), abs=0.05)


def test_an_echo_far_under_the_voice_is_left_out():
    echo = over(hiss(3, 1), syllable(level=40), 2)
    assert found(echo.copy()) is not None
    assert found(over(echo, syllable(level=4000), 1)) == pytest.approx((1, 1.3), abs=0.06)


def test_a_quieter_voice_counts_as_speech_but_not_as_loud():
    detector = SpeechDetector(RATE, 6.0)
    samples = over(over(hiss(3, 10), syllable(), 1), syllable(level=500), 2)
    detector.accept(samples.astype(np.float32))
    assert np.divide(detector.speech(True)[:3], RATE) == pytest.approx([1, 2.3, 1.3], abs=0.06)


def test_digital_silence_is_trimmed_and_faint_noise_is_not():
    detector = SpeechDetector(RATE, 6.0)
    detector.accept(np.pad(hiss(1, 3), RATE).astype(np.float32))
    assert detector.audible(4000, 20_000) == pytest.approx((RATE, 2 * RATE), abs=80)
    assert detector.audible(9001, 15_001) == (9001, 15_001)
    assert detector.audible(0, 4000) == (0, 4000)


@pytest.mark.parametrize("rate", [4000, 8000, 44100])
def test_tones_are_told_from_syllables(rate):
    times = np.arange(rate // 5) / rate
    for pitches in ([697, 1209], [941, 1477], [425], [480, 620]):
        tone = 3000 * np.sin(2 * np.pi * np.outer(times, pitches)).sum(axis=1)
        assert is_tone(over(hiss(1, 10, rate), tone, 0.4, rate), rate)
    for other in (syllable(rate=rate), hiss(1, rate=rate), np.zeros(rate), np.ones(3), np.ones(0)):
        assert not is_tone(other, rate)


def test_forgetting_keeps_the_clock_and_bounds_the_memory():
    detector = SpeechDetector(RATE, 6.0)
    detector.accept(over(over(hiss(60), syllable(), 5), syllable(), 59).astype(np.float32))
    detector.forget(58 * RATE)
    assert detector.speech(True)[:2] == pytest.approx((59 * RATE, 59.3 * RATE), abs=0.06 * RATE)
    assert len(detector._powers) < 300


def test_the_floor_is_scipys_opening():
    powers = np.random.default_rng(0).uniform(1, 9, (200, 8)).astype(np.float32)
    width = activity._STEADY_FRAMES
    lowest = minimum_filter1d(powers, width, axis=0, mode="constant")
    expected = maximum_filter1d(lowest, width, axis=0, mode="constant", origin=-1)
    assert np.array_equal(activity._opening(powers, False).reshape(-1, 8), expected)

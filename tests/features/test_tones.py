"""Keys and signals, against the limits of ITU-T Q.24 and against real voices."""

import numpy as np
import pytest
import soundfile
import soxr
from scipy.signal import butter, sosfilt

from ivadapt.features.activity import holds_speech
from ivadapt.features.tones import KEYS, tones_in
from support.calls import RATE, dialled, sentence, tone


def on_a_line(samples, noise=0.001):
    hiss = noise * np.random.default_rng(0).standard_normal(len(samples))
    return (32768 * (samples + hiss)).astype(np.float32)


def keys_in(samples, rate=RATE):
    return "".join(found.key or "" for found in tones_in(samples, rate))


@pytest.mark.parametrize("rate", [8000, 11025, 48000])
@pytest.mark.parametrize("detuning", [0.985, 1, 1.015])
@pytest.mark.parametrize("seconds", [0.04, 0.3])
def test_every_key_is_named_once(rate, detuning, seconds):
    keys = KEYS + "11"
    samples = on_a_line(dialled(keys, seconds, 0.0413, rate, detuning), noise=0.018)  # 15 dB
    assert keys_in(samples, rate) == keys


def test_what_is_too_short_or_off_pitch_is_no_key():
    assert keys_in(on_a_line(dialled(KEYS, 0.02))) == ""
    assert keys_in(on_a_line(dialled(KEYS, detuning=1.04))) == ""
    assert keys_in(on_a_line(tone([697], 1))) == ""


def test_a_key_that_drops_out_was_pressed_once():
    samples = dialled("7", 0.3)
    samples[1000:1080] = 0
    assert keys_in(on_a_line(samples)) == "7"


def test_childrens_voices_on_a_telephone_hold_no_tone(corpora):
    line = butter(4, [300, 3400], "band", fs=RATE, output="sos")
    for path in sorted(corpora.glob("speechocean762/WAVE/SPEAKER0*5[36]/*.opus")):
        samples, rate = soundfile.read(path)
        samples = sosfilt(line, soxr.resample(samples, rate, RATE))
        assert tones_in(on_a_line(samples, 0), RATE) == [], path


@pytest.mark.parametrize(
    "tones",
    [dialled("0042", 0.05), dialled("1", 0.4), np.tile(np.pad(tone([480, 620], 0.5), 2000), 3)],
    ids=["short keys", "a long key", "busy"],
)
def test_a_file_of_tones_holds_speech_only_if_someone_speaks(tones):
    assert not holds_speech(on_a_line(np.pad(tones, 3000)), RATE)
    for parts in ((tones, sentence() / 3), (sentence() / 3, tones)):
        assert holds_speech(on_a_line(np.concatenate(parts)), RATE)


@pytest.mark.parametrize("start", [2, 2.03, 2.09])
def test_a_signal_is_found_after_a_line_has_long_been_noisy(start):
    samples = np.pad(tone([480, 620], 0.5), (round(start * RATE), RATE))
    found = tones_in(on_a_line(samples, noise=0.005), RATE)
    assert found[0].start <= start * RATE and (start + 0.5) * RATE <= found[-1].end < 3 * RATE

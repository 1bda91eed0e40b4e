"""The fixed conditions and the random family, measured with scipy."""

from dataclasses import replace

import numpy as np
import pytest
import soundfile
from scipy import signal

from ivadapt.features.distortion import signals
from ivadapt.features.distortion.conditions import under_condition
from ivadapt.features.distortion.environment import Environment
from ivadapt.features.distortion.options import DistortionOptions
from ivadapt.features.distortion.sounds import Sounds
from ivadapt.io.audio.sources import Audio, load_audio
from ivadapt.io.data.directory import DataDir
from support.commands import contents, refused, succeed
from support.tiny_system import QUERY

RATE = 16000
SPEECH = Audio((32768 * QUERY.samples).astype(np.float32), RATE)
SHARES = ("noise", "room", "filter", "codec", "overload", "loss")
NOTHING = DistortionOptions(max_speed=0, pause=0, **{f"{name}_share": 0 for name in SHARES})


def decibels(samples, reference):
    return 10 * np.log10(np.mean(samples**2.0) / np.mean(reference**2.0))


def distorted(options, seed, samples=SPEECH.samples):
    """The copy without its random gain."""
    rng = np.random.default_rng(seed)
    environment = Environment.draw(Sounds.gather([SPEECH], RATE, options), options, rng)
    return replace(environment, gain=0).apply(samples, rng)


def test_noise_is_pink_and_ten_decibels_down():
    added = under_condition(SPEECH, "noise", "key").samples - SPEECH.samples
    assert decibels(added, SPEECH.samples) == pytest.approx(-10, abs=0.1)
    hertz, power = signal.welch(added, RATE, nperseg=512)
    slope = np.polyfit(np.log2(hertz[8:-1]), 10 * np.log10(power[8:-1]), 1)[0]
    assert slope == pytest.approx(-3, abs=0.3)


def test_the_line_is_a_band_pass_with_noise_twenty_decibels_down():
    filtered = signal.lfilter(*signal.butter(4, (350, 3200), "bandpass", fs=RATE), SPEECH.samples)
    added = under_condition(SPEECH, "line", "key").samples - filtered
    assert decibels(added, filtered) == pytest.approx(-20, abs=0.1)


def test_the_room_dies_away_in_half_a_second():
    impulse = Audio(np.eye(1, RATE, dtype=np.float32)[0], RATE)
    response = under_condition(impulse, "room", "key").samples
    assert len(response) == RATE + 2000 and response[0] == pytest.approx(1)
    assert response[1:200].std() == pytest.approx(0.04, rel=0.2)
    assert decibels(response[4001:5001], response[1:1001]) == pytest.approx(-30, abs=1)


def test_pauses_are_as_quiet_as_the_recording():
    heard = under_condition(SPEECH, "pauses", "key").samples
    assert len(heard) == len(SPEECH.samples) + 3 * RATE
    assert decibels(heard[:RATE], SPEECH.samples[:3000]) == pytest.approx(0, abs=1.5)


@pytest.mark.parametrize("seed", range(12))
def test_every_kind_of_noise_comes_at_the_ratio_asked_for(seed):
    heard, _ = distorted(replace(NOTHING, noise_share=1, min_snr=7, max_snr=7), seed)
    assert decibels(heard - SPEECH.samples, SPEECH.samples) == pytest.approx(-7, abs=0.2)


@pytest.mark.parametrize("name", SHARES)
def test_each_part_changes_the_speech_unless_the_call_is_clean(name):
    options = replace(NOTHING, **{f"{name}_share": 1})
    assert not np.allclose(distorted(options, 1)[0], SPEECH.samples, atol=100)
    assert np.allclose(distorted(replace(options, clean_share=1), 1)[0], SPEECH.samples, atol=1)


@pytest.mark.parametrize("seed", range(8))
def test_the_timing_says_where_a_click_went(seed):
    click = np.zeros(RATE, np.float32)
    click[RATE // 4] = 1000
    heard, (start, end) = distorted(replace(NOTHING, max_speed=0.2, pause=0.5), seed, click)
    assert np.abs(heard).argmax() / RATE == pytest.approx(start + (end - start) / 4, abs=1e-3)


@pytest.mark.parametrize("length", [1, 100, 4000])
@pytest.mark.parametrize("level", [0, 1, 3e4])
def test_any_recording_gives_a_copy_that_fits_sixteen_bits(length, level):
    options = DistortionOptions(**{f"{name}_share": 0.7 for name in SHARES})
    for seed in range(12):
        heard, _ = distorted(options, seed, np.full(length, level, np.float32))
        assert len(heard) and np.abs(heard).max() <= 32768 * 1.5


def test_a_users_noise_and_room_are_heard(tmp_path):
    for name, samples in (
        ("noises", np.sin(2 * np.pi * 6100 * np.arange(RATE) / RATE)),
        ("rooms", np.eye(1, 4000, 500)[0] + np.eye(1, 4000, 3500)[0] / 2),
    ):
        (tmp_path / name).mkdir()
        soundfile.write(tmp_path / name / "one.wav", samples / 2, RATE)
    noisy = replace(NOTHING, noise_share=1, noises=str(tmp_path / "noises"))
    added = [distorted(noisy, seed)[0] - SPEECH.samples for seed in range(8)]
    peaks = [signal.welch(noise, RATE, nperseg=160)[1].argmax() * 100 for noise in added]
    assert 0 < peaks.count(6100) < 8
    roomy = replace(NOTHING, room_share=1, impulse_responses=str(tmp_path / "rooms"))
    click = 1000 * np.eye(1, RATE, dtype=np.float32)[0]
    echoes = [np.flatnonzero(np.abs(distorted(roomy, seed, click)[0]) > 1) for seed in range(8)]
    assert [16, 3016] in [places.tolist() for places in echoes]


@pytest.mark.parametrize("codec", ["ULAW", "ALAW", "GSM610", "NMS_ADPCM_16"])
def test_a_codec_keeps_the_speech_in_its_place(codec):
    coded = signals.through_codec(SPEECH.samples, RATE, codec)
    assert signal.correlate(coded, SPEECH.samples).argmax() == pytest.approx(len(coded) - 1, abs=4)


def test_a_seed_decides_the_calls_whatever_the_processes(tiny, tmp_path):
    for name, flags in {"one": "--nj=1", "two": "--nj=2", "other": "--seed=5"}.items():
        succeed("distort-data", flags, "--max-minutes=0.3", tiny.test, tmp_path / name)
    one, two, other = (contents(tmp_path / name / "wav.ark") for name in ("one", "two", "other"))
    assert one == two != other
    seconds = sum(load_audio(s).seconds for s in DataDir.read(tmp_path / "one").sources().values())
    assert 14 < seconds < 30


def test_bad_noise_folders_are_named(cli, tiny, tmp_path):
    command = ["perturb-data", tiny.folder / "data", tiny.exp, tmp_path / "out"]
    refused(cli(*command, "--noises", tmp_path), "add --distort")
    refused(cli(*command, "--distort", "--noises", tmp_path), tmp_path, "holds no audio")
    (tmp_path / "broken.wav").write_text("no sound")
    refused(cli(*command, "--distort", "--noises", tmp_path), "broken.wav", "remove that file")
    assert not (tmp_path / "out").exists()

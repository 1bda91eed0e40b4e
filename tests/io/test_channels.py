"""Channels that carry the same speech are mixed, and others are kept apart."""

import numpy as np
import pytest
import soundfile
from scipy.signal import fftconvolve

from ivadapt.errors import UtteranceError
from ivadapt.io.audio.sources import AudioSource, load_audio, load_channels, split_channels
from support import speech
from support.commands import refused

RATE = 16000
AMY = speech.speak("RISE AIR SUE EURO", speech.Voice(0.9, 0, 190)).samples * 32768
BOB = speech.speak("SUE EURO AIR RISE AIR", speech.Voice(1.1, -1, 110)).samples * 32768
BOB = BOB[: len(AMY)]
HISS = np.random.default_rng(0).normal(0, AMY.std(), (2, len(AMY))).astype(np.float32)


def split(*channels):
    return split_channels(np.stack(channels, axis=1).astype(np.float32), RATE)


def later(samples, delay):
    return np.r_[np.zeros(delay), samples[:-delay]]


@pytest.mark.parametrize(
    "other",
    [AMY, -AMY, 0 * AMY, 0 * AMY + 300, HISS[0] / 30, HISS[0], later(AMY, 7), -later(AMY, 3000)],
    ids=["same", "inverted", "silent", "offset", "hiss", "loud hiss", "delayed", "echo"],
)
@pytest.mark.parametrize("order", [1, -1])
def test_one_voice_comes_out_whole(other, order):
    [audio] = split(*[AMY, other][::order])
    assert audio.channel is None and "mixed down" in audio.remarks[0]
    np.testing.assert_allclose(np.abs(audio.samples[:-3000]), np.abs(AMY[:-3000]), atol=0.01)


def test_two_microphones_in_a_noisy_room_are_mixed():
    tails = HISS[:, :6400] * np.geomspace(1, 1e-3, 6400)
    echoes = [fftconvolve(AMY, tail / np.linalg.norm(tail))[: len(AMY)] for tail in tails]
    assert len(split(*(AMY + 0.7 * np.array(echoes) + HISS / 5))) == 1


@pytest.mark.parametrize(
    ("left", "right"),
    [
        (AMY, BOB),
        (AMY, BOB / 30),
        (AMY + HISS[0] / 3, BOB + HISS[1] / 3),
        (np.r_[AMY, BOB / 5], np.r_[later(AMY, 2000) / 5, BOB]),
        (np.tile(AMY, 40), np.r_[np.zeros(39 * len(AMY)), BOB]),
    ],
    ids=["at once", "quiet", "noisy", "in turn with echo", "one word in a long call"],
)
def test_two_voices_are_kept_apart(left, right):
    found = split(left, right)
    assert [audio.channel for audio in found] == [0, 1]
    np.testing.assert_allclose([audio.samples for audio in found], [left, right], atol=0.01)


def test_many_channels_fall_into_groups():
    first, second = split(0 * AMY, AMY, BOB, -AMY)
    assert (first.channel, second.channel) == (1, 2)
    np.testing.assert_allclose(first.samples, AMY, atol=0.01)


@pytest.mark.parametrize("frames", [0, 1, 600, 1100, 5000])
def test_short_silent_and_steady_recordings_give_one_mix(frames):
    for channels in (HISS[:, :frames], 0 * HISS[:, :frames]):
        [audio] = split(*channels)
        assert len(audio.samples) == frames and np.isfinite(audio.samples).all()


def test_a_stage_over_tables_does_not_garble_a_call(cli, tmp_path):
    soundfile.write(tmp_path / "call.wav", np.stack([AMY, BOB], axis=1) / 32768, RATE)
    source = AudioSource(str(tmp_path / "call.wav"))
    assert len(load_channels(source)) == 2
    with pytest.raises(UtteranceError, match=r"call\.wav: .*different speech"):
        load_audio(source)
    (tmp_path / "wav.scp").write_text("call call.wav\n")
    tables = f"scp:{tmp_path}/wav.scp", f"ark:{tmp_path}/feats.ark"
    result = cli("compute-feats", *tables)
    refused(result, "1 of 1")
    assert "--channel" in result.stderr
    assert cli("compute-feats", "--channel=1", *tables).exit_code == 0

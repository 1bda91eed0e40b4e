"""Bytes from a pipe or a socket."""

import io
import struct

import numpy as np
import pytest
import soundfile

from ivadapt import IvadaptError
from ivadapt.live.input import PcmReader

SAMPLES = np.random.default_rng(0).uniform(-0.9, 0.9, (300, 2))


def encoded(samples, form="WAV", subtype="PCM_16"):
    soundfile.write(file := io.BytesIO(), samples, 11025, subtype, format=form)
    return file.getvalue()


def read_in_pieces(data, size):
    reader = PcmReader(8000)
    pieces = [reader.read(data[first : first + size]) for first in range(0, len(data), size)]
    samples = np.concatenate([piece for piece in pieces if len(piece)])
    return samples / 32768 if samples.dtype.kind == "i" else samples, reader.rate


@pytest.mark.parametrize("size", [1, 7, 10_000])
def test_an_odd_byte_waits_for_the_next(size):
    integers = np.arange(-900, 900, 7, dtype="<i2")
    samples, rate = read_in_pieces(integers.tobytes(), size)
    assert np.array_equal(samples * 32768, integers) and rate == 8000


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "FLOAT", "ULAW", "ALAW"])
@pytest.mark.parametrize("samples", [SAMPLES, SAMPLES[:, 0]], ids=["stereo", "mono"])
def test_a_wav_header_says_what_follows(subtype, samples):
    data = encoded(samples, subtype=subtype)
    found, rate = read_in_pieces(data, 37)
    assert rate == 11025
    assert found == pytest.approx(soundfile.read(io.BytesIO(data))[0], abs=1e-6)


@pytest.mark.parametrize("length", [0, 0x80000000, 0xFFFFFFFF])
def test_a_recorder_need_not_know_its_length(length):
    data, size = encoded(SAMPLES[:, 0]), struct.pack("<I", length)
    samples, rate = read_in_pieces(data[:4] + size + data[8:40] + size + data[44:], 100)
    assert (len(samples), rate) == (len(SAMPLES), 11025)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (encoded(SAMPLES, "FLAC"), "is FLAC"),
        (encoded(SAMPLES[:, 0], subtype="GSM610"), "uncompressed WAV"),
        (b"RIFF....WAVEjunk\xff\xff\xff\x7f", "damaged"),
        (b"RIFF....WAVEdata....", "damaged"),
    ],
    ids=["flac", "gsm", "endless", "no format"],
)
def test_other_audio_is_refused_and_not_heard_as_noise(data, message):
    with pytest.raises(IvadaptError, match=message):
        read_in_pieces(data, 100)

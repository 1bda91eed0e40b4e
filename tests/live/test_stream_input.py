"""Bytes from a pipe or a socket."""

import io
import struct

import av
import numpy as np
import pytest
import soundfile

from ivadapt import IvadaptError
from ivadapt.live.input import PcmReader, decode_channels
from support.calls import call, pieces

SAMPLES = np.random.default_rng(0).uniform(-0.9, 0.9, (300, 2))


def encoded(samples, form="WAV", subtype="PCM_16"):
    soundfile.write(file := io.BytesIO(), samples, 11025, subtype, format=form)
    return file.getvalue()


def read_in_pieces(data, size, encoding="s16le"):
    reader = PcmReader(8000, encoding)
    parts = [part for part in map(reader.read, pieces(data, size)) if len(part)]
    return np.concatenate([p / 32768 if p.dtype.kind == "i" else p for p in parts]), reader.rate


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


@pytest.mark.parametrize(
    ("encoding", "subtype"), [("mulaw", "ULAW"), ("alaw", "ALAW"), ("f32le", "FLOAT")]
)
def test_bare_samples_follow_the_encoding(encoding, subtype):
    quiet = np.concatenate([np.random.default_rng(0).normal(0, 1e-3, 9000), SAMPLES[:, 0]])
    samples, _ = read_in_pieces(encoded(quiet, "RAW", subtype), 37, encoding)
    assert samples == pytest.approx(quiet, abs=0.02)
    with pytest.raises(IvadaptError, match="s16le"):
        read_in_pieces(bytes(8), 8, "pcm")


@pytest.mark.parametrize("size", [1, 5, 143, 10_000])
@pytest.mark.parametrize("subtype", ["PCM_16", "FLOAT", "PCM_U8", "PCM_24"])
@pytest.mark.parametrize(
    "tags", [b"", b"LIST\x0e\0\0\0INFOISFT\x02\0\0\0a\0"], ids=["bare", "tags"]
)
def test_every_message_may_have_a_wav_header(subtype, size, tags):
    parts = [encoded(part, subtype=subtype) + tags for part in pieces(SAMPLES[:, 0], 99)]
    whole = soundfile.read(io.BytesIO(encoded(SAMPLES[:, 0], subtype=subtype)))[0]
    assert read_in_pieces(b"".join(parts), size)[0] == pytest.approx(whole, abs=1e-6)


def test_a_later_header_may_not_change_the_layout():
    with pytest.raises(IvadaptError, match="from 1 x 11025 Hz to 2 x"):
        read_in_pieces(encoded(SAMPLES[:, 0]) + encoded(SAMPLES), 100)


@pytest.mark.parametrize("size", [5, 3200])
@pytest.mark.parametrize(
    ("form", "codec", "name"),
    [("mp4", "aac", "MP4"), ("adts", "aac", "AAC"), ("mp3", "mp3", "MP3")],
)
def test_what_browsers_and_phones_compress_is_refused_by_name(form, codec, name, size):
    options = {"id3v2_version": "0", "write_xing": "0"} if form == "mp3" else {}
    with av.open(file := io.BytesIO(), "w", form, options=options) as container:
        stream = container.add_stream(codec, rate=16000, layout="mono")
        frame = av.AudioFrame.from_ndarray(call(rate=16000)[None], "s16", "mono")
        frame.rate = 16000
        container.mux(stream.encode(frame) + stream.encode())
    with pytest.raises(IvadaptError, match=f"is {name};"):
        read_in_pieces(file.getvalue(), size)


@pytest.mark.parametrize("form", ["WAV", "FLAC", "MP3", "OGG"])
def test_an_upload_cut_in_half_is_an_error(form):
    data = encoded(call(3), form, None)
    assert len(decode_channels(data, f"call 10;15;22.{form}")) == 1
    with pytest.raises(IvadaptError, match=r"cut short|damaged"):
        decode_channels(data[: len(data) // 2], f"call.{form}")

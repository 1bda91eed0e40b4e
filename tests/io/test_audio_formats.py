"""Browsers', phones' and exchanges' audio, and files that decoders stop reading too soon."""

import http.server
import io
import threading
from functools import partial

import av
import numpy as np
import pytest
import soundfile
from scipy.signal import correlate

from ivadapt.errors import UtteranceError
from ivadapt.io.audio import ffmpeg
from ivadapt.io.audio.locations import audio_info
from ivadapt.io.audio.recording import TooLongError
from ivadapt.io.audio.sources import AudioSource, decode_channels, load_audio, resample
from support.encoding import chirp, encode

VARIABLE_RATE = {"flags": "+qscale", "global_quality": "472"}  # ffmpeg's -q:a 4


def decode_audio(data, name="", **limits):
    [audio] = decode_channels(data, name, **limits)
    return audio


def written(samples, rate, form, subtype=None, endian=None):
    data = io.BytesIO()
    soundfile.write(data, samples, rate, subtype, endian, format=form)
    return data.getvalue()


def likeness(audio, samples, rate):
    """The correlation with `samples` at the best delay, on a scale where the level counts too."""
    found, samples = resample(audio, rate).samples, samples.astype(float)
    return correlate(found, samples).max() / (samples @ samples)


@pytest.fixture
def load(tmp_path):
    def save_and_load(data, name="a.wav"):
        (tmp_path / name).write_bytes(data)
        audio = load_audio(AudioSource(str(tmp_path / name)))
        np.testing.assert_array_equal(decode_audio(data, name).samples, audio.samples)
        assert audio_info(tmp_path / name).seconds == pytest.approx(audio.seconds, abs=0.11)
        part = load_audio(AudioSource(str(tmp_path / name), 1.0, 1.5))
        np.testing.assert_array_equal(part.samples, audio.samples[audio.rate :][: audio.rate // 2])
        return audio

    return save_and_load


@pytest.fixture
def plain_install(monkeypatch):
    monkeypatch.setattr(ffmpeg, "is_installed", lambda: False)


@pytest.mark.parametrize(
    ("container", "codec", "rate", "how"),
    [
        ("webm", "libopus", 48000, {"piped": True}),
        ("webm", "libopus", 48000, {"gap": 0.5}),
        ("ogg", "libopus", 48000, {"gap": 0.05, "page_duration": "100000"}),
        ("ipod", "aac", 44100, {}),
        ("ipod", "alac", 16000, {}),
        ("mp4", "aac", 48000, {"piped": True, "movflags": "frag_keyframe+empty_moov"}),  # Safari
        ("3gp", "aac", 16000, {}),
        ("adts", "aac", 16000, {}),
        ("asf", "wmav2", 16000, {"options": {"b": "32000"}}),
        ("wav", "g722", 16000, {}),
        ("matroska", "pcm_u8", 8000, {}),
        ("matroska", "pcm_s32le", 8000, {}),
    ],
)
def test_what_browsers_and_phones_write(load, container, codec, rate, how):
    audio = load(encode(chirp(2, rate), rate, container, codec, **how))
    assert audio.seconds == pytest.approx(2, abs=0.15)
    assert likeness(audio, chirp(2, rate), rate) == pytest.approx(1, abs=0.1)


def test_a_real_browsers_recording(shared):
    webm, opus = (
        load_audio(AudioSource(str(shared / "inputs" / name)))
        for name in ("browser.webm", "gaps.opus")
    )
    assert webm.seconds > 1 and opus.seconds == pytest.approx(webm.seconds, abs=0.05)
    assert likeness(opus, webm.samples, webm.rate) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    ("opening", "frame", "rate"),
    [(b"#!AMR\n", (0x3C, 31), 8000), (b"#!AMR-WB\n", (0x44, 60), 16000)],
)
def test_amr(load, opening, frame, rate):
    rng = np.random.default_rng(0)  # FFmpeg has no encoder, but any bits are a frame of 20 ms
    data = opening + b"".join(bytes([frame[0]]) + rng.bytes(frame[1]) for _ in range(100))
    audio = load(data)
    assert (audio.rate, audio.seconds) == (rate, 2) and audio.samples.any()
    assert load(data + data).seconds == 4


def test_stereo_keeps_its_channels(tmp_path):
    sides = np.stack([chirp(), 0 * chirp()], axis=1)
    for codec in ("alac", "pcm_s16le"):  # planar and interleaved
        (tmp_path / "a").write_bytes(encode(sides, 16000, "matroska", codec))
        left = load_audio(AudioSource(str(tmp_path / "a"), channel=0))
        np.testing.assert_array_equal(left.samples, chirp())


@pytest.mark.parametrize("rate", [8000, 22050, 44100])
@pytest.mark.parametrize("how", [{"piped": True}, {"write_xing": "0", "id3v2_version": "0"}])
def test_mp3_with_no_length(load, plain_install, rate, how):
    data = encode(chirp(4, rate), rate, "mp3", "libmp3lame", options=VARIABLE_RATE, **how)
    audio = load(data)
    assert 4 <= audio.seconds < 4.25 and not audio.remarks
    assert likeness(audio, chirp(4, rate), rate) == pytest.approx(1, abs=0.05)


STREAMS = {
    "wav": lambda x, rate: written(x, rate, "WAV"),
    "piped wav": lambda x, rate: encode(x, rate, "wav", "pcm_s16le", piped=True),
    "flac": lambda x, rate: written(x, rate, "FLAC"),
    "aiff": lambda x, rate: written(x, rate, "AIFF"),
    "au": lambda x, rate: written(x, rate, "AU"),
    "sphere": lambda x, rate: written(x, rate, "NIST"),
    "vorbis": lambda x, rate: written(x, rate, "OGG"),
    "opus": lambda x, rate: written(x, rate, "OGG", "OPUS"),
    "mp3": lambda x, rate: written(x, rate, "MP3"),
    "tagged mp3": lambda x, rate: encode(x, rate, "mp3", "libmp3lame") + b"TAG" + bytes(125),
    "piped mp3": lambda x, rate: encode(x, rate, "mp3", "libmp3lame", piped=True),
    "webm": lambda x, rate: encode(x, rate, "webm", "libopus", piped=True),
    "m4a": lambda x, rate: encode(x, rate, "ipod", "aac"),
    "aac": lambda x, rate: encode(x, rate, "adts", "aac"),
}


def amr(samples, _):
    return b"#!AMR\n" + (b"\x3c" + samples[:31].astype("u1").tobytes()) * 100


CUTTABLE = {
    **{kind: make for kind, make in STREAMS.items() if kind != "piped wav"},
    **{form: partial(written, form=form) for form in ("WAVEX", "RF64", "W64", "CAF")},
    "big-endian wav": lambda x, rate: written(x, rate, "WAV", endian="BIG"),
    "stereo sphere": lambda x, rate: written(np.stack([x, x], axis=1), rate, "NIST"),
    "piped flac": lambda x, rate: encode(x, rate, "flac", "flac", piped=True),
    "whole webm": lambda x, rate: encode(x, rate, "webm", "libopus"),
    "wma": lambda x, rate: encode(x, rate, "asf", "wmav2", options={"b": "32000"}),
    "safari": lambda x, rate: encode(
        x, rate, "mp4", "aac", piped=True, movflags="frag_keyframe+empty_moov"
    ),
    "amr": amr,
}


@pytest.mark.parametrize("kind", CUTTABLE)
def test_a_file_that_is_cut_short_is_an_error(kind, tmp_path):
    data = CUTTABLE[kind](chirp(4), 16000)
    assert decode_audio(data).seconds >= 2
    for share in (0.31, 0.503, 0.9):
        (tmp_path / "cut").write_bytes(cut := data[: int(share * len(data))])
        with pytest.raises(UtteranceError, match="cut short"):
            decode_audio(cut)
        with pytest.raises(UtteranceError, match="cut short"):
            load_audio(AudioSource(str(tmp_path / "cut")))


@pytest.mark.parametrize("container", ["wav", "au", "caf"])
def test_a_streamed_header_states_no_length(container):
    codec = "pcm_s16be" if container == "au" else "pcm_s16le"
    audio = decode_audio(encode(chirp(), 16000, container, codec, piped=True))
    assert audio.seconds == 2


@pytest.mark.parametrize("kind", STREAMS)
@pytest.mark.parametrize("second_rate", [16000, 24000])
def test_joined_streams_are_all_read(load, kind, second_rate):
    second = chirp(1, second_rate)[::-1].copy()
    audio = load(STREAMS[kind](chirp(1), 16000) + STREAMS[kind](second, second_rate))
    assert 1.99 < audio.seconds < 2.3
    assert likeness(audio, second, second_rate) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("name", "rate", "make"),
    [
        ("a.ulaw", 8000, lambda x: encode(x, 8000, "mulaw", "pcm_mulaw")),
        ("A.PCMU", 8000, lambda x: b"\xff\xfb\x90\x7e" + encode(x, 8000, "mulaw", "pcm_mulaw")),
        ("a.ul", 8000, lambda x: b"\x1f\x8b" + encode(x, 8000, "mulaw", "pcm_mulaw")),
        ("a.alaw", 8000, lambda x: encode(x, 8000, "alaw", "pcm_alaw")),
        ("a.sln", 8000, lambda x: x.astype("<i2").tobytes()),
        ("a.sln16", 16000, lambda x: x.astype("<i2").tobytes()),
        ("a.g722", 16000, lambda x: encode(x, 16000, "g722", "g722")),
        ("a.gsm", 8000, lambda x: written(x, 8000, "RAW", "GSM610")),
        ("a.vox", 8000, lambda x: written(x, 8000, "RAW", "VOX_ADPCM")),
        ("misnamed.ulaw", 16000, lambda x: written(x, 16000, "WAV")),
    ],
)
def test_an_exchanges_formats_go_by_extension(load, name, rate, make):
    audio = load(make(chirp(2, rate)), name)
    assert audio.rate == rate and audio.seconds == pytest.approx(2, abs=0.01)
    assert likeness(audio, chirp(2, rate), rate) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("name", ["a.raw", "a.pcm"])
def test_a_rate_is_never_guessed(name):
    with pytest.raises(UtteranceError, match=r"rename it to \.sln"):
        decode_audio(b"\xff\xfb" + chirp().tobytes(), name)


def test_a_plain_install_names_the_extra(plain_install):
    with pytest.raises(UtteranceError, match=r"WebM.*pip install.*\[audio\]"):
        decode_audio(STREAMS["webm"](chirp(), 16000))


@pytest.mark.parametrize("kind", ["flac", "mp3", "webm"])
def test_the_limit_counts_all_streams(kind):
    data = STREAMS[kind](chirp(1), 16000)
    assert decode_audio(data, max_seconds=1.5).seconds < 1.5
    with pytest.raises(TooLongError, match=r"limit of 1\.5 s"):
        decode_audio(data * 2, max_seconds=1.5)


def test_a_limit_on_length_bounds_the_samples_too(monkeypatch):
    monkeypatch.setattr("ivadapt.io.audio.recording._LEAST_BYTES", 0)
    assert decode_audio(STREAMS["flac"](np.zeros(48000), 48000), max_seconds=1).seconds == 1
    with pytest.raises(TooLongError, match="GiB of samples"):
        decode_audio(STREAMS["flac"](np.zeros(192_000), 192_000), max_seconds=1)


def test_a_playlist_opens_nothing(tmp_path, monkeypatch):
    requests = []

    class Recorder(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            self.send_error(404)

    monkeypatch.chdir(tmp_path)
    (tmp_path / "other.aac").write_bytes(STREAMS["aac"](chirp(), 16000))
    script = b"ffconcat version 1.0\nfile other.aac\n"
    with av.open(io.BytesIO(script), options={"protocol_whitelist": "file"}) as unguarded:
        assert unguarded.streams.audio
    with http.server.HTTPServer(("127.0.0.1", 0), Recorder) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/a.aac"
        playlist = "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n{}\n#EXT-X-ENDLIST\n"
        for text in (script.decode(), playlist.format(url), playlist.format("other.aac"), url):
            with pytest.raises(UtteranceError, match="cannot be decoded"):
                decode_audio(text.encode(), "a.m3u8")
        server.shutdown()
    assert not requests

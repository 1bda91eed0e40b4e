import io
import os
import struct

import numpy as np
import pytest
import soundfile

from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.io import limits
from ivadapt.io.audio import codecs
from ivadapt.io.audio.locations import audio_info
from ivadapt.io.audio.sources import (
    Audio,
    AudioSource,
    audio_sources,
    load_audio,
    resample,
)

RATE = 16000
TONE = np.round(8000 * np.sin(2 * np.pi * 440 * np.arange(2 * RATE) / RATE))


def encoded(samples=TONE, form="WAV", subtype="PCM_16"):
    data = io.BytesIO()
    soundfile.write(data, samples / 32768, RATE, subtype, format=form)
    return data.getvalue()


@pytest.fixture
def load(tmp_path):
    def save_and_load(data, *span, name="a b$'অ.raw", **options):
        (tmp_path / name).write_bytes(data)
        return load_audio(AudioSource(str(tmp_path / name), *span, **options))

    return save_and_load


def test_sphere_files_decode_to_their_wavs(shared):
    paths = sorted((shared / "sphere").glob("*.sph"))
    assert len(paths) == 7
    for path in paths:
        wav = path.with_name(path.stem.removesuffix("_shn") + ".wav")
        expected, rate = soundfile.read(wav, dtype="int16", always_2d=True)
        assert audio_info(path) == (rate, expected.shape[1], len(expected) / rate)
        for channel, samples in enumerate(expected.T):
            found = load_audio(AudioSource(str(path), channel=channel))
            np.testing.assert_array_equal(found.samples, samples)


@pytest.mark.parametrize(
    ("form", "subtype", "tolerance"),
    [("WAV", subtype, 0.01) for subtype in ("PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")]
    + [("WAV", subtype, 260) for subtype in ("PCM_U8", "ULAW", "ALAW")]
    + [(form, "PCM_16", 0.01) for form in ("WAVEX", "RF64", "FLAC", "AIFF", "NIST", "CAF")]
    + [("OGG", "VORBIS", 1500), ("OGG", "OPUS", 4000), ("MP3", "MPEG_LAYER_III", 4000)],
)
def test_one_scale_for_every_format(load, form, subtype, tolerance):
    data = encoded(TONE, form, subtype)
    whole = load(data)
    assert (whole.rate, whole.remarks, whole.samples.dtype) == (RATE, (), np.float32)
    np.testing.assert_allclose(whole.samples[:-200], TONE[:-200], atol=tolerance)  # Opus fades
    np.testing.assert_array_equal(load(data, 1.00004, 1.5).samples, whole.samples[16001:24000])


@pytest.mark.parametrize("claimed", [0, 0xFFFFFFFF, 0x7FFFF000, 1000, 64044])
def test_samples_are_trusted_over_the_header(load, claimed):
    data = bytearray(encoded())
    struct.pack_into("<I", data, 4, min(claimed + 36, 0xFFFFFFFF))
    struct.pack_into("<I", data, 40, claimed)
    audio = load(data)
    np.testing.assert_array_equal(audio.samples, TONE)
    assert bool(audio.remarks) == (claimed in (1000, 64044))


def test_tags_after_the_samples_are_not_audio(load):
    for tag in (b"LIST\4\0\0\0INFO", b"TAG" + bytes(125)):
        np.testing.assert_array_equal(load(encoded() + tag).samples, TONE)


def test_streamed_flac(load, tmp_path):
    data = bytearray(encoded(TONE, "FLAC"))
    data[22:26] = bytes(4)  # the count of samples, which a piped encoder cannot fill in
    np.testing.assert_array_equal(load(data, name="a.flac").samples, TONE)
    np.testing.assert_array_equal(load(data, 1.0, 1.5).samples, TONE[16000:24000])
    assert audio_info(tmp_path / "a.flac").seconds == 2


@pytest.mark.parametrize("scale", [2**15, 2**31])
def test_float_files_on_an_integer_scale(load, scale):
    audio = load(encoded(TONE * scale, subtype="FLOAT"))
    np.testing.assert_array_equal(audio.samples, TONE)
    assert "far above 1" in audio.remarks[0]


def test_channels(load):
    data = encoded(np.stack([TONE, 0 * TONE], axis=1))
    mixed = load(data)
    np.testing.assert_array_equal(mixed.samples, TONE)
    assert "mixed down" in mixed.remarks[0]
    np.testing.assert_array_equal(load(data, channel=0).samples, TONE)
    with pytest.raises(UtteranceError, match="no channel 2"):
        load(data, channel=2)


def test_segment_ends(load):
    assert len(load(encoded(), 1.5, -1).samples) == 8000
    clipped = load(encoded(), 1.5, 2.5)
    assert len(clipped.samples) == 8000 and "clipped" in clipped.remarks[0]
    for span in [(1.5, 2.51), (2.1, 2.2), (3, -1), (1, 1), (-0.5, 1), (0, np.nan), (0, np.inf)]:
        with pytest.raises(UtteranceError, match="segment"):
            load(encoded(), *span)


def test_no_samples(load):
    assert len(resample(load(encoded(TONE[:0])), 8000).samples) == 0


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "empty"),
        (b"not audio at all", "cannot be decoded"),
        (b"\0\0\0\x18ftypM4A " + bytes(99), "M4A.*ffmpeg"),
        (encoded()[:30], "cannot be decoded"),
        (encoded(TONE * np.nan, subtype="FLOAT"), "NaN"),
        (encoded(TONE, "FLAC")[:5000], "cannot be decoded|cut short"),
    ],
    ids=range(6),
)
def test_bad_audio_is_confined_to_its_utterance(load, data, message):
    with pytest.raises(UtteranceError, match=rf"a\.wav: .*({message})"):
        load(data, name="a.wav")


def test_cut_sphere(load, shared):
    with pytest.raises(UtteranceError, match="damaged SPHERE"):
        load((shared / "sphere/123_1pcle_shn.sph").read_bytes()[:3000])


def test_length_limit(load, monkeypatch):
    monkeypatch.setattr(limits, "MAX_AUDIO_SECONDS", 1)
    with pytest.raises(UtteranceError, match="longer than the limit"):
        load(encoded())


def test_resampling():
    down = resample(Audio(TONE.astype(np.float32), RATE), 8000)
    np.testing.assert_allclose(down.samples[200:-200], TONE[::2][200:-200], atol=2)
    assert down.remarks == ("resampled from 16000 to 8000 Hz",)
    assert "less bandwidth" in resample(down, RATE).remarks[-1]


@pytest.mark.parametrize(
    ("options", "rest", "selection"),
    [
        ("-f wav -p -c 2", "", np.s_[:, 1]),
        ("-p -f rif -c1 -t 0.5:1", "", np.s_[10000:20000, 0]),
        ("-f wav -c 2 -s 100:", "", np.s_[100:, 1]),
        ("-f wav -c 2 -t :1.5", " cat |", np.s_[:30000, 1]),
    ],
)
def test_sph2pipe_lines(tmp_path, options, rest, selection):
    call = np.random.default_rng(0).uniform(-0.5, 0.5, (40000, 2))
    soundfile.write(tmp_path / "my call.sph", call, 20000, "ALAW", format="NIST")
    line = f"a $KALDI_ROOT/tools/sph2pipe_v2.5/sph2pipe {options} 'my call.sph' |{rest}\n"
    (tmp_path / "wav.scp").write_text(line)
    location = audio_sources(f"scp:{tmp_path}/wav.scp")["a"].location
    expected = soundfile.read(tmp_path / "my call.sph", dtype="int16")[0][selection]
    np.testing.assert_array_equal(load_audio(AudioSource(location)).samples, expected)
    part = load_audio(AudioSource(location, 0.1, 0.2))
    np.testing.assert_array_equal(part.samples, expected[2000:4000])
    assert audio_info(location) == (20000, 1, len(expected) / 20000)


def test_a_recording_is_decoded_once_for_all_its_segments(shared, tmp_path, monkeypatch):
    decodes, decode = [], codecs.decode
    monkeypatch.setattr(codecs, "decode", lambda *a: decodes.append(1) or decode(*a))
    (tmp_path / "a.sph").symlink_to(shared / "sphere/123_2ulaw_shn.sph")
    (tmp_path / "a.wav").write_bytes(encoded())
    sides = [f"sph2pipe -f wav -c {side} {tmp_path}/a.sph |" for side in (1, 2)]
    for start in (0, 0.5, 1):
        for location in (*sides, f"cat {tmp_path}/a.wav |"):
            load_audio(AudioSource(location, start, start + 0.5)).samples[:] = 0
    assert len(decodes) == 2
    np.testing.assert_array_equal(load_audio(AudioSource(location, 0, 1)).samples, TONE[:RATE])
    (tmp_path / "a.wav").write_bytes(encoded(-TONE[:-1]))
    np.testing.assert_array_equal(load_audio(AudioSource(location, 0, 1)).samples, -TONE[:RATE])


def test_pipes_in_wav_scp(tmp_path, monkeypatch):
    (tmp_path / "a.wav").write_bytes(encoded())
    (tmp_path / "wav.scp").write_text(f"a cat {tmp_path}/a.wav; exit 2 |\n")
    monkeypatch.setenv("IVADAPT_NO_PIPES", "0")
    source = audio_sources(f"scp:{tmp_path}/wav.scp")["a"]
    with pytest.raises(UtteranceError, match="exit 2` failed with status 2"):
        load_audio(source)
    assert audio_sources(f"scp,p:{tmp_path}/wav.scp") == {}
    monkeypatch.setenv("IVADAPT_NO_PIPES", "1")
    for action in (lambda: audio_sources(f"scp:{tmp_path}/wav.scp"), lambda: load_audio(source)):
        with pytest.raises(IvadaptError, match="refusing"):
            action()
    assert len(load_audio(AudioSource(f"sph2pipe {tmp_path}/a.wav |")).samples) == len(TONE)


@pytest.mark.parametrize("rspec", ["ark:{}", "ark:cat {} |"])
def test_archives_of_wav_files(tmp_path, rspec):
    (tmp_path / "a").write_bytes(b"one " + encoded() + b"two " + encoded(TONE[:99]))
    sources = audio_sources(rspec.format(tmp_path / "a"))
    np.testing.assert_array_equal(load_audio(sources["one"]).samples, TONE)
    np.testing.assert_array_equal(load_audio(sources["two"]).samples, TONE[:99])


def test_where_relative_paths_are_sought(tmp_path, monkeypatch):
    for name in ("cwd/w/a", "top/data/w/b", "top/w/b", "top/w/c"):
        os.makedirs((tmp_path / name).parent, exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "top/data/wav.scp").write_text('a w/a\nb "w/b"\nc w\\c\n')
    monkeypatch.chdir(tmp_path / "cwd")
    found = [source.location for source in audio_sources("scp:../top/data/wav.scp").values()]
    assert found == [str(tmp_path / name) for name in ("cwd/w/a", "top/data/w/b", "top/w/c")]


@pytest.mark.parametrize("other", ["data/w/a", "w/a"])
def test_a_relative_path_that_names_two_files_is_refused(tmp_path, monkeypatch, other):
    for name in ("cwd/w/a", f"top/{other}", "top/data/wav.scp"):
        os.makedirs((tmp_path / name).parent, exist_ok=True)
        (tmp_path / name).write_text("a w/a\n")
    monkeypatch.chdir(tmp_path / "cwd")
    assert audio_sources("scp:../top/data/wav.scp")  # the two are copies
    (tmp_path / "top" / other).write_text("another recording")
    with pytest.raises(IvadaptError, match=f"two files, .*cwd/w/a and .*top/{other}"):
        audio_sources("scp:../top/data/wav.scp")

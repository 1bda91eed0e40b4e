"""The simulated calls and the synthetic demo corpus."""

import shutil
import subprocess
import sys

import numpy as np
import pytest
import soundfile
from scipy import signal

from ivadapt.corpora.calls import draw_line, speaker_generator
from ivadapt.corpora.channel import Channel
from ivadapt.io.audio.sources import load_audio
from ivadapt.io.data.directory import DataDir
from support.corpus_trees import (
    lines,
    prepare,
    put,
    put_audio,
    put_speechocean,
    snapshot,
    speakers_of,
    table,
    tone,
)

PITCH = {"21-0": 700, "21-1": 1100, "22-0": 1500, "22-1": 1900, "23-0": 2300, "23-1": 2700}


@pytest.fixture
def calls(cli, tmp_path):
    source = tmp_path / "speechocean762"
    put_speechocean(source, train=["01", "02", "03"], dev=["11", "12"], test=["23", "22", "21"])
    for key, hertz in PITCH.items():
        put_audio(source / f"WAVE/{key}.WAV", tone(hertz, seconds=1))
    assert cli("simulate-calls", source, tmp_path / "calls").exit_code == 0
    return tmp_path / "calls"


def test_the_switchboard_preparer_finds_every_utterance_in_its_place(cli, calls):
    assert cli("prepare-corpus", "--print-layout", calls).stdout == "switchboard\n"
    data = prepare(calls)
    assert speakers_of(data / "train") == {"sw02001-A", "sw02001-B", "sw02002-A"}
    assert speakers_of(data / "dev") == {"sw_3001-A", "sw_3001-B"}
    assert list(table(data / "test/text").values()) == ["yes", "no yes"] * 3
    assert list(table(data / "test/text"))[:2] == [
        "sw_4001-A_000050-000150",
        "sw_4001-A_000200-000300",
    ]
    heard = []
    for source in DataDir.read(data / "test").sources().values():
        audio = load_audio(source)
        heard.append(np.abs(np.fft.rfft(audio.samples)).argmax() * 8000 / len(audio.samples))
    np.testing.assert_allclose(heard, list(PITCH.values()), atol=2)
    assert (data / "about.txt").read_text().startswith("Simulated")


def test_calls_are_two_channel_mu_law_and_a_lone_speaker_has_a_silent_partner(calls):
    path = calls / "LDC2002S09/hub5e_00/english/sw_4002.sph"
    info = soundfile.info(path)
    assert (info.format, info.subtype, info.samplerate, info.channels) == ("NIST", "ULAW", 8000, 2)
    samples, _ = soundfile.read(path)
    assert samples[:2000, 0].any()  # the line's noise, before the first word
    assert not samples[:, 1].any()


def test_simulating_again_gives_the_same_files(cli, calls):
    before = snapshot(calls)
    assert cli("simulate-calls", calls.with_name("speechocean762"), calls).exit_code == 0
    assert snapshot(calls) == before


@pytest.mark.skipif(not shutil.which("sctk"), reason="needs NIST's sctk")
def test_nists_scorer_accepts_the_references(calls):
    test = prepare(calls) / "test"
    fields = [line.split() for line in lines(test / "stm") if not line.startswith(";;")]
    put(test / "ctm", "".join(f"{f[0]} {f[1]} {float(f[3]) + 0.5} 0.3 yes\n" for f in fields))
    tools = subprocess.run(["sctk", "path"], capture_output=True, text=True, check=True).stdout
    arguments = [
        "-p",
        tools.strip(),
        "-l",
        "english",
        "-h",
        "hub5",
        "-g",
        "glm",
        "-r",
        "stm",
        "ctm",
    ]
    subprocess.run(["sctk", "hubscr", "-V", *arguments], cwd=test, capture_output=True, check=True)
    total = next(line for line in lines(test / "ctm.filt.raw") if "Sum" in line)
    assert total.replace("|", " ").split()[1:7] == ["6", "9", "6", "0", "3", "0"]


def test_lines_fill_their_ranges():
    drawn = [draw_line(speaker_generator(f"{number:04d}")) for number in range(400)]
    ranges = {
        "low_cut": (200, 400),
        "high_cut": (3000, 3600),
        "peak_gain": (-6, 6),
        "peak_frequency": (500, 2500),
        "pink": (0, 1),
        "snr": (15, 30),
        "gain": (-12, 0),
    }
    for name, (low, high) in ranges.items():
        values = (np.array([getattr(line, name) for line in drawn], float) - low) / (high - low)
        assert 0 <= values.min() < 0.03
        assert 0.97 < values.max() <= 1


def test_a_channels_filters():
    def decibels(peak_gain, hertz):
        sections = Channel(300, 3300, 1000, peak_gain, False, 20, 0).sections(16000)
        return 20 * np.log10(np.abs(signal.sosfreqz(sections, hertz, fs=16000)[1]))

    np.testing.assert_allclose(decibels(0, [300, 1000, 3300]), [-3.01, 0, -3.01], atol=0.01)
    assert np.diff(decibels(0, [20, 40]))[0] == pytest.approx(24, abs=0.3)
    # At Q = 1, half the gain is left a golden ratio to either side.
    peak = decibels(6, [618, 1000, 1618]) - decibels(0, [618, 1000, 1618])
    np.testing.assert_allclose(peak, [3, 6, 3], atol=0.15)


@pytest.mark.parametrize(("pink", "slope"), [(False, 0), (True, -1)])
def test_a_channels_noise_and_level(pink, slope):
    speech = tone(1000, seconds=4).astype(float)
    channel = Channel(300, 3300, 1000, 0, pink, snr=20, gain=-6)
    heard = channel.apply(np.pad(speech, (0, 320000)), 16000, len(speech), np.random.default_rng(0))
    noise = heard[len(speech) + 1000 :]
    assert 20 * np.log10(noise.std() / speech.std()) == pytest.approx(-26, abs=0.2)
    hertz, power = signal.welch(noise, 16000, nperseg=1024)
    assert np.polyfit(np.log(hertz[8:-1]), np.log(power[8:-1]), 1)[0] == pytest.approx(
        slope, abs=0.05
    )


def make_demo(folder, *options):
    sizes = ["--train-voices=20", "--dev-voices=6", "--test-voices=6", "--queries=1"]
    command = [sys.executable, "-m", "ivadapt", "make-demo-corpus", *sizes, *options, folder]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_the_demo_corpus_is_seeded_and_prepares(tmp_path, caplog):
    pytest.importorskip("espeakng_loader")
    corpus = tmp_path / "demo"
    assert make_demo(corpus).returncode == 0
    first = snapshot(corpus)
    data = prepare(corpus)
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
    assert [len(speakers_of(data / name)) for name in ("train", "dev", "test")] == [20, 6, 6]
    lexicon = table(data / "dict/lexicon.txt")
    assert 100 <= len(set(lexicon.values())) == len(lexicon) <= 150  # no homophones
    assert lexicon["pens"] == "p ɛ n z"
    assert (data / "about.txt").read_text().startswith("Synthetic")
    assert make_demo(corpus, "--seed=1").returncode == 0
    assert snapshot(corpus) != first
    assert make_demo(corpus).returncode == 0
    assert snapshot(corpus) == first


def test_a_made_corpus_replaces_nobodys_files(cli, tmp_path):
    mine = put(tmp_path / "thesis.txt", "precious")
    assert "holds other files" in cli("make-demo-corpus", tmp_path).stderr
    assert mine.exists()

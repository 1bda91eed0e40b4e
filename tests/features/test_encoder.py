"""An encoder as a front end: its frames, its stored copy, and what it refuses."""

import json
import os
import shutil
import socket
import subprocess
import sys
import tracemalloc
from pathlib import Path
from types import SimpleNamespace

import kaldiio
import numpy as np
import onnx
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from safetensors.numpy import save_file

from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.features import cache
from ivadapt.features.encoder import extra
from ivadapt.features.encoder.extractor import windows
from ivadapt.features.encoder.network import Network
from ivadapt.features.encoder.published import find_model
from ivadapt.features.front_end import FrontEnd
from ivadapt.io.audio.sources import Audio
from support.commands import IVADAPT, refused, succeed
from support.encoders import BANDS, filter_bank, from_hub
from support.speech import speak

SPEECH = (speak("RISE AIR").samples * 32768).astype("f4")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """It holds bank.onnx, wav.scp, and the `front-end` and raw.ark that they give."""
    at = tmp_path_factory.mktemp("encoder")
    onnx.save(filter_bank(), at / "bank.onnx")
    soundfile.write(at / "a.wav", SPEECH / 32768, 16000, "FLOAT")
    (at / "wav.scp").write_text(f"a {at}/a.wav\n")
    flags = ["--encoder", at / "bank.onnx", "--front-end", at / "front-end"]
    succeed("compute-feats", *flags, f"scp:{at}/wav.scp", f"ark:{at}/raw.ark")
    return at


@pytest.fixture(scope="module")
def front_end(folder):
    return FrontEnd.read(folder / "front-end")


@pytest.fixture
def compute(cli, folder, tmp_path):
    """Run compute-feats, and check that a failure leaves nothing behind."""

    def run(encoder, *flags):
        (out := tmp_path / "out").mkdir(exist_ok=True)
        flags = ["--encoder", encoder, "--front-end", out / "front-end", *flags]
        result = cli("compute-feats", *flags, f"scp:{folder}/wav.scp", f"ark:{out}/raw.ark")
        left = sorted(path.name for path in out.iterdir())
        assert left == ([] if result.exit_code else ["front-end", "raw.ark"])
        return result

    return run


def features_in(folder):
    return dict(kaldiio.load_ark(str(folder / "raw.ark")))["a"]


def unwindowed(samples):
    return Network(filter_bank().SerializeToString(), "bank").encode(samples / np.float32(32768))


def test_the_frames_are_the_energy_and_then_the_networks_output(folder):
    feats, expected = features_in(folder), unwindowed(SPEECH)
    assert feats.shape == (len(SPEECH) // 320, 1 + BANDS)
    np.testing.assert_allclose(feats[:-1, 1:], expected[: len(feats) - 1], atol=0.01)
    assert feats[15, 0] == pytest.approx(np.log(SPEECH[15 * 320 : 16 * 320].var()), abs=0.01)


def test_the_frame_rate_is_the_networks_own(compute, tmp_path):
    onnx.save(filter_bank(hop=160), tmp_path / "fine.onnx")
    assert compute(tmp_path / "fine.onnx").exit_code == 0
    assert len(features_in(tmp_path / "out")) == len(SPEECH) // 160
    assert FrontEnd.read(tmp_path / "out/front-end").features.frame_seconds == 0.01


@pytest.mark.parametrize("length", [0, 319, 320, 641, 1700])
@pytest.mark.parametrize("warp", [1.0, 0.84, 1.16])
def test_audio_of_any_length_gives_a_frame_a_hop(front_end, length, warp):
    assert front_end.raw(Audio(SPEECH[:length], 16000), warp).shape == (length // 320, 1 + BANDS)


@pytest.mark.parametrize(("rate", "warp"), [(16000, 0.8), (16000, 1.2), (8000, 1.0)])
def test_a_warp_moves_frequencies_and_no_frames(front_end, rate, warp):
    time = np.arange(2 * rate) / rate
    tone = (5000 * np.sin(2 * np.pi * 1000 * time) * (time >= 1.5)).astype("f4")
    feats = front_end.extractor(rate).compute(tone, warp)
    peak = np.geomspace(100, 7000, BANDS)[feats[85, 1:].argmax()]
    assert peak == pytest.approx(1000 * warp, rel=0.03)
    assert abs(np.flatnonzero(feats[:, 0] > 12)[0] - 75) <= 1


@given(st.integers(0, 300), st.integers(1, 40), st.integers(0, 10))
def test_windows_keep_each_frame_once_with_its_margins(count, inner, margin):
    parts = list(windows(count, inner + 2 * margin, margin))
    assert [frame for _, kept in parts for frame in kept] == list(range(count))
    for heard, kept in parts:
        assert len(heard) <= inner + 2 * margin
        assert heard.start == max(kept.start - margin, 0)
        assert heard.stop == min(kept.stop + margin, count)


def test_long_audio_has_no_seams_and_needs_memory_only_for_its_frames(front_end):
    samples = np.tile(SPEECH, 200)
    tracemalloc.start()
    feats = front_end.raw(Audio(samples, 16000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < feats.nbytes + samples.nbytes / 2
    np.testing.assert_allclose(feats[:3000, 1:], unwindowed(samples[:1_000_000])[:3000], atol=0.01)


@pytest.mark.parametrize("value", [np.nan, np.inf, -1e30])
def test_broken_samples_are_the_utterances_fault(front_end, value):
    with pytest.raises(UtteranceError, match="export it again"):
        front_end.raw(Audio(np.r_[SPEECH, value].astype("f4"), 16000))


def test_the_cache_spares_the_network_and_changes_nothing(front_end, tmp_path, monkeypatch):
    audio, encode, calls = Audio(SPEECH, 16000), Network.encode, []
    expected = front_end.raw(audio)
    monkeypatch.setenv(cache.ENCODER_VARIABLE, str(tmp_path))
    monkeypatch.setattr(Network, "encode", lambda *given: calls.append(1) or encode(*given))
    for _ in range(2):
        np.testing.assert_array_equal(front_end.raw(audio), expected)
    assert len(calls) == 1
    [entry] = tmp_path.rglob("*.npy")
    whole = entry.read_bytes()
    for damaged in (whole[:500], whole[:500] + bytes(99) + whole[599:]):
        entry.write_bytes(damaged)
        np.testing.assert_array_equal(front_end.raw(audio), expected)
    assert not np.array_equal(front_end.raw(Audio(SPEECH / 2, 16000))[:, 1:], expected[:, 1:])


def test_a_front_end_is_whole_and_can_be_named_as_the_encoder(compute, folder, tmp_path):
    moved = shutil.copytree(folder / "front-end", tmp_path / "moved")
    assert str(folder) not in (moved / "frontend.yaml").read_text()
    assert compute(moved, "--nj", 2).exit_code == 0
    np.testing.assert_array_equal(features_in(tmp_path / "out"), features_in(folder))


def test_a_stored_front_end_keeps_its_frames():
    stored = Path(__file__).parent / "files/encoder-front-end"
    time = np.arange(1600) / 16000
    feats = FrontEnd.read(stored).raw(Audio((3000 * np.sin(2e4 * time**2)).astype("f4"), 16000))
    np.testing.assert_allclose(feats, np.loadtxt(stored / "chirp.txt"), atol=0.02)


def test_other_weights_under_the_same_name_are_refused(folder, tmp_path):
    changed = shutil.copytree(folder / "front-end", tmp_path / "changed")
    onnx.save(filter_bank(hop=160), changed / "encoder.onnx")
    front_end = FrontEnd.read(changed)
    for use in (lambda: front_end.raw(Audio(SPEECH, 16000)), lambda: front_end.write(tmp_path)):
        with pytest.raises(IvadaptError, match=r"encoder\.onnx: is not the bank\.onnx"):
            use()
    (changed / "encoder.onnx").unlink()
    with pytest.raises(IvadaptError, match="copy the whole folder"):
        front_end.raw(Audio(SPEECH, 16000))


def test_vtln_says_that_it_cannot(compute, folder):
    refused(compute(folder / "bank.onnx", "--spectra"), "VTLN cannot", "use mfcc")


def test_a_plain_install_names_the_extra(compute, folder, monkeypatch):
    monkeypatch.setattr(extra, "find_spec", lambda name: None)
    refused(compute("openai/whisper-tiny"), 'pip install ".[encoder]"')


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (filter_bank(samples=48000), "of any length"),
        (filter_bank(last=("Identity", {})), "a frame every 5 to 100 ms"),
        (filter_bank(last=("Flatten", {})), "give [1, frames, values]"),
        (filter_bank(last=("NoSuchOperator", {})), "cannot load it"),
    ],
    ids=["fixed length", "frames last", "no frames", "unknown operator"],
)
def test_an_onnx_file_that_breaks_the_contract(compute, tmp_path, model, message):
    onnx.save(model, tmp_path / "own.onnx")
    refused(compute(tmp_path / "own.onnx"), "own.onnx", message)


def test_an_onnx_file_that_is_not_whole(compute, folder, tmp_path):
    refused(compute(tmp_path / "own.onnx"), "own.onnx: No such file")
    (tmp_path / "own.onnx").write_bytes((folder / "bank.onnx").read_bytes()[:5000])
    refused(compute(tmp_path / "own.onnx"), "not a whole ONNX file")
    onnx.save(filter_bank(), tmp_path / "own.onnx", save_as_external_data=True)
    refused(compute(tmp_path / "own.onnx"), "save it as one file")
    refused(compute(folder / "bank.onnx", "--encoder-layers=1"), "is built already")


def test_a_folder_that_is_no_usable_model(compute, tmp_path):
    (model := tmp_path / "model").mkdir()
    refused(compute(model), "has no config.json")
    (model / "config.json").write_text("{")
    refused(compute(model), "config.json: is not a JSON object")
    (model / "config.json").write_text(json.dumps({"model_type": "wav2vec2-bert"}))
    refused(compute(model), "is a wav2vec2-bert model", "export this one to ONNX", "[1, samples]")
    config = {"model_type": "whisper", "encoder_layers": 2, "d_model": 8, "num_mel_bins": 80}
    (model / "config.json").write_text(json.dumps(config))
    (model / "pytorch_model.bin").write_bytes(b"\x80\x04.")
    refused(compute(model), "never opened")
    refused(compute(model, "--encoder-layers=3"), "has layers 1 to 2")
    refused(compute(model, "--encoder-layers=last"), "not a list of numbers")
    (model / "model.safetensors").write_bytes(b"version https://git-lfs")
    refused(compute(model), "not a whole safetensors file")
    save_file({"other": np.zeros(1)}, model / "model.safetensors")
    refused(compute(model), "lack encoder.conv1.weight")
    refused(compute(tmp_path / "nothing"), "is no file or folder")


def test_a_failed_download_says_what_to_do(folder, tmp_path):
    with socket.socket() as silent:  # ours, and bound, but it does not listen
        silent.bind(("127.0.0.1", 0))
        hub = {"HF_ENDPOINT": f"http://127.0.0.1:{silent.getsockname()[1]}", "no_proxy": "*"}
        flags = ["--encoder=openai/whisper-tiny", f"--front-end={tmp_path}/out/front-end"]
        result = subprocess.run(
            [*IVADAPT, "compute-feats", *flags, f"scp:{folder}/wav.scp", f"ark:{tmp_path}/raw.ark"],
            env=os.environ | hub | {"HF_HUB_CACHE": str(tmp_path / "hub")},
            capture_output=True,
            text=True,
        )
    assert result.returncode == 1
    assert "could not be downloaded" in result.stderr and "Traceback" not in result.stderr
    assert {path.name for path in tmp_path.iterdir()} <= {"hub"}


class Hub:
    """Stands for the hub's client, and fills a real cache."""

    def __init__(self, cache, files):
        self.files, self.fetched, self.root = files, [], cache / "models--a--b"

    def model_info(self, *_, timeout, **__):
        assert timeout <= 30
        return SimpleNamespace(siblings=[SimpleNamespace(rfilename=name) for name in self.files])

    def hf_hub_download(self, _, name, revision):
        for path, text in {
            "refs/main": "f" * 40,
            f"snapshots/{'f' * 40}/{name}": self.files[name],
        }.items():
            (self.root / path).parent.mkdir(parents=True, exist_ok=True)
            (self.root / path).write_text(text)
        self.fetched.append(name)
        return str(self.root / path)


@pytest.mark.parametrize("weights", ["model.safetensors", "part-1.safetensors"])
def test_only_the_named_weights_are_fetched_and_only_once(tmp_path, monkeypatch, weights):
    wanted = {"config.json": "{}", "processor_config.json": "{}", weights: ""}
    if weights != "model.safetensors":
        wanted["model.safetensors.index.json"] = json.dumps({"weight_map": {"x": weights}})
    others = ("model.fp32-00001-of-00002.safetensors", "model_old.safetensors", "pytorch_model.bin")
    hub = Hub(tmp_path, wanted | dict.fromkeys(others, ""))
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path))
    for name in ("model_info", "hf_hub_download"):
        monkeypatch.setattr(f"huggingface_hub.{name}", getattr(hub, name))
    first = find_model("a/b")
    assert sorted(hub.fetched) == sorted(wanted)
    monkeypatch.setattr("huggingface_hub.model_info", lambda *_, **__: pytest.fail("it asked"))
    assert find_model("a/b") == first


def test_other_weights_in_the_folder_are_not_read(tmp_path):
    for name, value in {"model": 1, "model_old": 2, "model-1": 3}.items():
        save_file({"x": np.full(1, value)}, tmp_path / f"{name}.safetensors")
    assert find_model(str(tmp_path)).tensor("x") == 1
    (tmp_path / "model.safetensors").unlink()
    index = tmp_path / "model.safetensors.index.json"
    index.write_text(json.dumps({"weight_map": {"x": "model-1.safetensors"}}))
    assert find_model(str(tmp_path)).tensor("x") == 3
    index.write_text(json.dumps({"weight_map": {"x": "../model-1.safetensors"}}))
    with pytest.raises(IvadaptError, match="beside it"):
        find_model(str(tmp_path)).tensor("x")


def test_whisper_is_recorded_by_revision_and_then_runs_on_onnx_runtime_alone(compute, tmp_path):
    revision = from_hub("openai/whisper-tiny").revision
    assert compute(f"openai/whisper-tiny@{revision}").exit_code == 0
    options = FrontEnd.read(tmp_path / "out/front-end").features
    assert (options.revision, options.layers, options.dim) == (revision, "2,3,4", 1 + 3 * 384)
    script = """if True:
        import sys, numpy
        from ivadapt.features.front_end import FrontEnd
        sys.modules.update(dict.fromkeys(["torch", "transformers", "onnx", "huggingface_hub"]))
        print(len(FrontEnd.read(sys.argv[1]).extractor(16000).compute(numpy.ones(3200))))"""
    command = [sys.executable, "-c", script, options.folder]
    assert subprocess.check_output(command, text=True) == "10\n"


def test_int8_is_small_and_close(compute, tmp_path):
    results = []
    for flag in ("--encoder-int8=false", "--encoder-int8"):
        assert compute(from_hub("openai/whisper-tiny").folder, flag).exit_code == 0
        size = (tmp_path / "out/front-end/encoder.onnx").stat().st_size
        results.append((size, features_in(tmp_path / "out")[:, 1:].ravel()))
    (large, exact), (small, rounded) = results
    assert small < 0.4 * large
    assert np.corrcoef(exact, rounded)[0, 1] > 0.95

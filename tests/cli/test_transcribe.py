"""`transcribe`, with audio as users have it."""

import json
import os
import select
import shutil
import subprocess

import kaldialign
import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

from support.commands import IVADAPT, keyed, refused
from support.tiny_system import KEY, QUERY, SYSTEMS, WORDS


@pytest.fixture
def transcribe(cli, model_dir):
    return lambda *args, stdin=None: cli("transcribe", "--model", model_dir, *args, stdin=stdin)


@pytest.fixture(scope="module")
def speech(recordings):
    return soundfile.read(recordings[KEY])[0]


def data_dir(folder, wav, **files):
    folder.mkdir(exist_ok=True)
    (folder / "wav.scp").write_text("".join(f"{key} {path}\n" for key, path in wav.items()))
    for name, text in files.items():
        (folder / name).write_text(text)
    return folder


def count_errors(reference, output):
    truth, heard = keyed((reference / "an4/test/text").read_text()), keyed(output)
    pairs = [(truth[key].split(), words.split()) for key, words in heard.items()]
    return sum(kaldialign.edit_distance(*pair)["total"] for pair in pairs)


def test_the_imported_model_makes_few_errors_and_fewer_when_adapted(
    cli, corpora, reference, tmp_path
):
    paths = sorted(corpora.glob("an4/wav/an4test_clstk/*/*.flac"))
    recordings = {f"{path.parent.name}-{path.stem}": path for path in paths}
    (tmp_path / "systems.yaml").write_text(SYSTEMS)
    exp, model = reference / "an4/tri2", tmp_path / "model"
    (tmp_path / "mfcc.conf").write_text("--use-energy=false\n")
    settings = "--config", tmp_path / "systems.yaml", "--mfcc-config", tmp_path / "mfcc.conf"
    cli("import-kaldi", *settings, exp, exp / "graph", model)
    data = data_dir(tmp_path, recordings, utt2spk=(reference / "an4/test/utt2spk").read_text())
    plain = cli("transcribe", "--model", model, "--data", data).stdout
    assert list(keyed(plain)) == list(recordings)
    assert count_errors(reference, plain) <= 0.065 * 773
    pooled = cli("transcribe", "--model", model, "--data", data, "--adapt", "pooled").stdout
    assert count_errors(reference, pooled) < count_errors(reference, plain)


@pytest.mark.parametrize(
    ("name", "form", "subtype"),
    [
        ("a.wav", "WAV", "PCM_24"),
        ("a.wav", "WAV", "PCM_32"),
        ("a.wav", "WAV", "FLOAT"),
        ("a.wav", "WAV", "ULAW"),
        ("a.wav", "WAVEX", "PCM_16"),
        ("a.mp3", "WAV", "PCM_16"),
        ("a.sph", "NIST", "PCM_16"),
    ],
)
def test_every_sample_format_gives_the_same_words(
    transcribe, speech, tmp_path, name, form, subtype
):
    soundfile.write(tmp_path / name, speech, 16000, subtype, format=form)
    assert transcribe(tmp_path / name).stdout == f"a {WORDS}\n"


def test_eight_bit_samples_are_centred(transcribe, speech, tmp_path):
    loud = np.round(speech / np.abs(speech).max() * 127) / 128
    soundfile.write(tmp_path / "a.wav", loud, 16000, "PCM_U8")
    soundfile.write(tmp_path / "b.wav", loud, 16000, "PCM_16")
    heard = keyed(transcribe(tmp_path / "a.wav", tmp_path / "b.wav").stdout)
    assert heard["a"] == heard["b"] != ""


@pytest.mark.parametrize("size", [0, 0xFFFFFFFF])
def test_a_streamed_header_does_not_hide_the_samples(transcribe, speech, tmp_path, size):
    soundfile.write(tmp_path / "a.wav", speech, 16000, "PCM_16")
    wav = bytearray((tmp_path / "a.wav").read_bytes())
    wav[4:8] = wav[40:44] = size.to_bytes(4, "little")
    (tmp_path / "a.wav").write_bytes(wav)
    assert transcribe(tmp_path / "a.wav").stdout == f"a {WORDS}\n"


def test_other_rates_are_resampled_and_named(transcribe, speech, tmp_path):
    soundfile.write(tmp_path / "cd.wav", resample_poly(speech, 441, 160), 44100)
    soundfile.write(tmp_path / "phone.wav", resample_poly(speech, 1, 2), 8000)
    result = transcribe(tmp_path / "cd.wav", tmp_path / "phone.wav")
    assert keyed(result.stdout)["cd"] == WORDS
    assert "cd: resampled from 44100 to 16000 Hz\n" in result.stderr
    assert "phone: resampled from 8000 to 16000 Hz: it has less bandwidth" in result.stderr


def test_channels_are_mixed_down_or_picked(transcribe, speech, tmp_path):
    path = tmp_path / "a.wav"
    soundfile.write(path, np.column_stack([np.zeros_like(speech), speech]), 16000)
    mixed = transcribe(path)
    assert mixed.stdout == f"a {WORDS}\n" and "mixed down" in mixed.stderr
    assert transcribe("--channel", 0, path).stdout == "a\n"
    data = data_dir(tmp_path, {"a": path})
    for picked in transcribe("--channel", 1, path), transcribe("--channel", 1, "--data", data):
        assert picked.stdout == f"a {WORDS}\n" and "mixed down" not in picked.stderr
    beyond = transcribe("--channel", 2, path)
    assert beyond.exit_code == 1 and "has no channel 2" in beyond.stderr


@pytest.mark.parametrize("system", ["si", "own", "pooled"])
def test_tiny_and_silent_audio_is_named_and_has_no_words(transcribe, speech, tmp_path, system):
    sounds = {"none": speech[:0], "tiny": speech[:100], "silent": np.zeros(16000)}
    sounds |= {"frame": speech[:400], "short": speech[:1200], "good": speech}
    for name, samples in sounds.items():
        soundfile.write(tmp_path / f"{name}.wav", samples, 16000)
    paths = [tmp_path / f"{name}.wav" for name in sounds]
    result = transcribe("--adapt", system, "--format", "json", *paths)
    records = [json.loads(line, parse_constant=pytest.fail) for line in result.stdout.splitlines()]
    texts = {record["key"]: record["text"] for record in records}
    assert result.exit_code == 0
    assert texts == {**dict.fromkeys(sounds, ""), "good": WORDS}
    assert all(f"warning: {name}: " in result.stderr for name in ("none", "tiny", "silent"))


def test_odd_names_stay_names(transcribe, recordings, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"my query.wav": "my_query", "$(x)'\".wav": "$(x)'\"", "অসম.v2.wav": "অসম.v2"}
    names |= {"b:12": "b:12", "c |": "c_|", "-d.wav": "-d"}
    for name in names:
        shutil.copy(recordings[KEY], name)
    assert keyed(transcribe("--", *names).stdout) == dict.fromkeys(names.values(), WORDS)


def test_a_name_is_never_run_as_a_command(transcribe, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = "a.wav; touch ran |"
    for result in transcribe(name), transcribe("-", stdin=name):
        assert not (tmp_path / "ran").exists()
        assert result.exit_code == 1 and "no such file" in result.stderr


def test_files_with_one_key_are_both_named(transcribe):
    refused(transcribe("one/a.wav", "two/a.flac"), "one/a.wav", "two/a.flac")


def test_one_bad_file_is_named_and_the_rest_go_on(transcribe, recordings, speech, tmp_path):
    (tmp_path / "junk.wav").write_text("not audio")
    soundfile.write(tmp_path / "nan.wav", np.append(speech, np.nan), 16000, "FLOAT")
    bad = [tmp_path / name for name in ("junk.wav", "nan.wav", "absent.wav")]
    good = list(recordings.values())[:4]
    result = transcribe(good[0], *bad, *good[1:])
    assert result.exit_code == 1 and "3 of 7 files could not be recognised" in result.stderr
    empty = dict.fromkeys(("junk", "nan", "absent"), "")
    assert keyed(result.stdout) == keyed(transcribe(*good).stdout) | empty
    assert all(f"{name}: skipped" in result.stderr for name in empty)
    refused(transcribe(*bad, good[0]), "3 of 4")


def test_a_file_gets_the_same_result_alone_in_any_batch_and_for_any_nj(transcribe, recordings):
    paths, flags = list(recordings.values())[:26], ("--adapt", "own", "--format", "json")
    lines = transcribe(*flags, *paths).stdout.splitlines()
    assert len(lines) == 26
    assert transcribe(*flags, "--nj", 2, *paths[::-1]).stdout.splitlines() == lines[::-1]
    assert transcribe(*flags, paths[7]).stdout.splitlines() == [lines[7]]


def test_text_ctm_and_json_agree(transcribe, recordings):
    path = recordings[KEY]
    record = json.loads(transcribe("--format", "json", path).stdout)
    ctm = [line.split() for line in transcribe("--format", "ctm", path).stdout.splitlines()]
    assert record["text"] == WORDS == " ".join(fields[4] for fields in ctm)
    for word, (key, channel, start, length, _, confidence) in zip(
        record["words"], ctm, strict=True
    ):
        assert (key, channel) == (path.stem, "1")
        assert float(start) + float(length) == pytest.approx(word["end"], abs=0.011)
        assert float(confidence) == pytest.approx(word["confidence"], abs=0.006)
    times = [(word["start"], word["end"]) for word in record["words"]]
    np.testing.assert_allclose(times, QUERY.times, atol=0.05)


def test_ctm_places_segments_in_their_recordings(transcribe, speech, tmp_path):
    soundfile.write(tmp_path / "call.wav", np.tile(speech, 2), 16000)
    half = len(speech) / 16000
    data = data_dir(
        tmp_path,
        {"side": tmp_path / "call.wav"},
        segments=f"a side 0 {half}\nb side {half} -1\n",
        reco2file_and_channel="side call B\n",
    )
    output = transcribe("--format", "ctm", "--data", data).stdout
    ctm = [line.split() for line in output.splitlines()]
    assert {tuple(fields[:2]) for fields in ctm} == {("call", "B")}
    starts = np.array([float(fields[2]) for fields in ctm]).reshape(2, -1)
    assert starts[1] - starts[0] == pytest.approx(half, abs=0.011)


def test_each_name_on_a_pipe_is_answered_before_the_next_is_sent(model_dir, recordings):
    command = [*IVADAPT, "transcribe", "--model", model_dir, "-"]
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONUNBUFFERED"}
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, bufsize=0, env=environment | {"LC_ALL": "C"}, **pipes) as server:

        def ask(line):
            server.stdin.write(line.encode())
            assert select.select([server.stdout], [], [], 600)[0], "no answer came"
            return server.stdout.readline().decode()

        assert ask(f"{recordings[KEY]}\n") == f"{KEY} {WORDS}\n"
        assert ask("\nনাই.wav\n") == "নাই\n"
        assert ask(f"{recordings[KEY]}\r\n") == f"{KEY} {WORDS}\n"
        rest, log = server.communicate()
    assert (server.returncode, rest) == (1, b"")
    assert b"2 done, 1 skipped" in log


def test_a_closed_pipe_ends_quietly(model_dir, recordings):
    reader, writer = os.pipe()
    os.close(reader)
    command = [*IVADAPT, "transcribe", "--model", model_dir, recordings[KEY]]
    result = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (result.returncode, result.stderr) == (141, b"")


def test_wrong_requests_say_what_to_do(transcribe, recordings, tmp_path):
    path = recordings[KEY]
    refused(transcribe(), "audio files or --data")
    refused(transcribe("--data", tmp_path, path), "not both")
    refused(transcribe(path, "-"), "- must be the only")
    refused(transcribe("--adapt", "poled", path), "did you mean pooled?")
    refused(transcribe("--adapt", "ivector", path), "no system 'ivector'")
    refused(transcribe("--adapt", "own-swapped", path), "control", "use own")
    assert "--data" in transcribe(tmp_path).stderr

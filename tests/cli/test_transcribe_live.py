"""`transcribe` on a pipe of audio, on a file that is cut at its pauses, and with subtitles."""

import io
import json
import signal
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from support.calls import FILES, MODEL, RATE, WORDS, call, dialled, pieces

TWICE = f"stdin-0001 {WORDS}\nstdin-0002 {WORDS}\n"


@pytest.fixture
def transcribe(cli):
    return lambda *args, stdin=None: cli("transcribe", "--model", MODEL, *args, stdin=stdin)


def wav(samples, rate=RATE):
    soundfile.write(file := io.BytesIO(), samples, rate, format="WAV")
    return file.getvalue()


def test_a_pipe_has_a_wav_header_or_a_stated_rate(transcribe):
    assert transcribe("--live", stdin=wav(call(2, rate=16000), 16000)).stdout == TWICE
    assert transcribe("--live", "--sample-rate=8000", "-", stdin=call(2).tobytes()).stdout == TWICE


def test_an_utterance_is_printed_while_the_pipe_is_open_and_ctrl_c_ends_the_last():
    command = [sys.executable, "-m", "ivadapt", "transcribe", "--model", MODEL, "--live"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, **pipes) as process:
        process.stdin.write(wav(np.concatenate([call(pause=0.4), np.zeros(RATE // 2, "i2")])))
        process.stdin.write(call(pause=0).tobytes())
        process.stdin.flush()
        first = process.stdout.readline()
        process.send_signal(signal.SIGINT)
        rest, log = process.stdout.read(), process.stderr.read()
    assert (first + rest).decode() == TWICE
    assert process.returncode == 130 and b"Traceback" not in log


def test_times_count_from_the_start_in_every_format(transcribe, tmp_path):
    (file := tmp_path / "call.wav").write_bytes(wav(call(2)))
    found = {
        form: transcribe("--live", "--carry", f"--format={form}", file).stdout
        for form in ("json", "ctm", "srt")
    }
    first, second = map(json.loads, found["json"].splitlines())
    assert (second["key"], second["text"]) == ("call-0002", WORDS)
    start = second["words"][0]["start"]
    assert first["end"] < second["start"] < start
    assert found["ctm"].splitlines()[4].startswith(f"call 1 {start:.2f} ")
    assert f"\n2\n00:00:{start:06.3f} --> ".replace(".", ",") in found["srt"]


def test_a_short_file_gets_subtitles_as_one_utterance_and_a_long_one_is_cut(transcribe, tmp_path):
    text = transcribe("--format=vtt", FILES / "synthetic.flac").stdout
    assert text.startswith("WEBVTT\n\n00:00:00.") and text.endswith(f"\n{WORDS}\n\n")
    (file := tmp_path / "long.wav").write_bytes(wav(call(2, pause=8)))
    (grammar := tmp_path / "list.txt").write_text(f"{WORDS}\nluton\n")
    assert transcribe("--format=srt", "--grammar", grammar, file).stdout.count(WORDS) == 2


def test_a_channel_of_a_pipe_can_be_chosen(transcribe):
    stereo = wav(np.column_stack([np.zeros_like(call(2)), call(2)]))
    assert transcribe("--live", "--channel=1", stdin=stereo).stdout == TWICE
    silent = transcribe("--live", "--channel=0", stdin=stereo)
    assert (silent.exit_code, silent.stdout) == (0, "") and "no speech" in silent.stderr


@pytest.mark.parametrize(
    ("args", "stdin", "complaint"),
    [
        (["--live"], bytes(100), "give its --sample-rate"),
        (["--live"], b"", "holds no audio"),
        (["--live"], b"OggS", "is Ogg"),
        (["--live", "--channel=1"], wav(np.zeros(9)), "no channel 1"),
        (["--live", "--sample-rate=8"], bytes(100), "give it in Hz"),
        (["--live", "absent.wav"], None, "absent.wav: no such file"),
        (["--live", "--sample-rate=8000", "a.wav"], None, "a file states its own"),
        (["--format=srt", "a.wav", "b.wav"], None, "takes one recording"),
        (["--live", "--data=."], None, "takes one recording"),
        (["--carry", "a.wav"], None, "need --live"),
        (["-"], wav(np.zeros(9)), "add --live"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_mistakes(transcribe, args, stdin, complaint):
    result = transcribe(*args, stdin=stdin)
    assert result.exit_code and complaint in result.stderr and result.stdout == ""


@pytest.mark.parametrize(("encoding", "subtype"), [("mulaw", "ULAW"), ("f32le", "FLOAT")])
def test_a_pipe_may_be_in_a_lines_encoding(transcribe, encoding, subtype):
    soundfile.write(raw := io.BytesIO(), call(2) / 32768, RATE, subtype, format="RAW")
    flags = ["--live", "--sample-rate=8000", f"--encoding={encoding}"]
    assert transcribe(*flags, stdin=raw.getvalue()).stdout == TWICE


def test_a_header_on_every_message_changes_nothing(transcribe):
    flags, messages = ["--live", "--format=json"], map(wav, pieces(call(), 2000))
    found = transcribe(*flags, stdin=b"".join(messages)).stdout
    assert WORDS in found and found == transcribe(*flags, stdin=wav(call())).stdout


def test_keys_and_silence_are_reported_apart_from_words(transcribe):
    audio = wav(np.concatenate([call(speech=dialled("7")), call()]))
    found = transcribe("--live", "--no-input=0.5", "--format=json", stdin=audio).stdout
    finals = [(f["no_input"], f["keys"], f["text"]) for f in map(json.loads, found.splitlines())]
    assert finals == [(True, "", ""), (False, "7", ""), (False, "", WORDS)]
    plain = transcribe("--live", stdin=audio)
    assert plain.stdout == f"stdin-0001 {WORDS}\n" and "the keys 7 at 1.2 s" in plain.stderr


@pytest.mark.parametrize("is_piped", [False, True])
def test_speakers_on_their_own_channels_are_recognised_apart(transcribe, tmp_path, is_piped):
    late, early = np.pad(call(pause=3), (RATE, 0)), np.pad(call(pause=3), (0, RATE))
    (file := tmp_path / "two.wav").write_bytes(wav(np.column_stack([late, early])))
    name, stdin = ("-", file.read_bytes()) if is_piped else (file, None)
    lines = transcribe("--live", "--format=ctm", name, stdin=stdin).stdout.splitlines()
    assert [(line.split()[1], line.split()[4]) for line in lines] == [
        (channel, word) for channel in "21" for word in WORDS.split()
    ]


@pytest.mark.parametrize("gain", [1, -1, 0])
def test_a_pipes_one_speaker_is_heard_once(transcribe, gain):
    assert transcribe("--live", stdin=wav(np.outer(call(2) / 32768, [1, gain]))).stdout == TWICE

"""A file may start converters and nothing else, and a setting may start nothing."""

import gzip
import os
from pathlib import Path

import numpy as np
import pytest
import soundfile

from ivadapt.errors import IvadaptError
from ivadapt.io.audio.sources import audio_sources, load_audio
from ivadapt.io.files.converters import Refused, parse_converters
from support.commands import refused, succeed
from support.programs import require_program

SAMPLES = np.random.default_rng(0).integers(-9999, 9999, 8000, np.int16)
FEATURES = "compute-feats", "scp:data/wav.scp", "ark:feats.ark"


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("IVADAPT_NO_PIPES", raising=False)
    Path("data").mkdir()
    for name in ("a b.wav", "a.flac"):
        soundfile.write(f"data/{name}", SAMPLES, 8000)
    Path("data/a.gz").write_bytes(gzip.compress(Path("data/a b.wav").read_bytes()))


def listed(command):
    Path("data/wav.scp").write_text(f"a {command} |\n")


@pytest.mark.parametrize(
    "command",
    [
        "cat 'data/a b.wav'",
        "cat a\\ b.wav | cat",
        '/no/such/place/cat "$PWD/data/a b.wav" 2>/dev/null',
        "gunzip -c a.gz",
        "gunzip < data/a.gz",
        "cat a.gz | gzip -dc",
        "sph2pipe -f wav 'a b.wav' | cat",
        "flac -c -d -s a.flac",
        "sox a.flac -t wav -",
        "flac -cds a.flac | sox -t wav - -r 8000 -b 16 -e signed-integer -t wav - remix 1 trim 0",
    ],
)
def test_converters_run_with_no_shell(command, monkeypatch):
    for program in ("flac", "sox"):
        if f"{program} " in command.replace(".flac", ""):
            require_program(program)
    monkeypatch.setenv("PWD", os.getcwd())
    monkeypatch.setattr("ivadapt.io.files.pipes.in_shell", None)
    listed(command)
    audio = load_audio(audio_sources("scp:data/wav.scp")["a"])
    np.testing.assert_array_equal(audio.samples, SAMPLES)


@pytest.mark.parametrize(
    "command",
    [
        "sph2pipe -f wav -p -c 1 a.sph | sox -t wav - -t wav - speed 0.9",
        "sox --norm=-3 -V1 a.mp3 -c1 -r 16k -t wav - channels 1 rate -v 8000 vol 0.5 dB sinc -3400",
        "sox -t raw -r 8000 -e mu-law -b 8 a.raw -p trim =1.5 2 | sox -p -t wav -",
        "ffmpeg -v 8 -i a.flac -f wav -acodec pcm_s16le pipe:1",
        "flac -c -d -s a.flac",
        "flac --decode --stdout --totally-silent --skip=100 a.flac",
        "ffmpeg -nostdin -y -ss 1.5 -i a.m4a -vn -ac 1 -ar 16000 -c:a pcm_s16le -f wav -",
        "cat a.mp3 | ffmpeg -i pipe:0 -map 0:a:0 -af 'pan=mono|c0=c1,aresample=8000' -f wav pipe:",
    ],
)
def test_the_usual_lines_are_converters(command):
    assert len(parse_converters(command)) == command.count(" | ") + 1


@pytest.mark.parametrize(
    "command",
    [
        *("touch RAN", "cat a; touch RAN", "cat a && touch RAN", "cat a | tee RAN", "cat a > RAN"),
        *("cat $(touch RAN)", "cat `touch RAN`", 'cat "$(touch RAN)"', "cat <(touch RAN)"),
        *("cat a 2>RAN", "cat a || cat b", "A=b cat a", "env cat a", "cat /dev/zero", "cat 'a", ""),
        *("gunzip a.gz", "gunzip -S c a.gz", "gzip -c a", "sph2pipe a.sph RAN", "flac -d a.flac"),
        *("flac -dc -o RAN a", "flac -dc --output-name=RAN a", "flac -dc --delete-input-file a"),
        *("sox a.wav RAN.wav", "sox a.wav -t wav RAN trim 0", "sox '|touch RAN' -t wav -"),
        *("sox a.wav -t wav - spectrogram", "sox a.wav -t wav - trim 0 noiseprof RAN"),
        *("sox a.wav -t wav - trim 0 1 : newfile", "sox --effects-file b a.wav -t wav -"),
        *("sox a.m3u -t wav -", "sox http://127.0.0.1:9/a.wav -t wav -", "sox -d -t wav -"),
        *("sox -t alsa default -t wav -", "sox --temp . a.wav -t wav -", "ffmpeg -i a RAN.wav"),
        *("ffmpeg -i a -f wav - RAN.wav", "ffmpeg -i a -report -f wav -", "ffmpeg -i a -f tee -"),
        *("ffmpeg -i http://127.0.0.1:9/a -f wav -", "ffmpeg -f lavfi -i a -f wav -"),
        *("ffmpeg -i a -progress RAN -f wav -", "ffmpeg -i a -af ametadata=file=RAN -f wav -"),
        "ffmpeg -i a -af volume=1,loudnorm=stats_file=RAN -f wav -",
    ],
)
def test_anything_more_is_no_converter(command):
    with pytest.raises(Refused):
        parse_converters(command)


def test_a_file_name_cannot_become_an_effect():
    [words] = parse_converters("sox a.wav b.wav spectrogram -")
    assert words[3] == os.path.abspath("spectrogram")


def test_a_program_beside_the_data_is_not_run():
    Path("cat").write_text("#!/bin/sh\ntouch RAN\n")
    Path("cat").chmod(0o755)
    listed("./cat a.flac")
    succeed(*FEATURES)
    assert not Path("RAN").exists()


@pytest.mark.parametrize("start", ["", "sph2pipe -f wav a.flac | "])
def test_another_command_needs_the_option(cli, start):
    listed(f"{start}tee RAN | cat - data/a.flac")
    for words in (FEATURES, ("copy", "scp:data/wav.scp", "ark:-"), ("--no-pipes", *FEATURES)):
        refused(cli(*words), "tee RAN | cat - data/a.flac", "--no-pipes=false")
    assert not Path("RAN").exists()
    succeed("--no-pipes=false", *FEATURES)
    assert Path("RAN").exists()


def test_no_pipes_refuses_converters_too_but_not_what_is_typed(cli):
    listed("cat a.flac")
    refused(cli("--no-pipes", *FEATURES), "cat", "--no-pipes")
    Path("table").write_text("a 1 2\n")
    assert succeed("--no-pipes", "copy", "ark:tac table |", "ark,t:-").stdout.split() == [*"a12"]


def test_a_converter_that_fails_is_quoted():
    listed("cat missing.wav | cat")
    with pytest.raises(IvadaptError, match=r"missing\.wav'? \| cat` failed with status 1"):
        load_audio(audio_sources("scp:data/wav.scp")["a"])


def test_an_scp_of_outputs_runs_nothing_and_loses_nothing(cli):
    Path("table").write_text("a 1 2\n")
    Path("out.scp").write_text("a | touch RAN\n")
    refused(cli("copy", "ark:table", "scp:out.scp"), "touch RAN", "--no-pipes=false")
    Path("out.scp").write_text("a data/a.flac\n")
    refused(cli("copy", "ark:table", "scp:out.scp"), "a.flac", "would be lost")


@pytest.mark.parametrize("switch", ["--quiet", "--no-pipes", "--no-pipes=false"])
@pytest.mark.parametrize(
    ("command", "setting"),
    [
        (FEATURES, "--vtln-map=touch RAN; echo a 1 |"),
        (FEATURES, "compute-feats: {vtln-map: 'ark,t:touch RAN |  '}"),
        (("decode", "model", "graph", "ark:feats", "hyp"), "lattices: 'ark:| touch RAN'"),
        (("export-model", "model", "out"), "grammar: 'touch RAN |#rule'"),
    ],
)
def test_a_setting_is_never_a_command(cli, switch, command, setting):
    Path("data/wav.scp").write_text("a a.flac\n")
    Path("settings").write_text(setting + "\n")
    refused(cli(switch, *command, "--config=settings"), "settings", "touch RAN", "never run")
    assert not Path("RAN").exists()


def test_a_users_text_cannot_break_a_message_or_steer_the_terminal(cli):
    Path("data/wav.scp").write_text("a a.flac\nb no\x1b[2J\x9bsuch.wav\n")
    assert "no\\x1b[2J\\x9bsuch.wav" in succeed(*FEATURES).stderr
    result = cli("copy", "ark:a\nError: b\u202e", "ark:-")
    assert result.stderr.startswith("Error: a\\nError: b\\u202e: no such file")

"""What a user gets with no option: no listed word for other sounds, and no speaker lost."""

import json
import os

import numpy as np
import pytest
import soundfile

import ivadapt
from support import speech
from support.commands import keyed, refused, succeed
from support.tiny_system import QUERY, VOICES, WORDS

RATE = speech.RATE
OTHER = speech.speak("OAR YU SEA", VOICES["f7"], seed=3)
HISS = np.random.default_rng(0).normal(0, 0.05, RATE)
TONE = 0.2 * np.sin(2 * np.pi * 440 * np.arange(RATE) / RATE)


@pytest.fixture(scope="module")
def recognizer(model_dir):
    return ivadapt.Recognizer(model_dir)


@pytest.fixture(scope="module")
def word_list_model(tiny, tmp_path_factory):
    """An isolated-word model as the recipes make it, from an n-gram and with no grammar file."""
    at, lang = tmp_path_factory.mktemp("words"), tiny.folder / "lang"
    (at / "text").write_text("a RAY\nb OSA\nc IO YU\n")
    succeed("train-lm", "--uniform-words", at / "text", lang, at / "lm.arpa")
    succeed("make-graph", lang, at / "lm.arpa", tiny.exp, at / "graph")
    succeed("make-model", tiny.exp, at / "graph", at / "model")
    return at / "model"


def written(folder, name, samples):
    soundfile.write(folder / name, samples, RATE)
    return folder / name


def test_a_grammar_rejects_other_speech_unless_a_choice_is_forced(recognizer):
    heard = recognizer.transcribe(QUERY.samples, RATE, grammar=["RAY", "OSA"])
    assert (heard.text, heard.rejected) == ("[unk]", True)
    forced = recognizer.transcribe(QUERY.samples, RATE, grammar=["RAY", "OSA"], reject=False)
    assert forced.text in ("RAY", "OSA")
    assert recognizer.transcribe(QUERY.samples, RATE, grammar=["RAY", WORDS]).text == WORDS


def test_an_isolated_word_model_rejects_too(cli, word_list_model, tmp_path):
    files = [
        written(tmp_path, "other.wav", QUERY.samples),
        written(tmp_path, "listed.wav", speech.speak("OSA", VOICES["m4"]).samples),
    ]
    heard = keyed(cli("transcribe", "--model", word_list_model, *files).stdout)
    assert heard == {"other": "[unk]", "listed": "OSA"}
    forced = keyed(cli("transcribe", "--model", word_list_model, "--no-reject", *files).stdout)
    assert forced["other"] in ("RAY", "OSA", "IO YU")


def test_running_speech_is_not_rejected_unless_that_is_asked(recognizer):
    backwards = QUERY.samples[::-1]
    assert recognizer.transcribe(backwards, RATE, reject=0.99).rejected
    assert not recognizer.transcribe(backwards, RATE).rejected


@pytest.mark.parametrize("sound", [HISS, TONE], ids=["hiss", "tone"])
def test_a_file_without_speech_has_no_words_unless_a_choice_is_forced(recognizer, sound):
    heard = recognizer.transcribe(sound, RATE)
    assert not heard.words and "no speech" in heard.remarks[-1]
    assert recognizer.transcribe(sound, RATE, grammar=["SEA"], reject=0.0).text == "[unk]"
    assert recognizer.transcribe(sound, RATE, grammar=["SEA"], reject=False).text == "SEA"


def test_the_speech_detector_trims_nothing(recognizer):
    late = np.concatenate([np.random.default_rng(0).normal(0, 0.004, 2 * RATE), QUERY.samples])
    assert recognizer.transcribe(late, RATE) == recognizer.transcribe(late, RATE, reject=False)


def test_rejecting_and_forcing_cannot_both_be_asked(cli, model_dir):
    refused(cli("transcribe", "--model", model_dir, "--reject", "--no-reject", "a.wav"), "cannot")


@pytest.fixture(scope="module")
def conversation():
    """The second speaker begins while the first still speaks."""
    call = np.random.default_rng(1).normal(0, 0.004, (3 * RATE, 2))
    call[: len(QUERY.samples), 1] = QUERY.samples
    call[RATE // 2 :, 0][: len(OTHER.samples)] = OTHER.samples
    return call


def test_each_speaker_of_a_stereo_call_is_recognised_apart(recognizer, conversation):
    heard = recognizer.transcribe(conversation, RATE)
    assert heard.text == f"{WORDS} {OTHER.text}"
    assert [word.channel for word in heard.words] == [1, 1, 1, 1, 0, 0, 0]
    assert heard.words[4].start == pytest.approx(0.5 + OTHER.times[0][0], abs=0.06)


def test_the_channels_are_marked_in_json_and_ctm(cli, model_dir, conversation, tmp_path):
    command = "transcribe", "--model", model_dir, written(tmp_path, "call.wav", conversation)
    assert cli(*command).stdout == f"call {WORDS} {OTHER.text}\n"
    words = json.loads(cli(*command, "--format", "json").stdout)["words"]
    assert [word["channel"] for word in words] == [1, 1, 1, 1, 0, 0, 0]
    lines = cli(*command, "--format", "ctm").stdout.splitlines()
    assert "".join(line.split()[1] for line in lines) == "2222111"


@pytest.mark.parametrize("gain", [0.5, -1])
def test_channels_with_the_same_speech_are_mixed(recognizer, gain):
    heard = recognizer.transcribe(np.column_stack([QUERY.samples, gain * QUERY.samples]), RATE)
    assert heard.text == WORDS and {word.channel for word in heard.words} == {None}


def test_a_missing_file_fails_the_command_after_the_good_ones_words(cli, model_dir, tmp_path):
    good = written(tmp_path, "good.flac", QUERY.samples)
    result = cli("transcribe", "--model", model_dir, good, tmp_path / "missing.flac")
    assert keyed(result.stdout) == {"good": WORDS, "missing": ""}
    refused(result, "1 of 2 files")
    (tmp_path / "wav.scp").write_text(f"a {good}\nb {good}\nc {tmp_path}/missing.flac\n")
    table = cli("transcribe", "--model", model_dir, "--data", tmp_path)
    assert table.exit_code == 0 and "2 done, 1 skipped" in table.stderr


def test_odd_file_names_give_valid_json_and_ctm(cli, model_dir, tmp_path):
    latin = written(tmp_path, "a.wav", QUERY.samples).rename(tmp_path / os.fsdecode(b"caf\xe9.wav"))
    line = cli("transcribe", "--model", model_dir, "--format", "json", latin).stdout_bytes
    assert json.loads(line.decode("utf-8"))["text"] == WORDS
    comment = written(tmp_path, ";;a.wav", QUERY.samples)
    lines = cli("transcribe", "--model", model_dir, "--format", "ctm", comment).stdout.splitlines()
    assert [line.split()[0] for line in lines] == ["_;;a"] * 4

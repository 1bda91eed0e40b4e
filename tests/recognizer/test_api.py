"""The public API."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

import ivadapt
from support.commands import keyed
from support.tiny_system import KEY, WORDS


@pytest.fixture(scope="module")
def recognizer(model_dir):
    return ivadapt.Recognizer(model_dir)


@pytest.fixture(scope="module")
def speech(recordings):
    return soundfile.read(recordings[KEY])[0]


def test_an_array_in_any_form_gives_what_its_file_gives(recognizer, recordings, speech):
    expected = recognizer.transcribe_file(recordings[KEY])
    assert isinstance(expected, ivadapt.Transcript) and expected.text == WORDS
    integers = (speech * 32768).astype(np.int16)
    forms = speech, speech.astype("f4"), speech[:, None], integers, integers.tolist()
    for samples in (*forms, integers.astype(">i2"), np.repeat(speech, 2)[::2]):
        assert recognizer.transcribe(samples, 16000) == expected


def test_the_callers_array_is_left_alone(recognizer, speech):
    samples = speech.astype(np.float32)
    samples.flags.writeable = False
    assert recognizer.transcribe(samples, 16000, adapt="own").text == WORDS


def test_words_are_in_order_and_inside_the_audio(recognizer, speech):
    words = recognizer.transcribe(speech, 16000).words
    edges = [0, *(edge for word in words for edge in (word.start, word.end)), len(speech) / 16000]
    assert edges == sorted(edges)
    assert all(isinstance(word, ivadapt.Word) and 0 < word.confidence <= 1 for word in words)


def test_remarks_tell_what_was_done_to_the_audio(recognizer, speech):
    stereo = np.column_stack([resample_poly(speech, 3, 1)] * 2)
    transcript = recognizer.transcribe(stereo, 48000)
    assert transcript.text == WORDS
    assert "mixed down" in transcript.remarks[0] and "48000" in transcript.remarks[1]


def test_floats_on_the_integer_scale_are_remarked_on(recognizer, speech):
    assert "from -1 to 1" in recognizer.transcribe(speech * 32768, 16000).remarks[0]


@pytest.mark.parametrize("samples", [[], np.zeros(16000), np.ones(5) / 2, np.zeros((0, 2))])
@pytest.mark.parametrize("rate", [16000, 44100])
def test_nothing_to_hear_gives_no_words_and_a_remark(recognizer, samples, rate):
    transcript = recognizer.transcribe(samples, rate)
    assert transcript.text == "" and "no words" in transcript.remarks[-1]


def test_a_constant_offset_is_silence_at_any_rate(recognizer):
    assert "silence" in recognizer.transcribe(np.full(44100, 0.25), 44100).remarks[-1]


@pytest.mark.parametrize(
    ("samples", "rate", "message"),
    [
        (np.zeros(800), 16, "give it in Hz"),
        (np.zeros(800), "16000", "give it in Hz"),
        (np.zeros((2, 8000)), 16000, r"give \[n\] or \[n, channels\]"),
        (np.zeros((8000, 0)), 16000, r"give \[n\] or \[n, channels\]"),
        (np.full(800, 1 << 20), 16000, "16-bit integers"),
        (np.zeros(800, np.uint8), 16000, "16-bit integers"),
        (np.zeros(800, np.int8), 16000, "16-bit integers"),
        ("query.wav", 16000, "transcribe_file"),
        (np.append(np.zeros(800), np.nan), 16000, "finite|NaN"),
        (np.full(800, np.inf), 44100, "finite|NaN"),
    ],
)
def test_bad_samples_raise_our_error(recognizer, samples, rate, message):
    with pytest.raises(ivadapt.IvadaptError, match=message):
        recognizer.transcribe(samples, rate)


def test_a_missing_file_raises_and_its_name_is_not_run(recognizer, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ivadapt.IvadaptError, match="no such file"):
        recognizer.transcribe_file("a.wav; touch ran |")
    assert not (tmp_path / "ran").exists()


def test_every_listed_system_works_as_the_command_does(recognizer, cli, model_dir, recordings):
    assert recognizer.systems == ["si", "own", "pooled"]
    path = recordings["f7-01"]
    for system in recognizer.systems:
        printed = keyed(cli("transcribe", "--model", model_dir, "--adapt", system, path).stdout)
        assert printed == {path.stem: recognizer.transcribe_file(path, adapt=system).text}


def test_threads_that_share_a_new_recogniser_get_what_one_thread_gets(
    recognizer, model_dir, recordings
):
    jobs = [(path, system) for path in list(recordings.values())[::5] for system in ("own", "si")]
    expected = [recognizer.transcribe_file(path, adapt=system) for path, system in jobs]
    shared = ivadapt.Recognizer(model_dir)
    with ThreadPoolExecutor(6) as pool:
        results = pool.map(lambda job: shared.transcribe_file(job[0], adapt=job[1]), jobs * 2)
        assert list(results) == expected * 2


def test_a_relative_model_path_survives_a_change_of_folder(
    model_dir, speech, tmp_path, monkeypatch
):
    shutil.copytree(model_dir, tmp_path / "model")
    monkeypatch.chdir(tmp_path)
    recognizer = ivadapt.Recognizer("model")
    monkeypatch.chdir(model_dir)
    assert recognizer.transcribe(speech, 16000).text == WORDS

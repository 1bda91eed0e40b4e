"""`ivadapt train`, on synthetic speech and on real digits."""

import shutil
from pathlib import Path

import numpy as np
import onnx
import pytest
import soundfile

from ivadapt import Recognizer
from ivadapt.builder import feature_store, rounds, stages
from ivadapt.builder.retraining import read_heard
from ivadapt.builder.training import train_model
from ivadapt.features.encoder import extra
from ivadapt.features.encoder.network import Network
from ivadapt.features.encoder.options import EncoderOptions
from ivadapt.features.options import PipelineOptions
from ivadapt.train.projection import for_flat_start
from support import encoders, speech
from support.commands import contents, refused, succeed

WORDS = ("AIR", "EURO", "OSA", "RISE", "SEA", "YU")
VOICES = {
    "wilhelmina": speech.Voice(0.95, -1, 110),
    "bartholomew": speech.Voice(1.05, 1, 170),
    "evangeline": speech.Voice(1.0, 0, 140),
}
STRANGER = speech.Voice(1.02, 0.5, 125)
QUICK = """
perturb-data: {copies: 1}
train-mono: {num-iters: 4, num-gaussians: 50}
train-tri: {lda-dim: 12, num-iters: 2}
fit-confidence: {clips: 24}
train-ivector-extractor: {num-bases: 2, final-iters: 1}
"""


def record(folder, voices, takes=2, seed=0):
    """A folder for each word, with files named SPEAKER_TAKE."""
    rng = np.random.default_rng(seed)
    for word in WORDS:
        (folder / word).mkdir(parents=True, exist_ok=True)
        for name, voice in voices.items():
            for take in range(takes):
                samples = speech.speak(word, voice, rng.integers(2**31)).samples
                soundfile.write(folder / word / f"{name}_{take}.wav", samples, speech.RATE)
    return folder


def recognised(recognizer):
    said = (speech.speak(word, STRANGER).samples for word in WORDS)
    return tuple(recognizer.transcribe(x, speech.RATE, reject=False).text.upper() for x in said)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("secret-place")
    onnx.save(encoders.filter_bank(), home / "bank.onnx")
    (home / "quick.yaml").write_text(QUICK)
    record(home / "private-corpus", VOICES, takes=3)
    (home / "private-corpus/SEA/evangeline_2.wav").rename(
        home / "private-corpus/AIR/evangeline_9.wav"
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(feature_store, "REDUCED_DIM", 48)  # the filter bank has 96 values
        yield home


def flags(home):
    return "--encoder", home / "bank.onnx", "--config", home / "quick.yaml"


@pytest.fixture(scope="module")
def trained(home):
    """What the command printed, and all the audio that went through the encoder."""
    encoded, encode = [], Network.encode
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Network, "encode", lambda n, x: encoded.append(x.tobytes()) or encode(n, x))
        result = succeed("train", *flags(home), home / "private-corpus", home / "my model")
    return result.stdout, encoded


def test_the_model_knows_a_new_voice_and_the_last_lines_say_how_to_use_it(home, trained):
    assert recognised(Recognizer(home / "my model")) == WORDS
    *summary, transcribe, serve = trained[0].splitlines()
    assert "interval" in summary[0] and "simulated" in summary[1] and "speakers" in summary[2]
    assert transcribe.startswith(f"ivadapt transcribe --model '{home}/my model'")
    assert serve == f"ivadapt serve --model '{home}/my model'"
    assert "trade-off:\n  threshold" in (home / "my model/confidence.yaml").read_text()
    assert not list(home.glob(".*"))


def test_hiss_tones_silence_and_unlisted_words_are_no_words(home, trained):
    recognizer, rate = Recognizer(home / "my model"), speech.RATE
    hiss = 0.1 * np.random.default_rng(0).standard_normal(rate)
    tone = 0.3 * np.sin(2 * np.pi * 440 * np.arange(rate) / rate)
    for sound in (hiss, tone, 0 * tone):
        for samples in (sound, np.pad(sound[: rate // 2], rate // 2)):
            assert recognizer.transcribe(samples, rate).rejected
    listed = WORDS[::2]
    said = (speech.speak(word, STRANGER).samples for word in WORDS)
    answers = [recognizer.transcribe(x, rate, grammar=listed).text.upper() for x in said]
    assert answers == [word if word in listed else "[UNK]" for word in WORDS]


def test_a_fold_gets_some_of_the_copies_and_a_flat_start_the_leading_components():
    keys = [prefix + key for key in "ab" for prefix in ("1-", "", "2-")]
    stored = {key: feature_store.StoredUtterance(key[-1], "s", "", None, None) for key in keys}
    features = EncoderOptions(width=60)
    store = feature_store.FeatureStore(features, features, np.eye(61), stored)
    assert store.with_copies(["b"]) == ["1-b", "b", "2-b"]
    assert store.with_copies(["b"], most=1) == ["1-b", "b"]
    frames = np.random.default_rng(0).standard_normal((5, 61), np.float32)
    front_end = for_flat_start(store.for_flat_start(PipelineOptions()), None)
    assert np.array_equal(front_end.project(frames), frames[:, :41])


def test_no_audio_is_encoded_twice(trained):
    assert len(set(trained[1])) == len(trained[1]) > 53


def test_a_wrong_label_comes_first(home, trained):
    lines = (home / "my model-report/suspect-labels.tsv").read_text().splitlines()
    path, label, heard, *_ = lines[1].split("\t")
    assert path == str(home / "private-corpus/AIR/evangeline_9.wav")
    assert (label.upper(), heard.upper()) == ("AIR", "SEA")


def test_the_directory_names_nobody_and_an_export_keeps_its_card(home, trained, tmp_path):
    for path in filter(Path.is_file, (home / "my model").rglob("*")):
        for secret in (*VOICES, "secret-place", "private-corpus"):
            assert secret.encode() not in path.read_bytes(), path
    succeed("export-model", home / "my model", tmp_path / "small")
    card = (home / "my model/README.md").read_text()
    assert "3 speakers" in card and "bank.onnx" in card and "interval" in card
    assert (tmp_path / "small/README.md").read_text() == card


def test_an_interrupted_run_leaves_the_old_model_and_resumes(home, trained, tmp_path, monkeypatch):
    model = shutil.copytree(home / "my model", tmp_path / "model")
    corpus, before = record(tmp_path / "one", {"ann": STRANGER}), contents(model)
    options = {"encoder": home / "bank.onnx", "config": home / "quick.yaml"}
    options["pattern"] = "{word}/{speaker}_*"

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(rounds, "check_model", interrupt)
        train_model(corpus, model, **options)
    assert contents(model) == before
    monkeypatch.setattr(feature_store, "perturb_data", interrupt)
    monkeypatch.setattr(stages, "train_tri", interrupt)
    assert recognised(train_model(corpus, model, **options)) == WORDS
    assert "flatters" in (model / "README.md").read_text()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["model", "model-report", "one"]


def test_retraining_labels_calls_and_beats_a_model_that_lacks_a_word(home, trained, tmp_path):
    more = record(tmp_path / "more", {"stranger": STRANGER}, seed=1)
    (more / "IO").mkdir()
    for take in range(6):
        samples = speech.speak("IO", STRANGER, take).samples
        soundfile.write(more / f"IO/stranger_{take}.wav", samples, speech.RATE)
    calls = record(tmp_path / "calls", {"caller": speech.Voice(0.98)}, seed=2)
    shutil.copy(more / "IO/stranger_0.wav", calls / "labelled-already.wav")
    options = *flags(home), "--unlabelled", calls, "--compare", home / "my model"
    result = succeed("train", *options, home / "private-corpus", more, tmp_path / "new")
    assert "of the 12 unlabelled recordings were model-labelled" in result.stdout
    assert "Switch to the new model: on 9 labelled words" in result.stdout
    old, new = read_heard(home / "my model"), read_heard(tmp_path / "new")
    assert old < new and (len(new - old) > 18) == ("and used" in result.stdout)


def test_sentences_train_on_mfcc_and_take_a_grammar(tmp_path):
    by_speaker = {name: speech.sentences(v, 8, n) for n, (name, v) in enumerate(VOICES.items())}
    speech.write_data(tmp_path / "data", by_speaker)
    (tmp_path / "quick.yaml").write_text(QUICK.replace("num-iters: 4", "num-iters: 6"))
    (tmp_path / "menu.txt").write_text("RISE AIR\nSUE EURO\nOSA\n")
    options = {"config": tmp_path / "quick.yaml", "grammar": tmp_path / "menu.txt"}
    recognizer = train_model(tmp_path / "data", tmp_path / "model", encoder="none", **options)
    samples = speech.speak("SUE EURO", STRANGER).samples
    assert recognizer.transcribe(samples, speech.RATE, reject=False).text == "SUE EURO"
    assert "no pretrained weights" in (tmp_path / "model/README.md").read_text()


def test_what_would_fail_or_do_harm_is_refused_at_once(cli, home, trained, tmp_path, monkeypatch):
    corpus, old, new = home / "private-corpus", home / "my model", tmp_path / "new"
    refused(cli("train", "--compare", old, corpus, old), "would be lost")
    refused(cli("train", "--report", new / "report", corpus, new), "--report lies within")
    refused(cli("train", "--work", corpus, corpus, new), "holds other files")
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/README.md").write_text("my notes")
    refused(cli("train", corpus, tmp_path / "mine"), "README.md", "would be lost")
    monkeypatch.setattr(extra, "find_spec", lambda _: None)
    refused(cli("train", corpus, new), "pip install", "--encoder none")
    assert [path.name for path in tmp_path.iterdir()] == ["mine"]


def test_the_first_list_of_heard_recordings_opens(tmp_path):
    shutil.copy(Path(__file__).parent / "files/heard1.txt", tmp_path / "heard.txt")
    assert read_heard(tmp_path) == {"0123456789ab", "fedcba987654"}

"""Confidence, its fitting and rejection, on synthetic speech."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from ivadapt import IvadaptError, Recognizer
from ivadapt.builder.calibrating import fitted
from ivadapt.builder.trials import LISTED, Trial
from ivadapt.evaluate.page.rejection import rejection_section
from ivadapt.model.calibration import Calibration, SentenceMeasures, choice_probabilities
from support import speech
from support.commands import refused, succeed

LIST, VOICE = speech.WORDS[::2], speech.Voice(1.03, 0.5, 150)
STORED = Path(__file__).parents[1] / "model/files/confidence1.yaml"


@pytest.fixture(scope="module")
def model(tiny, model_dir, tmp_path_factory):
    folder = shutil.copytree(model_dir, tmp_path_factory.mktemp("work") / "model")
    succeed("fit-confidence", "--clips=100", folder, tiny.test)
    return folder


def heard(recognizer, text, seed=0, **how):
    return recognizer.transcribe(speech.speak(text, VOICE, seed).samples, speech.RATE, **how)


@pytest.mark.parametrize("system", ["si", "own"])
def test_listed_words_are_kept_and_the_others_rejected_even_after_adaptation(model, system):
    recognizer = Recognizer(model)
    for seed, word in enumerate(speech.WORDS):
        transcript = heard(recognizer, word, seed, grammar=LIST, reject=True, adapt=system)
        assert transcript.text == (word if word in LIST else "[unk]")
        assert transcript.rejected == (word not in LIST)


def test_one_wrong_word_spoils_a_sentence_and_is_the_least_trusted(model):
    recognizer, grammar = Recognizer(model), ["RISE AIR SUE EURO", "OSA SEA YU"]
    assert heard(recognizer, grammar[0], grammar=grammar).confidence > 0.9
    transcript = heard(recognizer, "RISE AIR OAR EURO", grammar=grammar, reject=False)
    assert transcript.confidence < 0.3
    assert min(transcript.words, key=lambda word: word.confidence).text == "SUE"


@pytest.mark.parametrize("is_fitted", [True, False])
def test_noise_clicks_and_silence_are_rejected(model, model_dir, is_fitted):
    recognizer = Recognizer(model if is_fitted else model_dir)
    noise = np.random.default_rng(0).normal(0, 0.05, 12000)
    for samples in (noise, noise / 20 + (np.arange(12000) % 5000 == 2000), 0 * noise, noise[:9]):
        for grammar in (LIST, None):
            assert recognizer.transcribe(samples, 16000, grammar=grammar, reject=True).rejected


def planted_trials(weights, count):
    rng, trials = np.random.default_rng(0), []
    for deficit, margin in rng.uniform(0, 5, (count, 2)):
        first = SentenceMeasures(*np.zeros(len(weights)))._replace(bias=1, deficit=deficit)
        measures = np.array([first, first._replace(rival=margin)])
        chances = choice_probabilities(measures @ weights)
        right = rng.choice([0, 1, -1], p=[*chances, 1 - chances.sum()])
        trials.append(Trial(LISTED, right, measures))
    return trials


def test_the_fit_finds_planted_weights_and_little_data_cannot_make_it_wild():
    planted = SentenceMeasures()._replace(bias=4.0, deficit=-1.5, rival=-1.0)
    found = fitted(planted_trials(planted, 3000)).sentence
    assert found == pytest.approx(planted, rel=0.12)
    all_right = [trial._replace(right=0) for trial in planted_trials(planted, 5)]
    assert fitted(all_right).sentence == pytest.approx(SentenceMeasures(), rel=0.7)


def test_the_trade_off_falls_with_the_threshold_and_is_plotted(model):
    calibration = Calibration.read(model / "confidence.yaml")
    assert calibration.sentence != SentenceMeasures()
    for name in ("listed-right", "unlisted-let-in", "noise-let-in"):
        column = calibration.trade_off[name]
        assert column == sorted(column, reverse=True) and column[0] > 50 > column[-1]
    assert "<img" in "".join(map(str, rejection_section(model.parent)))


def test_isolated_words_fit_too_and_too_few_change_nothing(cli, model_dir, tmp_path):
    model = shutil.copytree(model_dir, tmp_path / "model")
    for name, count in (("few", 4), ("enough", 13)):
        speech.write_data(tmp_path / name, {"a": [speech.speak(w) for w in speech.WORDS[:count]]})
    assert "stays as it was" in succeed("fit-confidence", model, tmp_path / "few").stderr
    assert not (model / "confidence.yaml").exists()
    succeed("fit-confidence", model, tmp_path / "enough")
    recognizer = Recognizer(model)
    texts = [heard(recognizer, w, grammar=["YES", "SEA"], reject=True).text for w in ("YES", "IO")]
    assert texts == ["YES", "[unk]"]
    (tmp_path / "few/text").unlink()
    refused(cli("fit-confidence", model, tmp_path / "few"), "has no text")


def test_version_1_still_gives_its_confidence_and_damage_is_named(model_dir, tmp_path):
    model = shutil.copytree(model_dir, tmp_path / "model")
    shutil.copy(STORED, model / "confidence.yaml")
    assert heard(Recognizer(model), "EAR", grammar=LIST).confidence > 0.9
    for old, new, message in (
        ("  bias: ", "  bias: x", "damaged"),
        ("n: 1\n", "n: 9\n", "version"),
    ):
        (model / "confidence.yaml").write_text(STORED.read_text().replace(old, new))
        with pytest.raises(IvadaptError, match=f"confidence.yaml.*{message}"):
            Recognizer(model)


@pytest.mark.parametrize("how", [{"reject": 2}, {"reject": "yes"}, {"nbest": 0}, {"nbest": 1.5}])
def test_a_bad_request_is_refused(model_dir, how):
    with pytest.raises(IvadaptError, match=next(iter(how))):
        heard(Recognizer(model_dir), "AI", **how)

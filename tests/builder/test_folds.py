"""Which recordings are held out, and the settings that a corpus gets."""

from dataclasses import replace

import pytest

from ivadapt import IvadaptError
from ivadapt.builder.card import describe_data
from ivadapt.builder.folds import plan_check
from ivadapt.builder.options import TrainingOptions
from ivadapt.builder.preparing import choose_settings
from ivadapt.builder.settings import Layer
from ivadapt.builder.stages import largest_speakers
from ivadapt.corpora.corpus import Corpus, Utterance


def said(speakers, takes, words=10, seconds=1.0, length=1):
    return [
        Utterance(f"{s}-{w}-{t}", s, "", (f"w{w}",) * length, seconds=seconds)
        for s in speakers
        for w in range(words)
        for t in range(takes)
    ]


def planned(training, dev=()):
    return plan_check(Corpus("", {"train": training, "dev": list(dev)}))


def voices(utterances):
    return {utterance.speaker for utterance in utterances}


@pytest.mark.parametrize("speakers", ["ab", "abc", "abcd", "abcdefghi"])
def test_few_speakers_are_each_held_out_once(speakers):
    training = said(speakers, 2)
    kind, folds = planned(training)
    assert kind == "speakers"
    assert sorted(u.key for fold in folds for u in fold.held_out) == sorted(u.key for u in training)
    assert all(voices(fold.trained) == set(speakers) - voices(fold.held_out) for fold in folds)


@pytest.mark.parametrize(
    ("speakers", "takes", "count"), [("abcd", 2, 2), ("abc", 2, 3), ("abcd", 20, 4)]
)
def test_a_few_minutes_are_halved_if_their_speakers_allow(speakers, takes, count):
    assert len(planned(said(speakers, takes)).folds) == count


@pytest.mark.parametrize("takes", [2, 3, 4, 7])
def test_one_speaker_has_takes_held_out_and_no_word_is_lost(takes):
    kind, folds = planned(said("a", takes) + said("b", 1, words=1))
    assert kind == "takes" and len(folds) == min(takes, 4)
    for trained, held_out in folds:
        assert len({u.words for u in trained}) == 10 and set(trained).isdisjoint(held_out)


def test_recordings_with_no_speaker_are_not_passed_off_as_new_voices():
    training = [replace(u, speaker=u.key) for u in said("a", 2)]
    kind, folds = planned(training)
    assert kind == "recordings" and "speaker" not in describe_data(training)
    assert [len({u.words for u in fold.trained}) for fold in folds] == [10, 10]


def test_a_large_corpus_is_trained_only_twice():
    training = said([f"s{n}" for n in range(50)], 10, seconds=5, length=8)
    [fold] = planned(training).folds
    assert len(fold.trained) == 0.9 * len(training) and len(voices(fold.held_out)) == 5


def test_a_dev_set_serves_only_if_its_voices_are_new():
    training = said("abc", 2)
    kind, [fold] = planned(training, said("x", 20))
    assert (kind, fold.trained, voices(fold.held_out)) == ("dev", training, {"x"})
    assert planned(training, said("a", 20)).kind == "speakers"


def test_few_words_get_more_copies_and_only_the_default_encoder_gets_its_layers():
    few, many = (choose_settings(said("ab", n), TrainingOptions(), []) for n in (2, 100))
    assert (few.perturb.copies, many.perturb.copies) == (6, 1)
    hours = (choose_settings(said("ab", n), TrainingOptions(), []) for n in (200, 300, 900))
    assert [each.perturb.max_hours for each in hours] == [0.75, 1.0, 1.5]
    assert list(many.systems) == ["cluster"]
    assert few.encoder.layers == [1, 2, 3, 4]
    for other in ("own.onnx", "none"):
        assert not choose_settings(said("ab", 2), TrainingOptions(other), []).encoder.layers


def test_only_so_many_speakers_are_clustered_and_real_ones_come_before_calls():
    utt2spk = {f"call{n}-{m}": f"call{n}" for n in range(50) for m in range(2)}
    kept = largest_speakers(utt2spk | dict.fromkeys("xyz", "ann"), 10)
    assert len(kept) == 10 and kept["ann"] == ["x", "y", "z"]


def test_settings_follow_the_corpus_and_then_the_user():
    words, sentences = said("ab", 2), said("ab", 1, words=900, length=6)
    assert choose_settings(words, TrainingOptions(), []).lm.uniform_words
    assert "basis-fmllr" not in choose_settings(words, TrainingOptions(), []).systems
    own = Layer("own", {"train-lm": {"order": 1}, "train-tri": {"num-iters": 9}})
    settings = choose_settings(sentences, TrainingOptions("none", sample_rate=8000), [own])
    assert (settings.lm.order, settings.lm.uniform_words, settings.second.num_iters) == (
        1,
        False,
        9,
    )
    assert (settings.features.sample_frequency, settings.encoder.encoder) == (8000, None)
    assert "basis-fmllr" in settings.systems
    with pytest.raises(IvadaptError, match=r"own: train-lm: .*ordr; did you mean order"):
        choose_settings(words, TrainingOptions(), [Layer("own", {"train-lm": {"ordr": 1}})])

"""Profiles, against a planted voice that the tiny model has never heard."""

import shutil
import threading
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import soundfile

import ivadapt
from ivadapt.adapt.stats import SparseStats
from ivadapt.io.bundle import write_bundle
from ivadapt.pipeline import profile as profiles
from ivadapt.pipeline.passes import Utterance
from ivadapt.pipeline.profile import VoiceStats
from ivadapt.recognizer.profile_store import ProfileStore
from support import speech
from support.commands import keyed, refused, succeed
from support.tiny_system import QUERY, WORDS

RATE = speech.RATE
HIGH, LOW = speech.Voice(1.33, 2, 240), speech.Voice(0.74, -2, 90)
FILES = Path(__file__).parents[1] / "model/files"
UNENROLLED = ("EURO", "OSA", "ROSY", "YU")


@pytest.fixture(scope="module")
def recognizer(model_dir):
    return ivadapt.Recognizer(model_dir)


@pytest.fixture(scope="module")
def enrolled(model_dir, tmp_path_factory):
    """The high voice's profile, from two takes of most words."""
    at = tmp_path_factory.mktemp("enrolled")
    words = [word for word in speech.WORDS if word not in UNENROLLED] * 2
    takes = [speech.speak(word, HIGH, seed) for seed, word in enumerate(words)]
    speech.write_data(at / "amy", {"amy": takes})
    succeed("enroll", "--model", model_dir, at / "amy", at / "amy.profile")
    return at / "amy.profile"


def errors(recognizer, voice, words, takes=3, **keywords):
    grammar = recognizer.load_grammar(speech.WORDS)
    spoken = [speech.speak(word, voice, 100 + seed) for seed in range(takes) for word in words]
    heard = [
        recognizer.transcribe(take.samples, RATE, grammar=grammar, reject=False, **keywords)
        for take in spoken
    ]
    return sum(answer.text != take.text for answer, take in zip(heard, spoken, strict=True))


def lesson_of(recognizer, profile, spoken=QUERY):
    """An utterance that has been recognised, and learnt if its words were sure."""
    transcriber = recognizer.transcriber()
    audio = ivadapt.pipeline.samples.as_channels(spoken.samples, RATE)
    [hypothesis] = transcriber.pipeline.run(transcriber.pipeline.frames(audio))
    return profile.learn(hypothesis, transcriber.pipeline.answer(hypothesis))


@pytest.mark.parametrize("words", [speech.WORDS, UNENROLLED], ids=["all", "not-enrolled"])
def test_enrolling_halves_the_errors(recognizer, enrolled, words):
    before = errors(recognizer, HIGH, words)
    after = errors(recognizer, HIGH, words, profile=recognizer.profile(enrolled))
    assert before >= 4 and after <= before / 2


def test_another_speakers_profile_is_set_aside_and_learns_nothing(recognizer, enrolled):
    profile = recognizer.profile(enrolled)
    seconds = profile.seconds
    for take in speech.sentences(speech.Voice(0.9, -2, 110), 4, 7):
        alone = recognizer.transcribe(take.samples, RATE)
        assert recognizer.transcribe(take.samples, RATE, profile=profile, learn=True) == alone
    assert profile.seconds == seconds


def test_only_a_profile_that_knows_its_voice_turns_a_poor_fit_away(recognizer, enrolled):
    lesson = lesson_of(recognizer, young := recognizer.profile())
    poor_fit = replace(lesson.hypothesis, voice_gain=-5.0)
    sure = replace(lesson.transcript, confidence=1.0)
    assert young.learn(poor_fit, sure).added
    assert not recognizer.profile(enrolled).learn(poor_fit, sure).added


def test_a_profile_lets_no_unlisted_speech_in(recognizer, enrolled):
    profile, grammar = recognizer.profile(enrolled), ["RAY", "SUE", "OAR"]
    for take in speech.sentences(HIGH, 6, 0):
        assert recognizer.transcribe(take.samples, RATE, grammar=grammar, profile=profile).rejected


def test_a_profile_gets_more_of_its_voices_words_past_rejection(recognizer, enrolled):
    grammar, profile = recognizer.load_grammar(speech.WORDS), recognizer.profile(enrolled)
    takes = [speech.speak(word, HIGH, 100 + seed) for seed in range(2) for word in speech.WORDS]

    def accepted(**keywords):
        hear = partial(recognizer.transcribe, rate=RATE, grammar=grammar, **keywords)
        return sum(hear(take.samples).text == take.text for take in takes)

    assert accepted(profile=profile) >= accepted() + 5


def test_only_sure_answers_are_learnt(recognizer):
    profile = recognizer.profile()
    wrong = recognizer.transcribe(
        QUERY.samples, RATE, grammar=["RAY"], reject=False, profile=profile, learn=True
    )
    assert wrong.text == "RAY" and profile.seconds == 0
    recognizer.transcribe(QUERY.samples, RATE, grammar=[WORDS], profile=profile, learn=True)
    spoken = sum(end - start for start, end in QUERY.times)
    assert profile.seconds == profile.unlabelled_seconds == pytest.approx(spoken, rel=0.2)


def test_a_confirmation_replaces_what_was_guessed(recognizer, monkeypatch):
    monkeypatch.setattr(profiles, "_LEARN_ABOVE", 0)
    profile = recognizer.profile()
    lesson = lesson_of(recognizer, profile)
    guessed = profile.unlabelled_seconds
    profile.confirm(lesson)
    profile.confirm(lesson, WORDS.lower())
    assert guessed > 0 and profile.unlabelled_seconds == 0
    assert profile.seconds == pytest.approx(guessed, rel=0.1)
    with pytest.raises(ivadapt.IvadaptError, match="too little speech"):
        profile.enroll(Utterance(), "RAY")


def test_words_are_enrolled_with_the_pronunciations_given(cli, model_dir, tmp_path):
    speech.write_data(tmp_path / "amy", {"amy": [speech.speak("RAY", HIGH, 0)]})
    text = tmp_path / "amy/text"
    text.write_text(text.read_text().replace("RAY", "ЖУК"))
    (tmp_path / "words.txt").write_text("ЖУК r a y\n")
    command = "enroll", "--model", model_dir, tmp_path / "amy", tmp_path / "p"
    assert cli(*command).exit_code and not (tmp_path / "p").exists()
    succeed(*command, "--lexicon", tmp_path / "words.txt")
    assert ivadapt.Recognizer(model_dir).profile(tmp_path / "p").seconds > 0.1


def test_enrolling_speaks_of_speakers_only_if_there_are_several(model_dir, tmp_path):
    takes = [speech.speak(word, HIGH, seed) for seed, word in enumerate(("RAY", "SUE") * 2)]
    speech.write_data(tmp_path / "two", {"amy": takes[:2], "ben": takes[2:]})
    for take in takes[:2]:
        (tmp_path / "one" / take.text).mkdir(parents=True)
        soundfile.write(tmp_path / "one" / take.text / "a.wav", take.samples, RATE)
    for name in ("one", "two"):
        result = succeed("enroll", "--model", model_dir, tmp_path / name, tmp_path / "p")
        assert ("speakers" in result.stderr) == (name == "two")


def test_learning_makes_the_file_and_takes_the_recordings_in_order(cli, model_dir, tmp_path):
    soundfile.write(tmp_path / "a.wav", QUERY.samples, RATE)
    (tmp_path / "list.txt").write_text(f"{WORDS}\nRAY\n")
    command = "transcribe", "--model", model_dir, "--grammar", tmp_path / "list.txt"
    command += "--profile", tmp_path / "p", tmp_path / "a.wav"
    refused(cli(*command), "no such profile")
    recognizer, seconds = ivadapt.Recognizer(model_dir), []
    for flags in (["--learn"], [], ["--learn"]):
        assert keyed(cli(*command, *flags).stdout) == {"a": WORDS}
        seconds.append(recognizer.profile(tmp_path / "p").seconds)
    assert 0 < seconds[0] == seconds[1] == pytest.approx(seconds[2] / 2, rel=0.1)


def test_a_file_that_is_not_this_models_profile_is_refused_and_kept(cli, model_dir, tmp_path):
    write_bundle(tmp_path / "other", "profile", 1, "0123456789abcdef", {})
    (tmp_path / "notes").write_text("my notes")
    for name, cause in (("other", "another model"), ("notes", "is not an ivadapt profile")):
        before, flags = (tmp_path / name).read_bytes(), ("--learn", "--profile", tmp_path / name)
        refused(cli("transcribe", "--model", model_dir, *flags, "a.wav"), tmp_path / name, cause)
        assert (tmp_path / name).read_bytes() == before


def test_a_profile_of_a_large_model_stays_under_a_megabyte(recognizer, tmp_path):
    gmm, rng = recognizer.profile().estimator.gmm, np.random.default_rng(0)
    full = SparseStats(np.arange(40_000), rng.uniform(1, 9, 40_000), np.ones((40_000, gmm.dim)))
    kept = VoiceStats(full, full).trimmed()
    kept.write(tmp_path / "p", gmm)
    assert 800_000 < (tmp_path / "p").stat().st_size < 1_000_000
    assert kept.labelled.counts.min() > 8


def test_the_first_version_opens():
    profile = ivadapt.Recognizer(FILES / "version1/model").profile(FILES / "profile1.ark")
    assert (round(profile.seconds, 2), round(profile.unlabelled_seconds, 2)) == (2.24, 1.12)


class TestStore:
    @pytest.fixture
    def store(self, recognizer, tmp_path, monkeypatch):
        monkeypatch.setattr(profiles, "_LEARN_ABOVE", 0)
        return ProfileStore(tmp_path / "store", recognizer, 1 << 20)

    def call(self, store, recognizer, caller):
        lesson_of(recognizer, profile := store.open(caller))
        store.save(profile)
        return profile

    def test_calls_at_once_from_one_caller_lose_nothing(self, store, recognizer, tmp_path):
        once = self.call(store, recognizer, "amy").seconds
        others = [ProfileStore(tmp_path / "store", recognizer, 1 << 20) for _ in range(4)]
        threads = [threading.Thread(target=self.call, args=(s, recognizer, "amy")) for s in others]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        assert store.open("amy").seconds == pytest.approx(5 * once)

    def test_an_id_is_no_path_and_is_stored_only_as_a_keyed_hash(self, store, recognizer, tmp_path):
        path = self.call(store, recognizer, "../+4412345").path
        assert path.parent == tmp_path / "store" and b"4412345" not in path.read_bytes()
        elsewhere = ProfileStore(tmp_path / "other", recognizer, 1 << 20).open("../+4412345")
        assert elsewhere.path.name != path.name

    def test_a_deleted_caller_is_not_brought_back_by_an_open_call(self, store, recognizer):
        profile = self.call(store, recognizer, "amy")
        assert store.delete("amy") and not store.delete("amy")
        lesson_of(recognizer, profile)
        store.save(profile)
        assert not profile.path.exists() and store.open("amy").seconds == 0

    def test_the_longest_unused_profiles_make_room(self, store, recognizer, tmp_path):
        size = self.call(store, recognizer, "first").path.stat().st_size
        small = ProfileStore(tmp_path / "store", recognizer, int(3.5 * size))
        (tmp_path / "store/notes.profile").write_text("not ours")
        paths = [self.call(small, recognizer, name).path for name in ("b", "c", "first", "d")]
        assert [path.exists() for path in paths] == [False, True, True, True]
        assert (tmp_path / "store/notes.profile").exists()

    def test_another_model_starts_anew_and_leaves_the_old_profile(
        self, store, recognizer, tmp_path
    ):
        seconds = self.call(store, recognizer, "amy").seconds
        newer = ivadapt.Recognizer(FILES / "version1/model")
        assert ProfileStore(tmp_path / "store", newer, 1 << 20).open("amy").seconds == 0
        assert store.open("amy").seconds == pytest.approx(seconds)

    def test_a_damaged_file_costs_no_call(self, store, recognizer):
        path = self.call(store, recognizer, "amy").path
        shutil.copyfile(__file__, path)
        assert store.open("amy").seconds == 0 < self.call(store, recognizer, "amy").seconds

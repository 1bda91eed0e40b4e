import json
import shutil

import pytest

from support import speech
from support.commands import refused, succeed
from support.tiny_system import VOICES


@pytest.fixture(scope="module")
def words(tmp_path_factory):
    """Word folders of two speakers, in which one take of the first word lies under the second."""
    folder = tmp_path_factory.mktemp("words")
    for speaker in ("m4", "f5"):
        spoken = [speech.speak(word, VOICES[speaker]) for word in speech.WORDS[:3]]
        speech.write_data(folder / "data" / speaker, {speaker: spoken})
        takes = sorted((folder / "data" / speaker).glob("*.flac"))
        for number, (word, take) in enumerate(zip(speech.WORDS, takes, strict=False)):
            label = speech.WORDS[1] if (speaker, number) == ("f5", 0) else word
            (folder / "corpus" / label.lower()).mkdir(parents=True, exist_ok=True)
            shutil.copy(take, folder / "corpus" / label.lower() / f"{speaker}_{number}.flac")
    (folder / "list.txt").write_text("\n".join(speech.WORDS[:3]))
    return folder


def test_the_counts_are_those_of_transcribe_and_score(model_dir, tiny, tmp_path):
    flags = ["--model", model_dir, "--adapt", "own"]
    (tmp_path / "hyp").write_text(succeed("transcribe", *flags, "--data", tiny.test).stdout)
    scored = succeed("score", "--format=json", tiny.test / "text", tmp_path / "hyp")
    found = json.loads(succeed("evaluate", *flags, "--format=json", tiny.test).stdout)
    for name in ("words", "errors", "wer", "interval"):
        assert found[name] == json.loads(scored.stdout)[name]
    assert found["by_speaker"].keys() == VOICES.keys()


def test_a_wrong_label_shows_by_word_by_speaker_and_as_a_confusion(model_dir, words):
    flags = ["--model", model_dir, "--grammar", words / "list.txt", "--pattern={word}/{speaker}_*"]
    found = json.loads(succeed("evaluate", *flags, "--format=json", words / "corpus").stdout)
    assert (found["words"], found["errors"]) == (6, 1)
    assert found["confusions"] == [{"said": speech.WORDS[1], "heard": speech.WORDS[0], "times": 1}]
    assert found["by_word"][speech.WORDS[1]]["words"] == 3
    assert [each["errors"] for each in found["by_speaker"].values()] == [1, 0]


def test_words_outside_the_grammar_are_named_and_never_rejected(model_dir, words, tmp_path):
    (tmp_path / "list.txt").write_text("\n".join(speech.WORDS[:2]))
    flags = ["--model", model_dir, "--grammar", tmp_path / "list.txt"]
    text = succeed("evaluate", *flags, words / "corpus").stdout
    assert "forced choice" in text and "always wrong" in text
    assert "[ 3 / 6, 0 ins, 0 del, 3 sub ]" in text and "[unk]" not in text


def test_training_recordings_are_not_scored_unasked(cli, model_dir, words, tmp_path):
    for name, speaker in (("train", "m4"), ("test", "f5")):
        shutil.copytree(words / "data" / speaker, tmp_path / name)
    evaluate = ["evaluate", "--model", model_dir, "--format=json", tmp_path]
    assert list(json.loads(cli(*evaluate).stdout)["by_speaker"]) == ["f5"]
    assert json.loads(cli(*evaluate, "--set=all").stdout)["words"] == 6
    refused(cli(*evaluate, "--set=dev"), "has no dev set")

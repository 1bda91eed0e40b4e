"""Asterisk's own protocol, through an imitation of its module."""

import time

import numpy as np
import pytest

from support.aeap import Channel, speech_channel
from support.serving import reply
from support.voices import WORDS, encoded, hiss, saying, tones

PIN = "builtin:digits?length=4"


def test_each_question_has_its_own_grammar_and_gives_its_value_and_score(telephone):
    with speech_channel(telephone, grammar="menu") as channel:
        assert channel.hear(saying("send money")) == ["payment"]
        [[best]] = channel.heard
        assert 500 < best["score"] <= 1000 and (best["grammar"], best["best"]) == ("menu", 0)
        assert channel.get("words") == "send money" and channel.get("results") == [best]
        assert channel.set(grammar=PIN) is None and channel.get("answer") == ""
        assert channel.hear(saying("one two three four")) == ["1234"]
        assert channel.hear(saying("one two three four five", pause=2.5)) == ["[unk]"]
        channel.set(grammar="builtin:boolean")
        assert channel.hear(saying("no")) == ["false"]
        channel.set(grammar="")
        assert channel.hear(saying(WORDS)) == [WORDS]


def test_alternatives_come_with_the_best_last(telephone):
    with speech_channel(telephone) as channel:
        channel.set(results_type="nbest")
        assert channel.hear(saying(WORDS)) == [WORDS]
    scores = [result["score"] for result in channel.heard[0]]
    assert len(scores) > 1 and scores == sorted(scores, reverse=True)


def test_no_input_and_no_match_differ_and_the_timer_starts_with_each_question(telephone):
    with speech_channel(telephone, grammar="menu", no_input="2") as channel:
        assert channel.hear(hiss(1.5)) == []
        channel.set(prompt_seconds="2")
        assert channel.hear(hiss(3.5)) == []
        assert channel.hear(hiss(1)) == [""]
        assert channel.hear(hiss(2.5)) == [""]
        other = np.concatenate([saying("seven eight"), hiss(1.5)])
        assert channel.hear(other) == ["[unk]"]


@pytest.mark.parametrize("boundary", ["a set", "a gap"])
def test_speech_that_was_cut_off_is_not_the_next_answer(telephone, boundary):
    with speech_channel(telephone, grammar="menu") as channel:
        assert channel.hear(np.concatenate([hiss(1), saying("send money", pause=0)])) == []
        channel.set(grammar="menu") if boundary == "a set" else time.sleep(1.2)
        assert channel.hear(hiss(3)) == []
        assert channel.hear(saying("my balance")) == ["balance"]


def test_audio_that_was_on_its_way_when_the_result_went_out_is_dropped(telephone):
    with speech_channel(telephone, grammar="menu") as channel:
        assert channel.hear(np.concatenate([saying("send money"), saying("my balance")])) == [
            "payment"
        ]


@pytest.mark.parametrize(
    ("grammar", "keys", "answer"),
    [
        (PIN, "1234", "1234"),
        (PIN, "123", "[unk]"),
        (PIN, "12345", "[unk]"),
        (PIN, "1234#5678", "[unk]"),
        ("builtin:boolean", "1", "true"),
        ("menu", "12", "[unk]"),
        ("", "12", "12"),
    ],
)
def test_keys_are_matched_before_asterisk_moves_on(telephone, grammar, keys, answer):
    with speech_channel(telephone, grammar=grammar) as channel:
        channel.set(dtmf=keys)
        [[result]] = channel.results
        assert (result["text"], result["grammar"], channel.get("answer")) == (
            answer,
            "dtmf",
            answer,
        )


def test_keys_may_come_singly_with_no_audio_or_as_tones(telephone):
    with speech_channel(telephone, grammar=PIN) as channel:
        assert channel.hear(np.concatenate([tones("1234"), hiss(1.5)])) == ["1234"]
        for key in "4321":
            channel.set(dtmf=key)
        [result] = (
            channel.results[0] if channel.results else reply(channel.socket)["params"]["results"]
        )
        assert result["text"] == "4321"


@pytest.mark.parametrize("codec", ["ulaw", "alaw", "slin16"])
def test_codecs(telephone, codec):
    """Asterisk calls slin16 "slin", so only the size of its frames tells."""
    is_wide = codec == "slin16"
    audio = saying(WORDS, rate=16000) if is_wide else encoded(saying(WORDS), codec.upper())
    with speech_channel(telephone, codec="slin" if is_wide else codec) as channel:
        assert channel.hear(audio, 640 if is_wide else 160) == [WORDS]


@pytest.mark.parametrize("grammar", ["mneu", "builtin:digits?length=x", "../menu.txt"])
def test_the_last_grammar_does_not_answer_for_one_that_was_refused(telephone, grammar):
    with speech_channel(telephone, grammar="menu") as channel:
        channel.set(grammar=grammar)
        assert channel.hear(saying("send money")) == ["[unk]"] and channel.get("error")
        assert channel.set(grammar="menu") is None
        assert channel.hear(saying("send money")) == ["payment"]


def test_bad_requests_are_explained_and_the_call_goes_on(telephone):
    with telephone.connect(subprotocols=["speech_to_text"]) as socket:
        response = Channel(socket).request("setup", codecs=[{"name": "opus"}])
        assert "codecs=!all,slin" in response["error_msg"]
    with speech_channel(telephone, "/menu") as channel:
        assert "did you mean no_input?" in channel.set(noinput="3")
        assert "must be a number" in channel.set(end_silence="soon")
        assert "must be keys" in channel.set(dtmf="x")
        assert "no such answer" in channel.set(confirm="yes")
        assert "cannot be read" in channel.request("get", params=["mood"])["error_msg"]
        assert "setup or set" in channel.request("hello")["error_msg"]
        assert channel.hear(saying("send money")) == ["payment"]

"""Reading a client's settings."""

from dataclasses import replace
from pathlib import Path

import pytest

from ivadapt.server.options import Deployment, Limits
from ivadapt.server.refusal import Reason, Refusal
from ivadapt.server.settings import SettingsReader

DEPLOYMENT = Deployment(Path("model"), limits=Limits(max_phrases=2), grammars={"menu": "menu.txt"})
READER = SettingsReader(DEPLOYMENT, ["si", "best"])


def changed(**given):
    return READER.changed(READER.defaults, given)


@pytest.mark.parametrize(
    ("path", "query", "changes"),
    [
        ("/menu/sample_rate=16000/reject=no", {}, {"sample_rate": 16000, "reject": False}),
        ("/sample_rate=16000&reject=0.8/menu/", {}, {"sample_rate": 16000, "reject": 0.8}),
        ("/menu/caller=%2B44%2F1/token=a%3D", {"words": "0"}, {"caller": "+44/1", "words": False}),
        ("/", {"model": "menu", "encoding": "alaw"}, {"encoding": "alaw"}),
        ("/builtin:digits", {"length": "4"}, {"grammar": "builtin:digits?length=4"}),
        ("/builtin:digits/length=4", {}, {"grammar": "builtin:digits?length=4"}),
        ("/builtin:digits%3Flength=4", {}, {"grammar": "builtin:digits?length=4"}),
        (
            "/builtin:digits",
            {"minlength": "4;maxlength=8"},
            {"grammar": "builtin:digits?minlength=4;maxlength=8"},
        ),
    ],
)
def test_a_url_may_hold_settings_in_its_path_or_its_query(path, query, changes):
    assert READER.from_url(path, query.items()) == replace(
        READER.defaults, **{"grammar": "menu"} | changes
    )


def test_numbers_may_be_strings_and_an_empty_one_brings_back_the_default():
    settings = changed(sample_rate="16000.0", no_input="4", max_utterance=9, grammar="menu")
    assert (settings.sample_rate, settings.endpoint.no_input) == (16000, 4)
    given = dict.fromkeys(["sample_rate", "no_input", "max_utterance", "grammar"], "")
    assert READER.changed(settings, given) == READER.defaults
    assert READER.changed(settings, {"no_input": 0}).endpoint.no_input is None


def test_rejection_is_the_recognisers_own_rule_unless_it_is_set():
    assert [changed(reject=value).reject for value in (None, 1, "false")] == [None, True, False]


@pytest.mark.parametrize(
    "key", ["rejct", "Reject", "sampleRate", "phraselist", "gramar", "modle", "no-input"]
)
def test_a_slip_of_the_pen_is_refused(key):
    with pytest.raises(Refusal, match="did you mean"):
        changed(**{key: 1})


def test_the_keys_of_other_programs_pass():
    keys = """partial_words nlsml spk_model show_words lang language languages prompt keywords[]
        temperature include[] stream response_format timestamp_granularities[] token From Called
        chunking_strategy[type] vad_filter hotwords word_timestamps results_type confirm correct"""
    assert changed(**dict.fromkeys(keys.split(), 1)) == READER.defaults


@pytest.mark.parametrize(
    "key",
    [
        "no_input",
        "end_silence",
        "sample_rate",
        "encoding",
        "reject",
        "caller",
        "grammar",
        "private",
    ],
)
@pytest.mark.parametrize("value", [[], {"a": 1}, "x" * 201])
def test_a_value_of_the_wrong_kind_is_refused_by_name(key, value):
    with pytest.raises(Refusal) as refusal:
        changed(**{key: value})
    assert refusal.value.param == key


def test_unk_is_no_phrase():
    assert len(changed(phrase_list=["a", "b", "[unk]"]).phrase_list) == 3
    with pytest.raises(Refusal, match="3 phrases") as refusal:
        changed(phrase_list=["a", "b", "c", "[unk]"])
    assert refusal.value.reason is Reason.TOO_LARGE

"""A dialogue's turns: timers, endpoints that follow the grammar, keys, new questions and echo."""

import math

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from ivadapt import EndpointOptions, IvadaptError
from ivadapt.live.endpoint import Progress
from support.calls import RATE, WORDS, call, dialled, pieces, sentence, texts, tone

TWICE, THRICE = f"{WORDS} {WORDS}", f"{WORDS} {WORDS} {WORDS}"
PIN = "builtin:dtmf/digits?length=4"
MENU = [WORDS, "in"]
# The recording's own silence is cut off, so that a pause is as long as it is said to be.
_LOUD = np.flatnonzero(np.abs(sentence()) > 0.03)
SPEECH = sentence()[_LOUD[0] : _LOUD[-1]]


def joined(*parts, noise=0.0005):
    """Sounds, and pauses given in seconds, on a hissing line."""
    sounds = [np.zeros(round(part * RATE)) if np.isscalar(part) else part for part in parts]
    return call(pause=0, noise=noise, speech=np.concatenate(sounds))


def timed(stream, samples):
    """Each final, with the time at which it came."""
    return [(f, stream.seconds) for piece in pieces(samples, 800) for f in stream.accept(piece)]


def test_without_a_grammar_the_rules_are_kaldis():
    wait = EndpointOptions().silence_after
    assert [wait(Progress(cost)) for cost in (0, 2, 2.1, 8, 8.1)] == [0.5, 0.5, 1, 1, 2]


@pytest.mark.parametrize(
    ("grammar", "timers", "wait"),
    [
        ([WORDS], {}, 0.5),
        ([WORDS, TWICE], {}, 1.8),
        ([TWICE], {}, 2),
        ([WORDS], {"end_silence": 0.2, "incomplete_silence": 3}, 0.2),
        ([WORDS, TWICE], {"end_silence": 0.2, "incomplete_silence": 3}, 3),
        ([TWICE], {"incomplete_silence": 0.8}, 0.8),
    ],
)
def test_the_wait_follows_the_grammar(recognizer, grammar, timers, wait):
    stream = recognizer.stream(RATE, grammar=grammar, endpoint=EndpointOptions(**timers))
    [(final, seconds)] = timed(stream, joined(1, SPEECH, 4))
    assert wait - 0.05 <= seconds - 1 - len(SPEECH) / RATE <= wait + 0.2
    assert final.text == (WORDS if WORDS in grammar else "[unk]")


def test_speech_within_the_complete_timeout_spoils_the_match(heard):
    assert texts(heard(joined(1, SPEECH, 0.3, SPEECH, 3), grammar=MENU)) == ["[unk]"]
    assert texts(heard(joined(1, SPEECH, 0.8, SPEECH, 3), grammar=MENU)) == [WORDS] * 2


def test_a_slow_caller_gets_longer_unless_the_timer_is_set(heard):
    samples = joined(1, SPEECH, 0.9, SPEECH, 0.9, SPEECH, 3)
    assert texts(heard(samples, grammar=[TWICE])) == ["[unk]"]
    assert texts(heard(samples, grammar=[THRICE])) == [THRICE]
    fixed = EndpointOptions(end_silence=0.5)
    assert texts(heard(samples, grammar=[TWICE], endpoint=fixed))[0] == TWICE


def test_no_input_and_no_match_are_different_answers(recognizer):
    stream = recognizer.stream(RATE, grammar=["in"], endpoint=EndpointOptions(no_input=2))
    [(silent, seconds)] = timed(stream, joined(7))
    assert (silent.no_input, silent.rejected, silent.text, seconds) == (True, False, "", 2)
    stream.ask()
    [final] = stream.accept(joined(1.85, SPEECH, 7))  # it begins just in time
    assert (final.no_input, final.rejected, final.text) == (False, True, "[unk]")
    stream.ask(prompt=3)
    assert stream.wait(4.8) == [] and stream.wait(0.3)[0].no_input


def test_a_reply_past_the_longest_speech_is_no_match(recognizer):
    endpoint = EndpointOptions(max_utterance=2 * len(SPEECH) / RATE + 0.5)
    stream = recognizer.stream(RATE, grammar=[WORDS, TWICE, THRICE], endpoint=endpoint)
    stream.ask()
    assert texts(stream.accept(joined(1, SPEECH, SPEECH, SPEECH, 3))) == ["[unk]"]


@pytest.mark.parametrize("share", [0.4, 0.7])
def test_an_answer_never_leaks_into_the_next_question(recognizer, share):
    stream, cut = recognizer.stream(RATE, grammar=MENU), round(share * len(SPEECH))
    assert stream.accept(joined(1, SPEECH[:cut])) == []
    stream.ask()
    assert stream.accept(joined(SPEECH[cut:], 3)) == []
    assert stream.accept(joined(SPEECH[:cut])) == []
    stream.ask(gap=2)
    assert texts(stream.accept(joined(SPEECH, 1, SPEECH, 0.3))) == [WORDS]
    stream.configure(grammar=PIN)
    stream.ask()
    stream.press("1")
    stream.ask()
    assert not stream.in_utterance and stream.wait(5) == []


def test_a_breath_after_an_answer_is_not_the_next_one(heard):
    loud = 0.9 * SPEECH / np.abs(SPEECH).max()
    breath = loud[:2000] / 45
    for before, count in (([], 1), ([loud, 0.45], 1), ([loud, 2], 2)):
        assert len(heard(joined(1, *before, breath, 3, noise=1e-4), grammar=MENU)) == count


def test_a_long_hold_does_not_leave_a_call_deaf(recognizer):
    rng = np.random.default_rng(0)
    notes = [tone(rng.uniform(200, 900) * np.arange(1, 4), 0.3) for _ in range(80)]
    music = np.concatenate([note * np.geomspace(3, 0.1, len(note)) for note in notes])
    stream = recognizer.stream(RATE, grammar=MENU, endpoint=EndpointOptions(no_input=5))
    stream.ask()
    assert WORDS not in texts(stream.accept(joined(music)) + stream.wait(60))
    assert texts(stream.accept(joined(1, SPEECH / 3, 1))) == [WORDS]


@pytest.mark.parametrize("reject", [False, None])
@pytest.mark.parametrize("seconds", [0.04, 0.08, 0.2, 1.5])
def test_a_key_is_never_a_word(heard, reject, seconds):
    finals = heard(joined(1, dialled("5#", seconds), 1), grammar=MENU, reject=reject)
    assert [(f.keys, f.text, f.rejected) for f in finals] == [("5", "", True), ("#", "", True)]


@pytest.mark.parametrize("gap", [0, 0.05, 0.2, 0.4])
def test_a_key_just_after_speech_swallows_no_final(recognizer, heard, gap):
    finals = heard(joined(1, SPEECH, gap, dialled("1", 0.3), 1), grammar=MENU)
    assert [(final.text, final.keys) for final in finals] == [(WORDS, ""), ("", "1")]
    stream = recognizer.stream(RATE, grammar=MENU)
    assert texts(stream.accept(joined(1, SPEECH, gap)) + stream.press("1")) == [WORDS, ""]


@pytest.mark.parametrize(
    ("keys", "value", "wait"),
    [
        ("0042", "0042", 1),
        ("0042#", "0042", 0),
        ("004", None, 3),
        ("00421", None, 1),
        ("0#", None, 0),
    ],
)
def test_keys_are_matched_and_never_trimmed_to_fit(recognizer, keys, value, wait):
    tones = dialled(keys, 0.04, 0.06)
    [(final, seconds)] = timed(recognizer.stream(RATE, grammar=PIN), joined(1, tones, 4))
    assert (final.keys, final.value, final.rejected) == (keys.rstrip("#"), value, value is None)
    assert seconds - 1 - len(tones) / RATE == pytest.approx(wait, abs=0.11)
    stream = recognizer.stream(RATE, grammar=PIN)
    [sent] = [final for key in keys for final in stream.press(key)] + stream.wait(wait + 0.1)
    assert (sent.keys, sent.value) == (final.keys, value)


def test_a_key_that_comes_both_ways_counts_once_and_muttering_not_at_all(recognizer):
    stream, finals = (
        recognizer.stream(RATE, grammar=PIN, endpoint=EndpointOptions(key_timeout=6)),
        [],
    )
    for key in "11":
        finals += stream.press(key) + stream.accept(joined(dialled(key), 0.1))
    finals += stream.accept(joined(SPEECH, 2.2))
    for key in "22":
        finals += stream.accept(joined(dialled(key, 0.7))) + stream.press(key)
    assert [final.value for final in finals + stream.finish()] == ["1122"]
    with pytest.raises(IvadaptError, match="0 to 9"):
        stream.press("12")


@pytest.mark.parametrize(
    ("pitches", "on", "off"),
    [([480, 620], 0.5, 0.5), ([425], 0.25, 0.25), ([400, 450], 0.4, 0.2), ([440, 480], 2, 1)],
)
def test_busy_and_ringing_tones_are_no_words_and_spoil_none(heard, pitches, on, off):
    signal = [tone(pitches, on), off] * 4
    finals = heard(joined(1.03, *signal, SPEECH, 0.2, *signal), grammar=MENU, reject=False)
    assert texts(finals) == [WORDS]


def echo_of(prompt, delay, loss):
    line = butter(2, [300, 3400], "band", fs=RATE, output="sos")
    return np.pad(sosfilt(line, prompt), (round(delay * RATE), 0)) * 10 ** (-loss / 20)


@pytest.mark.parametrize(("delay", "loss"), [(0.01, 12), (0.25, 20), (0.6, 26)])
def test_the_echo_of_what_was_played_is_ignored_but_not_a_caller_over_it(recognizer, delay, loss):
    prompt = np.concatenate([np.zeros(RATE // 2), SPEECH, np.zeros(RATE), SPEECH, SPEECH])

    def finals(samples, played):
        stream, found = recognizer.stream(RATE, grammar=MENU), []
        for first in range(0, len(samples), 160):
            stream.play(played[first : first + 160])
            found += stream.accept(samples[first : first + 160])
        return found

    echo = echo_of(prompt, delay, loss)
    assert finals(joined(echo, 3), prompt[:0]) and not finals(joined(echo, 3), prompt)
    echo[2 * RATE :][: len(SPEECH)] += SPEECH
    [final] = finals(joined(echo, 3), prompt)
    assert final.text == WORDS and final.words[0].start == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("prompt", [None, 4, math.inf])
def test_without_a_copy_of_the_prompt_its_echo_is_known_by_its_level(recognizer, prompt):
    stream, faint = recognizer.stream(RATE, grammar=MENU, reject=False), SPEECH / 15
    assert texts(stream.accept(joined(1, SPEECH, 1))) == [WORDS]
    stream.ask(prompt)
    assert stream.accept(joined(0.2, faint, 0.7, faint, 2)) == []
    stream.ask(prompt)
    assert texts(stream.accept(joined(0.2, faint, 0.2, SPEECH, faint, 2))) == [WORDS]
    stream.end_prompt()
    assert len(stream.accept(joined(1, faint, 3))) == 1  # a quiet caller, once the prompt is over


@pytest.mark.parametrize("seed", [0, 1, 7, 15, 24, 53])
def test_any_order_of_events_gives_finals_in_order(recognizer, seed):
    rng = np.random.default_rng(seed)
    endpoint = EndpointOptions(
        rng.choice([None, 0.1, 1.0]), rng.choice([2, 20]).item(), 6, rng.choice([0, 0.3, 2]).item(),
        rng.choice([None, 0.1]), rng.choice([None, 0.5]),
    )  # fmt: skip
    grammar = [None, MENU, PIN, [WORDS, TWICE]][seed % 4]
    stream = recognizer.stream(RATE, adapt="si", grammar=grammar, endpoint=endpoint)

    def some(sound):
        return sound[slice(*np.sort(rng.integers(len(sound), size=2)))] * 10 ** rng.uniform(-2, 0)

    sounds = [SPEECH, SPEECH, SPEECH, dialled("12"), tone([425], 0.6), rng.normal(0, 0.01, RATE)]
    events = [
        *(lambda sound=sound: stream.accept(some(sound)) for sound in sounds),
        lambda: stream.wait(rng.uniform(0, 1.5)),
        lambda: stream.press("3"),
        lambda: stream.play(some(SPEECH)),
        lambda: stream.ask(rng.choice([None, 0, 1]), rng.choice([0, 1])),
        stream.end_prompt,
        stream.finish,
    ]
    finals = [final for _ in range(60) for final in rng.choice(events)() or ()] + stream.finish()
    spoken = [time for final in finals if final.words for time in (final.start, final.end)]
    assert min(final.start for final in finals) >= 0
    assert spoken == sorted(spoken) and not stream.in_utterance
    assert all(bool(f.words) + bool(f.keys) + f.no_input == 1 for f in finals)

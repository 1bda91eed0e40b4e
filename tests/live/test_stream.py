"""Streams: pieces, endpoints, times, and the evidence that a call carries."""

import gc
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ivadapt import EndpointOptions, Final, IvadaptError
from ivadapt.pipeline import history
from ivadapt.pipeline.pipeline import Pipeline
from support.calls import RATE, WORDS, call, pieces, sentence, texts

LENGTH = len(sentence()) / RATE


@pytest.mark.parametrize("rate", [8000, 22050])
def test_how_the_samples_are_cut_changes_nothing(recognizer, heard, rate):
    samples = call(2, rate=rate)[: -round(1.1 * rate)]
    keywords = {"carry": True, "nbest": 2, "unadapted": True}
    expected = heard(samples, rate, **keywords)
    assert texts(expected) == [WORDS] * 2

    @settings(max_examples=6, deadline=None, derandomize=True)
    @given(st.integers(0, 2**32), st.sampled_from([2, 30, 3000]))
    def check(seed, count):
        stream = recognizer.stream(rate, **keywords)
        cuts = np.sort(np.random.default_rng(seed).integers(0, len(samples), count))
        finals = [final for piece in np.split(samples, cuts) for final in stream.accept(piece)]
        assert finals + stream.finish() == expected

    check()


def test_a_final_is_the_adapted_result_of_its_audio_on_the_streams_clock(recognizer, heard):
    samples = call(2)
    [_, final] = heard(samples, unadapted=True, partials=False)
    assert isinstance(final, Final) and 2 + LENGTH < final.start < final.words[0].start
    audio = samples[round(final.start * RATE) : round(final.end * RATE)]
    for result, system in ((final, None), (final.unadapted, "si")):
        whole = recognizer.transcribe(audio, RATE, adapt=system)
        assert [w.confidence for w in result.words] == [w.confidence for w in whole.words]
        times = [word.start - final.start for word in result.words]
        assert times == pytest.approx([word.start for word in whole.words], abs=1e-3)
    assert final.words != final.unadapted.words


def test_partials_come_while_it_is_spoken_and_the_final_soon_after(recognizer):
    stream, partials = recognizer.stream(RATE), []
    for piece in pieces(call(), 400):
        partials.append(stream.partial)
        if finals := stream.accept(piece):
            break
    assert partials[0] == "" and WORDS in partials and len(set(partials)) > 2
    assert 0.4 <= stream.seconds - finals[0].words[-1].end <= 0.8
    assert (stream.partial, stream.in_utterance) == ("", False)


def test_the_final_is_made_during_the_pause_before_it_is_due(recognizer, monkeypatch):
    stream, times, recognize = recognizer.stream(RATE), [], Pipeline.answer
    monkeypatch.setattr(
        Pipeline, "answer", lambda *args: times.append(stream.seconds) or recognize(*args)
    )
    next(piece for piece in pieces(call(), 800) if stream.accept(piece))
    assert len(times) == 1 and times[0] < stream.seconds


def test_a_short_pause_leaves_no_trace(recognizer, heard):
    samples, endpoint = call(2, pause=0.6), EndpointOptions(end_silence=2)
    stream = recognizer.stream(RATE, carry=True, endpoint=endpoint)
    samples = np.concatenate([samples, call(pause=2.5)])
    finals = [final for piece in pieces(samples, 800) for final in stream.accept(piece)]
    assert [final.text.count("luton") for final in finals] == [2, 1]
    assert finals == heard(samples, carry=True, endpoint=endpoint)


def test_a_silent_line_gives_nothing_and_its_memory_is_flat(recognizer):
    stream, rng = recognizer.stream(RATE, carry=True), np.random.default_rng(0)
    sizes = []
    tracemalloc.start()
    for level in (0, 0.001, 0.1, 0.01):
        assert texts(stream.accept(call())) == [WORDS]
        assert stream.accept(level * rng.standard_normal(60 * RATE)) == []
        assert not stream.in_utterance
        gc.collect()
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert stream.finish() == []
    assert sizes[-1] - sizes[1] < 4 * 60 * RATE / 2  # far less than one minute's samples


def test_digital_silence_around_a_recording_is_not_recognised_with_it(heard):
    [final] = heard(np.pad(call(pause=0), RATE))
    assert (final.start, final.end) == pytest.approx((1, 1 + LENGTH), abs=0.02)


def test_words_that_the_grammar_lacks_do_not_end_the_utterance(heard):
    [final] = heard(call(pause=2.5), grammar=["in"])
    assert final.end - final.start > LENGTH - 0.3


def test_speech_without_a_pause_is_cut_and_none_of_it_is_dropped(heard):
    endpoint = EndpointOptions(end_silence=5, max_utterance=4)
    finals = heard(call(6, pause=0), adapt="si", endpoint=endpoint)
    assert len(finals) >= 3 and all(final.end - final.start <= 4.1 for final in finals)
    assert " ".join(texts(finals)).count("luton") == 6


def test_settings_change_from_the_next_utterance(recognizer):
    stream, samples = recognizer.stream(RATE), call(2)
    finals = stream.accept(samples[: round((1.2 + LENGTH / 2) * RATE)])
    stream.configure(grammar=recognizer.load_grammar(["caps in luton"]))
    finals += stream.accept(samples[round(stream.seconds * RATE) :])
    assert texts(finals) == [WORDS, "caps in luton"]


def test_evidence_is_carried_within_a_stream_and_never_between_streams(
    recognizer, heard, monkeypatch
):
    adapter, seen = recognizer.transcriber().system.passes[0].adapter, []
    estimate = adapter.estimate
    monkeypatch.setattr(adapter, "estimate", lambda e, p: seen.append(e) or estimate(e, p))
    alone, carried = heard(call(2)), heard(call(2), carry=True)
    assert texts(carried) == [WORDS] * 2 and carried[0] == alone[0]
    first, second, again, pooled = seen
    assert np.array_equal(again.feats, first.feats)
    assert np.array_equal(pooled.feats, np.concatenate([first.feats, second.feats]))
    assert heard(call(2), carry=True) == carried and heard(call(2)) == alone


def test_a_rejected_utterance_is_not_carried(recognizer, heard):
    stream = recognizer.stream(RATE, grammar=recognizer.load_grammar(["in", "[unk]"]), carry=True)
    assert texts(stream.accept(call(pause=2.5))) == ["[unk]"]
    stream.configure(carry=True)
    assert stream.accept(call(pause=2.5)) == heard(np.tile(call(pause=2.5), 2))[1:]


def test_a_call_carries_only_its_latest_evidence(heard, monkeypatch):
    monkeypatch.setattr(history, "MAX_CARRIED_FRAMES", 1)
    period = call()[: len(call()) // 800 * 800]
    finals = heard(np.tile(period, 4), carry=True)
    confidences = [[word.confidence for word in final.words] for final in finals]
    assert confidences[0] != confidences[1] == confidences[2] == confidences[3]


def test_a_profile_learns_from_a_stream_and_takes_corrections(recognizer):
    profile = recognizer.profile()
    stream = recognizer.stream(RATE, grammar=[WORDS, "caps in luton"], profile=profile)
    with pytest.raises(IvadaptError, match="no such answer"):
        stream.confirm()
    first, _ = stream.accept(call(2))
    assert profile.seconds == 0
    stream.confirm(final=first)
    stream.confirm(WORDS, first)
    once = profile.seconds
    stream.confirm()
    assert once > LENGTH / 2 and profile.seconds == pytest.approx(2 * once, rel=0.1)
    stream.configure(grammar=[WORDS, "caps in luton"], profile=profile, learn=True)
    [final] = stream.accept(call())
    assert final.text == WORDS and profile.unlabelled_seconds == pytest.approx(once, rel=0.1)


def test_a_final_carries_its_audio_if_asked(heard):
    [plain], [final] = heard(call()), heard(call(), keep_audio=True)
    assert plain.audio is None
    assert np.array_equal(final.audio, call()[round(final.start * RATE) : round(final.end * RATE)])


@pytest.mark.parametrize("gain", [1, -1, -0.7, 0])
def test_channels_are_mixed_even_if_one_is_inverted(heard, gain):
    assert texts(heard(np.outer(call() / 32768, [1, gain]))) == [WORDS]


def test_mistakes_are_named_at_once(recognizer):
    with pytest.raises(IvadaptError, match="give it in Hz"):
        recognizer.stream(8)
    with pytest.raises(IvadaptError, match="has no system"):
        recognizer.stream(RATE, adapt="bets")
    with pytest.raises(IvadaptError, match="max-utterance"):
        recognizer.stream(RATE, endpoint=EndpointOptions(max_utterance=0))
    stream = recognizer.stream(RATE)
    with pytest.raises(IvadaptError, match="NaN"):
        stream.accept([np.nan])
    with pytest.raises(IvadaptError, match="frombuffer"):
        stream.accept(b"\0\0")
    assert texts(stream.accept(call())) == [WORDS]

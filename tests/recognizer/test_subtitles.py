"""SRT and VTT."""

from ivadapt import Transcript, Word
from ivadapt.recognizer.subtitles import subtitles


def written(form, *utterances):
    transcripts = [Transcript(tuple(Word(*word, 1.0) for word in words)) for words in utterances]
    return "".join(subtitles(transcripts, form))


def test_each_utterance_is_a_cue():
    utterances = [("red", 0.5, 0.8), ("rice", 0.8, 1.25)], [], [("قمح", 3599.9996, 3661.5)]
    assert written("srt", *utterances) == (
        "1\n00:00:00,500 --> 00:00:01,250\nred rice\n\n2\n01:00:00,000 --> 01:01:01,500\nقمح\n\n"
    )
    assert written("vtt", *utterances) == (
        "WEBVTT\n\n00:00:00.500 --> 00:00:01.250\nred rice\n\n"
        "01:00:00.000 --> 01:01:01.500\nقمح\n\n"
    )


def test_a_cue_ends_at_a_pause_and_before_it_grows_too_long():
    words = [("a", 0, 1), ("b", 3, 4), ("c", 4, 9), ("d", 9, 11), ("e" * 41, 11, 12)]
    assert written("srt", words).splitlines()[2::4] == ["a", "b c", "d", "e" * 41]


def test_words_stay_text():
    words = [("<i>", 0, 1), ("-->", 1, 2), ("&", 2, 3)]
    assert written("vtt", words).splitlines()[3] == "&lt;i&gt; --&gt; &amp;"
    line = written("srt", words).splitlines()[2]
    assert "<i>" not in line and "-->" not in line and line.replace("\u2060", "") == "<i> --> &"

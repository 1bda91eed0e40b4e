"""Timed words as SubRip (SRT) and WebVTT subtitles."""

import html
from collections.abc import Iterable, Iterator, Sequence

from ivadapt.pipeline.transcript import Transcript, Word

FORMATS = ("srt", "vtt")
# A cue is one line that can be read at a glance, and does not hang over a pause.
_MAX_CHARACTERS = 42
_MAX_SECONDS = 7.0
_MAX_PAUSE = 1.0


def subtitles(transcripts: Iterable[Transcript], form: str) -> Iterator[str]:
    """The pieces of one file, each cue as soon as its utterance has come."""
    if form == "vtt":
        yield "WEBVTT\n\n"
    cues = (cue for transcript in transcripts for cue in _cues(transcript.words))
    for number, cue in enumerate(cues, 1):
        times, text = f"{_clock(cue[0].start)} --> {_clock(cue[-1].end)}", _text(cue)
        if form == "vtt":
            yield f"{times}\n{html.escape(text, quote=False)}\n\n"
        else:
            # SubRip has no escapes. A word joiner keeps a player from taking <noise> for a tag.
            text = text.replace("<", "<\u2060").replace("-->", "--\u2060>")
            yield f"{number}\n{times.replace('.', ',')}\n{text}\n\n"


def _cues(words: Sequence[Word]) -> Iterator[list[Word]]:
    cue: list[Word] = []
    for word in words:
        if cue and (
            word.start - cue[-1].end > _MAX_PAUSE
            or word.end - cue[0].start > _MAX_SECONDS
            or len(_text([*cue, word])) > _MAX_CHARACTERS
        ):
            yield cue
            cue = []
        cue.append(word)
    if cue:
        yield cue


def _text(cue: Sequence[Word]) -> str:
    return " ".join(word.text for word in cue)


def _clock(seconds: float) -> str:
    minutes, milliseconds = divmod(round(seconds * 1000), 60_000)
    return f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"

"""Spans of a recording with their words, and how words that follow each other are joined."""

import re
from dataclasses import dataclass, replace
from statistics import median

_SILENCES = {
    "sil",
    "sp",
    "h#",
    "<sil>",
    "<eps>",
    "!enter",
    "!exit",
    "sent-start",
    "sent-end",
    "%ignore%",  # SayMore
}
_PAUSE_SECONDS = 0.3
_USUAL_WORD_SECONDS = 0.7  # labels that are longer include the silence around a lone word
_CLOCK = re.compile(
    r"(?:(?:([0-9]{1,3}):)?([0-9]{1,3}):)?([0-9]{1,12}\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]{1,2})?"
)


@dataclass(frozen=True)
class Interval:
    """Times are in seconds; an end of -1 is the end of the recording."""

    text: str
    start: float = 0.0
    end: float = -1.0
    speaker: str = ""


def parse_time(text: str) -> float | None:
    """A number or [hours:]minutes:seconds, with a decimal point or comma."""
    if not (match := _CLOCK.fullmatch(text.replace(",", ".").lower())):
        return None
    hours, minutes, seconds, exponent = match.groups("")
    return 3600 * int(hours or 0) + 60 * int(minutes or 0) + float(seconds + exponent)


def spoken(spans: list[Interval]) -> list[Interval]:
    """Leave out silences, and join a word-by-word alignment into phrases between pauses."""
    spans = [s for s in spans if s.text.strip() and s.text.strip().lower() not in _SILENCES]
    if not spans or any(len(span.text.split()) > 1 for span in spans):
        return spans
    if median(span.end - span.start for span in spans) > _USUAL_WORD_SECONDS:
        return spans
    phrases = spans[:1]
    for span in spans[1:]:
        last = phrases[-1]
        if span.speaker == last.speaker and abs(span.start - last.end) < _PAUSE_SECONDS:
            phrases[-1] = replace(last, text=f"{last.text} {span.text}", end=span.end)
        else:
            phrases.append(span)
    return phrases

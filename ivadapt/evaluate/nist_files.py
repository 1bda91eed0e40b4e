"""NIST's time-marked references (STM) and hypotheses (CTM), and Hub5's conventions for them."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ivadapt.errors import IvadaptError
from ivadapt.io.text import describe_character, normalize_word, read_lines, read_text, split_fields

log = logging.getLogger(__name__)

_SECONDS = re.compile(r"-?([0-9]{1,9}\.?[0-9]*|\.[0-9]+)([eE]-?[0-9])?")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f\x7f]")
_LABELS = re.compile(r"<[^<>]*>")
_ASIDE = re.compile(r"<[BE]_ASIDE>", re.IGNORECASE)
_SPELT = re.compile(r"([a-z]\._)*[a-z]\.('?s)?", re.IGNORECASE)
_NOT_WORDS = {"[noise]", "[laughter]", "[vocalized-noise]", "<unk>"}
_HESITATION = re.compile("uh|um|eh|mm|hm|ah|huh|ha|er|oof|hee|ach|eee|ew", re.IGNORECASE)


class ReferenceSegment(NamedTuple):
    file: str
    channel: str
    start: float
    end: float
    speaker: str
    words: list[str]


class CtmWord(NamedTuple):
    file: str
    channel: str
    start: float
    duration: float
    word: str


def read_stm(name: str | Path) -> list[ReferenceSegment]:
    """Read references, without their labels, mending the faults of the Hub5 2000 file."""
    segments = []
    for where, fields in _records(name, 5, None, "file channel speaker start end words..."):
        file, channel, speaker = fields[:3]
        start, end = (_seconds(text, where) for text in fields[3:5])
        if end < start:
            raise IvadaptError(f"{where}: the segment ends before it starts; mend its times")
        words = fields[6:] if fields[5:] and _LABELS.fullmatch(fields[5]) else fields[5:]
        words = split_fields(_ASIDE.sub("", " ".join(words)).replace("((", "("))
        words = [normalize_word(word) for word in words]
        segments.append(ReferenceSegment(file, channel, start, end, speaker, words))
    if not segments:
        raise IvadaptError(f"{name}: holds no segments; give an STM file of references")
    return segments


def read_ctm(name: str | Path) -> list[CtmWord]:
    """Read hypotheses, without their confidences."""
    words = []
    for where, fields in _records(name, 5, 6, "file channel start duration word [confidence]"):
        start, duration = (_seconds(text, where) for text in fields[2:4])
        words.append(CtmWord(fields[0], fields[1], start, duration, normalize_word(fields[4])))
    if not words:
        log.warning("%s: holds no words; every reference word counts as deleted", name)
    return words


def read_glm(name: str | Path) -> str:
    """Read mapping rules as the plain UTF-8 text that NIST's filter needs."""
    rules = read_text(name).strip().rstrip("\x1a")
    if not rules or not ("=>" in rules or rules.startswith(";;")):
        raise IvadaptError(f"{name}: is not a GLM: a `;;` line, then rules such as `OK => OKAY`")
    return rules + "\n"


def hub5_words(words: list[CtmWord]) -> list[CtmWord]:
    """Spell out acronyms (`b._b._c.`); drop noises, fragments and hesitations, as Kaldi does.

    The references mark the last two as optional, so guessing at them can only lose.
    """
    kept = []
    for timed in words:
        word = timed.word
        if word.lower() in _NOT_WORDS or word.endswith("-") or _HESITATION.fullmatch(word):
            continue
        parts = word.replace(".", "").split("_") if _SPELT.fullmatch(word) else [word]
        share = timed.duration / len(parts)
        for index, part in enumerate(parts):
            kept.append(
                timed._replace(start=timed.start + index * share, duration=share, word=part)
            )
    return kept


def _records(
    name: str | Path, fewest: int, most: int | None, layout: str
) -> Iterator[tuple[str, list[str]]]:
    for number, line in read_lines(name):
        if not line.startswith(";;"):
            where, fields = f"{name}: line {number}", split_fields(line)
            if control := _CONTROL.search(line):
                raise IvadaptError(f"{where}: holds {describe_character(control[0])}; remove it")
            if not fewest <= len(fields) <= (most or len(fields)):
                raise IvadaptError(f"{where}: has {len(fields)} fields; expected `{layout}`")
            yield where, fields


def _seconds(text: str, where: str) -> float:
    if not _SECONDS.fullmatch(text) or float(text) < 0:
        raise IvadaptError(f"{where}: {text[:40]!r} is not a time; give seconds, such as 12.40")
    return float(text)

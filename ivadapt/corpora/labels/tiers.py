"""Annotations in tiers, from Praat and ELAN. A tier is a speaker's words, or a layer about them."""

import logging
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from ivadapt.corpora.labels.spans import Interval, spoken
from ivadapt.errors import IvadaptError
from ivadapt.io.text import read_text

log = logging.getLogger(__name__)

# What a tier's name may say of its content, the best for a transcript first.
_TEXT_TIERS = (
    "utterances?|utts?|sentences?|sent|phrases?|transcripts?|transcriptions?|trans|text|tx|speech|"
    "orthography|orthographic|ortho?|ipus?|default|labels?|silences",
    "words?|wrd|tokens?",
)
_OTHER_TIERS = re.compile(
    "phon(es?|emes?|etics?|s)?|segments?|syll(ables?)?|ipa|sampa|mau|kan|tones?|breaks?|pos|"
    "translations?|gloss(es)?|morph(emes?|s)?|notes?|comments?|misc|noises?|events?|ref|ft|bell"
)
_SAME_TIMES = 0.8  # of a tier's labels; two people do not start and stop together so often
# Praat's long and short forms hold the same strings and numbers; the long one also names them.
_PRAAT_VALUE = re.compile(
    r'"((?:[^"]|"")*)"|(?<![^\s=])(-?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)(?!\S)|![^\n]*'
)


class Tier(NamedTuple):
    name: str
    spans: list[Interval]
    speaker: str = ""


def read_textgrid(path: Path, audio: Path) -> list[Interval]:
    values = (
        match[1].replace('""', '"') if match[2] is None else match[2]
        for match in _PRAAT_VALUE.finditer(read_text(path))
        if match.lastindex
    )
    try:
        tiers = list(_praat_tiers(values))
    except ValueError:
        raise IvadaptError(
            f"{path}: is not a whole TextGrid; save it again from Praat as a text file"
        ) from None
    return _transcript(tiers, path)


def _praat_tiers(values: Iterator[str]) -> Iterator[Tier]:
    def take(count: int) -> list[str]:
        return [value for _, value in zip(range(count), values, strict=False)]

    _, kind, _, _, tiers = take(5)
    if kind != "TextGrid":
        raise ValueError(kind)
    for _ in range(int(tiers)):
        kind, name, _, _, size = take(5)
        if kind == "IntervalTier":
            intervals = (take(3) for _ in range(int(size)))
            yield Tier(name, [Interval(text, float(a), float(b)) for a, b, text in intervals])
        else:
            take(2 * int(size))


def read_eaf(path: Path, audio: Path) -> list[Interval]:
    try:
        document = ElementTree.fromstring(read_text(path))
        times = {
            slot.attrib["TIME_SLOT_ID"]: int(slot.attrib["TIME_VALUE"]) / 1000
            for slot in document.iterfind(".//TIME_SLOT[@TIME_VALUE]")
        }
    except (ElementTree.ParseError, KeyError, ValueError) as error:
        raise IvadaptError(f"{path}: is damaged ({error}); save it again from ELAN") from None
    places = {
        each.get("ANNOTATION_ID"): [times.get(each.get(f"TIME_SLOT_REF{n}", "")) for n in (1, 2)]
        for each in document.iter("ALIGNABLE_ANNOTATION")
    }
    tiers = []
    for tier in document.iter("TIER"):
        spans = []
        for each in tier.iterfind("ANNOTATION/*"):
            start, end = places.get(
                each.get("ANNOTATION_REF", each.get("ANNOTATION_ID")), (None, None)
            )
            if start is not None and end is not None:
                spans.append(Interval(each.findtext("ANNOTATION_VALUE", ""), start, end))
        tiers.append(Tier(tier.get("TIER_ID", ""), spans, tier.get("PARTICIPANT", "")))
    return _transcript(tiers, path)


def _transcript(tiers: list[Tier], path: Path) -> list[Interval]:
    """The best tier of each speaker. As in MFA, a name that says nothing else is a speaker's."""
    best: dict[str, tuple[int, Tier]] = {}
    for tier in tiers:
        parts = re.split(r"\s+-\s+|[@_ -]+", tier.name.strip())
        labels = [span for span in tier.spans if span.text.strip()]
        if not labels or any(_OTHER_TIERS.fullmatch(part.lower()) for part in parts):
            continue
        ranks = {
            part: rank
            for rank, names in enumerate(_TEXT_TIERS)
            for part in parts
            if re.fullmatch(names, part.lower())
        }
        speaker = tier.speaker or "_".join(p for p in parts if p not in ranks and p != "MAU")
        rank = min(ranks.values(), default=len(_TEXT_TIERS))
        if speaker not in best or rank < best[speaker][0]:
            best[speaker] = rank, Tier(tier.name, labels, speaker)
    if not best:
        names = ", ".join(repr(tier.name) for tier in tiers) or "none"
        raise IvadaptError(f"{path}: has no tier of words (its tiers: {names}); name one 'words'")
    spans: list[Interval] = []
    edges: set[float] = set()
    for _, tier in sorted(best.values(), key=lambda ranked: ranked[0]):
        shared = sum(span.start in edges and span.end in edges for span in tier.spans)
        if shared >= _SAME_TIMES * len(tier.spans):
            log.warning("%s: left out the tier %r, which has another's times", path, tier.name)
            continue
        edges.update(time for span in tier.spans for time in (span.start, span.end))
        spans += spoken([replace(span, speaker=tier.speaker) for span in tier.spans])
    return sorted(spans, key=lambda span: span.start)

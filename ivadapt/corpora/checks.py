"""What is verified of every corpus before any of it is written."""

import logging
import math
import os
from collections import Counter
from itertools import combinations

from tqdm import tqdm

from ivadapt.corpora.corpus import Corpus, Sets, Utterance
from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.graph.unknown_words import MAX_UNKNOWN_SHARE, report_unknown_words
from ivadapt.io.audio.locations import command_of, parse_call
from ivadapt.io.audio.sources import audio_info, overrun_fault
from ivadapt.io.data.directory import Segment
from ivadapt.tally import Tally

log = logging.getLogger(__name__)


def drop_unusable(corpus: Corpus, tally: Tally) -> Sets:
    """Return the sets without the utterances whose audio does not open or is too short."""
    durations: dict[str, float] = {}
    sets: Sets = {}
    for name, utterances in corpus.sets.items():
        sets[name] = []
        for utterance in tqdm(utterances, desc=name, unit="utt", disable=None, leave=False):
            with tally.attempt(utterance.key):
                if utterance.audio not in durations:
                    durations[utterance.audio] = _duration(utterance.audio, corpus.raw_rate)
                if utterance.segment:
                    _check_segment(utterance.segment, durations[utterance.audio])
                sets[name].append(utterance)
    return sets


def check_sets(sets: Sets, source: str) -> None:
    """Refuse empty sets and repeated keys, and say where sets overlap."""
    for name in ("train", *sets):
        if not sets.get(name):
            raise IvadaptError(
                f"{source}: the {name} set has no usable utterance; add some, or mend those named"
            )
        key, count = Counter(utterance.key for utterance in sets[name]).most_common(1)[0]
        if count > 1:
            places = " and ".join(u.audio for u in sets[name] if u.key == key)
            raise IvadaptError(f"{source}: {key} names both {places}; rename or remove one")
    for first, second in combinations(sets, 2):
        for what, identity in (("utterance", _audio_span), ("speaker", _speaker)):
            common = set(map(identity, sets[first])) & set(map(identity, sets[second]))
            if common:
                log.warning(
                    "%s and %s share %d %s(s), such as %s; error rates will flatter the recogniser",
                    *(first, second, len(common), what, min(common)),
                )


def check_coverage(sets: Sets, known: set[str], source: str) -> None:
    """Report the words that the lexicon lacks, and refuse one that does not fit the text."""
    for name, utterances in sets.items():
        words = [word for utterance in utterances for word in utterance.words]
        if name == "train" and not words:
            raise IvadaptError(f"{source}: every training transcript is empty; add the words")
        limit = MAX_UNKNOWN_SHARE if name == "train" else 1.0
        report_unknown_words(words, known, f"{source}: {name}", limit)


def _duration(location: str, raw_rate: int | None) -> float:
    """Seconds of audio; infinite for a command, which is not run until features are computed."""
    if "\n" in location or "\r" in location or not _is_unicode(location):
        raise UtteranceError(f"{location!r} cannot be written in wav.scp; rename the file")
    if (command := command_of(location)) is not None:
        call = parse_call(command)
        return audio_info(location).seconds if call and call.only_converts else math.inf
    if raw_rate and location.endswith(".raw"):
        return os.path.getsize(location) / 2 / raw_rate
    return audio_info(location).seconds


def _check_segment(segment: Segment, seconds: float) -> None:
    if fault := segment.fault() or overrun_fault(segment.start, segment.end, seconds):
        raise UtteranceError(fault)


def _is_unicode(name: str) -> bool:
    return not any("\ud800" <= character <= "\udfff" for character in name)


def _audio_span(utterance: Utterance) -> str:
    segment = utterance.segment
    return f"{utterance.audio} at {segment.start:g} s" if segment else utterance.audio


def _speaker(utterance: Utterance) -> str:
    return utterance.speaker

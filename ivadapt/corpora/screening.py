"""Leaving out the takes that went wrong, and the copies of a recording."""

import logging
import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from statistics import median

import numpy as np
from tqdm import tqdm

from ivadapt.corpora.corpus import SETS, Sets, Utterance
from ivadapt.corpora.takes import Take, measure
from ivadapt.errors import IvadaptError, UtteranceError
from ivadapt.io.audio.sources import load_audio

log = logging.getLogger(__name__)

_TIMES_TOO_LONG = 12
_TIMES_TOO_SLOW = 6  # for the length of its transcript
_HABIT = 5  # clipped takes; a speaker who has this many, and mostly such, has a loud microphone
_NEIGHBOURS = 4
_ENVELOPE_DISTANCE = 0.08
_LEAST_CORRELATION = 0.9
_SAME_SECONDS = 0.002

Placed = tuple[str, Utterance]  # with the name of its set


def screen(sets: Sets, source: str) -> Sets:
    """The sets without faulty takes and copies, each of which is named in a warning."""
    placed = [(name, utterance) for name, utterances in sets.items() for utterance in utterances]
    takes: dict[Placed, Take] = {}
    for entry in tqdm(placed, desc="listening", unit="utt", disable=None, leave=False):
        if entry[1].rate and not entry[1].audio.endswith(".raw"):
            with suppress(UtteranceError):  # whatever reads it next names the fault
                takes[entry] = measure(load_audio(entry[1].source))
    reasons = dict(_faulty({entry: take for entry, take in takes.items() if entry[1].words}))
    sound = {entry: take for entry, take in takes.items() if entry not in reasons}
    unheard = [entry for entry in placed if entry not in takes]
    originals: dict[Placed, str] = {}
    for group in _same_audio(sound, unheard):
        reasons.update(_copies(group, takes))
        originals |= dict.fromkeys(group[1:], group[0][1].key)
    for (_, utterance), reason in reasons.items():
        log.warning("%s: left out: %s", _name(utterance), reason)
    kept: Sets = {name: [] for name in sets}
    for entry in (entry for entry in placed if entry not in reasons):
        name, utterance = entry
        digest = takes[entry].digest.hex() if entry in takes else ""
        kept[name].append(replace(utterance, copy_of=originals.get(entry, ""), digest=digest))
    for name, utterances in kept.items():
        if sets[name] and not utterances:
            raise IvadaptError(
                f"{source}: every recording of the {name} set is faulty, or the same audio as "
                "another, as named above; give it recordings of its own"
            )
    if reasons:
        log.info("%s: left out %d of %d recordings", source, len(reasons), len(placed))
    return kept


def _faulty(takes: dict[Placed, Take]) -> Iterator[tuple[Placed, str]]:
    """The takes with a fault that most of the corpus does not have."""
    if not takes:
        return
    silent = sum(take.is_silent for take in takes.values())
    steady = [t.is_steady for t in takes.values() if t.swing < math.inf and not t.is_silent]
    most_vary = 2 * sum(steady) < len(steady)
    spoken = Counter(utterance.speaker for _, utterance in takes)
    clipped = Counter(u.speaker for (_, u), take in takes.items() if take.is_badly_clipped)
    usual = median(take.seconds for take in takes.values())
    pace = median(take.seconds / _length(u) for (_, u), take in takes.items())
    for entry, take in takes.items():
        speaker = entry[1].speaker
        is_habit = clipped[speaker] >= max(_HABIT, spoken[speaker] / 2)
        stands_out = most_vary or not take.is_steady
        if take.is_silent:
            if silent < len(takes):
                yield entry, "it is digital silence"
        elif take.is_badly_clipped:
            if stands_out and 2 * clipped.total() < len(takes) and not is_habit:
                yield entry, f"it is badly clipped, in {take.clipped_share:.0%} of its samples"
        elif take.is_steady and stands_out:
            yield entry, "it holds only hiss or another steady noise"
        elif (
            take.seconds > _TIMES_TOO_LONG * usual > 0
            and take.seconds > _TIMES_TOO_SLOW * pace * _length(entry[1])
        ):
            yield entry, f"it is far too long: {take.seconds:.1f} s, where {usual:.1f} s is usual"


def _length(utterance: Utterance) -> int:
    return len(" ".join(utterance.words)) + 5  # the silence around it is worth some letters


def _same_audio(takes: dict[Placed, Take], unheard: list[Placed]) -> list[list[Placed]]:
    """Groups of one recording's copies, re-coded, rescaled, trimmed or padded; the original first.

    Audio that comes from a command is compared by that command alone.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    groups: dict[object, list[Placed]] = defaultdict(list)
    for entry, take in takes.items():
        if not take.is_silent:
            groups[take.digest].append(entry)
    exact = list(groups.values())
    groups.clear()
    if exact:
        distinct = [takes[group[0]] for group in exact]
        envelopes = np.array([take.envelope for take in distinct])
        _, nearest = KDTree(envelopes).query(
            envelopes, _NEIGHBOURS, distance_upper_bound=_ENVELOPE_DISTANCE
        )
        pairs = [
            (index, other)
            for index, others in enumerate(nearest)
            for other in others[others < len(exact)]
            if index == other or _are_alike(distinct[index], distinct[other])
        ]
        first_with: dict[object, int] = {}
        for index, (entry, *_) in enumerate(exact):
            heart = takes[entry].peak_digest, entry[1].words
            pairs.append((index, first_with.setdefault(heart, index)))
        links = coo_array((np.ones(len(pairs)), np.transpose(pairs)), (len(exact), len(exact)))
        for label, group in zip(connected_components(links, False)[1], exact, strict=True):
            groups[label] += group
    for entry in unheard:
        groups[entry[1].source].append(entry)
    return [sorted(group, key=_likeliest_original) for group in groups.values() if len(group) > 1]


def _likeliest_original(entry: Placed) -> tuple[int, int, int]:
    name, utterance = entry
    return SETS.index(name), len(Path(utterance.audio).name), len(utterance.audio)


def _are_alike(first: Take, second: Take) -> bool:
    return (
        abs(first.seconds - second.seconds) < _SAME_SECONDS
        and abs(float(first.sketch.astype(np.float32) @ second.sketch)) > _LEAST_CORRELATION
    )


def _copies(group: list[Placed], takes: dict[Placed, Take]) -> Iterator[tuple[Placed, str]]:
    """The members of a group that are to be left out, with the reasons."""
    home, original = group[0]
    different = next((u for _, u in group if u.words != original.words), None)
    heard = set()
    for entry in group:
        name, utterance = entry
        digest = takes[entry].digest if entry in takes else b""
        if different:
            other = different if utterance.words == original.words else original
            own, others = " ".join(utterance.words), " ".join(other.words)
            reason = f"it is labelled {own!r}, but is the same audio as {_name(other)}"
            yield entry, f"{reason}, which is {others!r}; remove the wrong one"
        elif name != home:
            yield entry, f"it is in {name}, but is the same audio as {_name(original)} in {home}"
        elif digest in heard:  # a copy that was changed, as by added noise, is there on purpose
            yield entry, f"it is a copy of {_name(original)}"
        heard.add(digest)


def _name(utterance: Utterance) -> str:
    segment = utterance.segment
    return f"{utterance.audio} at {segment.start:g} s" if segment else utterance.audio

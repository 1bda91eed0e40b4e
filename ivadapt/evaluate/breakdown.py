"""The groups of a set's utterances within which gains are measured."""

import logging
import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ivadapt.evaluate.scores import Comparison, ScoredSet
from ivadapt.evaluate.work_folder import SetResult, SystemResult

log = logging.getLogger(__name__)

ADULT_AGE = 18
CHILDREN, ADULTS = "children", "adults"

_LENGTH_GROUPS = 4
_GENDERS = {"f": "female", "m": "male"}


@dataclass(frozen=True)
class GroupResult:
    """One system within one group."""

    scores: ScoredSet
    comparison: Comparison | None


@dataclass(frozen=True)
class Breakdown:
    """A set divided `by` length, age, gender or speaker: each group's results by system."""

    by: str
    groups: dict[str, dict[str, GroupResult]]


def break_down(result: SetResult) -> list[Breakdown]:
    """Every division of the set that its data allow, and that gives several groups."""
    speakers = result.systems[0].scores.speakers
    divisions = {
        "length": _by_length(_durations(result)),
        "age": _by_trait(speakers, result.ages, age_group),
        "gender": _by_trait(speakers, result.genders, lambda text: _GENDERS.get(text.lower())),
        "speaker": speakers,
    }
    if unreadable := [s for s in speakers if s in result.ages and not age_group(result.ages[s])]:
        log.warning(
            "%s: spk2age gives no number of years for %s; left out of the groups by age",
            result.name,
            ", ".join(unreadable),
        )
    return [
        Breakdown(by, {name: _results(result.systems, keys) for name, keys in groups.items()})
        for by, groups in divisions.items()
        if len(groups) > 1 or (groups and by == "age")
    ]


def age_group(age: str) -> str | None:
    try:
        years = float(age)
    except ValueError:
        return None
    if not 0 <= years < math.inf:
        return None
    return CHILDREN if years < ADULT_AGE else ADULTS


def _results(systems: list[SystemResult], keys: list[str]) -> dict[str, GroupResult]:
    results = {}
    for system in systems:
        scores = system.scores.subset(keys)
        comparison = Comparison(system.baseline, scores) if system.baseline else None
        results[system.name] = GroupResult(scores, comparison)
    return results


def _durations(result: SetResult) -> dict[str, float]:
    recorded = next((each.run.durations for each in result.systems if each.run.durations), {})
    utterances = result.systems[0].scores.utterances
    known = {key: recorded.get(key, each.seconds) for key, each in utterances.items()}
    return {key: seconds for key, seconds in known.items() if seconds is not None}


def _by_length(durations: Mapping[str, float]) -> dict[str, list[str]]:
    """Groups of about equal size, with edges at tenths of a second."""
    if not durations:
        return {}
    quantiles = np.quantile(list(durations.values()), np.arange(1, _LENGTH_GROUPS) / _LENGTH_GROUPS)
    edges = sorted({round(float(quantile), 1) for quantile in quantiles})
    between = [f"{low:g} to {high:g} s" for low, high in pairwise(edges)]
    names = [f"under {edges[0]:g} s", *between, f"{edges[-1]:g} s or more"]
    groups: dict[str, list[str]] = {name: [] for name in names}
    for key, seconds in durations.items():
        groups[names[bisect_right(edges, seconds)]].append(key)
    return {name: keys for name, keys in groups.items() if keys}


def _by_trait(
    speakers: Mapping[str, list[str]],
    traits: Mapping[str, str],
    group_of: Callable[[str], str | None],
) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = defaultdict(list)
    for speaker, keys in speakers.items():
        if speaker in traits and (group := group_of(traits[speaker])):
            groups[group] += keys
    return dict(sorted(groups.items(), key=lambda item: (item[0] != CHILDREN, item[0])))

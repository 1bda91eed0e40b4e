"""The errors of one system on a whole set."""

import logging
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ivadapt.arrays import Ints
from ivadapt.errors import IvadaptError
from ivadapt.evaluate.errors import Column, ErrorCounts, align_words, count_errors
from ivadapt.evaluate.names import natural_key
from ivadapt.evaluate.options import ScoreOptions
from ivadapt.evaluate.significance import difference_interval, paired_p_value, rate_interval
from ivadapt.io.letter_forms import without_joiners
from ivadapt.io.text import read_transcripts

log = logging.getLogger(__name__)

Transcripts = Mapping[str, list[str]]


@dataclass(frozen=True)
class ScoredUtterance:
    """`given_steps` and `seconds` are known where sclite did the scoring."""

    ref: list[str]
    hyp: list[str]
    counts: ErrorCounts
    speaker: str | None = None
    seconds: float | None = None
    given_steps: list[Column] | None = None

    def steps(self) -> list[Column]:
        return align_words(self.ref, self.hyp) if self.given_steps is None else self.given_steps


@dataclass(frozen=True)
class ScoredSet:
    """Scored utterances by key. `missing` counts the references that had no hypothesis."""

    utterances: dict[str, ScoredUtterance]
    missing: int = 0

    @cached_property
    def total(self) -> ErrorCounts:
        return sum((utterance.counts for utterance in self.utterances.values()), ErrorCounts())

    @cached_property
    def errors(self) -> Ints:
        return np.array([each.counts.errors for each in self.utterances.values()], np.int64)

    @cached_property
    def words(self) -> Ints:
        return np.array([each.counts.words for each in self.utterances.values()], np.int64)

    @cached_property
    def interval(self) -> tuple[float, float]:
        """The error rate's confidence interval, in percent."""
        return rate_interval(self.errors, self.words)

    @cached_property
    def speaker_interval(self) -> tuple[float, float]:
        """The same, widened if errors go by speaker: the one to expect of other voices."""
        totals = [self.subset(keys).total for keys in self.speakers.values()]
        if len(totals) < 2:
            return self.interval
        low, high = rate_interval(*np.array([(each.errors, each.words) for each in totals]).T)
        return min(low, self.interval[0]), max(high, self.interval[1])

    @cached_property
    def speakers(self) -> dict[str, list[str]]:
        """Each known speaker's utterances."""
        keys = defaultdict(list)
        for key, utterance in self.utterances.items():
            if utterance.speaker is not None:
                keys[utterance.speaker].append(key)
        return {speaker: keys[speaker] for speaker in sorted(keys, key=natural_key)}

    def subset(self, keys: Iterable[str]) -> "ScoredSet":
        return ScoredSet({key: self.utterances[key] for key in keys if key in self.utterances})

    def with_speakers(self, utt2spk: Mapping[str, str], source: str | Path) -> "ScoredSet":
        if absent := [key for key in self.utterances if key not in utt2spk]:
            raise IvadaptError(
                f"{source}: gives no speaker for {_some(absent)}; use the references' own utt2spk"
            )
        labelled = {k: replace(each, speaker=utt2spk[k]) for k, each in self.utterances.items()}
        return ScoredSet(labelled, self.missing)


class Comparison:
    """A system beside a baseline, on the utterances that both were scored on."""

    def __init__(self, baseline: ScoredSet, system: ScoredSet) -> None:
        self.baseline = baseline.subset(system.utterances)
        self.system = system.subset(self.baseline.utterances)
        self.errors_saved = self.baseline.errors - self.system.errors

    @property
    def gain(self) -> float:
        """The fall in error rate, in percent of the baseline's; NaN for a rise from none."""
        before, after = self.baseline.total.rate, self.system.total.rate
        if before == after:
            return 0.0
        return 100 * (before - after) / before if 0 < before < math.inf else math.nan

    @cached_property
    def p(self) -> float:
        return paired_p_value(self.baseline.errors, self.system.errors)

    @property
    def p_by_speaker(self) -> float:
        """The same test on speakers' totals, since one speaker's utterances gain together."""
        if not (groups := self.system.speakers.values()):
            return math.nan
        before, after = (
            np.array([scores.subset(keys).total.errors for keys in groups])
            for scores in (self.baseline, self.system)
        )
        return paired_p_value(before, after)

    @property
    def change_interval(self) -> tuple[float, float]:
        """The confidence interval of the system's rate less the baseline's, in points."""
        return difference_interval(-self.errors_saved, self.baseline.words)


def read_words(name: str | Path) -> dict[str, list[str]]:
    """Read a Kaldi `text` file, which Kaldi's own commands name `ark:text`."""
    return read_transcripts(re.sub(r"^ark(,\w+)*:", "", name) if isinstance(name, str) else name)


def score_transcripts(
    refs: Transcripts,
    hyps: Transcripts,
    options: ScoreOptions,
    ref_name: str | Path = "the references",
    hyp_name: str | Path = "the hypotheses",
) -> ScoredSet:
    """Score each reference against its hypothesis. The names are for messages."""
    missing = [key for key in refs if key not in hyps]
    _check_keys(refs, hyps, missing, options.mode, ref_name, hyp_name)
    utterances = {}
    for key, words in refs.items():
        if key in hyps or options.mode == "all":
            ref, hyp = _units(words, options), _units(hyps.get(key, []), options)
            utterances[key] = ScoredUtterance(ref, hyp, count_errors(ref, hyp))
    scores = ScoredSet(utterances, len(missing))
    if not options.ignore_case and _differ_in_case(refs, hyps):
        log.warning(
            "%s and %s seem to differ in letter case, which counts as an error "
            "unless `score --ignore-case` is used",
            ref_name,
            hyp_name,
        )
    if not options.ignore_joiners and (word := _lost_joiner(refs, hyps)):
        log.warning(
            "%s: has %r where %s has a joiner; if the model is from the first release, which "
            "dropped joiners, use `score --ignore-joiners`",
            *(hyp_name, word, ref_name),
        )
    return scores


def _check_keys(
    refs: Transcripts,
    hyps: Transcripts,
    missing: list[str],
    mode: str,
    ref_name: str | Path,
    hyp_name: str | Path,
) -> None:
    if not refs:
        raise IvadaptError(f"{ref_name}: holds no transcripts; give lines of `key word word ...`")
    if len(missing) == len(refs):
        found = f"its first is {next(iter(hyps))!r}" if hyps else "it is empty"
        raise IvadaptError(
            f"{hyp_name}: has none of the keys of {ref_name}, such as {missing[0]!r} ({found}); "
            "both need lines of `key word word ...` for the same set"
        )
    if missing and mode == "strict":
        raise IvadaptError(
            f"{hyp_name}: has no line for {_some(missing)} of {ref_name}; "
            "--mode all scores those as empty, and --mode present leaves them out"
        )
    if missing:
        fate = "scored as empty" if mode == "all" else "left out"
        log.warning("%s: has no line for %s; %s", hyp_name, _some(missing), fate)
    if extra := [key for key in hyps if key not in refs]:
        log.warning("%s: has no reference for %s; not scored", ref_name, _some(extra))


def _units(words: list[str], options: ScoreOptions) -> list[str]:
    if options.ignore_case:
        words = [word.casefold() for word in words]
    if options.ignore_joiners:
        words = list(map(without_joiners, words))
    return list("".join(words)) if options.cer else words


def _differ_in_case(refs: Transcripts, hyps: Transcripts) -> bool:
    """Whether a fair part of the hypotheses' vocabulary is the references' in another case."""
    said, heard = ({word for words in each.values() for word in words} for each in (refs, hyps))
    folded = {word.casefold() for word in said}
    return 10 * sum(word.casefold() in folded for word in heard - said) > len(heard)


def _lost_joiner(refs: Transcripts, hyps: Transcripts) -> str | None:
    """A word of the hypotheses that no reference has, except with a joiner."""
    said, heard = ({word for words in each.values() for word in words} for each in (refs, hyps))
    return min((heard - said) & set(map(without_joiners, said)), default=None)


def _some(keys: list[str], shown: int = 3) -> str:
    others = f" and {len(keys) - shown} more" if len(keys) > shown else ""
    return ", ".join(keys[:shown]) + others

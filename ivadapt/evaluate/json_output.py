"""Scores as plain values, for `--format json`. Rates are in percent."""

import math
from typing import Any

from ivadapt.evaluate.errors import ErrorCounts
from ivadapt.evaluate.scores import Comparison, ScoredSet


def score_report(
    scores: ScoredSet,
    measure: str,
    comparison: Comparison | None,
    per_speaker: bool,
    per_utterance: bool,
) -> dict[str, Any]:
    """What `score` found. If `measure` is CER, `words` and `wer` are of characters."""
    report = scores_as_dict(scores) | {"measure": measure}
    if comparison:
        report["compare"] = scores_as_dict(comparison.system) | {
            "change": _number(comparison.system.total.rate - comparison.baseline.total.rate),
            "change_interval": list(map(_number, comparison.change_interval)),
            "gain": _number(comparison.gain),
            "p": _number(comparison.p),
            "p_by_speaker": _number(comparison.p_by_speaker),
        }
    if per_speaker:
        totals = {name: scores.subset(keys).total for name, keys in scores.speakers.items()}
        report["by_speaker"] = {name: counts_as_dict(total) for name, total in totals.items()}
    if per_utterance:
        report["by_utterance"] = {
            key: counts_as_dict(each.counts) | {"ref": each.ref, "hyp": each.hyp}
            for key, each in scores.utterances.items()
        }
    return report


def counts_as_dict(counts: ErrorCounts) -> dict[str, Any]:
    return {
        "words": counts.words,
        "errors": counts.errors,
        "wer": _number(counts.rate),
        "insertions": counts.insertions,
        "deletions": counts.deletions,
        "substitutions": counts.substitutions,
    }


def scores_as_dict(scores: ScoredSet) -> dict[str, Any]:
    return counts_as_dict(scores.total) | {
        "interval": list(map(_number, scores.interval)),
        "utterances": len(scores.utterances),
        "wrong_utterances": int((scores.errors > 0).sum()),
        "missing": scores.missing,
    }


def _number(value: float) -> float | None:
    """JSON has no NaN or infinity, so they become null."""
    return float(value) if math.isfinite(value) else None

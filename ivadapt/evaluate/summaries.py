"""What `score` prints."""

import math

import numpy as np

from ivadapt.evaluate.errors import Edit, ErrorCounts
from ivadapt.evaluate.scores import Comparison, Scores
from ivadapt.evaluate.significance import CONFIDENCE
from ivadapt.evaluate.text_tables import aligned, format_p, printable

_LEVEL = f"{CONFIDENCE:.0%} interval"


def kaldi_lines(scores: Scores, measure: str = "WER") -> list[str]:
    """The three lines of Kaldi's compute-wer."""
    wrong, sentences = np.count_nonzero(scores.errors), len(scores.utterances)
    return [
        _rate_line(scores.total, measure) + (" [PARTIAL]" if scores.missing else ""),
        f"%SER {100 * wrong / sentences:.2f} [ {wrong} / {sentences} ]",
        f"Scored {sentences} sentences, {scores.missing} not present in hyp.",
    ]


def interval_line(scores: Scores, measure: str) -> str:
    low, high = scores.interval
    return f"{_LEVEL} of the {measure}: {low:.2f} to {high:.2f}"


def speaker_table(scores: Scores, measure: str) -> list[str]:
    length = "chars" if measure == "CER" else "words"
    rows = [["speaker", "utterances", length, "ins", "del", "sub", "errors", measure.lower()]]
    for speaker, keys in scores.speakers.items():
        total = scores.subset(keys).total
        counts = (total.words, total.insertions, total.deletions, total.substitutions, total.errors)
        rows.append([speaker, str(len(keys)), *map(str, counts), f"{total.rate:.2f}"])
    return aligned(rows, text_columns=1)


def utterance_details(scores: Scores, measure: str) -> list[str]:
    """Each utterance's counts, and its words in columns with the edits marked."""
    lines = []
    for key, utterance in scores.utterances.items():
        steps = utterance.steps()
        rows = [
            ["  ref", *(step.ref or "***" for step in steps)],
            ["  hyp", *(step.hyp or "***" for step in steps)],
            ["  op", *("" if step.edit is Edit.CORRECT else step.edit.value for step in steps)],
        ]
        lines.append(f"{printable(key)}  {_rate_line(utterance.counts, measure)}")
        lines += aligned(rows if utterance.counts.errors else rows[:2], len(steps) + 1)
    return lines


def comparison_lines(comparison: Comparison, name: str, measure: str) -> list[str]:
    """How the second system, called `name`, differs from the first."""
    second, saved = comparison.system, comparison.errors_saved
    change = second.total.rate - comparison.baseline.total.rate
    low, high = comparison.change_interval
    lines = [
        f"{printable(name)}: {_rate_line(second.total, measure)}",
        f"Change {change:+.2f} points ({_LEVEL} {low:+.2f} to {high:+.2f}), "
        f"relative gain {comparison.gain:.2f}%",
        f"Of {len(saved)} sentences, {np.sum(saved > 0)} are better and {np.sum(saved < 0)} worse",
        f"Paired permutation test: p = {format_p(comparison.p)} over sentences",
    ]
    if not math.isnan(by_speaker := comparison.p_by_speaker):
        lines[-1] += f", p = {format_p(by_speaker)} over {len(second.speakers)} speakers"
    return lines


def _rate_line(counts: ErrorCounts, measure: str) -> str:
    return (
        f"%{measure} {counts.rate:.2f} [ {counts.errors} / {counts.words}, "
        f"{counts.insertions} ins, {counts.deletions} del, {counts.substitutions} sub ]"
    )

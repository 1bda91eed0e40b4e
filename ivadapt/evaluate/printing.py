"""Numbers, tables and the summaries of `score`, as plain text."""

import math
import re
from collections.abc import Sequence

import numpy as np
from tabulate import tabulate

from ivadapt.evaluate.errors import Edit, ErrorCounts
from ivadapt.evaluate.scores import Comparison, ScoredSet
from ivadapt.evaluate.significance import CONFIDENCE

FORCED_CHOICE = "Error rates are forced choice: rejection is off."

_LEVEL = f"{CONFIDENCE:.0%} interval"


def format_p(p: float) -> str:
    return f"{p:.4f}" if p >= 1e-3 or math.isnan(p) else f"{p:.1e}"


def printable(text: str) -> str:
    """Users' text with nothing that a terminal or a table would act on."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", "\ufffd", text)


def aligned(rows: Sequence[Sequence[str]], text_columns: int | Sequence[bool]) -> list[str]:
    """A table's lines, with text flush left and numbers flush right.

    `text_columns` is the number of leading columns that hold text, or a flag for each column.
    """
    if not rows:
        return []
    return tabulate(
        [[printable(cell) for cell in row] for row in rows],
        tablefmt="plain",
        colalign=["left" if is_text else "right" for is_text in _flags(text_columns, rows)],
        disable_numparse=True,
    ).split("\n")


def tab_separated(rows: Sequence[Sequence[str]], text_columns: int | Sequence[bool]) -> str:
    """TSV in which a spreadsheet takes no cell of the `text_columns` for a formula."""
    is_text = _flags(text_columns, rows)

    def guard(column: int, cell: str) -> str:
        risky = is_text[column] and cell.startswith(("=", "+", "-", "@", '"'))
        return "'" * risky + printable(cell)

    return "".join("\t".join(guard(*item) for item in enumerate(row)) + "\n" for row in rows)


def kaldi_lines(scores: ScoredSet, measure: str = "WER") -> list[str]:
    """The three lines of Kaldi's compute-wer."""
    wrong, sentences = np.count_nonzero(scores.errors), len(scores.utterances)
    return [
        rate_line(scores.total, measure) + (" [PARTIAL]" if scores.missing else ""),
        f"%SER {100 * wrong / sentences:.2f} [ {wrong} / {sentences} ]",
        f"Scored {sentences} sentences, {scores.missing} not present in hyp.",
    ]


def interval_line(scores: ScoredSet, measure: str) -> str:
    low, high = scores.interval
    return f"{_LEVEL} of the {measure}: {low:.2f} to {high:.2f}"


def speaker_table(scores: ScoredSet, measure: str) -> list[str]:
    length = "chars" if measure == "CER" else "words"
    rows = [["speaker", "utterances", length, "ins", "del", "sub", "errors", measure.lower()]]
    for speaker, keys in scores.speakers.items():
        total = scores.subset(keys).total
        counts = (total.words, total.insertions, total.deletions, total.substitutions, total.errors)
        rows.append([speaker, str(len(keys)), *map(str, counts), f"{total.rate:.2f}"])
    return aligned(rows, text_columns=1)


def utterance_details(scores: ScoredSet, measure: str) -> list[str]:
    """Each utterance's counts, and its words in columns with the edits marked."""
    lines = []
    for key, utterance in scores.utterances.items():
        steps = utterance.steps()
        rows = [
            ["ref", *(step.ref or "***" for step in steps)],
            ["hyp", *(step.hyp or "***" for step in steps)],
            ["op", *("" if step.edit is Edit.CORRECT else step.edit.value for step in steps)],
        ]
        lines.append(f"{printable(key)}  {rate_line(utterance.counts, measure)}")
        table = aligned(rows if utterance.counts.errors else rows[:2], len(steps) + 1)
        lines += [f"  {line}" for line in table]
    return lines


def comparison_lines(comparison: Comparison, name: str, measure: str) -> list[str]:
    """How the second system, called `name`, differs from the first."""
    second, saved = comparison.system, comparison.errors_saved
    change = second.total.rate - comparison.baseline.total.rate
    low, high = comparison.change_interval
    lines = [
        f"{printable(name)}: {rate_line(second.total, measure)}",
        f"Change {change:+.2f} points ({_LEVEL} {low:+.2f} to {high:+.2f}), "
        f"relative gain {comparison.gain:.2f}%",
        f"Of {len(saved)} sentences, {np.sum(saved > 0)} are better and {np.sum(saved < 0)} worse",
        f"Paired permutation test: p = {format_p(comparison.p)} over sentences",
    ]
    if not math.isnan(by_speaker := comparison.p_by_speaker):
        lines[-1] += f", p = {format_p(by_speaker)} over {len(second.speakers)} speakers"
    return lines


def rate_line(counts: ErrorCounts, measure: str = "WER") -> str:
    return (
        f"%{measure} {counts.rate:.2f} [ {counts.errors} / {counts.words}, "
        f"{counts.insertions} ins, {counts.deletions} del, {counts.substitutions} sub ]"
    )


def _flags(text_columns: int | Sequence[bool], rows: Sequence[Sequence[str]]) -> Sequence[bool]:
    if not isinstance(text_columns, int):
        return text_columns
    return [column < text_columns for column in range(max(map(len, rows), default=0))]

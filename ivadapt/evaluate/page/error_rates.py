"""The page's tables of error rates."""

import math

import htpy as h
from htpy import Node

from ivadapt.evaluate.breakdown import Breakdown, GroupResult
from ivadapt.evaluate.choosing import BASELINE
from ivadapt.evaluate.page.markup import UNKNOWN, number, row_name, table
from ivadapt.evaluate.scores import Comparison
from ivadapt.evaluate.significance import CONFIDENCE
from ivadapt.evaluate.work_folder import SetResult, SystemResult

SIGNIFICANT = 0.05

_FULL_TINT_GAIN = 25.0  # percent


def results_table(result: SetResult) -> Node:
    """A row for each system, with its interval drawn on a scale that all rows share."""
    ends = [end for each in result.systems for end in each.scores.interval if math.isfinite(end)]
    scale = (min(ends, default=0.0), max(ends, default=0.0))
    text = ["System", "Unit"]
    numbers = ["Errors", "WER %", f"{CONFIDENCE:.0%} interval", "", "Gain %", "p", "p, speakers"]
    head = [
        [h.th(".text")[name] for name in text],
        [h.th[name] for name in [*numbers, "RTF", "Estimate, ms", "Fallbacks"]],
    ]
    return table(head, (_result_row(system, scale) for system in result.systems), "results")


def group_table(breakdowns: list[Breakdown]) -> Node:
    """Systems down the side, and the groups of several divisions across."""
    columns = [
        (name, results, "first" if index == 0 else None)
        for breakdown in breakdowns
        for index, (name, results) in enumerate(breakdown.groups.items())
    ]
    head: Node = [
        h.th(".text")["System"],
        [h.th(class_=edge)[name, _group_size(results)] for name, results, edge in columns],
    ]
    rows = (
        [
            row_name(system),
            [_rate_cell(system, results[system], edge) for _, results, edge in columns],
        ]
        for system in columns[0][1]
    )
    return table(head, rows, "groups")


def speaker_table(result: SetResult, speakers: Breakdown) -> Node:
    """Speakers down the side, and systems across."""
    head: Node = [
        h.th(".text")["Speaker"],
        h.th["Age"] if result.ages else None,
        h.th["Words"],
        [h.th(".upright")[h.span[h.bdi[each.name]]] for each in result.systems],
    ]
    rows = (
        [
            row_name(speaker),
            h.td[result.ages.get(speaker, UNKNOWN)] if result.ages else None,
            h.td[str(next(iter(results.values())).scores.total.words)],
            [
                h.td(style=_tint(each.comparison))[number(each.scores.total.rate, ".1f")]
                for each in results.values()
            ],
        ]
        for speaker, results in speakers.groups.items()
    )
    return table(head, rows, "speakers")


def _result_row(system: SystemResult, scale: tuple[float, float]) -> Node:
    total, (low, high) = system.scores.total, system.scores.interval
    comparison = None if system.name == BASELINE else system.comparison
    verdict = _verdict(comparison)
    kinds = f"{total.insertions} ins, {total.deletions} del, {total.substitutions} sub"
    return [
        row_name(system.name),
        h.td(".text.quiet")[system.run.unit],
        h.td(title=kinds)[f"{total.errors:,}"],
        h.td(".rate")[number(total.rate, ".2f")],
        h.td(".quiet")[f"{number(low, '.1f')} – {number(high, '.1f')}"],
        h.td(class_=f"plot {verdict}")[_interval_bar(system, scale)],
        h.td(class_=verdict)[number(comparison.gain, "+.1f") if comparison else None],
        h.td[_p_value(comparison.p) if comparison else None],
        h.td[_p_value(comparison.p_by_speaker) if comparison else None],
        h.td[number(system.run.rtf, ".4f")],
        h.td[number(system.estimate_ms, ".1f")],
        h.td[number(system.run.fallbacks, ",.0f")],
    ]


def _interval_bar(system: SystemResult, scale: tuple[float, float]) -> Node:
    if scale[0] == scale[1]:
        return None

    def place(rate: float) -> float:
        return 100 * (rate - scale[0]) / (scale[1] - scale[0])

    low, high = map(place, system.scores.interval)
    marks = [
        h.i(".span", style=f"left:{low:.1f}%;width:{high - low:.1f}%"),
        h.i(".dot", style=f"left:{place(system.scores.total.rate):.1f}%"),
    ]
    if system.baseline:
        left = place(system.baseline.total.rate)
        marks.insert(0, h.i(".baseline", style=f"left:{left:.1f}%"))
    return h.div(aria_hidden="true")[marks]


def _rate_cell(system: str, result: GroupResult, edge: str | None) -> Node:
    comparison = None if system == BASELINE else result.comparison
    gain = f"{number(comparison.gain, '+.1f')}%" if comparison else None
    return h.td(style=_tint(comparison), class_=edge)[
        number(result.scores.total.rate, ".1f"),
        h.small(class_=_verdict(comparison))[gain or "\xa0"],
    ]


def _group_size(results: dict[str, GroupResult]) -> Node:
    return h.small[f"{next(iter(results.values())).scores.total.words:,} words"]


def _verdict(comparison: Comparison | None) -> str:
    if comparison is None or comparison.p >= SIGNIFICANT:
        return "unsure"
    return "better" if comparison.errors_saved.sum() > 0 else "worse"


def _tint(comparison: Comparison | None) -> str | None:
    """Blue for a gain and orange for a loss, which colour-blind readers tell apart too."""
    if comparison is None or comparison.gain == 0:
        return None
    gain = -_FULL_TINT_GAIN if math.isnan(comparison.gain) else comparison.gain
    strength = 0.3 * min(1.0, abs(gain) / _FULL_TINT_GAIN)
    return f"background:rgba(var(--{'gain' if gain > 0 else 'loss'}),{strength:.2f})"


def _p_value(p: float) -> str:
    return "< 0.001" if p < 0.001 else number(p, ".3f")

"""The tables and the page that a recipe leaves in its work folder."""

import math
from pathlib import Path

from ivadapt.evaluate.breakdown import Breakdown, GroupResult, break_down
from ivadapt.evaluate.conditions import by_condition
from ivadapt.evaluate.page.document import render_page
from ivadapt.evaluate.printing import aligned, format_p, printable, tab_separated
from ivadapt.evaluate.scores import Comparison, ScoredSet
from ivadapt.evaluate.work_folder import WorkFolder, read_experiment
from ivadapt.io.files.outputs import write_text

_ERROR_COLUMNS = ["words", "errors", "wer", "gain", "p"]


def write_report(folder: Path, title: str) -> list[str]:
    """Write results.tsv, breakdown.tsv and report.html; return the table's lines for printing."""
    experiment = read_experiment(folder)
    breakdowns = {
        result.name: break_down(result) + by_condition(folder, result.name)
        for result in experiment.sets
    }
    results = _result_rows(experiment)
    files = {
        "results.tsv": tab_separated(results, text_columns=3),
        "breakdown.tsv": tab_separated(_breakdown_rows(breakdowns), text_columns=4),
        "report.html": render_page(experiment, breakdowns, title),
    }
    for name, text in files.items():
        write_text(folder / name, text)
    return [*map(printable, experiment.notes), "", *aligned(results, text_columns=3)]


def _result_rows(experiment: WorkFolder) -> list[list[str]]:
    rows = [["set", "system", "unit", *_ERROR_COLUMNS, "rtf", "estimate_ms"]]
    for result in experiment.sets:
        for system in result.systems:
            errors = _error_cells(system.scores, system.comparison)
            times = [f"{system.run.rtf:.5f}", f"{system.estimate_ms:.2f}"]
            rows.append([result.name, system.name, system.run.unit, *errors, *times])
    return rows


def _breakdown_rows(breakdowns: dict[str, list[Breakdown]]) -> list[list[str]]:
    header = ["set", "system", "by", "group", "utterances", *_ERROR_COLUMNS]
    return [header] + [
        [name, system, breakdown.by, group, *_group_cells(each)]
        for name, divisions in breakdowns.items()
        for breakdown in divisions
        for group, results in breakdown.groups.items()
        for system, each in results.items()
    ]


def _group_cells(group: GroupResult) -> list[str]:
    return [str(len(group.scores.utterances)), *_error_cells(group.scores, group.comparison)]


def _error_cells(scores: ScoredSet, comparison: Comparison | None) -> list[str]:
    total = scores.total
    gain, p = (comparison.gain, comparison.p) if comparison else (math.nan, math.nan)
    return [str(total.words), str(total.errors), f"{total.rate:.2f}", f"{gain:.2f}", format_p(p)]

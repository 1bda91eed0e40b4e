"""A sweep's figure, one column of a paper wide, and legible in black and white."""

import io
import itertools
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from ivadapt.arrays import Floats
from ivadapt.evaluate.scores import Comparison
from ivadapt.evaluate.work_folder import SystemResult
from ivadapt.io.files.outputs import open_output

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_MARKERS = "os^DvP*"
_STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "text.parse_math": False,
    "pdf.fonttype": 42,  # publishers refuse Type 3
    "svg.fonttype": "none",
    "svg.hashsalt": "ivadapt",
}


def draw_sweep(
    stem: Path,
    title: str,
    axes: Mapping[str, list[str]],
    results: Sequence[SystemResult],
    credit: Sequence[str],
) -> None:
    """Write STEM.svg, .pdf and .png: errors against the first option, with a line for the rest.

    `results` has the unadapted system, and then the points in the grid's order.
    """
    (across, ticks), *others = axes.items()
    series = list(itertools.product(*([f"{name} {v}" for v in values] for name, values in others)))
    unadapted, (places, is_ordered) = results[0].scores, _places(ticks)
    order, gap = np.argsort(places), np.ptp(places) / 60
    with matplotlib.rc_context(_STYLE):
        figure = Figure((3.5, 3.1 + 0.15 * (len(series) // 2)), layout="constrained")
        plot = figure.subplots()
        plot.axhline(unadapted.total.rate, color="0.35", ls="--", lw=0.9, label="unadapted")
        for number, labels in enumerate(series):
            scores = [result.scores for result in results[1 + number :: len(series)]]
            rates = np.array([each.total.rate for each in scores])
            changes = np.array([Comparison(unadapted, each).change_interval for each in scores])
            plot.errorbar(
                places[order] + gap * (number - (len(series) - 1) / 2),
                rates[order],
                np.abs(unadapted.total.rate + changes.T - rates)[:, order],
                fmt=_MARKERS[number % len(_MARKERS)] + "-" * is_ordered,
                color=_COLOURS[number % len(_COLOURS)],
                label=", ".join(labels) or "adapted",
                ms=4,
                lw=1.2,
                elinewidth=0.6,
            )
        plot.set_xticks(places, ticks)
        plot.set(title=title, xlabel=across, ylabel="word error rate (%)")
        figure.legend(loc="outside upper center", ncols=2, fontsize=7)
        note = " ".join(["Bars are 95% intervals of the change from unadapted.", *credit])
        figure.supxlabel(textwrap.fill(note, 80), fontsize=5.5, color="0.35")
        for suffix, varying in (("svg", "Date"), ("pdf", "CreationDate"), ("png", "Software")):
            image = io.BytesIO()
            figure.savefig(image, format=suffix, dpi=150, metadata={varying: None})
            with open_output(stem.with_suffix(f".{suffix}")) as stream:
                stream.write(image.getvalue())


def _places(ticks: Sequence[str]) -> tuple[Floats, bool]:
    """Where the values lie along the axis, and whether they are numbers, which a line may join."""
    try:
        numbers = np.array(ticks, float)
    except ValueError:
        return np.arange(len(ticks), dtype=float), False
    if not np.isfinite(numbers).all():
        return np.arange(len(ticks), dtype=float), False
    is_even = len(set(np.diff(np.sort(numbers)).round(9))) <= 1
    is_wide = numbers.min() > 0 and numbers.max() >= 4 * numbers.min()
    return np.log(numbers) if is_wide and not is_even else numbers, True

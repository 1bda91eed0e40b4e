"""The page's plots, as SVG."""

import io
import itertools
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Literal

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D

from ivadapt.arrays import Floats
from ivadapt.evaluate.breakdown import ADULTS, CHILDREN, Breakdown, age_group
from ivadapt.evaluate.choosing import BASELINE
from ivadapt.evaluate.page.labels import place_labels
from ivadapt.evaluate.page.markup import WIDE
from ivadapt.evaluate.printing import printable
from ivadapt.evaluate.work_folder import SetResult, SystemResult

_INK, _GREY, _RULE, _BLUE, _ORANGE = "#1c2430", "#667085", "#e4e7ec", "#1f6fb2", "#d9730d"
_PANELS_PER_ROW = 3
_STYLE: dict[Any, Any] = {
    # The browser draws the text, as it shapes Arabic and Indic names and has their fonts.
    "svg.fonttype": "none",
    "svg.hashsalt": "ivadapt",
    "text.parse_math": False,
    "font.size": 9.5,
    "text.color": _INK,
    "axes.labelcolor": _GREY,
    "axes.edgecolor": _GREY,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": _RULE,
    "xtick.color": _GREY,
    "ytick.color": _GREY,
    "legend.frameon": False,
}


def cost_chart(systems: Sequence[SystemResult], width: float) -> bytes:
    """Error rate against CPU time. A line joins each name to its point, since points crowd."""
    points = np.array([(1000 * each.run.rtf, each.scores.total.rate) for each in systems])
    with _canvas(width, max(3.5, (0.2 if width == WIDE else 0.28) * len(systems) + 1.8)) as figure:
        axes = figure.subplots()
        names = []
        for system, (x, y) in zip(systems, points, strict=True):
            colour = _system_colour(system)
            axes.plot(x, y, "s" if colour == _ORANGE else "o", color=colour, mec="w", ms=7)
            style: dict[str, Any] = {"color": colour, "ha": "center", "va": "center"}
            names.append(axes.text(x, y, printable(system.name), in_layout=False, **style))
        axes.margins(y=0.15)
        right = 1.15 * points[:, 0].max() or 1.0
        axes.set(xlim=(0, right), xlabel="CPU ms per second of audio", ylabel="word error rate (%)")
        figure.draw_without_rendering()
        axes.set_autoscale_on(False)
        to_frame = axes.transData + Affine2D().translate(*-axes.bbox.p0)
        sizes = np.array([(name.get_window_extent().width + 6, 12) for name in names])
        places = place_labels(to_frame.transform(points), sizes, np.array(axes.bbox.size))
        centres, ends = map(to_frame.inverted().transform, places)
        for name, point, centre, end in zip(names, points, centres, ends, strict=True):
            name.set_position(centre)
            axes.plot(
                *np.stack([point, end], 1), color=name.get_color(), lw=0.7, alpha=0.6, zorder=1
            )
        return _svg(figure)


def speaker_chart(result: SetResult, speakers: Breakdown, width: float) -> bytes:
    """A row for each system, with a dot at each speaker's fall in error rate."""
    names = [system.name for system in result.adapted]
    ages = np.array(
        [age_group(result.ages.get(name, "")) or "speakers" for name in speakers.groups]
    )
    rates = np.array(
        [
            [results[name].scores.total.rate for name in [BASELINE, *names]]
            for results in speakers.groups.values()
        ]
    )
    rates[~np.isfinite(rates)] = math.nan
    falls = rates[:, :1] - rates[:, 1:]
    rows = np.arange(len(names)) + np.linspace(-0.25, 0.25, len(ages))[:, None]
    with _canvas(width, 0.36 * len(names) + 1.2) as figure:
        axes = figure.subplots()
        axes.axvline(0, color=_INK, linewidth=0.8)
        marks = {CHILDREN: (_ORANGE, "^"), ADULTS: (_BLUE, "o"), "speakers": (_GREY, "o")}
        for group, (colour, marker) in marks.items():
            if (members := ages == group).any():
                points = falls[members].ravel(), rows[members].ravel()
                axes.plot(*points, marker, color=colour, ms=4.5, mew=0, alpha=0.7, label=group)
        overall = [
            result.systems[0].scores.total.rate - s.scores.total.rate for s in result.adapted
        ]
        axes.plot(overall, range(len(names)), "|", color=_INK, ms=17, mew=2, label="whole set")
        axes.set_yticks(range(len(names)), map(printable, names), color=_INK)
        axes.set(ylim=(len(names) - 0.5, -0.5), xlabel="fall in word error rate (points)")
        axes.grid(axis="y", visible=False)
        figure.legend(loc="outside upper right", ncols=4, handletextpad=0.1)
        return _svg(figure)


def curve_charts(rows: Sequence[Mapping[str, float]]) -> dict[str, bytes]:
    """A small plot for each series of a training curve, against its first column."""
    step, *series = dict.fromkeys(name for row in rows for name in row)
    plots = {}
    for name in series:
        points = np.array([(row.get(step, math.nan), row.get(name, math.nan)) for row in rows])
        # Fixed margins spare a second drawing, which most of the time would go to.
        with _canvas(WIDE / _PANELS_PER_ROW, 2.1, layout=None) as figure:
            axes = figure.add_axes((0.18, 0.22, 0.78, 0.64))
            _plot_series(axes, points[np.isfinite(points).all(axis=1)], step, name)
            plots[name] = _svg(figure)
    return plots


def scatter_chart(panels: Mapping[str, Floats], y_label: str) -> bytes:
    """A panel for each set of points [n, 2], with its name on the x axis."""
    with _canvas(WIDE, 4.0) as figure:
        for index, (x_label, points) in enumerate(panels.items(), 1):
            axes = figure.add_subplot(1, len(panels), index)
            axes.plot(*points.T, "o", color=_BLUE, ms=3, mew=0, alpha=0.4)
            axes.set(xlabel=x_label, ylabel=y_label)
        return _svg(figure)


def bar_chart(
    groups: Sequence[str], series: Mapping[str, Sequence[float]], label: str, width: float
) -> bytes:
    """In each group, a horizontal bar for each series."""
    thickness, colours = 0.8 / len(series), itertools.cycle([_INK, _BLUE, _GREY, _ORANGE])
    with _canvas(width, 1.0 + 0.2 * len(groups) * (len(series) + 0.5)) as figure:
        axes = figure.subplots()
        for number, (name, values) in enumerate(series.items()):
            places = np.arange(len(groups)) + (number + 0.5) * thickness - 0.4
            lengths = np.nan_to_num(values, posinf=0)
            bars = axes.barh(places, lengths, thickness, color=next(colours), label=printable(name))
            axes.bar_label(bars, fmt="%.1f", fontsize=8, padding=2)
        axes.set_yticks(range(len(groups)), groups, color=_INK)
        axes.set(xlabel=label, ylim=(len(groups) - 0.5, -0.5))
        axes.grid(axis="y", visible=False)
        figure.legend(loc="outside upper right", ncols=len(series) if width == WIDE else 2)
        return _svg(figure)


def line_chart(
    x: Floats, series: Mapping[str, Floats], x_label: str, y_label: str, width: float
) -> bytes:
    with _canvas(width, 3.2) as figure:
        axes, colours = figure.subplots(), itertools.cycle([_BLUE, _ORANGE, _GREY, _INK])
        for name, values in series.items():
            axes.plot(x, values, "o-", color=next(colours), ms=3, linewidth=1.3, label=name)
        axes.set(xlabel=x_label, ylabel=y_label)
        figure.legend(loc="outside upper right", ncols=len(series) if width == WIDE else 1)
        return _svg(figure)


def _plot_series(axes: Axes, points: Floats, step: str, name: str) -> None:
    axes.plot(*points.T, "o-", color=_BLUE, ms=3, linewidth=1.3)
    axes.set(title=printable(name).replace("_", " "), xlabel=printable(step))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.yaxis.set_major_locator(MaxNLocator(4))


def _system_colour(system: SystemResult) -> str:
    if system.name == BASELINE:
        return _INK
    return _ORANGE if system.run.unit in ("speaker", "side") else _BLUE


@contextmanager
def _canvas(
    width: float, height: float, layout: Literal["constrained"] | None = "constrained"
) -> Iterator[Figure]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield Figure((width, height), dpi=72, layout=layout)


def _svg(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return image.getvalue()

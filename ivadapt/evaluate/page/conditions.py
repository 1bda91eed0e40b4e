"""The page's table and plot of errors by simulated condition."""

from functools import partial

import htpy as h
from htpy import Node

from ivadapt.evaluate.breakdown import Breakdown
from ivadapt.evaluate.choosing import BASELINE
from ivadapt.evaluate.conditions import CLEAN, TOGETHER
from ivadapt.evaluate.page import charts, error_rates
from ivadapt.evaluate.page.markup import chart, explanation

_LEGEND = (
    f"Word error rate in percent, then the gain over {BASELINE}. The conditions are simulated: "
    "line is a telephone band with noise 20 dB below the speech, noise is pink noise 10 dB below "
    "it, room is half a second of reverberation, and pauses adds 1.5 s of quiet at each end. "
    f"{CLEAN} has the same utterances as they were recorded, and {TOGETHER} pools the conditions."
)


def conditions_section(conditions: Breakdown) -> Node:
    rates = {
        system: [group[system].scores.total.rate for group in conditions.groups.values()]
        for system in conditions.groups[CLEAN]
    }
    draw = partial(charts.bar_chart, list(conditions.groups), rates, "word error rate (%)")
    return [
        h.h3["Errors by simulated condition"],
        error_rates.group_table([conditions]),
        explanation(_LEGEND),
        chart(draw, "Errors by simulated condition. Lower is better."),
    ]

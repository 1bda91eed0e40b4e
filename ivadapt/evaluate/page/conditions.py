"""The page's table and plot of errors by simulated condition."""

from ivadapt.evaluate.breakdown import Breakdown
from ivadapt.evaluate.conditions import CLEAN, TOGETHER
from ivadapt.evaluate.page import charts, error_rates
from ivadapt.evaluate.page.markup import Content, figure, tag
from ivadapt.evaluate.work_folder import BASELINE

_LEGEND = (
    f"Word error rate in percent, then the gain over {BASELINE}. The conditions are simulated: "
    "line is a telephone band with noise 20 dB below the speech, noise is pink noise 10 dB below "
    "it, room is half a second of reverberation, and pauses adds 1.5 s of quiet at each end. "
    f"{CLEAN} has the same utterances as they were recorded, and {TOGETHER} pools the conditions."
)


def conditions_section(conditions: Breakdown) -> Content:
    rates = {
        system: [group[system].scores.total.rate for group in conditions.groups.values()]
        for system in conditions.groups[CLEAN]
    }
    chart = charts.bar_chart(list(conditions.groups), rates, "word error rate (%)")
    return [
        tag("h3", "Errors by simulated condition"),
        error_rates.group_table([conditions]),
        tag("p", _LEGEND, class_="explanation"),
        figure(chart, "image/svg+xml", "Errors by simulated condition. Lower is better."),
    ]

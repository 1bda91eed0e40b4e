"""The page's section on rejection, from the trials that fitted a model's confidence."""

import logging
from functools import partial
from pathlib import Path

import htpy as h
import numpy as np
from htpy import Node

from ivadapt.errors import IvadaptError
from ivadapt.evaluate.page import charts
from ivadapt.evaluate.page.markup import chart, table
from ivadapt.io.settings import read_settings

log = logging.getLogger(__name__)

_SERIES = {
    "listed-right": "listed phrases that come out right",
    "unlisted-let-in": "unlisted phrases let in",
    "noise-let-in": "other sounds let in",
}
_TABULATED = (0.1, 0.2, 0.35, 0.5, 0.7, 0.9)
_CAPTION = (
    "What each value of --reject-below gains and loses, on the trials that fitted confidence: "
    "held-out speech under lists of 2 to about 2,000 phrases. The other sounds are synthetic."
)


def rejection_section(work: Path) -> Node:
    if not (path := work / "model" / "confidence.yaml").is_file():
        return None
    try:
        columns = read_settings(path)["trade-off"]
        thresholds, *shares = np.array([columns[name] for name in ("threshold", *_SERIES)], float)
    except (IvadaptError, LookupError, TypeError, ValueError):
        log.warning("%s: its trade-off is damaged, so is not plotted; run fit-confidence", path)
        return None
    lines = dict(zip(_SERIES.values(), shares, strict=True))
    draw = partial(charts.line_chart, thresholds, lines, "threshold", "percent")
    rows = [
        [h.th[f"{thresholds[n]:g}"], *(h.td[f"{share[n]:.1f}%"] for share in shares)]
        for n in np.flatnonzero(np.isin(thresholds, _TABULATED))
    ]
    head = [h.th[name.capitalize()] for name in ("threshold", *lines)]
    return [chart(draw, _CAPTION), table(head, rows, "numbers")]

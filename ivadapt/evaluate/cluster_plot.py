"""How well sparse coefficients stand in for maximum-likelihood weights."""

import logging

import numpy as np

from ivadapt.adapt.cluster.adapter import COEFFICIENTS, MEANS
from ivadapt.adapt.cluster.sparse_coding import approximate_weights
from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError
from ivadapt.evaluate.page.charts import scatter_chart
from ivadapt.io.files.outputs import open_output
from ivadapt.io.kaldi.kinds import MATRIX
from ivadapt.io.kaldi.tables import read_table

log = logging.getLogger(__name__)

_MAX_POINTS = 1500


def plot_cluster_weights(rspec: str, output: str) -> None:
    """Write an SVG with a point for each selected cluster of each key."""
    parts = [_points(params, f"{rspec}: {key}") for key, params in read_table(rspec, MATRIX)]
    points = np.concatenate([np.zeros((0, 3)), *parts])
    if not len(points):
        log.warning("%s: has no sparse coefficients, so the plot is empty", rspec)
    shown = points[np.random.default_rng(0).permutation(len(points))[:_MAX_POINTS]]
    panels = {}
    for column, name in enumerate(["sparse coefficient (unit length)", "approximate weight"], 1):
        label = f"{name}; r = {_correlation(points[:, 0], points[:, column]):.2f}"
        log.info("ML weight against %s", label)
        panels[label] = shown[:, [column, 0]]
    with open_output(output) as stream:
        stream.write(scatter_chart(panels, "ML weight"))


def _points(params: Floats, source: str) -> Floats:
    """A row for each selected cluster: its weight, its coefficient and its approximate weight."""
    if params.ndim != 2 or len(params) != COEFFICIENTS + 1 or not np.isfinite(params).all():
        raise IvadaptError(
            f"{source}: these are not cluster weights; estimate them with --method cluster-omp-ml"
        )
    weights, coefficients = params[[MEANS, COEFFICIENTS]][:, params[COEFFICIENTS] != 0]
    if not len(weights):
        return np.zeros((0, 3))
    unit = coefficients / np.linalg.norm(coefficients)
    return np.column_stack([weights, unit, approximate_weights(coefficients)])


def _correlation(first: Floats, second: Floats) -> float:
    if len(first) < 2 or not (np.ptp(first) and np.ptp(second)):
        return float("nan")
    return float(np.corrcoef(first, second)[0, 1])

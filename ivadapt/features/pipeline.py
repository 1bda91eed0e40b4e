"""The steps between raw features and a model's input."""

from pathlib import Path

import numpy as np

from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError
from ivadapt.features.cmvn import apply_cmvn, cmvn_stats
from ivadapt.features.options import PipelineOptions
from ivadapt.features.transforms import add_deltas, apply_transform, splice
from ivadapt.io.objects import read_matrix


def normalize(raw: Floats, options: PipelineOptions, stats: Floats | None = None) -> Floats:
    """Apply CMVN, if the options ask for it, by `stats` or else by the features' own."""
    if options.cmvn == "none":
        return raw
    return apply_cmvn(raw, cmvn_stats(raw) if stats is None else stats, options.norm_vars)


def project(normalized: Floats, options: PipelineOptions, transform: Floats | None) -> Floats:
    """Splice if there is any context, else add deltas; then apply the transform."""
    if options.splices:
        expanded = splice(normalized, options.left_context, options.right_context)
    else:
        expanded = add_deltas(normalized, options.delta_order, options.delta_window)
    return expanded if transform is None else apply_transform(expanded, transform)


def read_transform(name: str | Path) -> Floats:
    """Read a Kaldi matrix such as `final.mat`."""
    matrix = read_matrix(name)
    if matrix.ndim != 2 or matrix.size == 0 or not np.isfinite(matrix).all():
        raise IvadaptError(f"{name}: the transform is empty or not finite; estimate it again")
    return matrix

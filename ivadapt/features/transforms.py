"""From raw features to a model's input: CMVN, then deltas or splicing, then a linear transform."""

from functools import cache
from pathlib import Path

import numpy as np

from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError
from ivadapt.features.cmvn import apply_cmvn, cmvn_stats
from ivadapt.features.options import FeatureOptions, PipelineOptions
from ivadapt.features.speech_norm import normalize_by_speech
from ivadapt.io.kaldi.objects import read_matrix


def splice(feats: Floats, left_context: int, right_context: int) -> Floats:
    """Give float32[frames, (left + 1 + right) * dim], the earliest frame first."""
    windows = _windows(feats, left_context, right_context)
    return windows.reshape(len(feats), windows.shape[1] * windows.shape[2])


def add_deltas(feats: Floats, order: int = 2, window: int = 2) -> Floats:
    """Give float32[frames, (order + 1) * dim]: the features, then each order of deltas."""
    reach = order * window
    stacked = _delta_taps(order, window) @ _windows(feats, reach, reach)
    return stacked.reshape(len(feats), (order + 1) * feats.shape[1])


def apply_transform(feats: Floats, matrix: Floats) -> Floats:
    """Give float32 Ax, or Ax + b where `matrix` is [A b], one column wider than the features."""
    dim = feats.shape[1]
    if len(feats) == 0:
        return np.zeros((0, len(matrix)), np.float32)
    if matrix.shape[1] not in (dim, dim + 1):
        raise IvadaptError(
            f"a transform of {matrix.shape[1]} columns does not fit features of dimension {dim}; "
            "use the feature type and splicing that it was estimated with"
        )
    matrix = matrix.astype(np.float32, copy=False)
    result = feats.astype(np.float32, copy=False) @ matrix[:, :dim].T
    if matrix.shape[1] > dim:
        result += matrix[:, dim]
    return result


def _windows(feats: Floats, left: int, right: int) -> Floats:
    """Each frame among its neighbours: float32[frames, left + 1 + right, dim]."""
    rows = np.arange(len(feats))[:, None] + np.arange(-left, right + 1)
    return feats.astype(np.float32, copy=False).take(rows, axis=0, mode="clip")


@cache
def _delta_taps(order: int, window: int) -> Floats:
    """A filter per order, all over the original frames: deltas of deltas differ at the ends."""
    slope = np.arange(-window, window + 1.0)
    slope /= slope @ slope
    filters = [np.ones(1)]
    for _ in range(order):
        filters.append(np.convolve(filters[-1], slope))
    padded = [np.pad(taps, (order - i) * window) for i, taps in enumerate(filters)]
    return np.array(padded, np.float32)


def normalize(
    raw: Floats,
    options: PipelineOptions,
    stats: Floats | None = None,
    features: FeatureOptions | None = None,
) -> Floats:
    """Apply CMVN, if the options ask for it, by `stats` or else by the features' own.

    To find the speech, it must know what kind of `features` they are.
    """
    if options.cmvn == "none":
        return raw
    if options.cmvn == "speech":
        assert features
        return normalize_by_speech(raw, features, options)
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

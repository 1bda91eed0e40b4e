"""Cepstral mean and variance normalisation, with Kaldi's statistics."""

import numpy as np

from ivadapt.arrays import Floats
from ivadapt.errors import IvadaptError

_VARIANCE_FLOOR = 1e-20


def cmvn_stats(feats: Floats) -> Floats:
    """Additive float64[2, dim + 1]: the sums and the frame count, then the sums of squares."""
    stats = np.zeros((2, feats.shape[1] + 1))
    stats[0, :-1] = feats.sum(axis=0, dtype=np.float64)
    stats[1, :-1] = np.einsum("ij,ij->j", feats, feats, dtype=np.float64)
    stats[0, -1] = len(feats)
    return stats


def apply_cmvn(feats: Floats, stats: Floats, norm_vars: bool = False) -> Floats:
    """Normalise [frames, dim] by `stats`, giving float32."""
    if len(feats) == 0:
        return feats.astype(np.float32)
    if stats.shape != (2, feats.shape[1] + 1) or stats[0, -1] < 1:
        raise IvadaptError(
            f"CMVN statistics of shape {stats.shape} are empty or do not fit features of "
            f"dimension {feats.shape[1]}; compute them from these features"
        )
    mean, mean_square = stats[:, :-1] / stats[0, -1]
    normalized: Floats = np.subtract(feats, mean.astype(np.float32), dtype=np.float32)
    if norm_vars:
        normalized /= np.sqrt(np.maximum(mean_square - mean**2, _VARIANCE_FLOOR))
    return normalized

"""MLLT: one rotation of the features under which diagonal covariances fit best.

M. Gales, "Semi-tied covariance matrices for hidden Markov models", 1999.
"""

from dataclasses import dataclass

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.posteriors import GaussianPosteriors, weighted_scatters, weighted_sums
from ivadapt.arrays import Floats
from ivadapt.train.gmm_stats import GmmStats

_SWEEPS = 30


def frame_scatters(
    gmm: GmmSet, feats: Floats, posteriors: GaussianPosteriors, earlier: Floats | None = None
) -> Floats:
    """[D, D, D]: outer products of frames, weighted by each dimension's precision. Additive."""
    frames, places = np.unique(posteriors.frames, return_inverse=True)  # a sample, if it is large
    precisions = weighted_sums(
        gmm.precisions, posteriors.gaussians, places, posteriors.weights, len(frames)
    )
    return weighted_scatters(feats[frames], precisions, earlier)


@dataclass(frozen=True)
class Mllt:
    rotation: Floats
    gain_per_frame: float


def estimate_mllt(gmm: GmmSet, stats: GmmStats, scatters: Floats) -> Mllt:
    """Update the rotation row by row, from `frame_scatters` and statistics under `gmm`."""
    count, dim = stats.counts.sum(), gmm.dim
    # Centring on the means takes first-order statistics only, so it is done here, once.
    residuals = stats.sums - 0.5 * stats.counts[:, None] * gmm.means
    crossed = np.stack([(gmm.means.T * column) @ residuals for column in gmm.precisions.T])
    centred = scatters - crossed - crossed.transpose(0, 2, 1) + 1e-6 * count * np.eye(dim)
    inverses = np.linalg.inv(centred)

    def objective(matrix: Floats) -> float:
        distance = np.einsum("di,dij,dj->", matrix, centred, matrix)
        return float(np.linalg.slogdet(matrix)[1] - 0.5 * distance / count)

    rotation = np.eye(dim)
    for row in list(range(dim)) * _SWEEPS:
        cofactors = np.linalg.inv(rotation)[:, row]
        direction = inverses[row] @ cofactors
        rotation[row] = direction * np.sqrt(count / (cofactors @ direction))
    return Mllt(rotation, objective(rotation) - objective(np.eye(dim)))

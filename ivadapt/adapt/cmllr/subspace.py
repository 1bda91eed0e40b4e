"""A feature transform confined to a subspace, under a Gaussian prior on its coordinates.

W = I + sum over n of c[n] * bases[n], with c ~ N(0, I). The subspace is found as by D. Povey and
K. Yao, "A basis representation of constrained MLLR transforms for robust adaptation", 2012. Where
they use more bases for more frames, the prior shrinks every coordinate by its own evidence.
"""

import numpy as np

from ivadapt.acoustic.gmm import GmmSet
from ivadapt.acoustic.posteriors import GaussianPosteriors
from ivadapt.adapt.cmllr.estimate import CmllrStats, frame_targets, identity
from ivadapt.arrays import Floats

_ITERATIONS = 8
_HALVINGS = 8
_SETTLED_GAIN = 0.2


def gradient_at(stats: CmllrStats, transform: Floats) -> Floats:
    """The gradient of the auxiliary function, [D, D + 1]."""
    gradient = stats.linear - stats.times(transform)
    gradient[:, :-1] += stats.count * np.linalg.inv(transform[:, :-1]).T
    return np.asarray(gradient)


def gradient_at_identity(gmm: GmmSet, feats: Floats, posteriors: GaussianPosteriors) -> Floats:
    """The same at the identity, where it needs no quadratic statistics."""
    pulls, precisions = frame_targets(gmm, len(feats), posteriors)
    gradient = (pulls - precisions * feats).T @ np.column_stack([feats, np.ones(len(feats))])
    return np.asarray(gradient + posteriors.weights.sum(dtype=np.float64) * identity(gmm.dim))


def expected_curvature(gmm: GmmSet, occupancies: Floats) -> Floats:
    """The negated Hessian at the identity, for one frame drawn from the model; n = D(D + 1)."""
    dim, shares = gmm.dim, occupancies / occupancies.sum()
    extended = np.column_stack([gmm.means, np.ones(len(shares))])
    curvature = np.zeros((dim, dim + 1, dim, dim + 1))
    inner = np.arange(dim)
    for row, weights in enumerate((shares[:, None] / gmm.variances).T):
        curvature[row, :, row, :] = (extended.T * weights) @ extended
        curvature[row, inner, row, inner] += weights @ gmm.variances
        curvature[row, inner, inner, row] += 1  # the Jacobian couples A[i, j] with A[j, i]
    return curvature.reshape(dim * (dim + 1), -1)


def maximize_in_subspace(
    stats: CmllrStats, bases: Floats, curvatures: Floats, scale: float
) -> Floats:
    """The most probable transform, with every frame counting `scale` times.

    The bases [n, D, D + 1] are orthogonal under the expected curvature, and `curvatures` [n] is
    its diagonal. That preconditions a conjugate-gradient search.
    """
    flat = bases.reshape(len(bases), -1)
    transform = identity(len(stats.linear)).astype(np.float64)
    coordinates, direction, last_slope = np.zeros(len(bases)), np.zeros(len(bases)), np.inf
    value = scale * stats.objective(transform)
    for _ in range(_ITERATIONS):
        pull = gradient_at(stats, transform).astype(np.float32).ravel()
        gradient = scale * (flat @ pull) - coordinates
        ascent = gradient / (1 + scale * stats.count * curvatures)
        direction = ascent + (gradient @ ascent) / last_slope * direction
        direction = direction if gradient @ direction > 0 else ascent
        last_slope = float(gradient @ ascent)
        if last_slope < _SETTLED_GAIN:
            break
        change = (direction.astype(np.float32) @ flat).reshape(transform.shape)
        relative = np.linalg.solve(transform[:, :-1], change[:, :-1])
        bend = np.sum(change * stats.times(change)) + stats.count * np.sum(relative * relative.T)
        step = gradient @ direction / (scale * max(bend, 0) + direction @ direction)
        for _ in range(_HALVINGS):
            moved, tried = coordinates + step * direction, transform + step * change
            tried_value = scale * stats.objective(tried) - float(moved @ moved) / 2
            if tried_value > value:
                coordinates, transform, value = moved, tried, tried_value
                break
            step /= 2
    return transform

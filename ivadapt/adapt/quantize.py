"""Vector quantisation by repeated splitting. No random numbers: the same points group alike."""

import numpy as np

from ivadapt.arrays import Bools, Floats, Ints

_MAX_ITERATIONS = 30


def split_repeatedly(points: Floats, weights: Floats, num_groups: int) -> tuple[Ints, Ints]:
    """Halve the most scattered group until there are `num_groups`, or all hold one distinct point.

    Returns each node's parent (node 0 is the root, with -1) and each point's leaf node.
    """
    parents, nodes = [-1], np.zeros(len(points), np.int64)
    scatter = {0: _scatter(points, weights)}
    while scatter and len(parents) < 2 * num_groups - 1:
        node = max(scatter, key=scatter.__getitem__)
        del scatter[node]
        members = np.flatnonzero(nodes == node)
        side = _bisect(points[members], weights[members])
        if side.all() or not side.any():
            continue
        for half in (members[side == side[0]], members[side != side[0]]):
            nodes[half] = len(parents)
            scatter[len(parents)] = _scatter(points[half], weights[half])
            parents.append(node)
    return np.array(parents), nodes


def refine_groups(points: Floats, weights: Floats, groups: Ints) -> Ints:
    """Lloyd's iterations from groups numbered from 0. They stop short of emptying a group."""
    numbers = np.arange(groups.max() + 1)
    for _ in range(_MAX_ITERATIONS):
        shares = (groups == numbers[:, None]) * weights
        centres = shares @ points / shares.sum(axis=1, keepdims=True)
        nearest = (points @ centres.T - 0.5 * (centres**2).sum(axis=1)).argmax(axis=1)
        if (nearest == groups).all() or not np.bincount(nearest, minlength=len(numbers)).all():
            break
        groups = nearest
    return groups


def _scatter(points: Floats, weights: Floats) -> float:
    centred = points - np.average(points, axis=0, weights=weights)
    return float(weights @ (centred**2).sum(axis=1))


def _bisect(points: Floats, weights: Floats) -> Bools:
    """Cut across the principal axis, then let the two halves settle."""
    centred = points - np.average(points, axis=0, weights=weights)
    axis = np.linalg.eigh((centred.T * weights) @ centred)[1][:, -1]
    side: Bools = centred @ axis > 0
    if side.all() or not side.any():
        return side
    return np.asarray(refine_groups(centred, weights, side.astype(np.int64)) == 1)

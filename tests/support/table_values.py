"""Random table values, whose numbers are exact in the text forms too."""

import dataclasses

import numpy as np

from ivadapt.io.kaldi.kinds import INT_VECTOR, MATRIX, POSTERIOR
from ivadapt.io.kaldi.lattice import Lattice
from ivadapt.io.kaldi.posterior import Posterior


def random_value(kind, rng, size):
    def ints(limit, count=size):
        return rng.integers(limit, size=count, dtype=np.int32)

    def reals(*shape):
        return (rng.integers(-999, 999, shape) / 8).astype(np.float32)

    if kind is MATRIX:
        return reals(size, min(size, 13))
    if kind is INT_VECTOR:
        return ints(2**31 - 1)
    if kind is POSTERIOR:
        frames = np.sort(ints(max(size, 1), 3 * size))
        return Posterior(size, frames, ints(5000, 3 * size), reals(3 * size))
    finals = reals(size, 2)
    finals[:-1][rng.random(max(size - 1, 0)) < 0.8] = np.inf
    start, states = int(rng.integers(size)) if size else -1, max(size, 1)
    return Lattice(start, finals, ints(states), ints(states), ints(9), ints(3), *reals(2, size))


def _fields(value):
    if isinstance(value, np.ndarray):
        return [value]
    fields = [getattr(value, field.name) for field in dataclasses.fields(value)]
    if isinstance(value, Lattice):  # a file groups the arcs by state
        order = np.argsort(value.sources, kind="stable")
        fields[2:] = [column[order] for column in fields[2:]]
    return fields


def assert_same(found, expected):
    for left, right in zip(_fields(found), _fields(expected), strict=True):
        np.testing.assert_array_equal(left, right, strict=True)

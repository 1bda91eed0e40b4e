"""OMP and Lasso against scikit-learn, and the paper's approximate weights."""

import numpy as np
import pytest
from sklearn.linear_model import Lasso, lars_path, orthogonal_mp

from ivadapt.adapt.cluster.sparse_coding import (
    approximate_weights,
    lasso,
    orthogonal_matching_pursuit,
)


def problem(seed, overlap=0.0, length=40, count=12):
    """Unit atoms as columns, and a target. Cluster atoms have a large part in common."""
    rng = np.random.default_rng(seed)
    common = overlap * rng.normal(size=(length, 1))
    atoms = rng.normal(size=(length, count)) + common
    return atoms / np.linalg.norm(atoms, axis=0), rng.normal(size=length) + common[:, 0]


def solve(solver, atoms, target, most):
    chosen, coefficients = solver(atoms.T @ atoms, atoms.T @ target, most)
    return np.bincount(chosen, coefficients, atoms.shape[1])


@pytest.mark.parametrize("overlap", [0, 5])
@pytest.mark.parametrize("most", [1, 4, 12])
def test_omp_agrees_with_scikit_learn(most, overlap):
    for seed in range(20):
        atoms, target = problem(seed, overlap)
        expected = orthogonal_mp(atoms, target, n_nonzero_coefs=most)
        found = solve(orthogonal_matching_pursuit, atoms, target, most)
        np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize("overlap", [0, 5])
@pytest.mark.parametrize("most", [1, 4, 9])
def test_lasso_agrees_with_coordinate_descent(most, overlap):
    for seed in range(10):
        atoms, target = problem(seed, overlap)
        found = solve(lasso, atoms, target, most)
        penalty = np.abs(atoms.T @ (target - atoms @ found)).max() / len(target)
        fit = Lasso(penalty, fit_intercept=False, tol=1e-13, max_iter=10**6).fit(atoms, target)
        assert np.count_nonzero(found) == most
        np.testing.assert_allclose(found, fit.coef_, atol=1e-6)


def test_lasso_stops_where_the_path_would_grow_and_lets_atoms_leave():
    departures = 0
    for seed in range(40):
        atoms, target = problem(seed, overlap=2, length=14)
        path = lars_path(atoms, target, method="lasso")[2].T
        sizes = np.count_nonzero(np.abs(path[1:] + path[:-1]) > 1e-12, axis=1)
        last = np.argmax(sizes > 10)
        departures += (np.diff(sizes[:last]) < 0).any()
        np.testing.assert_allclose(solve(lasso, atoms, target, 10), path[last], atol=1e-7)
    assert departures


@pytest.mark.parametrize("solver", [orthogonal_matching_pursuit, lasso])
def test_degenerate_problems(solver):
    atoms, target = problem(0, count=2)
    assert not solve(solver, atoms, 0 * target, 4).any()
    best_fit = atoms @ np.linalg.lstsq(atoms, target)[0]
    np.testing.assert_allclose(atoms @ solve(solver, atoms, target, 4), best_fit, atol=1e-9)
    twins = np.column_stack([atoms, atoms])
    np.testing.assert_allclose(twins @ solve(solver, twins, target, 4), best_fit, atol=1e-9)


@pytest.mark.parametrize(
    ("coefficients", "weights"),
    [
        ([3, -1, 1, 1], [0.5, 0, 0.25, 0.25]),
        ([-7], [1]),
        ([2, 2, 2, 2], [0.25] * 4),
        ([0, 0], [0.5, 0.5]),
        ([0.1 + 0.2, 0.3], [0.5, 0.5]),
    ],
)
def test_approximate_weights(coefficients, weights):
    np.testing.assert_allclose(approximate_weights(np.array(coefficients, float)), weights)

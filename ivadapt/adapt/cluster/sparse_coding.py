"""Sparse coding from inner products alone, so that its cost does not follow the atoms' length.

Each solver takes the atoms' Gram matrix [N, N] and their correlations [N] with the target. It
returns the atoms that it chose, in order of entry, and their coefficients.
"""

import numpy as np

from ivadapt.arrays import Floats, Ints

# Relative size below which a correlation, or what is new in an atom, is taken for rounding.
_NEGLIGIBLE = 1e-10
_STEPS_PER_ATOM = 20


def orthogonal_matching_pursuit(
    gram: Floats, correlations: Floats, max_atoms: int
) -> tuple[Ints, Floats]:
    """Add the atom that best matches the residual, refit all by least squares, and repeat."""
    chosen: list[int] = []
    coefficients: Floats = np.zeros(0)
    floor = _NEGLIGIBLE * np.abs(correlations).max()
    while len(chosen) < max_atoms:
        matches = np.abs(correlations - gram[:, chosen] @ coefficients)
        matches[chosen] = 0
        best = int(matches.argmax())
        if matches[best] <= floor or not _is_independent(gram, chosen, best):
            break
        chosen.append(best)
        coefficients = _solve(gram, chosen, correlations[chosen])
    return np.array(chosen, np.int64), coefficients


def lasso(gram: Floats, correlations: Floats, max_atoms: int) -> tuple[Ints, Floats]:
    """Lower the L1 penalty until one atom more than `max_atoms` would enter.

    This follows the piecewise linear path of the solution, so it is exact and has no penalty to
    tune (Efron, Hastie, Johnstone and Tibshirani's least angle regression).
    """
    coefficients, penalty = np.zeros(len(gram)), float(np.abs(correlations).max())
    chosen = [int(np.abs(correlations).argmax())] if penalty else []
    for _ in range(_STEPS_PER_ATOM * len(gram) * bool(chosen)):
        matches = correlations - gram @ coefficients
        direction = _solve(gram, chosen, np.sign(matches[chosen]))
        drift = gram[:, chosen] @ direction
        with np.errstate(divide="ignore", invalid="ignore"):
            events = np.stack(
                [(penalty - matches) / (1 - drift), (penalty + matches) / (1 + drift)]
            )
            events[:, chosen] = -coefficients[chosen] / direction
        # For each atom, the fall in the penalty at which it would enter or leave.
        falls = np.where(events > _NEGLIGIBLE * penalty, events, np.inf).min(axis=0)
        atom = int(falls.argmin())
        fall = min(float(falls[atom]), penalty)
        coefficients[chosen] += fall * direction
        penalty -= fall
        if not penalty:
            break
        if atom in chosen:
            chosen.remove(atom)
            coefficients[atom] = 0
        elif len(chosen) < max_atoms and _is_independent(gram, chosen, atom):
            chosen.append(atom)
        else:
            break
    return np.array(chosen, np.int64), coefficients[chosen]


def approximate_weights(coefficients: Floats) -> Floats:
    """The paper's weights: the coefficients above the least, scaled to sum to one.

    One coefficient, or equal ones, would give 0/0; they get equal weights.
    """
    excess = coefficients - coefficients.min()
    if excess.sum() <= _NEGLIGIBLE * np.abs(coefficients).max():
        return np.full(len(coefficients), 1 / len(coefficients))
    return np.asarray(excess / excess.sum())


def _solve(gram: Floats, chosen: list[int], values: Floats) -> Floats:
    return np.linalg.solve(gram[chosen][:, chosen], values)


def _is_independent(gram: Floats, chosen: list[int], atom: int) -> bool:
    overlaps = gram[chosen, atom]
    explained = overlaps @ _solve(gram, chosen, overlaps) if chosen else 0.0
    return bool(gram[atom, atom] - explained > _NEGLIGIBLE * gram[atom, atom])

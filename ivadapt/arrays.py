"""Names for the array types that pass between modules, and a quick test of membership."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def among(values: Ints, few: ArrayLike) -> Bools:
    """`np.isin` for a short list, such as the silence phones, without its cost for each call."""
    return np.asarray(np.equal.outer(few, values).any(axis=0))

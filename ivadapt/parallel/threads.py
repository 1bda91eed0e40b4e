"""One BLAS thread for each process.

The work is spread over processes instead, and threaded BLAS rounds differently from run to run.
"""

import functools
import os
import sys
from contextlib import AbstractContextManager
from typing import Any

_THREAD_VARIABLES = (
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def hold_blas_to_one_thread() -> None:
    """Limit this process and its children for good, without importing numpy."""
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    if "numpy" in sys.modules:  # it has read those variables already
        one_blas_thread()


def one_blas_thread() -> AbstractContextManager[Any]:
    """Limit the libraries that are already loaded, until the block ends."""
    from threadpoolctl import threadpool_limits

    warm_up_blas()
    limits: AbstractContextManager[Any] = threadpool_limits(1)
    return limits


@functools.cache
def warm_up_blas() -> None:
    """Touch OpenBLAS's buffer with one large product, which takes a few milliseconds.

    Its kernels prefetch past the part that they use. On some virtual machines small products are
    three times slower for as long as those pages have never been touched.
    """
    import numpy as np

    factor = np.ones((512, 160), np.float32)
    np.matmul(factor, factor.T.copy())

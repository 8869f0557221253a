"""The one way that kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from mcbe._support.checks import Array


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, keep the result on disk, and release the GIL while running.

    Sums may be reordered, which lets loops vectorise; NaN and infinity keep their meaning.
    """
    options |= {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Neither the install nor the user's cache folder can be written.
        return numba.njit(**options)(function)


def inner_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing, and so can skip its arrays' atomic reference counts."""
    return kernel(function, _nrt=False)


@kernel
def aligned_zeros(rows: int, columns: int) -> Array:
    """Zeros whose rows start on cache lines, so that no vector load straddles two.

    The columns are rounded up to a multiple of eight.
    """
    columns = (columns + 7) & ~7
    store = np.zeros(rows * columns + 8)
    skip = (-np.int64(store.ctypes.data) % 64) // 8
    return store[skip : skip + rows * columns].reshape(rows, columns)

"""What earlier blocks add to the means m = Lε of a block's fields.

This is a thin matrix product. BLAS would spend two thirds of its time repacking the histories.
"""

import numpy as np

from mcbe._support.checks import Array
from mcbe._support.jit import inline, inner_kernel
from mcbe._support.lanes import LANES, load, spread, store

# Rows of the history in one pass: enough independent sums to keep the multipliers busy.
ROWS = 8


def panels(left: Array) -> Array:
    """Rows of L as (real or imaginary part, panel of 16 rows, column, row), padded with zeros."""
    parts = np.array([left.real, left.imag] if left.dtype.kind == "c" else [left], np.float32)
    parts = np.pad(parts, ((0, 0), (0, -len(left) % LANES), (0, 0)))
    shape = len(parts), parts.shape[1] // LANES, LANES, left.shape[1]
    return np.ascontiguousarray(parts.reshape(shape).swapaxes(2, 3))


@inline
def _products(panel: Array, history: Array, row: int, first: int, out: Array) -> None:
    """out[i, j] = Σ_k panel[k, j] · history[row + i, first + k]."""
    a = b = c = d = e = f = g = h = spread(0.0)
    row_, column = np.uint64(row), np.uint64(first)
    for k in range(len(panel)):
        lanes, place = load(panel, LANES * k), column + np.uint64(k)
        a = a + lanes * history[row_, place]
        b = b + lanes * history[row_ + np.uint64(1), place]
        c = c + lanes * history[row_ + np.uint64(2), place]
        d = d + lanes * history[row_ + np.uint64(3), place]
        e = e + lanes * history[row_ + np.uint64(4), place]
        f = f + lanes * history[row_ + np.uint64(5), place]
        g = g + lanes * history[row_ + np.uint64(6), place]
        h = h + lanes * history[row_ + np.uint64(7), place]
    for i, lanes in enumerate((a, b, c, d, e, f, g, h)):
        store(out, LANES * i, lanes)


@inner_kernel
def fill_means(left: Array, first: int, history: Array, means: Array, out: Array) -> None:
    """Set `means`, by (real or imaginary part, field, member), for the block from `first` on.

    `left` is from `panels`, `history` has a multiple of `ROWS` rows, and `out` is ROWS × 16.
    """
    start = first - left.shape[2]
    for row in range(0, len(history), ROWS):
        for panel in range(left.shape[1]):
            _products(left[0, panel], history, row, start, out)
            for j in range(LANES):
                x, y = (
                    means[0, LANES * panel + j, row // 2 :],
                    means[1, LANES * panel + j, row // 2 :],
                )
                for i in range(ROWS // 2):
                    x[i], y[i] = out[2 * i, j], out[2 * i + 1, j]
            if len(left) == 1:
                continue
            _products(left[1, panel], history, row, start, out)
            for j in range(LANES):
                x, y = (
                    means[0, LANES * panel + j, row // 2 :],
                    means[1, LANES * panel + j, row // 2 :],
                )
                for i in range(ROWS // 2):
                    x[i], y[i] = x[i] - out[2 * i + 1, j], y[i] + out[2 * i, j]

"""A matrix times the complex vectors of sixteen chains, in single precision.

The matrix is cut into *panels* of four rows, and each keeps only the columns between its first and
last entry that matter. So a triangular matrix costs half, and a banded one far less.
"""

from typing import Any, NamedTuple

import numpy as np

from mcbe._support.checks import Array
from mcbe._support.jit import inline, inner_kernel
from mcbe._support.lanes import LANES, load, spread, store

# Four rows give eight independent sums, which keeps the multipliers busy and fits any processor.
ROWS = 4


class Panels(NamedTuple):
    """`values` is (real or imaginary part, column of a panel, row). `spans` has, for each panel,
    its first column, the column after its last, and where it starts in `values`."""

    values: Array
    spans: Array

    @classmethod
    def of(cls, matrix: Array, tolerance: float) -> "Panels":
        """Columns at a panel's ends are dropped while all their entries are below `tolerance`."""
        width = matrix.shape[1]
        panels = np.pad(matrix, ((0, -len(matrix) % ROWS), (0, 0))).reshape(-1, ROWS, width)
        panels = np.where(np.abs(panels) < 1e-12, 0, panels)  # Subnormal numbers are slow.
        matters = (np.abs(panels) > tolerance).any(axis=1)
        first = matters.argmax(axis=1)
        stop = np.where(matters.any(axis=1), width - matters[:, ::-1].argmax(axis=1), first)
        inside = (np.arange(width) >= first[:, None]) & (np.arange(width) < stop[:, None])
        kept = panels.swapaxes(1, 2)[inside]
        parts = [kept.real, kept.imag] if matrix.dtype.kind == "c" else [kept]
        spans = np.column_stack([first, stop, np.cumsum(stop - first) - (stop - first)])
        return cls(np.ascontiguousarray(parts, np.float32), spans.astype(np.int64))


def padded(rows: int) -> int:
    return rows + -rows % ROWS


@inline
def _sums(values: Array, span: Array, x: Array, y: Array) -> tuple[Any, ...]:
    """A real panel times x, and times y."""
    a = b = c = d = e = f = g = h = spread(0.0)
    for k in range(span[0], span[1]):
        u, v, place = load(x, LANES * k), load(y, LANES * k), np.uint64(span[2] + k - span[0])
        a, e = a + u * values[place, 0], e + v * values[place, 0]
        b, f = b + u * values[place, 1], f + v * values[place, 1]
        c, g = c + u * values[place, 2], g + v * values[place, 2]
        d, h = d + u * values[place, 3], h + v * values[place, 3]
    return a, b, c, d, e, f, g, h


@inner_kernel
def multiply(panels: Panels, vectors: Array, out: Array) -> None:
    """out = matrix · vectors. Both are (real or imaginary part, row, chain), with padded rows."""
    x, y, real, imaginary = vectors[0], vectors[1], out[0], out[1]
    for p in range(len(panels.spans)):
        sums = _sums(panels.values[0], panels.spans[p], x, y)
        for i in range(ROWS):
            store(real, LANES * (ROWS * p + i), sums[i])
            store(imaginary, LANES * (ROWS * p + i), sums[ROWS + i])
        if len(panels.values) == 1:
            continue
        sums = _sums(panels.values[1], panels.spans[p], x, y)
        for i in range(ROWS):
            place = LANES * (ROWS * p + i)
            store(real, place, load(real, place) - sums[ROWS + i])
            store(imaginary, place, load(imaginary, place) + sums[i])

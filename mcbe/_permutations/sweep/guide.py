"""The part of a sweep's look-ahead that couples the columns: one loop in the softest modes.

If the rows still to come drew their columns independently, the counts would have a mean μ and a
covariance C = D − YYᵀ, with D diagonal. The plain look-ahead takes the columns as independent, as
if C were D. The difference is nearly Gaussian, and large in a few directions only: with
C⁻¹ − D⁻¹ ≈ UUᵀ, a set of free columns f gains exp(−½ |Uᵀ(f − μ)|²).
"""

from typing import NamedTuple

import numpy as np

from mcbe._permutations.costs import guide_seconds
from mcbe._permutations.sweep.rows import LARGEST_ENTRY
from mcbe._support.checks import Array
from mcbe._support.lanes import LANES
from mcbe._support.stopping import checkpoint

# The guide keeps as many modes as fill one of the processor's vectors.
MODES = LANES
# Along any direction, the counts' variance is taken as at least this share of that of independent
# columns.
_LEAST_SHARE = 0.01
# A column is left out if its chance of being free is this close to 0 or 1.
_SETTLED = 1e-3
# The most vectors kept, which bounds the memory.
_MOST_VECTORS = 1 << 19
# One set of modes serves this times the front in rows, over which they change little.
_STRIDE_SHARE = 1 / 6
# It serves at most this many rows. More would save no time worth having, and enlarge each
# eigenproblem.
_LONGEST_STRIDE = 16


class Guide(NamedTuple):
    """U changes slowly, so each of `vectors` serves `stride` rows.

    After row t, used columns whose vectors sum to x gain exp(−½ |x − centres[t]|²).
    """

    stride: int
    vectors: Array
    centres: Array

    @staticmethod
    def seconds(n: int, front: float) -> float:
        """Roughly what `of` takes."""
        return guide_seconds(n, _stride(n, front))

    @classmethod
    def of(cls, P: Array, front: float) -> "Guide":
        """Make the guide of a scaled matrix in the sweep's order, from the last row back."""
        n = len(P)
        stride = _stride(n, front)
        starts = range(0, n, stride)
        vectors, centres = np.zeros((len(starts), n, MODES)), np.empty((n, MODES))
        later, D, Y, end = np.zeros(n), np.full(n, 1e-9), np.zeros((n, MODES)), n
        for U, start in zip(vectors[::-1], starts[::-1], strict=True):
            checkpoint(guide_seconds(n, stride))
            middle = min(start + (stride + 1) // 2, n)
            rows, end = P[middle:end], middle
            # A row resists losing a column in proportion to its odds, not to its share.
            odds = rows / (1 - np.minimum(rows, LARGEST_ENTRY))
            later, D = later + rows.sum(axis=0), D + odds.sum(axis=0)
            Y = np.hstack([Y, odds.T * np.sqrt((1 - _LEAST_SHARE) / odds.sum(axis=1))])
            Y = _soften(Y, D, later * np.maximum(1 - later, 0), U)
            own = P[start : start + stride] @ U
            ahead = later @ U + own[: middle - start].sum(axis=0)
            centres[start : start + stride] = U.sum(axis=0) - ahead + own.cumsum(axis=0)
        return cls(stride, vectors.astype(np.float32), centres.astype(np.float32))


def _stride(n: int, front: float) -> int:
    return max(min(round(front * _STRIDE_SHARE), _LONGEST_STRIDE), 1, n * n // _MOST_VECTORS)


def _soften(Y: Array, D: Array, variance: Array, U: Array) -> Array:
    """Keep the part of Y that matters most to columns with this variance, and fill in its U."""
    from scipy.linalg import lapack

    Z, open_ = Y / D[:, None], np.flatnonzero(variance > _SETTLED)
    near, weight = Z[open_], variance[open_]
    # Woodbury: C⁻¹ − D⁻¹ = Z (1 − YᵀZ)⁻¹ Zᵀ.
    _, modes, _ = lapack.dsygv((near.T * weight) @ near, np.eye(Y.shape[1]) - Y.T @ Z)
    modes = modes[:, -MODES:]
    # The number of free columns is fixed, so a shift of all vectors changes nothing.
    U[open_] = (near - weight @ near / (weight.sum() + 1e-30)) @ modes
    return Y @ lapack.dorgqr(*lapack.dgeqrf(modes)[:2])[0]

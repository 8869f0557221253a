"""Sinkhorn's scaling (Ann. Math. Stat. 35, 876).

P = DAD with unit row sums, so that per A = per P · ∏ d⁻²."""

import math
from typing import Any

import numpy as np

from mcbe._support.checks import Array
from mcbe._support.jit import kernel

# Some tens of steps usually do. Only a matrix that is nearly bipartite needs this many.
_MOST_STEPS = 2000
# The scaling of a sparse matrix takes this many steps, which bring the row sums within about 1%.
_SPARSE_STEPS = 12


@kernel
def sinkhorn(A: Array, tolerance: float) -> tuple[Array, Array, float]:
    """Return P = DAD, d, and ln C = −2 Σ ln d, with the rows of |P| summing to 1 ± tolerance.

    The geometric mean of d and 1/(|A|d) shrinks the error along an eigenvalue μ of P by
    (1 − μ)/2 a step, so soft modes cost nothing. The identity for per A holds for any d.
    """
    n = len(A)
    d, sums = np.empty(n, np.float64), np.empty(n, np.float64)
    for i in range(n):
        size = abs(A[i, i])
        if size == 0:
            for k in range(n):
                size = max(size, abs(A[i, k]))
        d[i] = 1 / math.sqrt(size)
    for _ in range(_MOST_STEPS):
        worst = 0.0
        for i in range(n):
            total = 0.0
            for k in range(n):
                total += abs(A[i, k]) * d[k]
            sums[i] = total * d[i]
            worst = max(worst, abs(sums[i] - 1))
        if worst < tolerance:
            break
        for i in range(n):
            d[i] /= math.sqrt(sums[i])
    P = np.empty((n, n), np.float64)
    log_scale = 0.0
    for i in range(n):
        log_scale -= 2 * math.log(d[i])
        for k in range(n):
            P[i, k] = A[i, k] * (d[i] * d[k])
    return P, d, log_scale


def sparse_sinkhorn(A: Any) -> tuple[Any, Array]:
    """P and d as above, to about 1%, for compressed rows with a positive diagonal."""
    d = A.diagonal() ** -0.5
    for _ in range(_SPARSE_STEPS):
        d = np.sqrt(d / (A @ d))
    P = A.copy()
    P.data *= d[P.indices] * d.repeat(np.diff(P.indptr))
    return P, d

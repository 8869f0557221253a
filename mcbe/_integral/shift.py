"""The diagonal that makes a matrix with negative eigenvalues semidefinite.

If A + diag(c) = EE†, then W = ⟨∏ (|φ_μ|² − c_μ)⟩ with φ = Ez. A factor is negative where its field
is small, so the smaller c is, the less the signs cancel.
"""

import numpy as np
from scipy import linalg

from mcbe._integral.field import NEGLIGIBLE, unit_diagonal
from mcbe._matrix.large import stoppable
from mcbe._support.checks import Array
from mcbe._support.clock import current_clock

# If the lowest eigenvalue is above minus this, every particle gets the same shift. A better c would
# gain next to nothing.
_SLIGHT = 1e-3
# The barrier's weight falls by this factor in each round, which Newton's method can follow.
_FALL = 8.0
# The barrier's weight ends at this share of that even shift. Going lower would not change the mean
# sign.
_LAST = 2e-3
# A round takes at most this many of Newton's steps, since the next corrects what it leaves.
_MOST_STEPS = 8


def least_shift(A: Array) -> Array:
    """A small c ≥ 0 with which A + diag(c) is positive semidefinite; 0 if A already is."""
    R, scale = unit_diagonal(A)
    if is_positive(R + NEGLIGIBLE * np.eye(len(R))):
        return np.zeros(len(A))
    lowest = float(stoppable(np.linalg.eigvalsh, R)[0])
    if lowest >= -NEGLIGIBLE:
        return np.zeros(len(A))
    even = np.full(len(A), -1.001 * lowest)
    return np.asarray(scale**2 * (even if lowest > -_SLIGHT else _by_barrier(R, even)))


def _by_barrier(R: Array, even: Array) -> Array:
    """Minimise Σc/μ − ln det(R + c) − Σ ln c for falling μ. Every step stays positive definite."""
    shift, weight = 1.5 * even, even[0] / 2
    while weight > _LAST * even[0] / _FALL and current_clock().remaining > 0:
        for _ in range(_MOST_STEPS):
            inverse = positive_inverse(R + np.diag(shift))[0]
            slope = 1 / weight - inverse.diagonal().real - 1 / shift
            step = -linalg.solve(np.abs(inverse) ** 2 + np.diag(shift**-2.0), slope, assume_a="pos")
            decrement = -slope @ step
            # Stop short of the boundary, where the next step would crawl.
            while not (
                (shift + 1.2 * step > 0).all() and is_positive(R + np.diag(shift + 1.2 * step))
            ):
                step *= 0.7
            shift = shift + step
            if decrement < 0.1 * len(R) or current_clock().remaining < 0:
                break
        weight /= _FALL
    return shift if shift.sum() < even.sum() else even


def is_positive(S: Array) -> bool:
    return bool(linalg.get_lapack_funcs("potrf", (S,))(S, lower=True)[1] == 0)


def positive_inverse(S: Array) -> tuple[Array, float]:
    """S⁻¹ and ln det S. Raise LinAlgError unless S is positive definite."""
    factor = linalg.cholesky(S, lower=True, check_finite=False)
    lower = np.tril(linalg.get_lapack_funcs("potri", (factor,))(factor, lower=True)[0])
    return lower + np.tril(lower, -1).conj().T, 2 * float(np.log(factor.diagonal().real).sum())

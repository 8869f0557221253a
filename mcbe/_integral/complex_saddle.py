"""The saddle of a complex Hermitian, positive semidefinite matrix.

With z = t(1, u) along a maximum, the integral has the form of `proposals.around_saddle`, but B is
complex. Takagi's factorisation of BᵀB makes the Hessian diagonal again, with the values 1 ± μ.
"""

from dataclasses import dataclass

import numpy as np

from mcbe._integral.field import maximum, unit_diagonal, vectors
from mcbe._integral.saddle import Saddle
from mcbe._matrix.large import stoppable
from mcbe._support.checks import Array, MethodError

# A complex saddle is trusted only below this variance of the phases. It has no second loop to check
# it, and its proposal has no part that reaches wound phases.
COMPLEX_PHASE_LIMIT = 0.15
# The saddle counts as unique if searches from this many points agree.
_STARTS = 12
# A search that takes more steps than this has met a gap too narrow to be of use.
_MOST_STEPS = 2000


def saddle_of(A: Array) -> Saddle:
    return ComplexSaddle.of(A) if A.dtype.kind == "c" else Saddle.of(A)


@dataclass(frozen=True)
class ComplexSaddle(Saddle):
    """`directions` is B/√(nμ)."""

    @classmethod
    def of(cls, A: Array) -> "ComplexSaddle":
        R, scale = unit_diagonal(A)
        E, n = vectors(R), len(A)
        starts = np.random.default_rng(0)  # Fixed points to search from, not samples.
        phi = E @ (z := maximum(E, starts, _MOST_STEPS))
        converged = np.allclose((1 / phi.conj()) @ E.conj(), z, atol=1e-8)
        others = (maximum(E, starts, _MOST_STEPS) for _ in range(_STARTS - 1))
        if not converged or any(abs(np.vdot(other, z)) < n * (1 - 1e-8) for other in others):
            raise MethodError(
                "the saddle of this complex matrix is not unique; use method='auto' or 'tempered'"
            )
        across = np.linalg.qr(np.column_stack([z, np.eye(len(z))]))[0][:, 1:]
        B = E @ across / phi[:, None]
        S, m = B.T @ B, B.shape[1]
        values, real = stoppable(np.linalg.eigh, np.block([[S.real, -S.imag], [-S.imag, -S.real]]))
        # Where values nearly vanish their vectors need not be orthogonal as complex ones.
        turn, triangle = np.linalg.qr((real[:m] + 1j * real[m:])[:, : m - 1 : -1] if m else S)
        mu = np.maximum(values[: m - 1 : -1] if m else values, 1e-30)
        turn = turn * np.exp(1j * np.angle(triangle.diagonal()))
        log_scale = 2 * float(np.log(np.abs(phi) * scale).sum())
        return cls(1 / (phi * scale), log_scale, mu, B @ turn / np.sqrt(mu), A)

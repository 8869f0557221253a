"""The saddle of a complex Hermitian, positive semidefinite matrix.

With z = t(1, u) along a maximum, the integral has the form that `proposal` gives, but B is
complex. Takagi's factorisation of BᵀB makes the Hessian diagonal again, with the values 1 ± μ.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from mcbe._integral.field import maximum, unit_diagonal, vectors
from mcbe._integral.saddle import Saddle
from mcbe._support.checks import Array, MethodError

# Without a second loop or a wound law, the phases' variance must stay below this.
COMPLEX_PHASE_LIMIT = 0.15
# The saddle counts as unique if searches from this many points agree.
_STARTS = 12
# Of the three Student t's: their shares, and their widths over the Hessian's.
_SHARES, _WIDER = np.array([0.75, 0.2, 0.05]), np.array([1.0, 1.3, 1.5])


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
        found = np.array([maximum(E, starts, 2000) for _ in range(_STARTS)])
        z, phi = found[0], E @ found[0]
        converged = np.allclose((1 / phi.conj()) @ E.conj(), z, atol=1e-8)
        if not converged or np.abs(found.conj() @ z).min() < n * (1 - 1e-8):
            raise MethodError(
                "the saddle of this complex matrix is not unique; use method='auto' or 'tempered'"
            )
        across = np.linalg.qr(np.column_stack([z, np.eye(len(z))]))[0][:, 1:]
        B = E @ across / phi[:, None]
        S, m = B.T @ B, B.shape[1]
        values, real = np.linalg.eigh(np.block([[S.real, -S.imag], [-S.imag, -S.real]]))
        # Where values nearly vanish their vectors need not be orthogonal as complex ones.
        turn, triangle = np.linalg.qr((real[:m] + 1j * real[m:])[:, : m - 1 : -1] if m else S)
        mu = np.maximum(values[: m - 1 : -1] if m else values, 1e-30)
        turn = turn * np.exp(1j * np.angle(triangle.diagonal()))
        log_scale = 2 * float(np.log(np.abs(phi) * scale).sum())
        return cls(1 / (phi * scale), log_scale, mu, B @ turn / np.sqrt(mu))

    def log_weights(self, size: int, rng: np.random.Generator) -> Array:
        """From three Student t's: the Hessian's, and two wider ones with heavy tails."""
        n, m, mu = self.n, len(self.mu), self.mu
        widths = 1 / np.sqrt(2 * (n + 1 + n * np.concatenate([mu, -mu])))
        dof, law = np.array([2.0 * (n + 1), 6.0, 2.0]), rng.choice(3, size, p=_SHARES)
        x = (
            rng.standard_normal((2 * m, size))
            * _WIDER[law]
            / np.sqrt(rng.chisquare(dof[law]) / dof[law])
        )
        norms = np.log(_SHARES) + special.gammaln(dof / 2 + m) - special.gammaln(dof / 2)
        norms -= m * np.log(math.pi * dof * _WIDER**2) + np.log(widths).sum()
        terms = norms - (dof / 2 + m) * np.log1p((x**2).sum(axis=0)[:, None] / (dof * _WIDER**2))
        x *= widths[:, None]
        phi = 1 + (self.directions * np.sqrt(n * mu)) @ (x[:m] + 1j * x[m:])
        log_value = self.log_constant() + 2 * np.log(np.abs(phi)).sum(axis=0)
        log_value -= (n + m + 1) * np.log1p((x**2).sum(axis=0))
        return np.asarray(log_value - special.logsumexp(terms, axis=1))

"""The *tilt*: a Gaussian that gives every field its right size, and leaves all phases free.

Let B = A + diag(c) be positive semidefinite. For any λ > 0 with √Λ B √Λ < 1,

    W = e^f ⟨∏ (|ψ_j|² − d_j) exp(−|ψ_j|²)⟩,   f = −ln det(1 − ΛB) − Σ ln λ_j,   d_j = λ_j c_j,

where the complex Gaussian field ψ has the covariance N = (1 − √Λ B √Λ)⁻¹ − 1. Each factor is
bounded, so the variance is finite. The best λ minimise f − Σd, which makes N_jj − d_j = 1.

The manual writes Ã, δ and F for B, d and f, since it needs those letters for the saddle.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from mcbe._integral.field import unit_diagonal
from mcbe._integral.shift import least_shift, positive_inverse
from mcbe._support.checks import Array
from mcbe._support.clock import current_clock

# The search for λ stops once N_jj − d_j is this close to 1. Any λ gives the right mean, and a
# better one would not lower the variance.
_TOLERANCE = 0.01
# Newton's method takes about ten steps, and some tens near condensation.
_MOST_STEPS = 100
# A step that has been halved this often is lost in rounding.
_MOST_HALVINGS = 40
# Added to N's diagonal, so that one of low rank has a Cholesky factor. ln W moves by n times it.
_JITTER = 1e-10
# Entries of L below this are lost in the rounding of a mean of order 1.
_UNSEEN = 1e-8


class Tilt(NamedTuple):
    """The quantities above: f, which includes the scale of A's diagonal; N; and d.

    The original field is φ = `scale` · ψ.
    """

    log_scale: float
    covariance: Array
    offsets: Array
    scale: Array

    @classmethod
    def of(cls, A: Array) -> "Tilt":
        R, scale = unit_diagonal(A)
        shift = least_shift(R)
        B = R + np.diag(shift)
        # By Gershgorin's theorem this start is allowed, and for B = 1 it is the answer.
        log_lambda = -np.log(B.diagonal().real + np.abs(B).sum(axis=1))
        tilt = _at(B, shift, log_lambda)
        for _ in range(_MOST_STEPS):
            slope = tilt.covariance.diagonal().real - tilt.offsets - 1
            if np.abs(slope).max() < _TOLERANCE or current_clock().remaining < 0:
                break
            step = -linalg.cho_solve(linalg.cho_factor(tilt.curvature()), slope)
            tilt, log_lambda = _descend(B, shift, tilt, log_lambda, step)
        log_scale = tilt.log_scale + 2 * float(np.log(scale).sum())
        return tilt._replace(log_scale=log_scale, scale=scale * tilt.scale)

    @property
    def objective(self) -> float:
        return self.log_scale - float(self.offsets.sum())

    def factor(self, order: Array) -> Array:
        """The lower triangular L with N = LL†, for the fields in this order."""
        N = self.covariance[np.ix_(order, order)]
        L = linalg.cholesky(N + _JITTER * np.eye(len(N)), lower=True, check_finite=False)
        return np.where(np.abs(L) < _UNSEEN, 0, L)

    def curvature(self) -> Array:
        """H = |N|² + diag N, the Hessian of f in ln λ."""
        return np.asarray(np.abs(self.covariance) ** 2 + np.diag(self.covariance.diagonal().real))


def _at(B: Array, shift: Array, log_lambda: Array) -> Tilt:
    root, unit = np.exp(log_lambda / 2), np.eye(len(B))
    inverse, log_det = positive_inverse(unit - B * np.outer(root, root))
    return Tilt(-log_det - float(log_lambda.sum()), inverse - unit, shift * root**2, 1 / root)


def _descend(
    B: Array, shift: Array, tilt: Tilt, log_lambda: Array, step: Array
) -> tuple[Tilt, Array]:
    """Halve Newton's step until it is allowed and lowers the objective."""
    for _ in range(_MOST_HALVINGS):
        try:
            trial = _at(B, shift, log_lambda + step)
            if trial.objective < tilt.objective:
                return trial, log_lambda + step
        except linalg.LinAlgError:
            pass
        step = step / 2
    return tilt, log_lambda

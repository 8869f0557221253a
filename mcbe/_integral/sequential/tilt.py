"""The Gaussian around which the integral is done, and its closed approximation to W.

Let B = A + diag(c) be positive semidefinite. For any λ > 0 with √Λ B √Λ < 1,

    W = e^f ⟨∏ (|ψ_j|² − d_j) exp(−|ψ_j|²)⟩,   f = −ln det(1 − ΛB) − Σ ln λ_j,   d_j = λ_j c_j,

where the complex Gaussian field ψ has the covariance N = (1 − √Λ B √Λ)⁻¹ − 1. Each factor is
bounded, so the variance is finite. The best λ minimise f − Σd, which makes N_jj − d_j = 1.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from mcbe._integral.field import unit_diagonal
from mcbe._integral.shift import least_shift, positive_inverse
from mcbe._support.checks import Array
from mcbe._support.clock import current_clock

# Any λ gives the right mean. Closer than this to N_jj − d_j = 1, the variance gains nothing.
_TOLERANCE = 0.01
_MOST_STEPS, _MOST_HALVINGS = 100, 40


class Tilt(NamedTuple):
    """f, with the scale of A's diagonal; N; and d."""

    log_scale: float
    covariance: Array
    offsets: Array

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
        return tilt._replace(log_scale=tilt.log_scale + 2 * float(np.log(scale).sum()))

    @property
    def objective(self) -> float:
        return self.log_scale - float(self.offsets.sum())

    def curvature(self) -> Array:
        """H = |N|² + diag N, the Hessian of f in ln λ."""
        return np.asarray(np.abs(self.covariance) ** 2 + np.diag(self.covariance.diagonal().real))

    def log_approximation(self) -> float:
        """ln W ≈ f − Σd − n ln 4 − ½ ln det(H/2): a saddle in λ, made exact for A = 1."""
        log_det = np.linalg.slogdet(self.curvature() / 2)[1]
        return float(self.objective - len(self.offsets) * math.log(4) - log_det / 2)


def _at(B: Array, shift: Array, log_lambda: Array) -> Tilt:
    root, unit = np.exp(log_lambda / 2), np.eye(len(B))
    inverse, log_det = positive_inverse(unit - B * np.outer(root, root))
    return Tilt(-log_det - float(log_lambda.sum()), inverse - unit, shift * root**2)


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

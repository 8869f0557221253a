"""The paper's objects, in its own variables."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from mcbe._integral.field import modes, require_positive, unit_diagonal
from mcbe._integral.saddle import Saddle
from mcbe._matrix.blocks import checked_matrix
from mcbe._support.checks import Array


class Integrand:
    """The integrand of Eq. (xy), W = ∫ I(x, y) dⁿx dⁿy, for a positive semidefinite matrix.

    Every method takes `x` and `y` of shape (..., n) and works over the leading axes. Gradients
    and Hessians order the 2n variables as (x, y).

    Attributes
    ----------
    e
        Shape (n, n). Row μ is the vector e^(μ) of Eq. (emu), so that A = e eᵀ. Columns are in
        order of falling eigenvalue.
    """

    def __init__(self, A: ArrayLike) -> None:
        self._A = checked_matrix(A)
        if not len(self._A):
            raise ValueError("an empty matrix has no integrand; its weight is 1")
        require_positive(modes(unit_diagonal(self._A)[0])[0])
        values, directions = np.linalg.eigh(self._A)
        self.e: Array = directions[:, ::-1] * np.sqrt(np.maximum(values[::-1], 0))

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array:
        """I = exp(−S) / (4π)ⁿ. It overflows for large n, where `action` does not."""
        return np.exp(-self.action(x, y) - len(self.e) * math.log(4 * math.pi))

    def action(self, x: ArrayLike, y: ArrayLike) -> Array:
        """S = ½(x² + y²) − Σ_μ ln(x_μ² + y_μ²), Eq. (act)."""
        z, projection = self._project(x, y)
        with np.errstate(divide="ignore"):
            return 0.5 * (np.abs(z) ** 2).sum(-1) - 2 * np.log(np.abs(projection)).sum(-1)

    def gradient(self, x: ArrayLike, y: ArrayLike) -> Array:
        """∂S/∂(x, y), of shape (..., 2n). Eqs. (sad1) and (sad2) set it to zero."""
        z, projection = self._project(x, y)
        slope = z - 2 * (1 / projection.conj()) @ self.e
        return np.concatenate([slope.real, slope.imag], axis=-1)

    def hessian(self, x: ArrayLike, y: ArrayLike) -> Array:
        """The second derivatives of S, of shape (..., 2n, 2n)."""
        _, projection = self._project(x, y)
        bend = 2 * (self.e.T / projection.conj()[..., None, :] ** 2) @ self.e
        one = np.eye(len(self.e))
        return np.block([[one + bend.real, bend.imag], [bend.imag, one - bend.real]])

    def saddle(self) -> tuple[Array, Array]:
        """The maximum (s₀, s₀) in the paper's gauge x = y, for entries ≥ 0."""
        if not self._A.diagonal().all():
            raise ValueError("the matrix has a zero row, so its integrand vanishes everywhere")
        s = Saddle.of(self._A).d @ self.e
        return s, s.copy()

    def _project(self, x: ArrayLike, y: ArrayLike) -> tuple[Array, Array]:
        x, y = np.asarray(x, float), np.asarray(y, float)
        if x.shape[-1:] != (len(self.e),) or y.shape[-1:] != (len(self.e),):
            raise ValueError(
                f"x and y must have shape (..., {len(self.e)}), got {x.shape} and {y.shape}"
            )
        z = x + 1j * y
        return z, z @ self.e.T

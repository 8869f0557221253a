"""The paper's objects, in its own variables."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from mcbe._integral.complex_saddle import saddle_of
from mcbe._integral.field import vectors
from mcbe._integral.shift import least_shift
from mcbe._matrix.asymmetry import checked_with_warning
from mcbe._matrix.large import stoppable
from mcbe._support.checks import Array
from mcbe._support.threads import serial_blas


class Integrand:
    """The paper's integrand I(x, y), as a function that any sampler can call.

    Eq. (11) is W = ∫ I(x, y) dⁿx dⁿy. Every method takes `x` and `y` of shape (..., n), and works
    over the leading axes. Gradients and Hessians order the 2n variables as (x, y). Calling the
    object gives I itself.

    The paper's integrand needs a matrix without negative eigenvalues. Any other is *shifted*: it
    gets a larger diagonal, A + diag(c), and each factor x_μ² + y_μ² becomes x_μ² + y_μ² − 2c_μ,
    which keeps W as it was. The integrand can then be negative, and I = sign · exp(−action) /
    (4π)ⁿ.

    Parameters
    ----------
    A
        A real symmetric or complex Hermitian matrix.

    Attributes
    ----------
    e
        An n × n array whose row μ is the vector e^(μ) of Eq. (12), so that A + diag(c) = e e†. The
        columns are in order of falling eigenvalue.
    shift
        The n numbers c. They are zero for a matrix without negative eigenvalues.
    rank
        The number of columns of `e` that are not zero. Along the others, I is a plain Gaussian.
    """

    def __init__(self, A: ArrayLike) -> None:
        A = checked_with_warning(A, hermitian=True)
        if not len(A):
            raise ValueError("an empty matrix has no integrand; its weight is 1")
        with serial_blas:  # Threads would round differently, and could turn an eigenvector.
            self.shift: Array = least_shift(A)
            self._B = A + np.diag(self.shift)
            # This factor is accurate in every row, however unlike their scales are. Turning it
            # onto the eigenvectors keeps that.
            E = vectors(self._B)
            self.rank: int = E.shape[1]
            directions = stoppable(np.linalg.eigh, self._B)[1][:, ::-1][:, : self.rank]
            # LAPACK's signs jump between nearby matrices, which would spoil reweighting.
            along = np.sqrt(np.arange(1, len(A) + 1)) @ directions
            directions = directions * np.sign(np.where(along == 0, 1, along)).conj()
            turned = E @ _nearest_unitary(E.conj().T @ directions)
        self.e: Array = np.pad(turned, ((0, 0), (0, len(A) - self.rank)))

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array:
        """I = sign · exp(−S) / (4π)ⁿ. It overflows for large n, where `action` does not."""
        return np.asarray(self.sign(x, y) * np.exp(self._log_size(x, y)))

    def action(self, x: ArrayLike, y: ArrayLike) -> Array:
        """The action of Eq. (14): S = ½(x² + y²) − Σ_μ ln |x_μ² + y_μ² − 2c_μ|."""
        z, _, factors = self._project(x, y)
        with np.errstate(divide="ignore"):
            return 0.5 * (np.abs(z) ** 2).sum(-1) - np.log(np.abs(factors)).sum(-1)

    def sign(self, x: ArrayLike, y: ArrayLike) -> Array:
        """The sign of I, as ±1. Without a shift it is always +1."""
        return np.where(self._project(x, y)[2] < 0, -1, 1).prod(axis=-1)

    def gradient(self, x: ArrayLike, y: ArrayLike) -> Array:
        """The derivatives ∂S/∂(x, y), of shape (..., 2n). Eqs. (15) and (16) set them to zero."""
        z, projection, factors = self._project(x, y)
        slope = z - 2 * (projection / factors) @ self.e.conj()
        return np.concatenate([slope.real, slope.imag], axis=-1)

    def hessian(self, x: ArrayLike, y: ArrayLike) -> Array:
        """The second derivatives of S, of shape (..., 2n, 2n)."""
        _, projection, factors = self._project(x, y)
        left = self.e.conj().T
        bend = 2 * (left * ((projection / factors) ** 2)[..., None, :]) @ left.T
        even = np.eye(len(left)) + 4 * (left * (self.shift / factors**2)[..., None, :]) @ self.e
        plus, minus = even + bend, even - bend
        return np.block([[plus.real, -minus.imag], [plus.imag, minus.real]])

    def saddle(self) -> tuple[Array, Array]:
        """The maximum of the integrand, as a pair (x, y).

        The integrand does not change if x and y are rotated into each other, so its maxima form a
        circle. For entries ≥ 0 this is the point with x = y, as in the paper. For a complex matrix
        it is any point of the circle, and there must be only one such circle.
        """
        if not self._B.diagonal().all():
            raise ValueError("the matrix has a zero row, so its integrand vanishes everywhere")
        s = (1 + 1j) * saddle_of(self._B).d.conj() @ self.e.conj()
        if self.shift.any():  # The saddle of the shifted matrix is near that of the integrand.
            from scipy import optimize

            def halves(point: Array) -> tuple[Array, Array]:
                return point[: len(s)], point[len(s) :]

            x, y = halves(
                optimize.minimize(
                    lambda p: (self.action(*halves(p)), self.gradient(*halves(p))),
                    np.concatenate([s.real, s.imag]),
                    jac=True,
                    method="L-BFGS-B",
                    options={"ftol": 0, "gtol": 1e-9},
                ).x
            )
            return x, y
        return s.real.copy(), s.imag.copy()

    def _log_size(self, x: ArrayLike, y: ArrayLike) -> Array:
        return -self.action(x, y) - len(self.e) * math.log(4 * math.pi)

    def _coordinates(self, E: Array, z: Array, rng: np.random.Generator) -> Array:
        """(x + iy)/√2 for the fields φ = Ez, where E is any other factor of the same matrix.

        The last axis of z is first filled up to n with the Gaussian that the integrand has there.
        """
        n, rank = E.shape
        spare = rng.standard_normal((*z.shape[:-1], 2 * (n - rank))).view(complex) / math.sqrt(2)
        size = np.linalg.norm(self.e, axis=1, keepdims=True)
        overlap = (self.e / size).conj().T @ (np.pad(E, ((0, 0), (0, n - rank))) / size)
        return np.asarray(np.concatenate([z, spare], axis=-1) @ _nearest_unitary(overlap).T)

    def _project(self, x: ArrayLike, y: ArrayLike) -> tuple[Array, Array, Array]:
        """x + iy, x_μ + iy_μ, and the factors of the product."""
        x, y = np.asarray(x, float), np.asarray(y, float)
        if x.shape[-1:] != (len(self.e),) or y.shape[-1:] != (len(self.e),):
            raise ValueError(
                f"x and y must have shape (..., {len(self.e)}), got {x.shape} and {y.shape}"
            )
        z = x + 1j * y
        projection = z @ self.e.T
        return z, projection, np.abs(projection) ** 2 - 2 * self.shift


def _nearest_unitary(S: Array) -> Array:
    left, _, right = stoppable(np.linalg.svd, S)
    return np.asarray(left @ right)

"""The tilt's proposal: a walk that draws one field at a time, and leaves every phase free.

With the tilt's covariance N = LL† and ψ = Lε, the integrand is

    e^f π⁻ⁿ exp(−|ε|²) ∏_j (|ψ_j|² − d_j) exp(−|ψ_j|²).

Given the earlier fields, ψ_j is Gaussian with a mean m and the variance s² = L_jj². The walk draws
it from that Gaussian times (|ψ_j|² + d_j) exp(−|ψ_j|²), as `sequential.fields` describes. With
κ = 1/(1 + s²), the weight integrand/q is then e^f times the product over the fields of

    κ (κ²|m|² + κs² + d) exp(−κ|m|²) · (|ψ|² − d)/(|ψ|² + d).

Points are the real parts of ε above the imaginary parts. Inside, they are *planes*: arrays of shape
(real or imaginary part, field, point).
"""

import math
from functools import cached_property

import numpy as np
from scipy import linalg

from mcbe._integral.proposals.proposal import Frame, Proposal, as_columns, as_rows, log_factors
from mcbe._integral.sequential.fields import Block, walk_block
from mcbe._integral.sequential.tilt import Tilt
from mcbe._sampling.draws import Weighed
from mcbe._support.chain_random import new_stream
from mcbe._support.checks import Array
from mcbe._support.lanes import LANES

# The kernel draws this many fields at a time. BLAS is quicker at what they add to later ones.
_BLOCK = 16


def times(matrix: Array, planes: Array) -> Array:
    """The product of a real or complex matrix and complex vectors that are given as planes."""
    if matrix.dtype.kind != "c":
        return np.asarray(matrix @ planes)
    real, imaginary = matrix.real.copy() @ planes, matrix.imag.copy() @ planes
    return np.array([real[0] - imaginary[1], real[1] + imaginary[0]])


def single(matrix: Array) -> Array:
    """The matrix in single precision, without subnormal numbers, which would slow every product."""
    kind = np.complex64 if matrix.dtype.kind == "c" else np.float32
    return np.ascontiguousarray(np.where(np.abs(matrix) < 1e-12, 0, matrix), kind)


class Walk(Proposal):
    name = "tilt"

    def __init__(self, A: Array, tilt: Tilt, order: Array) -> None:
        self.A, self.n, self.log_scale = A, len(A), tilt.log_scale
        self.L, self.offsets = tilt.factor(order), tilt.offsets[order]
        self._tilt, self._order, self._single = tilt, order, single(self.L)
        self._spreads = self.L.diagonal().real

    def extend(self, first: int, means: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw the next fields, from field `first` on.

        `means` has one row for each of them, with what the fields before `first` add to its mean m.
        Return their ε as planes, and each field's factor of the weight, by field and point.
        """
        _, count, size = means.shape
        planes = np.zeros((2, count, size + LANES), np.float32)  # The kernel reads whole vectors.
        planes[..., :size] = means
        factors, stream = np.ones((count, size), np.float32), new_stream(rng)
        L = self._single[first : first + count, first : first + count]
        offsets = self.offsets[first : first + count].astype(np.float32)
        for low in range(0, count, _BLOCK):
            rows = slice(low, low + _BLOCK)
            if low:
                planes[:, rows] += times(L[rows, :low], planes[:, :low])
            block = Block(low, L[rows, rows].real.copy(), L[rows, rows].imag.copy(), offsets[rows])
            walk_block(block, planes[0, rows], planes[1, rows], factors[rows], stream)
        return planes[..., :size], factors

    def factors_at(self, first: int, means: Array, fields: Array) -> Array:
        """Each field's factor of the walk's weight, at given means m and fields ψ.

        Both are planes of the fields from `first` on.
        """
        rows = slice(first, first + means.shape[1])
        variance, d = (x[rows, None].astype(means.dtype) for x in (self._spreads**2, self.offsets))
        kappa = 1 / (1 + variance)
        square, size = kappa * (means[0] ** 2 + means[1] ** 2), fields[0] ** 2 + fields[1] ** 2
        mean = kappa * (kappa * (square + variance) + d) * np.exp(-np.minimum(square, 80))
        return np.asarray(mean * (1 - 2 * d / np.maximum(size + d, 1e-30)))

    def weighed(self, size: int, rng: np.random.Generator) -> Weighed:
        planes, factors = self.extend(0, np.zeros((2, self.n, size), np.float32), rng)
        signs = sign_of(factors) if self.offsets.any() else None
        return Weighed(self.log_scale + log_size(factors), signs, planes.reshape(-1, size))

    def random(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        points = np.asarray(self.weighed(size, rng).points, float)
        return points, self.log_density(points)

    def log_density(self, points: Array) -> Array:
        planes = points.reshape(2, self.n, -1)
        fields = times(self.L, planes)
        factors = self.factors_at(0, fields - self._spreads[:, None] * planes, fields)
        return self.log_integrand(points)[0] - self.log_scale - log_size(factors)

    def log_integrand(self, points: Array) -> tuple[Array, Array]:
        fields = as_rows(points) @ self.L.T
        log_product, signs = log_factors(fields, self.offsets)
        squares = (points**2).sum(axis=0) + (fields.real**2 + fields.imag**2).sum(axis=1)
        return self.log_scale - self.n * math.log(math.pi) - squares + log_product, signs

    def whitening(self, count: int) -> tuple[Array, Array]:
        """The factor R, and U = R⁻¹, that whiten the first fields. They are lower triangular, and
        R†R = 1 + L†L.

        In z = Rε, the Gaussian and the factors exp(−|ψ|²) together are exp(−|z|²).
        """
        L = self.L[:count, :count]
        flipped = (np.eye(count) + L.conj().T @ L)[::-1, ::-1]
        R = linalg.cholesky(flipped, check_finite=False)[::-1, ::-1].copy()
        return R, linalg.solve_triangular(R, np.eye(count), lower=True, check_finite=False)

    @cached_property
    def _whitened(self) -> tuple[Array, Array]:
        return self.whitening(self.n)

    @cached_property
    def frame(self) -> Frame:
        scale, fields = self._tilt.scale, (self.L @ self._whitened[1])[np.argsort(self._order)]
        return Frame(scale[:, None] * fields, self._tilt.offsets * scale**2, scale)

    def to_frame(self, points: Array, rng: np.random.Generator) -> Array:
        return np.asarray(as_rows(points) @ self._whitened[0].T)

    def from_frame(self, z: Array, rng: np.random.Generator) -> Array:
        return as_columns(z @ self._whitened[1].T)


def log_size(factors: Array) -> Array:
    """ln |product| over the first axis."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(np.abs(factors)).sum(axis=0, dtype=float))


def sign_of(factors: Array) -> Array:
    """The sign of the product over the first axis."""
    return np.asarray(1.0 - 2 * np.logical_xor.reduce(factors < 0, axis=0))

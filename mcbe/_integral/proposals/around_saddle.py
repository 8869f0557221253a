"""The integral with its radius and U(1) phase done exactly, as the saddle's proposals see it.

With z = t(1, u), the first axis along the saddle, and B = V√(nμ) for the m non-zero modes,

    W = C n⁻ⁿ Γ(n+m+1) π⁻ᵐ ∫ d²ᵐu (1 + |u|²)^−(n+m+1) ∏_μ |1 + (Bu)_μ|².

Points are columns of shape (2m, size): the real parts a of u above the imaginary parts b.
"""

from functools import cached_property

import numpy as np
from scipy import special

from mcbe._integral.field import log_products
from mcbe._integral.proposals.proposal import Frame, Proposal, as_columns, as_rows
from mcbe._integral.saddle import Saddle
from mcbe._support.checks import Array


class AroundSaddle(Proposal):
    """The integrand in the coordinates u. Each subclass adds a density to draw them from."""

    def __init__(self, saddle: Saddle) -> None:
        self.saddle, self.A = saddle, saddle.A
        self.n, self.m = saddle.n, len(saddle.mu)
        self.negative = saddle.mu < 0
        self.rotated = bool(self.negative.any())
        self.B = np.ascontiguousarray(saddle.directions * np.sqrt(self.n * np.abs(saddle.mu)))
        self.log_constant = saddle.log_constant()

    @cached_property
    def frame(self) -> Frame:
        return Frame(self.saddle.vectors(), np.zeros(self.n), 1 / np.abs(self.saddle.d))

    def log_integrand(self, points: Array) -> tuple[Array, Array | None]:
        m, signs = self.m, None
        if self.B.dtype.kind == "c":
            log_product = 2 * np.log(np.abs(1 + self.B @ as_rows(points).T)).sum(axis=0)
        else:
            log_product, signs = log_products(self.B, self.negative, points[:m], points[m:], 1.0)
        radius = np.log1p(np.einsum("ks,ks->s", points, points))
        return self.log_constant - (self.n + m + 1) * radius + log_product, signs

    def to_frame(self, points: Array, rng: np.random.Generator) -> Array:
        """Complete each u to a point z. Given u, |z|² is Gamma(n + m + 1) and t has a uniform
        phase.
        """
        size = points.shape[1]
        z = np.hstack([np.ones((size, 1)), as_rows(points)])
        square = rng.standard_gamma(self.n + self.m + 1, size) / (1 + (points**2).sum(axis=0))
        return np.asarray(z * (np.sqrt(square) * np.exp(2j * np.pi * rng.random(size)))[:, None])

    def from_frame(self, z: Array, rng: np.random.Generator) -> Array:
        return as_columns(z[:, 1:] / z[:, :1])


def normals(u: Array, m: int, rng: np.random.Generator) -> Array:
    """2m rows of normal numbers, two for each mode: first from the uniform rows u, then at random.

    The softest mode takes the normal quantiles of u. Any other acts mostly through its radius, so
    it takes that from one row and its angle from the next, as Box and Muller do.
    """
    z = np.empty((2 * m, u.shape[1]))
    special.ndtri(u[:2], out=z[:2])
    # Single precision is much quicker, and its rounding moves W by far less than any error.
    radius, angle = u[2::2].astype(np.float32), u[3::2].astype(np.float32)
    radius = np.sqrt(-2 * np.log(radius))
    angle *= 2 * np.pi
    z[2 : len(u) : 2], z[3 : len(u) : 2] = radius * np.cos(angle), radius * np.sin(angle)
    rng.standard_normal(out=z[len(u) :])
    return z

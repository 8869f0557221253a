"""A saddle's proposal for chains on a matrix with a negative eigenvalue.

Chains need a positive density, so they cannot follow the Wick rotation. They run on the modulus of
∏ (|φ_μ|² − c_μ), which is the integrand of A + diag(c) times ∏ (1 − c_μ/|φ_μ|²). That factor
depends on the radius, so a point is u with one more number below it: s = |z|², which is Gamma(n + m
+ 1).
"""

import math
from functools import cached_property

import numpy as np

from mcbe._integral.complex_saddle import saddle_of
from mcbe._integral.proposals.around_saddle import AroundSaddle
from mcbe._integral.proposals.proposal import Frame, Proposal, as_rows, log_factors
from mcbe._integral.saddle import Saddle
from mcbe._support.checks import Array

# This share of the diagonal lifts a negative mode that is only rounding.
_NUDGE = 1e-9


def shifted_saddle(A: Array, shift: Array) -> tuple[Array, Saddle]:
    """A shift c close to this one, and the saddle of A + diag(c), whose modes are all positive."""
    saddle = saddle_of(A + np.diag(shift))
    # The scaling can lift a negative mode that was only rounding above the threshold.
    if (saddle.mu < 0).any():
        shift = shift + _NUDGE * saddle.A.diagonal().real
        saddle = saddle_of(A + np.diag(shift))
    return shift, saddle


class Shifted(Proposal):
    def __init__(self, A: Array, shift: Array, inner: AroundSaddle) -> None:
        """`inner` is a proposal for A + diag(shift)."""
        self.A, self.name, self._shift, self._inner = A, inner.name, shift, inner
        self._shape = inner.n + inner.m + 1

    @cached_property
    def frame(self) -> Frame:
        return self._inner.frame._replace(shift=self._shift)

    def _log_radial(self, s: Array) -> Array:
        with np.errstate(divide="ignore"):
            return (self._shape - 1) * np.log(np.maximum(s, 0)) - s - math.lgamma(self._shape)

    def random(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        points, log_density = self._inner.random(size, rng)
        s = rng.standard_gamma(self._shape, size)
        return np.vstack([points, s]), log_density + self._log_radial(s)

    def log_density(self, points: Array) -> Array:
        return self._inner.log_density(points[:-1]) + self._log_radial(points[-1])

    def log_integrand(self, points: Array) -> tuple[Array, Array]:
        E, shift = self.frame.rescaled()
        fields = self._gauged(points) @ E.T
        log_product, signs = log_factors(fields, shift)
        log_product -= 2 * np.log(np.abs(fields)).sum(axis=1)
        log_inner = self._inner.log_integrand(points[:-1])[0]
        return log_inner + self._log_radial(points[-1]) + log_product, signs

    def _gauged(self, points: Array) -> Array:
        """Rows z whose first component is real."""
        z = np.hstack([np.ones((points.shape[1], 1)), as_rows(points[:-1])])
        return np.asarray(z * np.sqrt(np.abs(points[-1]) / (np.abs(z) ** 2).sum(axis=1))[:, None])

    def to_frame(self, points: Array, rng: np.random.Generator) -> Array:
        return self._gauged(points) * np.exp(2j * np.pi * rng.random((points.shape[1], 1)))

    def from_frame(self, z: Array, rng: np.random.Generator) -> Array:
        return np.vstack([self._inner.from_frame(z, rng), (np.abs(z) ** 2).sum(axis=1)])

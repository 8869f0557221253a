"""The paper's two proposals: the centred Gaussian, and the one-loop Gaussian around the saddle.

Both serve importance sampling alone, so they give weights and locate their points, and no more.
"""

import math
from functools import cached_property

import numpy as np

from mcbe._integral.field import log_intensities, log_products, modes, unit_diagonal
from mcbe._integral.proposals.proposal import Frame, Proposal, as_rows
from mcbe._integral.saddle import Saddle
from mcbe._sampling.draws import Weighed
from mcbe._support.checks import Array


class Centred(Proposal):
    """Standard normal x and y, for which the weight is the product ∏|φ_μ|² of Eq. (11)."""

    name = "centred"

    def __init__(self, A: Array) -> None:
        R, self._scale = unit_diagonal(A)
        values, directions = modes(R)
        self.A, self.rank, self._negative = A, len(values), values < 0
        self.rotated = bool(self._negative.any())
        self._factor = directions * np.sqrt(np.abs(values) / 2)

    @cached_property
    def frame(self) -> Frame:
        E = math.sqrt(2) * self._scale[:, None] * self._factor
        return Frame(E, np.zeros(len(E)), self._scale)

    def weighed(self, size: int, rng: np.random.Generator) -> Weighed:
        points = rng.standard_normal((2 * self.rank, size))
        x, y = points[: self.rank], points[self.rank :]
        log_weights, signs = log_products(self._factor, self._negative, x, y)
        return Weighed(2 * np.log(self._scale).sum() + log_weights, signs, points)

    def to_frame(self, points: Array, rng: np.random.Generator) -> Array:
        return as_rows(points) / math.sqrt(2)


class OneLoopGaussian(Proposal):
    """z = (t, a + ib), where t is real and along the saddle, with the Hessian's widths.

    Fixing the phase of t has the Jacobian t. The weight is the one-loop value times the ratio of
    the integrand to its Gaussian approximation.
    """

    name = "gaussian"

    def __init__(self, saddle: Saddle) -> None:
        self.A, self._saddle, self._log_one_loop = saddle.A, saddle, saddle.log_one_loop()
        self._factor = self.frame.rescaled()[0]

    @cached_property
    def frame(self) -> Frame:
        return Frame(self._saddle.vectors(), np.zeros(self._saddle.n), 1 / self._saddle.d)

    def _parts(self, normal: Array) -> tuple[Array, Array, Array]:
        mu = self._saddle.mu[:, None]
        t = math.sqrt(self._saddle.n) + normal[0] / 2
        return t, normal[1::2] / np.sqrt(2 * (1 + mu)), normal[2::2] / np.sqrt(2 * (1 - mu))

    def weighed(self, size: int, rng: np.random.Generator) -> Weighed:
        n, factor = self._saddle.n, self._factor
        normal = rng.standard_normal((2 * len(self._saddle.mu) + 1, size))
        t, a, b = self._parts(normal)
        log_ratio = log_intensities(factor @ np.vstack([t, a]), factor[:, 1:] @ b, 0.0)
        log_ratio += n - t**2 - (a**2 + b**2).sum(axis=0) + 0.5 * (normal**2).sum(axis=0)
        with np.errstate(divide="ignore"):
            log_ratio += np.log(np.maximum(t, 0) / math.sqrt(n))
        return Weighed(self._log_one_loop + log_ratio, None, normal)

    def to_frame(self, points: Array, rng: np.random.Generator) -> Array:
        t, a, b = self._parts(points)
        return np.asarray((np.vstack([t, a + 1j * b]) * np.exp(2j * np.pi * rng.random(len(t)))).T)

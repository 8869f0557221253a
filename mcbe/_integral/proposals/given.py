"""A user's own distribution on the paper's (x, y), with SciPy's `rvs` and `logpdf`."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from mcbe._integral.integrand import Integrand
from mcbe._integral.proposals.proposal import Frame, Proposal, as_columns, as_rows
from mcbe._support.checks import Array

# This many draws test whether a distribution covers the circle of U(1).
_TRIAL = 1024
# It does not if turned points carry this many times the squared weight of the drawn ones. For one
# that does, the two are equal but for noise.
_UNCOVERED = 1000.0


def is_distribution(thing: Any) -> bool:
    return callable(getattr(thing, "rvs", None)) and callable(getattr(thing, "logpdf", None))


def is_univariate(distribution: Any) -> bool:
    """Whether it draws single numbers. It then serves for each of the 2n coordinates."""
    return np.size(distribution.rvs(size=2, random_state=np.random.default_rng(0))) == 2


class Given(Proposal):
    """`source` is the distribution, or a function that makes it from the `Integrand`."""

    name = "own"

    def __init__(self, A: Array, source: Any) -> None:
        self.A = A
        self._law = source if is_distribution(source) else source(self.integrand)
        if not is_distribution(self._law):
            raise TypeError(
                f"the proposal must return a distribution with rvs and logpdf, got {self._law!r}"
            )
        self._univariate = is_univariate(self._law)

    @cached_property
    def frame(self) -> Frame:
        return frame_of(self.integrand)

    def random(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        width = 2 * len(self.A)
        drawn = self._law.rvs(size=(size, width) if self._univariate else size, random_state=rng)
        points = np.atleast_2d(np.asarray(drawn, float))
        if points.shape != (size, width):
            raise ValueError(
                f"the proposal must draw the {width} numbers (x, y) for n = {len(self.A)}, "
                f"but rvs(size={size}) gave the shape {np.shape(drawn)}"
            )
        log_density = self.log_density(points.T)
        if not np.isfinite(log_density).all():
            raise ValueError("the proposal's logpdf is not finite at a point that its rvs drew")
        return points.T, log_density

    def log_density(self, points: Array) -> Array:
        found = np.asarray(self._law.logpdf(points.T), float)
        found = found.sum(axis=-1) if self._univariate else np.atleast_1d(found)
        if found.shape != points.shape[1:]:
            raise ValueError(
                f"the proposal's logpdf must give one number for each of {points.shape[1]} points, "
                f"but gave the shape {found.shape}"
            )
        return found

    def log_integrand(self, points: Array) -> tuple[Array, Array | None]:
        x, y = np.hsplit(points.T, 2)
        signs = self.integrand.sign(x, y).astype(float) if self.integrand.shift.any() else None
        return self.integrand._log_size(x, y), signs

    def to_frame(self, points: Array, rng: np.random.Generator) -> Array:
        return as_rows(points)[:, : self.integrand.rank] / math.sqrt(2)

    def from_frame(self, z: Array, rng: np.random.Generator) -> Array:
        """The chains leave the phase of U(1) to chance, so each draw gets a new one."""
        spare = rng.standard_normal((len(z), 2 * (len(self.A) - z.shape[1]))).view(complex)
        turn = np.exp(2j * np.pi * rng.random((len(z), 1)))
        return as_columns(np.hstack([math.sqrt(2) * z * turn, spare]))

    def locate(self, points: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        x, y = np.hsplit(points.T, 2)
        return x.copy(), y.copy(), self.integrand._log_size(x, y)

    def misses_the_circle(self, rng: np.random.Generator) -> bool:
        """Whether the integrand has weight where this distribution never goes.

        I is the same at a point p and at p′, its turn by any phase. So the weights' second moment
        ∫ I²/q is also the mean of I²/(q(p) q(p′)), which sees the whole circle from one place on
        it.
        """
        points, log_density = self.random(_TRIAL, rng)
        turned = as_columns(as_rows(points) * np.exp(2j * np.pi * rng.random((_TRIAL, 1))))
        log_squares = 2 * (self.log_integrand(points)[0] - log_density)
        everywhere = special.logsumexp(log_squares + log_density - self.log_density(turned))
        return bool(everywhere > special.logsumexp(log_squares) + math.log(_UNCOVERED))


def frame_of(integrand: Integrand) -> Frame:
    """The paper's own coordinates, without those along which the integrand is a plain Gaussian.

    A field grows with the number of particles that it overlaps, which gives its rough size.
    """
    E = integrand.e[:, : integrand.rank]
    size = np.linalg.norm(E, axis=1)
    overlaps = np.abs((E / size[:, None]) @ (E / size[:, None]).conj().T).sum(axis=1)
    return Frame(np.ascontiguousarray(E), integrand.shift, size * np.sqrt(1 + overlaps))

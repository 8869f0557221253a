"""A user's own distribution on the paper's (x, y), with SciPy's `rvs` and `logpdf`."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from mcbe._integral.integrand import Integrand
from mcbe._integral.proposals.proposal import Frame, Proposal, as_columns, as_rows
from mcbe._support.checks import Array

# A user's proposal is tested at this many draws from the tilt. They show a missed region that holds
# a thousandth of W.
_TRIAL = 4096


def is_distribution(thing: Any) -> bool:
    return callable(getattr(thing, "rvs", None)) and callable(getattr(thing, "logpdf", None))


def is_univariate(distribution: Any) -> bool:
    """Whether its `logpdf` takes each number by itself, as that of `scipy.stats.norm` does.

    It then serves for each of the 2n coordinates, with the same parameters or an array of them.
    """
    point = np.asarray(
        distribution.rvs(random_state=np.random.default_rng(0), **_one(distribution))
    )
    return np.size(distribution.logpdf(point)) == point.size


def _one(distribution: Any) -> dict[str, int]:
    """SciPy's laws draw one point without a size, and refuse size=1 with arrays of parameters."""
    return {} if type(distribution).__module__.startswith("scipy.") else {"size": 1}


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
        self.random(2, np.random.default_rng(0))  # A wrong shape is best explained here.

    @cached_property
    def frame(self) -> Frame:
        return frame_of(self.integrand)

    def random(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        width = 2 * len(self.A)
        try:
            drawn = self._law.rvs(
                size=(size, width) if self._univariate else size, random_state=rng
            )
        except ValueError as error:
            raise ValueError(
                f"the proposal cannot draw the {width} numbers (x, y): {error}"
            ) from error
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

    def weights_where_needed(
        self, other: Proposal, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """ln(|I|/qW) at points from another proposal, and the share of W that each stands for.

        N draws from q hardly ever reach a point where this weight is above N. So these tell how
        much of the integrand a run has missed, which its own weights cannot.
        """
        batch = other.weighed(_TRIAL, rng)
        assert batch.points is not None
        x, y, log_integrand = other.locate(batch.points, rng)
        log_total = special.logsumexp(batch.log_weights) - math.log(_TRIAL)
        log_weights = log_integrand - self.log_density(np.hstack([x, y]).T) - log_total
        return log_weights, special.softmax(batch.log_weights)


def frame_of(integrand: Integrand) -> Frame:
    """The paper's own coordinates, without those along which the integrand is a plain Gaussian.

    A field grows with the number of particles that it overlaps, which gives its rough size.
    """
    E = integrand.e[:, : integrand.rank]
    size = np.linalg.norm(E, axis=1)
    overlaps = np.abs((E / size[:, None]) @ (E / size[:, None]).conj().T).sum(axis=1)
    return Frame(np.ascontiguousarray(E), integrand.shift, size * np.sqrt(1 + overlaps))

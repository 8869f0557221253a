"""The user's one-particle source ρ, and the multiplicity law that goes with it."""

import math
from typing import Any

import numpy as np

from mcbe._matrix.correlation import Correlation, fill
from mcbe._support.checks import Array, count, real_array

MAX_MULTIPLICITY = 1000


class Spectrum:
    """Draws from ρ and evaluates it, with momenta as (size, d) in units of sigma."""

    def __init__(self, source: Any, correlation: Correlation, rng: np.random.Generator) -> None:
        if not hasattr(source, "rvs"):
            raise TypeError(
                "source must be a frozen SciPy distribution, or have its "
                f"rvs(size=, random_state=); got {source!r}"
            )
        self._source, self._axes = source, ()
        try:
            probe = source.rvs(size=257, random_state=rng)
        except ValueError:  # A univariate law with one parameter for each axis.
            self._axes = np.shape(source.rvs(random_state=rng))
            probe = source.rvs(size=(257, *self._axes), random_state=rng)
        probe = real_array("the source's draws", probe)
        if probe.ndim not in (1, 2) or len(probe) != 257:
            raise ValueError(f"rvs(size=257) must have shape (257,) or (257, d), got {probe.shape}")
        self._tail, self.d = probe.shape[1:], probe.size // 257
        self.sigma = 1 / correlation.arguments(self.d)[0]
        self.has_density = hasattr(source, "logpdf")

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        asked = max(size, 2)  # SciPy drops the axis of a single draw.
        shape = (asked, *self._axes) if self._axes else asked
        points = real_array("the source's draws", self._source.rvs(size=shape, random_state=rng))
        return points.reshape(asked, self.d)[:size] / self.sigma

    def log_density(self, points: Array) -> Array:
        values = self._source.logpdf((points * self.sigma).reshape(-1, *self._tail))
        return np.reshape(values, (len(points), -1)).sum(axis=1)


class Multiplicity:
    """A fixed n, or a law P(n) that symmetrisation turns into P(n) ⟨W_n⟩."""

    def __init__(self, n: Any) -> None:
        self.law = n if hasattr(n, "logpmf") else None
        self.typical = count("n", n, 0) if self.law is None else int(n.median())
        if self.law is not None and n.support()[0] < 0:
            raise ValueError("the multiplicity law must not reach below n = 0")
        self.check(self.typical)

    def check(self, n: int) -> None:
        if n > MAX_MULTIPLICITY:
            raise ValueError(f"n = {n:,} is beyond generate's limit of {MAX_MULTIPLICITY:,}")

    def odds(self, size: int) -> Array:
        """P(n + 1)/P(n) for n below `size`."""
        assert self.law is not None
        with np.errstate(invalid="ignore", over="ignore"):
            return np.nan_to_num(np.exp(np.diff(self.law.logpmf(np.arange(size + 1)))), nan=0.0)

    def refuse_condensation(
        self, spectrum: Spectrum, shape: Array, rng: np.random.Generator
    ) -> None:
        """⟨W_n⟩ grows as n! Λⁿ, with Λ the top eigenvalue of the kernel under ρ."""
        if self.law is None or math.isfinite(self.law.support()[1]):
            return
        far = 100 * MAX_MULTIPLICITY
        growth = far * math.exp(self.law.logpmf(far) - self.law.logpmf(far - 1))
        A = fill(spectrum.draw(4000, rng), np.ones(spectrum.d), 0, shape[0], shape[1])
        np.fill_diagonal(A, 0.0)
        vector, top = np.ones(len(A)), 0.0
        for _ in range(30):
            vector = A @ vector
            top = float(np.linalg.norm(vector))
            vector /= max(top, 1e-300)
        top /= len(A) - 1
        # Λ is itself estimated, to a percent or two.
        if growth * top > 0.96:
            raise ValueError(
                "the sum over n diverges, or all but does (Bose-Einstein condensation): with this "
                f"source and sigma, P(n) must fall faster than a Poisson law of mean {1 / top:.3g}."
                " Lower the mean, sigma or strength, or use a fixed n or a bounded law"
            )

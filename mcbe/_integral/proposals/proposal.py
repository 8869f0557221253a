"""What every proposal offers to importance sampling and to the chains."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mcbe._integral.integrand import Integrand
from mcbe._sampling.draws import Weighed
from mcbe._support.checks import Array


class Frame(NamedTuple):
    """The integrand as exp(−|z|²) ∏ (|φ_μ|² − shift_μ), with the field φ = Ez.

    `scale` is the typical size of each φ_μ under that integrand.
    """

    E: Array
    shift: Array
    scale: Array

    def rescaled(self) -> tuple[Array, Array]:
        """E and the shift for fields of size 1, which give the same draws of z."""
        return np.ascontiguousarray(self.E / self.scale[:, None]), self.shift / self.scale**2


class Proposal:
    """A normalised density q on coordinates of its own, in which the integrand integrates to W.

    Points are columns of real numbers. A subclass defines the first five methods, and `frame`.
    """

    name: str
    A: Array  # the matrix whose integrand it serves
    rotated = False  # Under the Wick rotation its points are no points of `Integrand`.

    def random(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Independent points, and ln q at each."""
        raise NotImplementedError

    def log_density(self, points: Array) -> Array:
        """ln q."""
        raise NotImplementedError

    def log_integrand(self, points: Array) -> tuple[Array, Array | None]:
        """ln |integrand| in these coordinates, and its sign unless that is always +1."""
        raise NotImplementedError

    def to_frame(self, points: Array, rng: np.random.Generator) -> Array:
        """A row z for each point. What the points leave out is drawn from the integrand."""
        raise NotImplementedError

    def from_frame(self, z: Array, rng: np.random.Generator) -> Array:
        """The points of these rows z."""
        raise NotImplementedError

    @cached_property
    def frame(self) -> Frame:
        raise NotImplementedError

    @cached_property
    def integrand(self) -> Integrand:
        return Integrand(self.A)

    def weighed(self, size: int, rng: np.random.Generator) -> Weighed:
        """Independent weights integrand/q, whose mean is W."""
        points, log_density = self.random(size, rng)
        log_value, signs = self.log_integrand(points)
        return Weighed(log_value - log_density, signs, points)

    def locate(self, points: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """The paper's x and y for the points of `weighed`, and ln |I| there."""
        x, y = self.paper_coordinates(self.to_frame(points, rng), rng)
        return x, y, self.integrand._log_size(x, y)

    def paper_coordinates(self, z: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        z = math.sqrt(2) * self.integrand._coordinates(self.frame.E, z, rng)
        return z.real.copy(), z.imag.copy()


def as_columns(z: Array) -> Array:
    """Complex rows as real columns, with the real parts above the imaginary ones."""
    return np.ascontiguousarray(np.vstack([z.real.T, z.imag.T]))


def as_rows(points: Array) -> Array:
    """The inverse of `as_columns`."""
    half = len(points) // 2
    return np.asarray(points[:half].T + 1j * points[half:].T)


def log_factors(fields: Array, shift: Array) -> tuple[Array, Array]:
    """ln |∏ (|φ_μ|² − shift_μ)| and its sign, for fields along the last axis."""
    factors = fields.real**2 + fields.imag**2 - shift
    with np.errstate(divide="ignore"):
        return np.log(np.abs(factors)).sum(axis=-1), 1.0 - 2 * ((factors < 0).sum(axis=-1) & 1)

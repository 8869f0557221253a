"""Where the chains of `mcbe.sample` start."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mcbe._integral.integrand import Integrand
from mcbe._integral.proposals.proposal import Frame
from mcbe._integral.proposals.reach import out_of_reach
from mcbe._integral.proposals.shifted import shifted_saddle
from mcbe._integral.proposals.walk import Walk
from mcbe._integral.saddle import Saddle
from mcbe._integral.sequential.tilt import Tilt
from mcbe._support.checks import Array, MethodError, choice, real_array
from mcbe._support.stopping import OutOfTime

# The walkers of an ensemble start this far around a given point, since equal ones could not move.
_BALL = 0.1


class Starts:
    """The starting points that the option `start` stands for, and the chains' `frame`.

    That frame has the coordinates of `Integrand`, without those along which it is a plain Gaussian.
    `chains` is the number of given points, if there are several.
    """

    def __init__(self, A: Array, integrand: Integrand, start: Any) -> None:
        self._integrand, self._given, self._walk = integrand, None, None
        if isinstance(start, str):
            choice("start", start, ("saddle", "tilt"))
        elif start is not None:
            self._given, start = _checked_points(integrand, start), None
        self.chains = None if self._given is None or self._given.ndim == 1 else len(self._given)
        saddle: Saddle | None = None
        try:
            saddle = shifted_saddle(A, integrand.shift)[1]
        except OutOfTime:
            raise
        except MethodError as error:
            if start == "saddle":
                raise MethodError("this matrix has no single saddle; start at the tilt") from error
        if saddle is None or start == "tilt" or (not start and out_of_reach(saddle)):
            self._walk = Walk(A, tilt := Tilt.of(A), np.arange(len(A)))
            scale = tilt.scale
        else:
            scale = 1 / np.abs(saddle.d)
        self.saddle = saddle
        self.frame = Frame(integrand.e[:, : integrand.rank].copy(), integrand.shift, scale)

    def draw(self, chains: int, walkers: int, rng: np.random.Generator) -> Array:
        """Starting points z, with the axes (chain, walker, rank)."""
        rank, walk = self._integrand.rank, self._walk
        if self._given is not None:
            if self.chains not in (None, chains):
                raise ValueError(f"start has {self.chains} points, but there are {chains} chains")
            ball = rng.standard_normal((chains, walkers, 2 * rank)).view(complex)
            return np.asarray(self._given[..., None, :rank] + _BALL * (walkers > 1) * ball)
        if walk is not None:
            E, z = walk.frame.E, walk.to_frame(walk.random(chains * walkers, rng)[0], rng)
        else:
            assert self.saddle is not None
            E, z = self.saddle.vectors(), _around(self.saddle, chains * walkers, rng)
        return self._integrand._coordinates(E, z, rng)[:, :rank].reshape(chains, walkers, rank)


def _around(saddle: Saddle, size: int, rng: np.random.Generator) -> Array:
    """Rows z from the one-loop Gaussian, whose phases are kept from spreading without bound."""
    mu = np.concatenate([[1.0], saddle.mu])
    x, y = rng.standard_normal((2, size, len(mu))) / math.sqrt(2)
    z = x / np.sqrt(1 + mu) + 1j * y / np.sqrt(np.maximum(1 - mu, 1 / (saddle.n + 1)))
    z[:, 0] = z[:, 0].real + math.sqrt(saddle.n)
    return np.asarray(z * np.exp(2j * np.pi * rng.random((size, 1))))


def _checked_points(integrand: Integrand, start: Any) -> Array:
    """The user's points (x, y), checked, as z = (x + iy)/√2."""
    pair, n = real_array("start", start), len(integrand.e)
    if pair.ndim not in (2, 3) or len(pair) != 2 or pair.shape[-1] != n:
        raise ValueError(
            f"start must be 'saddle', 'tilt', or a pair (x, y), each of shape ({n},) or "
            f"(chains, {n}); got the shape {pair.shape}"
        )
    if not np.isfinite(integrand.action(*pair)).all():
        raise ValueError("the integrand is zero at this start, so no chain can begin there")
    z = (pair[0] + 1j * pair[1]) / math.sqrt(2)
    return np.asarray(z[0] if z.shape == (1, n) else z)

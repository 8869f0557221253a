"""Three Student t's around the saddle of a complex matrix."""

import math

import numpy as np
from scipy import special

from mcbe._integral.proposals.around_saddle import AroundSaddle
from mcbe._integral.saddle import Saddle
from mcbe._support.checks import Array

# Each law's share of the points. The first has the Hessian's widths, and the other two cover the
# tails.
_SHARES = np.array([0.75, 0.2, 0.05])
# Each law's widths over the Hessian's. Wider ones would miss the peak in many dimensions.
_WIDER = np.array([1.0, 1.3, 1.5])
# The second law's degrees of freedom. It covers the region between the peak and the far tail.
_MIDDLE_DOF = 6.0
# The third law's. With these it falls as slowly as the integrand ever does.
_TAIL_DOF = 2.0


class Students(AroundSaddle):
    name = "student"

    def __init__(self, saddle: Saddle) -> None:
        super().__init__(saddle)
        n, mu = self.n, saddle.mu
        self._widths = 1 / np.sqrt(2 * (n + 1 + n * np.concatenate([mu, -mu])))[:, None]
        self._dof = np.array([2.0 * (n + 1), _MIDDLE_DOF, _TAIL_DOF])

    def random(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        law = rng.choice(3, size, p=_SHARES)
        stretch = _WIDER[law] / np.sqrt(rng.chisquare(self._dof[law]) / self._dof[law])
        points = rng.standard_normal((2 * self.m, size)) * stretch * self._widths
        return points, self.log_density(points)

    def log_density(self, points: Array) -> Array:
        m, dof = self.m, self._dof
        norms = np.log(_SHARES) + special.gammaln(dof / 2 + m) - special.gammaln(dof / 2)
        norms -= m * np.log(math.pi * dof * _WIDER**2) + np.log(self._widths).sum()
        squares = ((points / self._widths) ** 2).sum(axis=0)[:, None]
        terms = norms - (dof / 2 + m) * np.log1p(squares / (dof * _WIDER**2))
        return np.asarray(np.logaddexp.reduce(terms, axis=1))

"""How an observable responds to the parameters of `symmetrise`, as found from a few runs.

As in Professor (Buckley, Hoeth, Lacker, Schulz and von Seggern, Eur. Phys. J. C 65, 331), runs in
a box fix a quadratic for each bin. Here it describes only what a closed form leaves over. Runs are
noisy, and noise in a slope would pass for information: it would hold the result near the box's
centre, with too small an error. So each coefficient keeps only what stands out from its noise.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mcbe._analysis.correlating.counts import jackknife_error
from mcbe._support.checks import Array

# The range of the closed form's height h. It is noisy where the peak is faint, and the quadratic
# corrects any value.
_HEIGHTS = 0.02, 3.0
# The parameters' limits can flatten a box, so that its runs no longer fix every term of the
# quadratic. A term that is fixed this much worse than the best is left out.
_SINGULAR = 1e-3


class ClosedForm(NamedTuple):
    """The observable if like-sign pairs were multiplied by 1 + hλ exp(−(Q/σ)^α).

    The `height` h is below 1 where only some of the pairs are symmetrised.
    """

    plain: Array  # the observable without the effect, by replica and bin
    like: Array  # what the like-sign pairs add to it
    q: Array  # by bin and point within it
    shares: Array  # of a bin's pairs at each point
    correction: Callable[[Array], Array | float]  # for the Coulomb force
    height: float = 1.0

    def peak(self, point: Array) -> Array:
        """The effect at h = λ = 1. A point starts with ln σ, λ and α."""
        overlap = np.exp(-((self.q / math.exp(point[0])) ** point[2]))
        return np.asarray(self.like * (overlap * self.shares).sum(axis=1))

    def __call__(self, point: Array) -> Array:
        effect = self.height * point[1] * self.peak(point)
        return np.asarray((self.plain[0] + effect) * self.correction(point))

    def volume(self, point: Array) -> float:
        """λ Σ Q² exp(−(Q/σ)^α), with which the number of moved bosons grows."""
        return float(
            point[1] * (self.q**2 * np.exp(-((self.q / math.exp(point[0])) ** point[2]))).sum()
        )

    def matched(self, points: Array, values: Array, error: Array) -> "ClosedForm":
        """This form, with the height that best describes these runs. Each may have its own dip."""
        none = np.array([self._replace(height=0.0)(point) for point in points])
        effect = np.array([self._replace(height=1.0)(point) for point in points]) - none
        weight = (effect - _part_along(self._dips, effect, error)) / error**2
        height = np.vdot(weight, values - none) / max(np.vdot(weight, effect), 1e-300)
        return self._replace(height=float(np.clip(height, *_HEIGHTS)))

    @property
    def _dips(self) -> list[Array]:
        """Bosons that move change the number of pairs at every Q, nearly along a straight line."""
        return [self.like, self.like * self.q.mean(axis=1)]

    def smooth_part(self, point: Array, values: Array, error: Array) -> Array:
        """What is like a dip, or like the peak at this point or a change of its σ or α."""
        wider, flatter = (self.peak(point + 0.1 * np.eye(len(point))[i]) for i in (0, 2))
        return _part_along([self.peak(point), wider, flatter, *self._dips], values, error)


def _part_along(shapes: list[Array], values: Array, error: Array) -> Array:
    """The least-squares fit of these shapes, along the last axis."""
    basis = np.transpose(shapes) / error[:, None]
    return np.asarray((values / error) @ basis @ np.linalg.pinv(basis) * error)


class Box(NamedTuple):
    """The points centre + sides · x, with every |x_i| ≤ 1. `sides` has a column for each x_i."""

    centre: Array
    sides: Array

    def design(self) -> Array:
        """The points to run at: the box's corners, the centres of its faces, and its centre."""
        size = self.sides.shape[1]
        levels = itertools.product((-1, 0, 1), repeat=size)
        x = np.array([x for x in levels if np.count_nonzero(x) in (0, 1, size)])
        return np.asarray(self.centre + x @ self.sides.T)

    def slid_within(self, low: Array, high: Array) -> "Box":
        """Moved along its first side, by at most that side, so that least of it is cut off."""
        side, steps = self.sides[:, 0], sorted(np.linspace(-1, 1, 21), key=abs)

        def cut_off(step: float) -> float:
            ends = self.centre + np.outer([step - 1, step + 1], side)
            return float(np.abs(ends - np.clip(ends, low, high)).sum().round(9))

        return self._replace(centre=self.centre + min(steps, key=cut_off) * side)

    def place_of(self, point: Array) -> Array:
        return np.asarray(np.linalg.pinv(self.sides) @ (point - self.centre))


class Surface:
    """The closed form and a quadratic, through runs by (point, replica, bin) in a box."""

    def __init__(self, box: Box, points: Array, values: Array, form: ClosedForm, error: Array):
        self.form, self._centre = form.matched(points, values[:, 0], error), box.centre
        self._inverse = np.linalg.pinv(box.sides)
        rest = values - np.array([self.form(point) for point in points])[:, None]
        terms = np.array([self._terms(point) for point in points])
        found = np.tensordot(np.linalg.pinv(terms, _SINGULAR), rest, 1)
        self._misfit = rest - np.tensordot(terms, found, 1)
        self._freedom = max(terms.shape[0] - terms.shape[1], 1)
        # Each order is fitted anew to what the higher ones leave, once their noise is out.
        linear = 1 + len(self._inverse)
        for first, stop in (linear, len(found)), (1, linear), (0, 1):
            left = rest - np.tensordot(terms[:, stop:], found[stop:], 1)
            found[:stop] = np.tensordot(np.linalg.pinv(terms[:, :stop], _SINGULAR), left, 1)
            for term in range(max(first, 1), stop):
                smooth = form.smooth_part(box.centre, found[term], error)
                rough = _beyond_noise(found[term] - smooth, error)
                found[term] = rough + (smooth if term < linear else _beyond_noise(smooth, error))
        self._coefficients = found

    def _terms(self, point: Array) -> Array:
        """1, then each x_i, then their products."""
        x = np.append(1.0, self._inverse @ (point - self._centre))
        return np.asarray(np.outer(x, x)[np.triu_indices(len(x))])

    def __call__(self, point: Array) -> Array:
        """Replicas by bin."""
        rest = np.tensordot(self._terms(point), self._coefficients, 1)
        return np.asarray(self.form(point) + rest)

    def roughness(self, error: Array) -> float:
        """How far the runs lie from the surface: a root mean square, in units of `error` and their
        noise.
        """
        misfit = np.moveaxis(self._misfit, 1, 0)
        squares = misfit[0] ** 2 / (error**2 + jackknife_error(misfit) ** 2)
        return math.sqrt(squares.sum(axis=0).mean() / self._freedom)

    def excess_misfit(self, response: Array) -> Array:
        """The covariance that the rows of `response` get from the runs' scatter about a quadratic.

        It counts only what the jackknife does not know: a curve that is no quadratic, or the noise
        of each run's own calibration.
        """
        shifts = np.moveaxis(self._misfit @ response.T, 1, 0)
        excess = (shifts[0] ** 2 - jackknife_error(shifts) ** 2).sum(axis=0) / self._freedom
        return np.diag(np.maximum(excess, 0))


def _beyond_noise(replicas: Array, error: Array) -> Array:
    """James and Stein's shrinkage of a vector over the bins, by the share of it that is noise."""
    size, noise = (np.square(x / error).sum() for x in (replicas[0], jackknife_error(replicas)))
    return np.asarray(max(1 - noise / max(size, 1e-300), 0.0) * replicas)

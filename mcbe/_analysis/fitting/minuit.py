"""Least squares and profiles with MINUIT (James and Roos, 1975). Only this module uses iminuit."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from mcbe._support.checks import Array

# The *profile* is the least χ² at each fixed value of one parameter. Errors count as lopsided if a
# side of its 95% interval differs from two errors by this factor.
_LOPSIDED = 1.25
# A profile is slow to find. It is skipped if a straight step of two errors raises χ² by the
# expected 4, to within this share.
_PARABOLIC = 0.3
# A parameter this near to an end of its range counts as standing there.
_AT_LIMIT = 1e-4
# The χ² where the curve overflows, since MINUIT needs a finite one.
_HOPELESS = 1e300


@contextmanager
def _silenced(fit: Any) -> Iterator[None]:
    """MINUIT would print the troubles that our warnings report. All fits share its level."""
    level, fit.print_level = fit.print_level, -1
    try:
        yield
    finally:
        fit.print_level = level


class Problem(NamedTuple):
    """`limits` has a (low, high) for each parameter, and `free` says which are fitted."""

    residuals: Callable[[Array], Array]
    limits: Sequence[Any]
    free: Array

    def cost(self, values: Array) -> float:
        with np.errstate(all="ignore"):
            squares = float(np.square(self.residuals(values)).sum())
        return squares if math.isfinite(squares) else _HOPELESS

    def minimised(self, start: Array, errordef: float = 1.0) -> Any:
        from iminuit import Minuit

        fit = Minuit(self.cost, start)
        fit.limits, fit.fixed, fit.tol = self.limits, (~self.free).tolist(), 0.01
        fit.errordef = errordef
        with _silenced(fit):
            return fit.migrad()


class Minimum(NamedTuple):
    """`jacobian` holds the derivatives of the residuals by the free parameters."""

    problem: Problem
    values: Array
    chi2: float
    converged: bool
    at_limit: Array
    jacobian: Array

    @property
    def covariance(self) -> Array:
        """The covariance of the free parameters, if the residuals are independent."""
        inverse = np.linalg.pinv(self.jacobian, 1e-13)
        return np.asarray(inverse @ inverse.T)

    def lopsided(
        self, index: int, error: float, factor: float = _LOPSIDED
    ) -> tuple[float, float] | None:
        """A parameter's 68% profile interval, unless its `error` describes it well.

        χ² is scaled to agree with that error, which may allow for correlated residuals.
        """
        place = int(self.problem.free[:index].sum())
        if not (error > 0 and self.covariance[place, place] > 0 and self.converged):
            return None
        scale, step = error**2 / self.covariance[place, place], np.zeros(len(self.values))
        step[self.problem.free] = 2 * error * self.covariance[place] / self.covariance[place, place]
        rises = [self.problem.cost(self.values + sign * step) - self.chi2 for sign in (-1, 1)]
        if all(abs(rise / (4 * scale) - 1) < _PARABOLIC for rise in rises):
            return None
        sides = np.abs(self._profile(index, 4 * scale)) / (2 * error)
        if ((sides < factor) & (sides > 1 / factor)).all():
            return None
        low, high = self.values[index] + self._profile(index, scale)
        return float(low), float(high)

    def _profile(self, index: int, rise: float) -> Array:
        """How far below and above the minimum the least χ² has risen by this much."""
        fit = self.problem.minimised(self.values, rise)
        if not fit.valid:
            return np.array([-np.inf, np.inf])
        with _silenced(fit):
            found = fit.minos(index).merrors[fit.parameters[index]]
        return np.array(
            [
                found.lower if found.lower_valid else -np.inf,
                found.upper if found.upper_valid else np.inf,
            ]
        )


def least_squares(problem: Problem, starts: Sequence[Array]) -> Minimum:
    """Minimise from the better half of `starts`."""
    better = sorted(starts, key=problem.cost)[: max(len(starts) // 2, 1)]
    best = min(map(problem.minimised, better), key=lambda fit: fit.fval)
    values, residuals = np.array(best.values), problem.residuals
    steps = np.diag(1e-6 * np.maximum(np.abs(values), 0.1))[problem.free]
    with np.errstate(all="ignore"):
        slopes = [(residuals(values + h) - residuals(values - h)) / (2 * h.sum()) for h in steps]
    at_limit = problem.free & (np.abs(np.array(best.limits) - values[:, None]) <= _AT_LIMIT).any(
        axis=1
    )
    return Minimum(
        problem, values, float(best.fval), bool(best.valid), at_limit, np.nan_to_num(slopes).T
    )

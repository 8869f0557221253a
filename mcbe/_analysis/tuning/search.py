"""The search for a tune's parameters, which are ln σ, λ, α, the power of n in σ, and a norm.

A scan in σ finds the region. Runs in a box then fix a quadratic for each bin, and the box moves
until the minimum is well inside. A run there checks the quadratic; if that fails, the box shrinks.
"""

from typing import NamedTuple

import numpy as np

from mcbe._analysis.correlating.counts import jackknife_error, scatter
from mcbe._analysis.fitting import minuit
from mcbe._analysis.fitting.curve import lopsided_doubt
from mcbe._analysis.fitting.measurement import Measurement
from mcbe._analysis.tuning.response import Surface, design
from mcbe._analysis.tuning.runs import Runs
from mcbe._support.checks import Array

NAMES = ("sigma", "strength", "alpha", "sigma_power", "norm")
# The first four need runs. The norm only multiplies their result.
_SIMULATED = 4
# Half the sides of a box in which a quadratic is usually good, and the most boxes to try.
_NEAR, _ROUNDS = np.array([0.22, 0.2, 0.3, 0.2]), 10
# The scan has this many σ, and otherwise these values where they are allowed.
_SCANNED, _TYPICAL = 9, np.array([0.0, 0.7, 1.6, -0.2, 1.0])
# A minimum is well inside up to this share of the half side. A box that fails shrinks by the next.
_INSIDE, _SHRINK = 0.8, 0.6
# The check fails if it would move a parameter by this many of its own errors, and also by the
# second share of the parameter's error.
_SIGNIFICANT, _HARMFUL = 3.0, 0.5


class Limits(NamedTuple):
    low: Array
    high: Array

    @property
    def free(self) -> Array:
        return np.asarray(self.high > self.low)


class Found(NamedTuple):
    """The best point with its covariance, the replicas of a run there, and any doubts."""

    point: Array
    covariance: Array
    curve: Array
    intervals: dict[str, tuple[float, float]]
    doubts: list[str]


def search(runs: Runs, data: Measurement, limits: Limits) -> Found:
    centre, half, curve = _scan(runs, data, limits), _NEAR, None
    for _ in range(_ROUNDS):
        box, curve = _Box(runs, data, limits, centre, half), None
        centre, doubt = (
            box.point,
            "the search did not settle; give more events, or free fewer parameters",
        )
        if not box.holds_minimum():
            continue
        curve = centre[-1] * runs(centre[None, :_SIMULATED])[0]
        if box.is_confirmed_by(curve):
            return box.found(curve, [])
        half = _SHRINK * half
        doubt = "a run at the result departs from the approximation that found it, so it may be off"
    if curve is None:
        curve = centre[-1] * runs(centre[None, :_SIMULATED])[0]
    return box.found(curve, [doubt])


def _scan(runs: Runs, data: Measurement, limits: Limits) -> Array:
    """The effect is about linear in λ, so one scan in σ finds the region of both."""
    (low, high), points = limits, np.tile(np.clip(_TYPICAL, *limits), (_SCANNED + 1, 1))
    places = (np.arange(_SCANNED) + 0.5) / _SCANNED
    points[:-1, 0], points[-1, :2] = low[0] + places * (high[0] - low[0]), (low[0], 0.0)
    *curves, none = runs(points[:, :_SIMULATED])
    norm = points[0, -1]
    if limits.free[-1]:  # The outer half of the range is nearly the plateau.
        outer = slice(len(data.value) // 2, None)
        norm = np.clip(
            np.median(data.value[outer]) / (np.median(none[0][outer]) or 1), low[-1], high[-1]
        )
    trials = []
    for point, curve in zip(points, curves, strict=False):
        error = np.hypot(data.error, jackknife_error(curve))
        effect, wanted = (curve[0] - none[0]) / error, (data.value / norm - none[0]) / error
        strength = np.clip(
            point[1] * (effect @ wanted) / max(effect @ effect, 1e-300), low[1], high[1]
        )
        chi2 = np.square(effect * strength / (point[1] or 1) - wanted).sum()
        trials.append((chi2, [point[0], strength, *point[2:_SIMULATED], norm]))
    return np.array(min(trials)[1])


class _Box:
    """Runs around a centre, the quadratic through them, and its minimum."""

    def __init__(self, runs: Runs, data: Measurement, limits: Limits, centre: Array, half: Array):
        self.data, self.limits, self.half = data, limits, half
        low, high = (x[:_SIMULATED] for x in limits)
        self.start = np.maximum(np.minimum(centre[:_SIMULATED] - half, high - 2 * half), low)
        self.stop = np.minimum(self.start + 2 * half, high)
        points = design(self.start, self.stop)
        self.surface = Surface(points, runs(points))
        self.error = np.hypot(data.error, jackknife_error(self.model(centre)))
        # The quadratic may be carried half a box further.
        lows = np.append(np.maximum(self.start - half, low), limits.low[-1])
        highs = np.append(np.minimum(self.stop + half, high), limits.high[-1]) + ~limits.free
        problem = minuit.Problem(self.residuals, list(zip(lows, highs, strict=True)), limits.free)
        start = np.append((self.start + self.stop) / 2, centre[-1])
        self.minimum = minuit.least_squares(problem, [start])
        self.point = np.clip(self.minimum.values, *limits)
        # How the free parameters follow a change of the bins.
        self.response = np.linalg.pinv(self.minimum.jacobian) / self.error
        self.covariance = self._covariance()

    def model(self, point: Array) -> Array:
        return np.asarray(point[-1] * self.surface(point[:_SIMULATED]))

    def residuals(self, point: Array) -> Array:
        return np.asarray((self.model(point)[0] - self.data.value) / self.error)

    def holds_minimum(self) -> bool:
        (low, high), point = (x[:_SIMULATED] for x in self.limits), self.point[:_SIMULATED]
        margin = (1 - _INSIDE) * self.half
        above = (point >= self.start + margin) | (self.start == low)
        return bool((above & ((point <= self.stop - margin) | (self.stop == high))).all())

    def is_confirmed_by(self, curve: Array) -> bool:
        shifts = (curve - self.model(self.point)) @ self.response.T
        errors = np.sqrt(self.covariance.diagonal())
        allowed = np.maximum(_SIGNIFICANT * jackknife_error(shifts), _HARMFUL * errors)
        return bool((np.abs(shifts[0]) <= allowed).all())

    def _covariance(self) -> Array:
        """Of the free parameters: from the data, the simulation, and the quadratic's misfit."""
        data, deviations = self.data, scatter(self.model(self.point))
        simulated = deviations @ self.response.T
        # A table gives no correlations between its bins. Pairs share events in the data as they do
        # in the simulation, so the simulation's correlations stand in, if they enlarge the error.
        directions = deviations / np.maximum(np.linalg.norm(deviations, axis=0), 1e-300)
        alike = directions * data.error @ self.response.T
        measured = max(
            (self.response * data.error**2) @ self.response.T, alike.T @ alike, key=np.linalg.det
        )
        excess = self.surface.excess_misfit(self.response)
        return np.asarray(measured + simulated.T @ simulated + np.diag(excess))

    def found(self, curve: Array, doubts: list[str]) -> Found:
        free, (low, high) = self.limits.free, self.limits
        covariance = np.zeros((len(free), len(free)))
        covariance[np.ix_(free, free)] = self.covariance
        errors, intervals = np.sqrt(covariance.diagonal()), {}
        for i in np.flatnonzero(free).tolist():
            if min(self.point[i] - low[i], high[i] - self.point[i]) < 1e-3:
                doubts.append(f"{NAMES[i]} is at the limit of its range, so its error is one-sided")
            elif i < _SIMULATED and errors[i] > _NEAR[i]:
                doubts.append(f"the data hardly constrain {NAMES[i]}, so its error is only rough")
            elif interval := self._unbounded().lopsided(i, errors[i]):
                ends = np.clip(interval, low[i], high[i])
                lower, upper = (np.exp(ends) if i == 0 else ends).tolist()
                intervals[NAMES[i]] = lower, upper
        doubts += [lopsided_doubt(intervals)] if intervals else []
        return Found(self.point, covariance, curve, intervals, doubts)

    def _unbounded(self) -> minuit.Minimum:
        """A limit that merely lies near is no reason to doubt an error."""
        problem = self.minimum.problem._replace(limits=[(None, None)] * len(self.point))
        return self.minimum._replace(problem=problem)

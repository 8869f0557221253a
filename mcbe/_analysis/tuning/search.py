"""The search for a tune's parameters, which are ln σ, λ, α, the power of n in σ, and a norm.

A *run* symmetrises the events at one point, which is slow. So the search first fits a *closed form*
for the peak, which needs no run, to find the region. It then makes runs in a *box* around that
minimum, and corrects the closed form by a quadratic through them. The box moves until the new
minimum is inside it. A last run there checks the result; if that fails, the box shrinks.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mcbe._analysis.correlating.counts import jackknife_error, scatter
from mcbe._analysis.fitting import minuit
from mcbe._analysis.fitting.curve import lopsided_doubt
from mcbe._analysis.fitting.measurement import Measurement
from mcbe._analysis.tuning.response import Box, ClosedForm, Surface
from mcbe._analysis.tuning.runs import Runs
from mcbe._support.checks import Array

NAMES = ("sigma", "strength", "alpha", "sigma_power", "norm")
# The same in a warning, which stands beside a result that is printed in symbols.
_SPOKEN = ("σ (sigma)", "λ (strength)", "α (alpha)", "sigma_power", "norm")
# The parameters' places. The first four need runs, and the norm only multiplies their result.
_SIGMA, _STRENGTH, _ALPHA, _POWER, _SIMULATED = range(5)
# A box lies along the axes of the covariance. Half of a side is this many errors of a single run,
# so that the slopes stand out from the noise.
_ERRORS_IN_A_BOX = 3
# Half a side is at most this long in ln σ, λ, α and the power. Within that a quadratic is usually
# good.
_WIDEST = np.array([0.3, 0.3, 0.45, 0.2])
# It is at least this share of the longest, so that the minimum is likely to fall inside.
_NARROWEST = 0.25
# This many single runs correct the closed form before the first box. The second mends what the
# first missed.
_SINGLE_RUNS = 2
# The search gives up after this many boxes. It usually needs one or two.
_ROUNDS = 8
# An error of ln σ, λ, α or the power that exceeds these is only rough, since it reaches beyond a
# box.
_ROUGH = np.array([0.22, 0.2, 0.3, 0.2])
# Errors count as lopsided at this factor. It is above that of a fit, because a response found from
# noisy runs bends a little by chance.
_LOPSIDED = 1.5
# The closed form's fit starts from this many σ, since χ² can have several minima.
_STARTS = 9
# The other parameters start from these, which are usual in measurements, if the limits allow.
_TYPICAL = np.array([0.0, 0.7, 1.6, -0.2, 1.0])
# The first fit lets λ rise to this. There it stands for the peak's height hλ, which can exceed 1 in
# dense events.
_HIGHEST_PEAK = 5.0
# A single run takes at least this λ, since a fainter peak says too little about the height h.
_FAINTEST = 0.3
# A minimum counts as inside the box up to this many half sides, where the quadratic still holds.
_INSIDE = 1.2
# If a run at the minimum fails its check, the next box is smaller by this factor.
_SHRINK = 0.6
# The check fails only if that run would move a parameter by this many of the run's own errors.
_SIGNIFICANT = 3.0
# The shift must also exceed this share of the parameter's error, since a smaller one does no harm.
_HARMFUL = 0.5
# Noise alone puts runs under one error from the quadratic. At this many errors, its slopes are in
# doubt.
_UNEVEN = 2.0


class Limits(NamedTuple):
    low: Array
    high: Array

    @property
    def free(self) -> Array:
        return np.asarray(self.high > self.low)

    def within(self, index: int, low: float, high: float) -> "Limits":
        """These limits, with new ones for one parameter."""
        ends = np.array(self)
        ends[:, index] = low, high
        return Limits(*ends)


class Found(NamedTuple):
    """The best point with its covariance, the replicas of a run there, and any doubts."""

    point: Array
    covariance: Array
    curve: Array
    intervals: dict[str, tuple[float, float]]
    doubts: list[str]


def search(runs: Runs, data: Measurement, limits: Limits) -> Found:
    form, scale = runs.closed_form(), 1.0
    minimum, curve = _first_minimum(runs, form, limits), None
    for _ in range(_ROUNDS):
        trial, curve = _Trial(runs, form, limits, minimum, scale), None
        minimum = trial.minimum
        doubt = "the search did not settle; give more events, or free fewer parameters"
        if not trial.is_inside():
            continue
        curve = trial.run_at_minimum()
        if trial.is_confirmed_by(curve):
            return trial.found(curve, [])
        scale *= _SHRINK
        doubt = (
            "a run at the result departs from the curve through the earlier runs, so the result "
            "may be off; give more events, or free fewer parameters"
        )
    return trial.found(trial.run_at_minimum() if curve is None else curve, [doubt])


def _fitted(
    model: Callable[[Array], Array], data: Measurement, error: Array, limits: Limits, starts: Array
) -> minuit.Minimum:
    """`model` takes the simulated parameters, and the norm multiplies it."""

    def residuals(point: Array) -> Array:
        return np.asarray((point[-1] * model(point[:_SIMULATED]) - data.value) / error)

    spans = list(zip(limits.low, limits.high + ~limits.free, strict=True))
    return minuit.least_squares(minuit.Problem(residuals, spans, limits.free), list(starts))


def _first_minimum(runs: Runs, form: ClosedForm, limits: Limits) -> minuit.Minimum:
    """Fit the closed form, and correct it by single runs. The power of n stays fixed."""
    data, typical = runs.data, np.clip(_TYPICAL, *limits)
    starts, places = np.tile(typical, (_STARTS, 1)), (np.arange(_STARTS) + 0.5) / _STARTS
    starts[:, _SIGMA] = limits.low[_SIGMA] + places * (limits.high - limits.low)[_SIGMA]
    limits = limits.within(_POWER, typical[_POWER], typical[_POWER])
    rough = limits.within(_ALPHA, typical[_ALPHA], typical[_ALPHA])
    error = np.hypot(data.error, jackknife_error(form.plain))
    best = _fitted(form.__call__, data, error, rough.within(_STRENGTH, 0.0, _HIGHEST_PEAK), starts)
    for left in reversed(range(_SINGLE_RUNS)):
        point = np.clip(best.values, *limits)[:_SIMULATED]
        point[_STRENGTH] = max(point[_STRENGTH], min(_FAINTEST, limits.high[_STRENGTH]))
        (curve,) = runs(point[None])
        error = np.hypot(data.error, jackknife_error(curve))
        corrected = _corrected(form, point, curve[0], error)
        start = np.clip(best.values, *limits)[None]
        best = _fitted(corrected, data, error, rough if left else limits, start)
    return best


def _corrected(
    form: ClosedForm, point: Array, run: Array, error: Array
) -> Callable[[Array], Array]:
    """The closed form, with what it misses of one run added in proportion to the volume."""
    form = form.matched(point[None], run[None], error)
    missed = form.smooth_part(point, run - form(point), error) / (form.volume(point) or 1.0)
    return lambda x: form(x) + form.volume(x) * missed


def _box_around(minimum: minuit.Minimum, limits: Limits, scale: float) -> Box:
    """A box along the covariance's axes, since data often fix one mix of σ, λ and α far better than
    another.
    """
    free, slopes = limits.free[:_SIMULATED], np.zeros((len(minimum.jacobian), len(NAMES)))
    slopes[:, minimum.problem.free] = minimum.jacobian
    slopes = slopes[:, :_SIMULATED][:, free] * _WIDEST[free]
    precisions, axes = np.linalg.eigh(slopes.T @ slopes)
    errors = np.sqrt(2 / np.maximum(precisions, 1e-300))  # of the data and of one run
    sides = np.zeros((_SIMULATED, free.sum()))
    sides[free] = _WIDEST[free, None] * axes * np.clip(_ERRORS_IN_A_BOX * errors, _NARROWEST, 1)
    box = Box(np.clip(minimum.values, *limits)[:_SIMULATED], scale * sides)
    return box.slid_within(limits.low[:_SIMULATED], limits.high[:_SIMULATED])


class _Trial:
    """Runs in a box around an earlier minimum, the response through them, and its own minimum."""

    def __init__(
        self, runs: Runs, form: ClosedForm, limits: Limits, earlier: minuit.Minimum, scale: float
    ) -> None:
        self.runs, self.limits, self.box = runs, limits, _box_around(earlier, limits, scale)
        low, high = limits.low[:_SIMULATED], limits.high[:_SIMULATED]
        values = runs(points := np.clip(self.box.design(), low, high))
        error = np.hypot(runs.data.error, jackknife_error(values.mean(axis=0)))
        self.surface = Surface(self.box, points, values, form, error)
        near = limits
        for i, reach in enumerate(1.5 * np.abs(self.box.sides).sum(axis=1)):
            ends = np.clip(self.box.centre[i] + np.array([-reach, reach]), low[i], high[i])
            near = near.within(i, *ends)
        start = np.clip(earlier.values, *near)[None]
        self.minimum = _fitted(lambda x: self.surface(x)[0], runs.data, error, near, start)
        self.point = np.clip(self.minimum.values, *limits)
        # How the free parameters follow a change of the bins.
        self.response = np.linalg.pinv(self.minimum.jacobian) / error
        self.covariance = self._covariance()

    def model(self, point: Array) -> Array:
        return np.asarray(point[-1] * self.surface(point[:_SIMULATED]))

    def is_inside(self) -> bool:
        return bool((np.abs(self.box.place_of(self.point[:_SIMULATED])) <= _INSIDE).all())

    def run_at_minimum(self) -> Array:
        return np.asarray(self.point[-1] * self.runs(self.point[None, :_SIMULATED])[0])

    def is_confirmed_by(self, curve: Array) -> bool:
        shifts = (curve - self.model(self.point)) @ self.response.T
        errors = np.sqrt(self.covariance.diagonal())
        allowed = np.maximum(_SIGNIFICANT * jackknife_error(shifts), _HARMFUL * errors)
        return bool((np.abs(shifts[0]) <= allowed).all())

    def _covariance(self) -> Array:
        """The free parameters' covariance, from the data, the simulation, and the quadratic's
        misfit.
        """
        data, deviations = self.runs.data, scatter(self.model(self.point))
        simulated = deviations @ self.response.T
        # A table gives no correlations between its bins. Pairs share events in the data as they do
        # in the simulation, so the simulation's correlations stand in, if they enlarge the error.
        directions = deviations / np.maximum(np.linalg.norm(deviations, axis=0), 1e-300)
        alike = directions * data.error @ self.response.T
        measured = max(
            (self.response * data.error**2) @ self.response.T, alike.T @ alike, key=np.linalg.det
        )
        excess = self.surface.excess_misfit(self.response)
        return np.asarray(measured + simulated.T @ simulated + excess)

    def found(self, curve: Array, doubts: list[str]) -> Found:
        free, (low, high) = self.limits.free, self.limits
        covariance = np.zeros((len(free), len(free)))
        covariance[np.ix_(free, free)] = self.covariance
        errors, intervals = np.sqrt(covariance.diagonal()), {}
        for i in np.flatnonzero(free).tolist():
            if min(self.point[i] - low[i], high[i] - self.point[i]) < 1e-3:
                doubts.append(
                    f"{_SPOKEN[i]} is at the limit of its range, so its error is one-sided"
                )
            elif i < _SIMULATED and errors[i] > _ROUGH[i]:
                doubts.append(
                    f"the error of {_SPOKEN[i]} is only rough: it is so large that it reaches "
                    "beyond the runs around the result"
                )
            elif interval := self._unbounded().lopsided(i, errors[i], _LOPSIDED):
                ends = np.clip(interval, low[i], high[i])
                lower, upper = (np.exp(ends) if i == _SIGMA else ends).tolist()
                intervals[NAMES[i]] = lower, upper
        doubts += [lopsided_doubt(intervals)] if intervals else []
        if self.surface.roughness(self.runs.data.error) > _UNEVEN:
            doubts.append(
                "the runs around the result follow no smooth curve, so its errors and intervals "
                "can be far too small; free fewer parameters"
            )
        return Found(self.point, covariance, curve, intervals, doubts)

    def _unbounded(self) -> minuit.Minimum:
        """A limit that merely lies near is no reason to doubt an error."""
        problem = self.minimum.problem._replace(limits=[(None, None)] * len(self.point))
        return self.minimum._replace(problem=problem)

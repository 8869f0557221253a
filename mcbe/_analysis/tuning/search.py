"""The runs of a tune, and the search over them."""

import io
import itertools
import json
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcbe._analysis.correlating.counts import jackknife_error, scatter
from mcbe._analysis.fitting import minuit
from mcbe._analysis.fitting.measurement import Measurement
from mcbe._analysis.tuning.response import Simulator, Surface, design
from mcbe._inclusion.symmetrising.models import Fitted
from mcbe._inclusion.symmetrising.report import Sums
from mcbe._storage.journal import Journal
from mcbe._support.checks import Array
from mcbe._support.clock import Clock
from mcbe._support.spool import Spool
from mcbe._support.workers import spread

NAMES = ("sigma", "strength", "alpha", "sigma_power")
# Half the sides of a box in which a quadratic is good, and the most boxes to try.
_NEAR, _ROUNDS = np.array([0.22, 0.2, 0.3, 0.2]), 6


@dataclass
class Runs:
    """Calling it gives the observable at some points, by (point, replica, bin)."""

    simulator: Simulator
    calibrate: Callable[[Array], Fitted]
    data: Measurement
    tasks: Spool[tuple[int, bytes]]
    journal: Journal | None
    jobs: int | None
    executor: Any

    def __post_init__(self) -> None:
        notes = list(self.journal.recover_data()) if self.journal else []
        stored = self.journal.data(len(notes)) if self.journal else ()
        self._earlier = zip(stored, map(json.loads, notes), strict=False)
        self.sums = Sums()

    def _pieces(self, points: Array) -> Iterator[tuple[bytes, dict[str, Any]]]:
        done = 0
        for piece in itertools.islice(self._earlier, len(self.tasks)):
            done += 1
            yield piece
        if done == len(self.tasks):
            return
        work = replace(self.simulator, points=tuple(map(self.calibrate, points)))
        left = itertools.islice(self.tasks, done, None)
        with (
            Clock("tune") as clock,
            spread(work, left, self.jobs, self.executor, threads=True) as results,
        ):
            for number, (data, sums) in enumerate(results, done + 1):
                if self.journal is not None:
                    self.journal.append_data(data, sums.dumps())
                clock.tick(number, len(self.tasks))
                yield data, sums

    def __call__(self, points: Array) -> Array:
        total, self.sums = np.zeros(()), Sums()
        for data, sums in self._pieces(points):
            total = total + np.load(io.BytesIO(data))
            self.sums.add(sums)
        if not total.ndim or (used := total[0, :, -1] != 0).sum() < 20:
            raise ValueError("there are too few accepted events to tune; check the selection")
        whole = total.sum(axis=1, keepdims=True)
        replicas = np.concatenate([whole, whole - total[:, used]], axis=1)
        bins = np.searchsorted(self.simulator.binning.edges, self.data.low)
        density = replicas[..., bins] / replicas[..., -1:]
        if self.simulator.binning.opposites is not None:
            return np.asarray(density[1:])
        if (empty := ~(density[0] > 0).all(axis=0)).any():
            raise ValueError(
                f"the events have almost no pairs in the bin from {self.data.low[empty][0]:g} GeV; "
                "give more events, or a narrower fit_range"
            )
        return np.asarray(density[1:] / density[0])


def search(
    runs: Runs, data: Measurement, low: Array, high: Array
) -> tuple[Array, Array, list[str]]:
    """The best point, its covariance, and any doubts."""
    free, centre = high > low, np.clip([0.0, 0.7, 1.6, -0.2], low, high)
    # The effect is about linear in λ, so one scan in σ finds the region of both.
    scan = np.tile(centre, (8, 1))
    scan[:-1, 0], scan[-1, 1] = np.linspace(low[0], high[0], 9)[1:-1], 0.0
    *curves, none = runs(scan)
    best = math.inf
    for point, curve in zip(scan, curves, strict=False):
        error = np.hypot(data.error, jackknife_error(curve))
        effect, wanted = (curve[0] - none[0]) / error, (data.value - none[0]) / error
        size = (
            np.clip(
                effect @ wanted / max(effect @ effect, 1e-300),
                low[1] / point[1],
                high[1] / point[1],
            )
            if free[1]
            else 1.0
        )
        if (chi2 := np.square(size * effect - wanted).sum()) < best:
            best, centre = chi2, point * [1, size, 1, 1]
    for _ in range(_ROUNDS):
        start = np.maximum(np.minimum(centre - _NEAR, high - 2 * _NEAR), low)
        stop = np.minimum(start + 2 * _NEAR, high)
        points = design(start, stop)
        surface = Surface(points, runs(points))
        error = np.hypot(data.error, jackknife_error(surface(centre)))
        reach = np.maximum(start - _NEAR, low), np.minimum(stop + _NEAR, high)
        found = minuit.least_squares(
            lambda x, surface=surface, error=error: (surface(x)[0] - data.value) / error,  # type: ignore[misc]
            [(start + stop) / 2], list(zip(reach[0], reach[1] + ~free, strict=True)), free,
        )  # fmt: skip
        centre = np.clip(found.values, low, high)
        inside = ((centre >= start + 0.2 * _NEAR) | (start == low)) & (
            (centre <= stop - 0.2 * _NEAR) | (stop == high)
        )
        if inside.all():
            break
    doubts = (
        []
        if inside.all()
        else ["the search did not settle; give more events, or free fewer parameters"]
    )
    for name, edge in zip(
        NAMES, free & (np.minimum(centre - low, high - centre) < 1e-3), strict=True
    ):
        doubts += [f"{name} is at the limit of its range, so its error is one-sided"] * int(edge)

    response, deviations = np.linalg.pinv(found.jacobian) / error, scatter(surface(centre))
    simulated = deviations @ response.T
    # A table gives no correlations between its bins. Pairs share events in the data as they do
    # in the simulation, so the simulation's correlations stand in, if they make the error larger.
    alike = (
        deviations
        / np.maximum(np.linalg.norm(deviations, axis=0), 1e-300)
        * data.error
        @ response.T
    )
    measured = max((response * data.error**2) @ response.T, alike.T @ alike, key=np.linalg.det)
    covariance = np.zeros((4, 4))
    covariance[np.ix_(free, free)] = measured + simulated.T @ simulated
    if (np.sqrt(covariance.diagonal()) > 2 * _NEAR).any():
        doubts.append("the data hardly constrain a parameter, so the errors are only rough")
    return centre, covariance, doubts

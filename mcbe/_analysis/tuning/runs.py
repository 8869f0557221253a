"""The runs of a tune: the observable at some points, with its jackknife replicas."""

import io
import itertools
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcbe._analysis.fitting.fit import within_bins
from mcbe._analysis.fitting.measurement import Measurement
from mcbe._analysis.tuning.response import ClosedForm
from mcbe._analysis.tuning.simulator import Simulator
from mcbe._inclusion.symmetrising.models import Calibrated
from mcbe._inclusion.symmetrising.report import Sums
from mcbe._storage.journal import Journal
from mcbe._support.checks import Array
from mcbe._support.clock import Clock
from mcbe._support.spool import Spool
from mcbe._support.workers import spread

# With fewer groups of events than this, the jackknife cannot judge an error.
_FEW_GROUPS = 20


@dataclass
class Runs:
    """Calling it gives the observable at some points, by (point, replica, bin)."""

    simulator: Simulator
    calibrate: Callable[[Array], Calibrated]
    data: Measurement
    tasks: Spool[tuple[int, bytes]]
    journal: Journal | None
    jobs: int | None
    executor: Any
    correction: Callable[[Array], Array | float]  # of the bins at a point, for the Coulomb force

    def __post_init__(self) -> None:
        notes = list(self.journal.recover_data()) if self.journal else []
        stored = self.journal.data(len(notes)) if self.journal else ()
        self._earlier = zip(stored, map(json.loads, notes), strict=False)
        # The last run's sums, and its model unless that run was done before a resume.
        self.sums = Sums()
        self.last: Calibrated | None = None

    def _pieces(self, points: Array) -> Iterator[tuple[bytes, dict[str, Any]]]:
        done = 0
        for piece in itertools.islice(self._earlier, len(self.tasks)):
            done += 1
            yield piece
        if done == len(self.tasks):
            return
        work = replace(self.simulator, points=tuple(map(self.calibrate, points)))
        self.last = work.points[-1] if work.points else None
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
        like, unlike = self._densities(points)
        if unlike is not None:
            return np.asarray(unlike[1:] - like[1:])
        ratios = like[1:] / like[0]
        return np.array([x * self.correction(p) for x, p in zip(ratios, points, strict=True)])

    def closed_form(self) -> ClosedForm:
        """The closed form, from the pairs of the unchanged events. Within a bin they are taken to
        grow as Q².
        """
        (like, unlike), (q, weights) = self._densities(np.empty(0)), within_bins(self.data)
        shares = weights * q**2 / (q**2 @ weights)[:, None]
        if unlike is not None:
            return ClosedForm(unlike[0] - like[0], -like[0, 0], q, shares, self.correction)
        if (empty := ~(like[0] > 0).all(axis=0)).any():
            raise ValueError(
                f"the events have almost no pairs in the bin from {self.data.low[empty][0]:g} GeV; "
                "give more events, or a narrower fit_range"
            )
        return ClosedForm(np.ones(like[0].shape), np.ones(len(q)), q, shares, self.correction)

    def _densities(self, points: Array) -> tuple[Array, Array | None]:
        """Like-sign and unlike-sign pairs, in the events as they are and then at each point."""
        total, self.sums = np.zeros(()), Sums()
        for data, sums in self._pieces(points):
            total = total + np.load(io.BytesIO(data))
            self.sums.add(sums)
        if not total.ndim or (used := total[0, :, -1] != 0).sum() < _FEW_GROUPS:
            raise ValueError("there are too few accepted events to tune; check the selection")
        whole, binning = total.sum(axis=1, keepdims=True), self.simulator.binning
        replicas = np.concatenate([whole, whole - total[:, used]], axis=1)
        bins, density = np.searchsorted(binning.edges, self.data.low), replicas / replicas[..., -1:]
        if binning.opposites is None:
            return density[..., bins], None
        return density[..., bins], density[..., bins + len(binning.edges) - 1]

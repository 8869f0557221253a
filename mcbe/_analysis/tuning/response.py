"""How an observable responds to the parameters of `symmetrise`, as in Professor.

Runs at a few points, with the same events and random numbers, fix a quadratic for each bin
(Buckley, Hoeth, Lacker, Schulz and von Seggern, Eur. Phys. J. C 65, 331).
"""

import io
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from mcbe._analysis.correlating.acceptance import Acceptance
from mcbe._analysis.correlating.counts import GROUPS, Binning, Counts, Jobs, jackknife_error
from mcbe._events.batch import Batch
from mcbe._inclusion.symmetrising.models import Fitted
from mcbe._inclusion.symmetrising.report import Sums
from mcbe._inclusion.symmetrising.task import Draws
from mcbe._matrix.multiplicity import PIVOT, EventCorrelation, PowerLaw
from mcbe._support.checks import Array


def correlation_at(point: Array, metric: str) -> EventCorrelation:
    """From (ln σ, λ, α, the power of n in σ)."""
    sigma, (strength, alpha, power) = math.exp(point[0]), point[1:].tolist()
    return EventCorrelation.checked(
        PowerLaw(sigma, power, PIVOT) if power else sigma, metric, alpha, strength
    )


@dataclass(frozen=True)
class Simulator:
    """Symmetrises one batch at every point, and counts its pairs. It travels to the workers."""

    acceptance: Acceptance
    binning: Binning
    seed: int
    points: tuple[Fitted, ...] = ()

    def __call__(self, task: tuple[int, bytes]) -> tuple[bytes, Sums]:
        """(numerator, denominator) by group for the events as they are and then at each point.

        Also the sums that describe the last point's run.
        """
        first, batch, sums = task[0], Batch.unpacked(task[1]), Sums()
        found, draws = [self._count(batch, first)], Draws.of(self.seed, first)
        for fitted in self.points:
            momenta, sums = fitted.move(batch, draws, audited=fitted is self.points[-1])
            found.append(self._count(replace(batch, momenta=momenta), first))
        buffer = io.BytesIO()
        np.save(buffer, found)
        return buffer.getvalue(), sums

    def _count(self, batch: Batch, first: int) -> Array:
        counts, seen = Counts(self.binning), self.acceptance(batch)
        counts.add(seen, Jobs.within(seen, (first + np.arange(len(batch))) % GROUPS, batch.weights))
        like, sums = counts.sums["like"][:, 0, 0, :-1], counts.sums
        if "unlike" in sums:
            return np.hstack([sums["unlike"][:, 0, 0, :-1] - like, sums["particles"]])
        return np.hstack([like, sums["events"]])


def design(low: Array, high: Array) -> Array:
    """The corners, the faces' centres and the centre of a box; its flat sides stay fixed."""
    free = np.flatnonzero(high > low)
    levels = [
        x
        for x in itertools.product((-1, 0, 1), repeat=len(free))
        if np.count_nonzero(x) in (0, 1, len(free))
    ]
    points = np.tile((low + high) / 2, (len(levels), 1))
    points[:, free] += np.array(levels) * (high - low)[free] / 2
    return np.clip(points, low, high)


class Surface:
    """A quadratic through the values, of shape (point, replica, bin), at the points of a design."""

    def __init__(self, points: Array, values: Array) -> None:
        self._low, self._size = points.min(axis=0), np.ptp(points, axis=0)
        self._design = np.array([self._terms(x) for x in points])
        self._values, self._inverse = values, np.linalg.pinv(self._design)

    def _terms(self, point: Array) -> Array:
        free = self._size > 0
        x = np.append(1.0, 2 * (point - self._low)[free] / self._size[free] - 1)
        return np.asarray(np.outer(x, x)[np.triu_indices(len(x))])

    def __call__(self, point: Array) -> Array:
        """Replicas by bin."""
        return np.asarray(np.tensordot(self._terms(point) @ self._inverse, self._values, 1))

    def excess_misfit(self, response: Array) -> Array:
        """The variance that each row of `response` gets from the runs' scatter about the quadratic.

        It counts only what the jackknife does not know: a curve that is no quadratic, or the noise
        of each run's own calibration.
        """
        points, terms = self._design.shape
        misfit = np.tensordot(np.eye(points) - self._design @ self._inverse, self._values, 1)
        shifts = np.moveaxis(misfit @ response.T, 1, 0)
        excess = (shifts[0] ** 2 - jackknife_error(shifts) ** 2).sum(axis=0) / max(
            points - terms, 1
        )
        return np.asarray(np.maximum(excess, 0))

"""Symmetrising a batch of events at several points of a tune, and counting its pairs."""

import io
import math
from dataclasses import dataclass, replace

import numpy as np

from mcbe._analysis.correlating.acceptance import Acceptance
from mcbe._analysis.correlating.counts import GROUPS, Binning, Counts, within_events
from mcbe._events.batch import Batch
from mcbe._inclusion.symmetrising.models import Calibrated
from mcbe._inclusion.symmetrising.report import Sums
from mcbe._inclusion.symmetrising.task import AskedPeak, Draws
from mcbe._matrix.multiplicity import PIVOT, EventCorrelation, PowerLaw
from mcbe._support.checks import Array


def correlation_at(point: Array, metric: str) -> EventCorrelation:
    """The correlation at a point of the search, which is (ln σ, λ, α, the power of n in σ)."""
    sigma, (strength, alpha, power) = math.exp(point[0]), point[1:].tolist()
    return AskedPeak.checked(
        PowerLaw(sigma, power, PIVOT) if power else sigma, metric, alpha, strength
    )


@dataclass(frozen=True)
class Simulator:
    """Symmetrises one batch at every point, and counts its pairs. It travels to the workers."""

    acceptance: Acceptance
    binning: Binning
    seed: int
    points: tuple[Calibrated, ...] = ()

    def __call__(self, task: tuple[int, bytes]) -> tuple[bytes, Sums]:
        """Count the pairs of each group of events, first as they are and then at each point.

        Each count has the like-sign pairs in each bin, for Δ(Q) the unlike-sign ones too, and last
        the number of events or particles.

        Also the sums that describe the last point's run.
        """
        first, batch, sums = task[0], Batch.unpacked(task[1]), Sums()
        found, draws = [self._count(batch, first)], Draws.of(self.seed, first)
        for calibrated in self.points:
            momenta, sums = calibrated.move(batch, draws, audited=calibrated is self.points[-1])
            found.append(self._count(replace(batch, momenta=momenta), first))
        buffer = io.BytesIO()
        np.save(buffer, found)
        return buffer.getvalue(), sums

    def _count(self, batch: Batch, first: int) -> Array:
        counts, seen = Counts(self.binning), self.acceptance(batch)
        counts.add(
            seen, within_events(seen, (first + np.arange(len(batch))) % GROUPS, batch.weights)
        )
        like, sums = counts.sums["like"][:, 0, 0, :-1], counts.sums
        if "unlike" in sums:
            return np.hstack([like, sums["unlike"][:, 0, 0, :-1], sums["particles"]])
        return np.hstack([like, sums["events"]])

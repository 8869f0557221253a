"""The sweep over sets of used columns, and how its width is chosen.

With an `rtol`, *pilots* of growing width measure the variance. A pilot's *reach* is how many times
wider a run its variance is trusted for. The *steepness* is the power of 1/width with which the
variance falls. `_permutations/sweep` defines the words of the sweep itself.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple

import numpy as np

from mcbe._permutations.sweep.rows import scaled
from mcbe._permutations.sweep.sweep import Sweeper
from mcbe._sampling.protocol import Outcome, Value
from mcbe._sampling.sampler import MARGIN, Forecast, Sampler, with_unseen
from mcbe._sampling.tally import Tally
from mcbe._support.checks import Array, count
from mcbe._support.clock import current_clock, now
from mcbe._support.stopping import OutOfTime

# The sweeps of a run. Width lowers the variance faster than their number does, so they are few.
SWEEPS = 16
# On a matrix with hubs the weights are skewed, and an honest error needs this many sweeps.
_HUB_SWEEPS = 32
# A pilot's variance sizes the whole run, so it takes a few more than a run.
PILOT_SWEEPS = 20
# The first pilot's width, below which a row costs nearly the same.
FIRST_WIDTH = 32
# The width when no rtol chooses one. It gives real events about 1% in a fraction of a second.
_USUAL_WIDTH = 1024
# The widest sweep. A wider one would spill far out of the cache, and more sweeps serve better.
MAX_WIDTH = 1 << 18
# A sweep's weights are close to log-normal; up to this spread, 16 of them give an honest error.
TAME_SPREAD = 0.3
POOR_LOOK_AHEAD = (
    "the sweep's look-ahead, which decides what to drop, fits this matrix badly, so W may be too "
    "low; check it with method='annealed' or 'sequential'"
)
# `Strain` above this means that the look-ahead fails.
_MOST_STRAIN = 0.6
# Narrower sweeps than this scatter widely on any matrix, so their strain says nothing.
_TELLING_WIDTH = 128
# In rows with fewer entries than this, merging makes the variance fall faster than 1/width.
_DENSE_ROW = 30
# The steepness then rises by this, times the share of those entries that a row lacks.
_STEEPNESS_RATE = 1 / 1.5
# It was never seen to rise by more than this.
_MOST_STEEPNESS = 0.4
# With a guide, the measured steepness is at least this.
_GUIDED_STEEPNESS = 1.1
# A pilot's variance is trusted for sweeps up to this many times as wide.
_REACH = 24
# A guide's weights are better behaved, so its pilots reach further.
_REACH_GUIDED = 48
# A pilot with doubts may have missed the tail, so it reaches less far.
_REACH_DOUBTFUL = 8
# A wild pilot's variance is little more than a lower limit, so it hardly reaches at all.
_REACH_WILD = 2
# Above this relative variance, a pilot's few sweeps cannot measure it, and it counts as wild.
_WILD_VARIANCE = 1.2
# The next pilot is this many times narrower than the run is expected to be, which is well within
# its reach.
_BELOW = 14
# The same after a pilot with doubts, whose reach is shorter.
_BELOW_DOUBTFUL = 6
# A guide gains about fourfold, so its first pilot is narrower still.
_BELOW_GUIDED = 100
# A pilot is at most this many times as wide as the last, which may have overrated the need.
_MOST_WIDENING = 8
# A sweep that `max_seconds` cuts is lost, so none is planned to take longer than this.
_LONGEST_SECONDS = 3.0
# Short sweeps go to a thread in batches of about this many seconds.
_BATCH_SECONDS = 3e-3
# The share of the time left that a run may plan to use, since the cost model is rough.
_TIME_SHARE = 0.7


@dataclass(frozen=True)
class Sweep:
    """The method "sweep": build many permutations at once, row by row, and merge those that have
    used the same columns.

    It takes any matrix with entries ≥ 0. One sample is one *sweep* over all rows. Its estimate is
    positive and unbiased, and it is exact if no set of used columns had to be dropped. Light sets
    are dropped at random, as by Fearnhead and Clifford (J. R. Stat. Soc. B 65, 887).

    Parameters
    ----------
    width
        The most sets that are kept after each row. By default it is 1,024. With an `rtol`, short
        trial runs choose it.
    """

    width: int | None = None
    name: ClassVar[str] = "sweep"

    def __post_init__(self) -> None:
        if self.width is not None and count("width", self.width) > MAX_WIDTH:
            raise ValueError(f"width is limited to {MAX_WIDTH:,}, got {self.width:,}")

    def prepare(self, A: Array, rng: np.random.Generator) -> Sampler:
        sweeper, width = Sweeper.of(*scaled(A, self.name)), int(self.width or _USUAL_WIDTH)
        if sweeper.wants_guide(SWEEPS * sweeper.seconds(width), width):
            with contextlib.suppress(OutOfTime):  # An unguided sweep is better than none.
                sweeper = sweeper.with_guide()
        return sweep_sampler(sweeper, width, adaptive=self.width is None)


class Strain(NamedTuple):
    """Variance × width / n, averaged over sweeps in proportion to the states that they held.

    Where the look-ahead holds it stays well below 1. Far above, the weight lies in sets that even
    a much wider sweep seldom meets.
    """

    total: float = 0.0
    states: float = 0.0

    def with_run(self, sweeps: int, rel_error: float, width: int, n: int) -> Strain:
        if width < _TELLING_WIDTH:
            return self
        own = sweeps * min(rel_error, 1.0) ** 2 * width / n
        return Strain(self.total + sweeps * width * own, self.states + sweeps * width)

    @property
    def excessive(self) -> bool:
        return self.total > _MOST_STRAIN * self.states


def _sweeps_for(sweeper: Sweeper) -> int:
    return _HUB_SWEEPS if sweeper.hubs.found else SWEEPS


def sweep_sampler(
    sweeper: Sweeper, width: int, *, adaptive: bool = True, earlier: Strain | None = None
) -> _SweepSampler:
    """`earlier` is the evidence of the pilots, which the verdict weighs with the run's own."""
    exact = []

    def draw(size: int, rng: np.random.Generator) -> Array:
        log_values, nothing_dropped = sweeper.run(width, size, rng)
        exact.append(nothing_dropped)
        return log_values

    cost = sweeper.seconds(width)
    return _SweepSampler(
        draw,
        samples=_sweeps_for(sweeper),
        batch=min(max(int(_BATCH_SECONDS / cost), 1), 256),
        pilot=PILOT_SWEEPS,
        cost=cost,
        sweeper=sweeper,
        width=width,
        adaptive=adaptive,
        earlier=earlier or Strain(),
        exact=exact,
    )


class _Pilot(NamedTuple):
    """A finished pilot, the relative variance of one of its sweeps, and one's time on the clock."""

    sampler: _SweepSampler
    outcome: Outcome
    variance: float
    seconds: float

    @classmethod
    def of(cls, sweeper: Sweeper, width: int, rng: np.random.Generator) -> _Pilot:
        sampler, start = sweep_sampler(sweeper, width), now()
        outcome = sampler.run(PILOT_SWEEPS, rng)
        variance = outcome.samples * min(outcome.rel_error or 0.0, 1.0) ** 2
        return cls(sampler, outcome, variance, (now() - start) / max(outcome.samples, 1))

    @property
    def pace(self) -> float:
        """How much slower the pilot ran than the cost model said."""
        return self.seconds / self.sampler.cost

    def width_for(self, rtol: float) -> float:
        """The width at which 16 sweeps would meet the target. The variance falls at least as fast
        as 1/width.
        """
        sweeper, wanted = self.sampler.sweeper, min(TAME_SPREAD**2, SWEEPS * rtol**2 / MARGIN)
        sparseness = max(_DENSE_ROW - sweeper.head_entries / len(sweeper.P), 0) / _DENSE_ROW
        steepness = 1 + min(sparseness * _STEEPNESS_RATE, _MOST_STEEPNESS)
        if sweeper.guide:
            steepness = max(steepness, _GUIDED_STEEPNESS)
        return max(
            self.sampler.width * (self.variance / wanted) ** (1 / steepness), FIRST_WIDTH / 2
        )

    @property
    def reach(self) -> int:
        """How many times wider a sweep this pilot can speak for. Wild weights make that fewer."""
        if self.variance > _WILD_VARIANCE:
            return _REACH_WILD
        if self.outcome.doubts:
            return _REACH_DOUBTFUL
        return _REACH_GUIDED if self.sampler.sweeper.guide else _REACH

    def next_width(self, final: int, guide: bool) -> int:
        width = self.sampler.width
        if guide:
            return max(FIRST_WIDTH, min(final // _BELOW_GUIDED, _MOST_WIDENING * width))
        below = _BELOW_DOUBTFUL if self.outcome.doubts else _BELOW
        return max(2 * width, min(final // below, _MOST_WIDENING * width))


@dataclass(frozen=True, kw_only=True)
class _SweepSampler(Sampler):
    sweeper: Sweeper
    width: int
    adaptive: bool
    earlier: Strain
    exact: list[bool] = field(repr=False)

    def judge(self, tally: Tally, dof: float, wanted: int) -> Outcome:
        if all(self.exact):
            return Outcome(tally.log_mean, 0.0)
        # Sweeps can agree only because none met a rare set, which would weigh about 1/width.
        outcome = with_unseen(super().judge(tally, dof, wanted), 1 / self.width)
        strain = self.earlier.with_run(
            tally.count, tally.rel_error, self.width, len(self.sweeper.P)
        )
        if strain.excessive or self.sweeper.critical:
            return replace(outcome, doubts=(*outcome.doubts, POOR_LOOK_AHEAD))
        return outcome

    def solve(self, samples: int | None, rtol: float | None, rng: np.random.Generator) -> Outcome:
        if rtol is not None and self.adaptive:
            *_, forecast = self.forecasts(rtol, rng)
            return forecast.carry_out(samples, rtol, rng)
        return super().solve(samples, rtol, rng)

    def forecasts(self, rtol: float, rng: np.random.Generator) -> Iterator[Forecast]:
        """Ever wider pilots, until one is near enough to the final width to be trusted."""
        if not self.adaptive:
            yield from super().forecasts(rtol, rng)
            return
        sweeper, width, strain = self.sweeper, FIRST_WIDTH, Strain()
        forecast, guide = None, False
        while True:
            try:
                sweeper = sweeper.with_guide() if guide else sweeper
                pilot = _Pilot.of(sweeper, width, rng)
            except OutOfTime:
                if forecast is None:
                    raise
                yield replace(forecast, settled=True, hurried=True)
                return
            if not (error := pilot.outcome.rel_error):
                yield Forecast(Value(pilot.outcome.log_value), 1, 0.0, False, True, 0.0)
                return
            strain = strain.with_run(pilot.outcome.samples, error, width, len(sweeper.P))
            forecast, guide, width = _forecast(pilot, strain, rtol)
            yield forecast
            if forecast.settled:
                return


def _forecast(pilot: _Pilot, strain: Strain, rtol: float) -> tuple[Forecast, bool, int]:
    """The run that a pilot calls for; and whether the next pilot gets a guide, and its width."""
    clock, sweeper, width = current_clock(), pilot.sampler.sweeper, pilot.sampler.width
    size = _sweeps_for(sweeper)
    affordable = sweeper.width_in(_TIME_SHARE * clock.remaining / (size * pilot.pace))
    widest = min(max(int(1024 * _LONGEST_SECONDS / sweeper.seconds(1024)), 256), MAX_WIDTH)
    final = int(max(min(pilot.width_for(rtol), widest, affordable), 4))
    if final == widest:
        size = max(math.ceil(MARGIN * pilot.variance * width / final / rtol**2), size)
    chosen = sweep_sampler(sweeper, final, earlier=strain)
    guide = final > width and sweeper.wants_guide(size * chosen.cost, final)
    measured, following = size * pilot.pace * chosen.cost, pilot.next_width(final, guide)
    hopeless = PILOT_SWEEPS * pilot.seconds > 1 and clock.refuses(measured / 4)
    forecast = Forecast(
        chosen,
        size,
        measured,
        doubtful=strain.excessive or sweeper.critical,
        settled=hopeless or (final <= pilot.reach * width and not guide),
        next_seconds=PILOT_SWEEPS * sweeper.seconds(following),
        pilot=pilot.outcome,
        hurried=affordable < width / 2,
    )
    return forecast, guide, following

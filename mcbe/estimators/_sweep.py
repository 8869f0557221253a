"""The sweep over column subsets, and how its width is chosen."""

from __future__ import annotations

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

SWEEPS = 16
PILOT_SWEEPS = 20
FIRST_WIDTH = 32
MAX_WIDTH = 1 << 18
# A sweep's weights are close to log-normal; up to this spread, 16 of them give an honest error.
TAME_SPREAD = 0.3
POOR_LOOK_AHEAD = "the sweep's look-ahead fits this matrix badly, so W may be too low"
# `Strain` above this is too much. Narrower sweeps than this scatter widely on any matrix.
_MOST_STRAIN, _TELLING_WIDTH = 0.6, 128
# Merging helps more in rows with fewer entries than this, and the variance then falls as 1/width to
# a power of up to 1 + the second number. With a guide it is at least the third. All are measured.
_DENSE_ROW, _MOST_STEEPNESS, _GUIDED_STEEPNESS = 30, 0.4, 1.1
# The factors in width to which a pilot's variance can be carried, and where it counts as wild.
_REACH, _REACH_GUIDED, _REACH_DOUBTFUL, _REACH_WILD, _WILD_VARIANCE = 24, 48, 8, 2, 1.2
# The next pilot is this factor below the final width, so that it should settle. A guide gains
# about fourfold, so its first pilot is narrower still.
_BELOW, _BELOW_DOUBTFUL, _BELOW_GUIDED, _MOST_WIDENING = 14, 6, 100, 8
# A sweep cannot be interrupted, so none may take longer. Short ones go to a thread in batches.
_LONGEST_SECONDS, _BATCH_SECONDS = 3.0, 3e-3
# The share of the time left that a run may plan to use, since the cost model is rough.
_TIME_SHARE = 0.7


@dataclass(frozen=True)
class Sweep:
    """Row by row through weighted sets of used columns, for any matrix with entries ≥ 0.

    One sample is one sweep: positive, unbiased, and exact if no set had to be dropped. Light
    sets are resampled as by Fearnhead and Clifford (J. R. Stat. Soc. B 65, 887). `width`
    is the most sets kept. By default it is 1,024, or chosen by pilots when there is an `rtol`.
    """

    width: int | None = None
    name: ClassVar[str] = "sweep"

    def __post_init__(self) -> None:
        if self.width is not None and count("width", self.width) > MAX_WIDTH:
            raise ValueError(f"width is limited to {MAX_WIDTH:,}, got {self.width:,}")

    def prepare(self, A: Array, rng: np.random.Generator) -> Sampler:
        sweeper, width = Sweeper.of(*scaled(A, self.name)), int(self.width or 1024)
        if sweeper.wants_guide(SWEEPS * sweeper.seconds(width), width):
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
        samples=SWEEPS,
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
        """Of the clock, against the cost model."""
        return self.seconds / self.sampler.cost

    def width_for(self, rtol: float) -> float:
        """At which 16 sweeps would do: the variance falls at least as fast as 1/width."""
        sweeper, wanted = self.sampler.sweeper, min(TAME_SPREAD**2, SWEEPS * rtol**2 / MARGIN)
        sparseness = max(_DENSE_ROW - sweeper.head_entries / len(sweeper.P), 0) / _DENSE_ROW
        steepness = 1 + min(sparseness / 1.5, _MOST_STEEPNESS)
        if sweeper.guide:
            steepness = max(steepness, _GUIDED_STEEPNESS)
        return max(
            self.sampler.width * (self.variance / wanted) ** (1 / steepness), FIRST_WIDTH / 2
        )

    @property
    def reach(self) -> int:
        """The wilder the weights, the smaller the factor in width to which they can be carried."""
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
        while True:
            pilot = _Pilot.of(sweeper, width, rng)
            if not (error := pilot.outcome.rel_error):
                yield Forecast(Value(pilot.outcome.log_value), 1, 0.0, False, True, 0.0)
                return
            strain = strain.with_run(pilot.outcome.samples, error, width, len(sweeper.P))
            forecast, guide, width = _forecast(pilot, strain, rtol)
            yield forecast
            if forecast.settled:
                return
            sweeper = sweeper.with_guide() if guide else sweeper


def _forecast(pilot: _Pilot, strain: Strain, rtol: float) -> tuple[Forecast, bool, int]:
    """The run that a pilot calls for; and whether the next pilot gets a guide, and its width."""
    clock, sweeper, width = current_clock(), pilot.sampler.sweeper, pilot.sampler.width
    affordable = sweeper.width_in(_TIME_SHARE * clock.remaining / (SWEEPS * pilot.pace))
    widest = min(max(int(1024 * _LONGEST_SECONDS / sweeper.seconds(1024)), 256), MAX_WIDTH)
    final, size = int(max(min(pilot.width_for(rtol), widest, affordable), 4)), SWEEPS
    if final == widest:
        size = max(math.ceil(MARGIN * pilot.variance * width / final / rtol**2), SWEEPS)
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

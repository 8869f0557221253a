"""Annealing on permutations, and how the length of its chains is chosen."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from mcbe._matrix.blocks import require_nonnegative
from mcbe._permutations.annealing.annealing import STEPS_PER_STATE, Schedule
from mcbe._sampling.protocol import Outcome
from mcbe._sampling.sampler import Forecast, Sampler, with_unseen
from mcbe._sampling.tally import Tally
from mcbe._support.checks import Array, count
from mcbe._support.clock import current_clock, now
from mcbe._support.stopping import OutOfTime, checkpoint

# The chains of a run. If their weights are *tame*, as defined below, their scatter gives an honest
# error.
CHAINS = 24
# A pilot only sizes the run, so it takes fewer.
PILOT_CHAINS = 16
# The longest chain, in worms for each particle. A longer one would take hours even for a few
# particles.
MAX_PASSES = 10**8
# Weights are tame up to this variance of their logarithms. They then have no tail that a few chains
# could miss.
TAME = 0.16
# A pilot's variance is noisy, so the run aims this factor lower.
_MARGIN = 1.7
# A chain with fewer steps than this for each particle cannot stay in equilibrium as t rises.
_LEAST_STEPS = 150
# Longer chains than this many seconds gain nothing once their weights are tame.
_LONGEST_SECONDS = 3.0
# The share of the time left that a run may plan to use, since the cost model is rough.
_TIME_SHARE = 0.8
# A pilot's variance is trusted for chains up to this many times as long.
_REACH = 40
# The next pilot's chains are this many times shorter than the run's are expected to be, which is
# well within `_REACH`.
_BELOW = 25
# A pilot's chains are at most this many times as long as the last one's, which may have overrated
# the need.
_MOST_GROWTH = 30
# Short chains go to a thread in batches of about this many seconds.
_BATCH_SECONDS = 2e-3


@dataclass(frozen=True)
class Annealed:
    """The method "annealed": start from small groups of particles, and slowly turn on the links
    between them.

    It takes any matrix with entries ≥ 0 and a positive diagonal, sparse ones too, and also works
    near condensation. One sample is one Markov chain on permutations, whose weight is an unbiased
    estimate of W (Neal, Stat. Comput. 11, 125).

    Parameters
    ----------
    passes
        The length of each chain, in moves for each particle. By default short trial runs choose it.
    """

    passes: int | None = None
    name: ClassVar[str] = "annealed"
    takes_sparse: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.passes is not None:
            count("passes", self.passes, most=MAX_PASSES)

    def prepare(self, A: Any, rng: np.random.Generator) -> _AnnealedSampler:
        require_nonnegative(A, self.name)
        checkpoint(math.inf)  # Each block is brief, but a sparse matrix can have thousands.
        schedule = Schedule.of(A, rng)
        return _chains(schedule, self.passes or _LEAST_STEPS / schedule.length, not self.passes)


def _chains(schedule: Schedule, passes: float, adaptive: bool) -> _AnnealedSampler:
    seen: list[float] = []

    def draw(size: int, rng: np.random.Generator) -> Array:
        found = [schedule.run(passes, rng)[0] for _ in range(size)]
        seen.extend(found if adaptive else ())
        return np.array(found)

    cost = schedule.seconds(passes)
    return _AnnealedSampler(
        draw,
        samples=CHAINS,
        batch=min(max(int(_BATCH_SECONDS / cost), 1), 64),
        pilot=PILOT_CHAINS,
        cost=cost,
        schedule=schedule,
        passes=passes,
        adaptive=adaptive,
        seen=seen,
    )


@dataclass(frozen=True, kw_only=True)
class _AnnealedSampler(Sampler):
    schedule: Schedule
    passes: float
    adaptive: bool
    seen: list[float]

    def judge(self, tally: Tally, dof: float, wanted: int) -> Outcome:
        # Chains can agree only because none met a rare link.
        return with_unseen(super().judge(tally, dof, wanted), 1 / self.schedule.width(self.passes))

    def solve(self, samples: int | None, rtol: float | None, rng: np.random.Generator) -> Outcome:
        if not self.adaptive:
            return super().solve(samples, rtol, rng)
        *_, forecast = self.forecasts(rtol or math.inf, rng)
        return replace(forecast, samples=forecast.samples if rtol else samples or CHAINS).carry_out(
            samples, rtol, rng
        )

    def forecasts(self, rtol: float, rng: np.random.Generator) -> Iterator[Forecast]:
        """The variance of the log-weights falls as 1/passes, once the chains keep up with t."""
        if not self.adaptive:
            yield from super().forecasts(rtol, rng)
            return
        passes, forecast = self.passes, None
        while True:
            try:
                pilot = _Pilot.of(self.schedule, passes, rng)
            except OutOfTime:
                if forecast is None:
                    raise
                yield replace(forecast, settled=True, hurried=True)
                return
            forecast, passes = _forecast(pilot, self.passes, rtol)
            yield forecast
            if forecast.settled:
                return


class _Pilot(NamedTuple):
    """A finished pilot, the variance of a chain of one pass, and one chain's time on the clock."""

    sampler: _AnnealedSampler
    outcome: Outcome
    variance: float
    seconds: float

    @classmethod
    def of(cls, schedule: Schedule, passes: float, rng: np.random.Generator) -> _Pilot:
        sampler, start = _chains(schedule, passes, True), now()
        outcome = sampler.run(PILOT_CHAINS, rng)
        # A short pilot's variance is noisy, so the schedule's own forecast backs it up.
        variance = max(passes * _robust_variance(sampler.seen), schedule.variance)
        return cls(sampler, outcome, variance, (now() - start) / outcome.samples)

    def passes_for(self, rtol: float) -> float:
        """The chain length at which `CHAINS` chains would meet the target, with the allowance for
        unseen links.
        """
        wanted = min(TAME, CHAINS * min(rtol, 1.0) ** 2) / _MARGIN
        unseen = 2 * STEPS_PER_STATE / (CHAINS * rtol * self.sampler.schedule.length)
        return max(self.variance / wanted, unseen)


def _forecast(pilot: _Pilot, least: float, rtol: float) -> tuple[Forecast, float]:
    """The run that a pilot calls for, and the passes of the next pilot."""
    clock, schedule, passes = current_clock(), pilot.sampler.schedule, pilot.sampler.passes
    need, pace = max(pilot.passes_for(rtol), least), pilot.seconds / pilot.sampler.cost
    affordable = schedule.passes_in(_TIME_SHARE * clock.remaining / (CHAINS * pace))
    longest = max(pilot.variance * _MARGIN / TAME, schedule.passes_in(_LONGEST_SECONDS))
    final = max(min(need, longest, affordable), least / 4)
    size, chosen = math.ceil(CHAINS * max(need / longest, 1.0)), _chains(schedule, final, False)
    measured, following = (
        size * pace * chosen.cost,
        max(min(final / _BELOW, _MOST_GROWTH * passes), 2 * passes),
    )
    hopeless = PILOT_CHAINS * pilot.seconds > 1 and clock.refuses(measured / 4)
    forecast = Forecast(
        chosen,
        size,
        measured,
        doubtful=False,
        settled=hopeless or final <= _REACH * passes,
        next_seconds=PILOT_CHAINS * schedule.seconds(following),
        pilot=pilot.outcome,
        hurried=affordable < passes,
    )
    return forecast, following


def _robust_variance(log_weights: list[float]) -> float:
    """One chain with next to no weight costs one sample, however low its logarithm is."""
    values = np.sort(log_weights)
    middle = np.median(values)
    return float(np.var(np.maximum(values, middle - 3 * (values[-1] - middle)), ddof=1))

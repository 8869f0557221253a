"""Annealing on permutations, and how the length of its chains is chosen."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from mcbe._matrix.blocks import require_nonnegative
from mcbe._permutations.annealing.annealing import STEPS_PER_STATE, Schedule
from mcbe._sampling.protocol import Outcome
from mcbe._sampling.sampler import Forecast, Sampler, with_unseen
from mcbe._sampling.tally import Tally
from mcbe._support.checks import Array, count
from mcbe._support.clock import current_clock, now

CHAINS, PILOT_CHAINS = 24, 16
MAX_PASSES = 10**8
# Up to this variance of the log-weights, few chains give an honest error.
TAME = 0.16
_MARGIN = 1.7
# A chain with fewer steps than this for each particle cannot keep up with t.
_LEAST_STEPS = 150


@dataclass(frozen=True)
class Annealed:
    """Anneal a chain on permutations from small groups to A, for any matrix with entries ≥ 0.

    One sample is one chain, which is unbiased (Neal, 2001). It does not mind condensation, and
    takes sparse matrices as they are. `passes` is the chain's length, in worms for each particle;
    by default pilots choose it.
    """

    passes: int | None = None
    name: ClassVar[str] = "annealed"
    takes_sparse: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.passes is not None:
            count("passes", self.passes, most=MAX_PASSES)

    def prepare(self, A: Any, rng: np.random.Generator) -> Chains:
        require_nonnegative(A, self.name)
        schedule = Schedule.of(A, rng)
        return _chains(schedule, self.passes or _LEAST_STEPS / schedule.length, not self.passes)


def _chains(schedule: Schedule, passes: float, tune: bool) -> Chains:
    seen: list[float] = []

    def draw(size: int, rng: np.random.Generator) -> Array:
        found = [schedule.run(passes, rng)[0] for _ in range(size)]
        seen.extend(found if tune else ())
        return np.array(found)

    cost = schedule.seconds(passes)
    return Chains(
        draw, samples=CHAINS, batch=min(max(int(2e-3 / cost), 1), 64), pilot=PILOT_CHAINS,
        cost=cost, schedule=schedule, passes=passes, tune=tune, seen=seen,
    )  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class Chains(Sampler):
    schedule: Schedule
    passes: float
    tune: bool
    seen: list[float]

    def judge(self, tally: Tally, dof: float, wanted: int) -> Outcome:
        # Chains can agree only because none met a rare link.
        return with_unseen(super().judge(tally, dof, wanted), 1 / self.schedule.width(self.passes))

    def solve(self, samples: int | None, rtol: float | None, rng: np.random.Generator) -> Outcome:
        if not self.tune:
            return super().solve(samples, rtol, rng)
        *_, forecast = self.forecasts(rtol or math.inf, rng)
        return replace(forecast, samples=forecast.samples if rtol else samples or CHAINS).carry_out(
            samples, rtol, rng
        )

    def forecasts(self, rtol: float, rng: np.random.Generator) -> Iterator[Forecast]:
        """The variance of the log-weights falls as 1/passes, once the chains keep up with t."""
        if not self.tune:
            yield from super().forecasts(rtol, rng)
            return
        clock, schedule, least = current_clock(), self.schedule, self.passes
        wanted = min(TAME, CHAINS * min(rtol, 1.0) ** 2) / _MARGIN
        unseen = 2 * STEPS_PER_STATE / (CHAINS * rtol * schedule.length)
        passes = least
        while True:
            sampler, start = _chains(schedule, passes, True), now()
            pilot = sampler.run(PILOT_CHAINS, rng)
            seconds = (now() - start) / pilot.samples
            # A short pilot's variance is noisy, so the schedule's own forecast backs it up.
            variance = max(passes * _robust_variance(sampler.seen), schedule.variance)
            need = max(variance / wanted, least, unseen)
            pace = seconds / sampler.cost  # of the clock, against the model
            affordable = schedule.passes_in(0.8 * clock.remaining / (CHAINS * pace))
            # Longer chains than a few seconds gain nothing once their weights are tame.
            longest = max(variance * _MARGIN / TAME, schedule.passes_in(3.0))
            final = max(min(need, longest, affordable), least / 4)
            size, plan = (
                math.ceil(CHAINS * max(need / longest, 1.0)),
                _chains(schedule, final, False),
            )
            settled, measured = final <= 40 * passes, size * pace * plan.cost
            settled |= PILOT_CHAINS * seconds > 1 and clock.refuses(measured / 4)
            following = max(min(final / 25, 30 * passes), 2 * passes)
            next_seconds = PILOT_CHAINS * schedule.seconds(following)
            yield Forecast(
                plan, size, measured, False, settled, next_seconds, pilot, affordable < passes
            )
            if settled:
                return
            passes = following


def _robust_variance(log_weights: list[float]) -> float:
    """One chain with next to no weight costs one sample, however low its logarithm is."""
    values = np.sort(log_weights)
    middle = np.median(values)
    return float(np.var(np.maximum(values, middle - 3 * (values[-1] - middle)), ddof=1))

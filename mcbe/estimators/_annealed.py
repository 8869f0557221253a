"""Annealing on permutations, and how the length of its chains is chosen."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from mcbe._matrix.blocks import require_nonnegative
from mcbe._permutations.annealing import Schedule
from mcbe._sampling.protocol import Outcome
from mcbe._sampling.sampler import Forecast, Sampler
from mcbe._support.chain_random import new_stream
from mcbe._support.checks import Array, count
from mcbe._support.clock import current_clock

CHAINS, PILOT_CHAINS = 24, 16
FIRST_PASSES, MAX_PASSES = 32, 10**8
# Up to this variance of the log-weights, few chains give an honest error.
TAME = 0.16
_MARGIN = 1.7


@dataclass(frozen=True)
class Annealed:
    """Anneal a chain on permutations from the identity to A, for any matrix with entries ≥ 0.

    One sample is one chain, which is unbiased (Neal, 2001). It does not mind condensation, and
    takes sparse matrices as they are. `passes` is the chain's length, in moves for each particle;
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
        return _chains(Schedule.of(A, rng), self.passes or FIRST_PASSES, self.passes is None)


def _chains(schedule: Schedule, passes: float, tune: bool) -> Chains:
    seen: list[float] = []

    def draw(size: int, rng: np.random.Generator) -> Array:
        found = [schedule.run(passes, new_stream(rng))[0] for _ in range(size)]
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

    def solve(self, samples: int | None, rtol: float | None, rng: np.random.Generator) -> Outcome:
        if not self.tune:
            return super().solve(samples, rtol, rng)
        *_, forecast = self.forecasts(rtol or math.inf, rng)
        return replace(forecast, samples=forecast.samples if rtol else samples or CHAINS).carry_out(
            samples, rng
        )

    def forecasts(self, rtol: float, rng: np.random.Generator) -> Iterator[Forecast]:
        """The variance of the log-weights falls as 1/passes, once the chains keep up with t."""
        if not self.tune:
            yield from super().forecasts(rtol, rng)
            return
        clock, passes = current_clock(), self.passes
        wanted = min(TAME, CHAINS * min(rtol, 1.0) ** 2) / _MARGIN
        while True:
            sampler, start = _chains(self.schedule, passes, True), time.perf_counter()
            pilot = sampler.run(PILOT_CHAINS, rng)
            seconds = (time.perf_counter() - start) / pilot.samples
            need = max(passes * float(np.var(sorted(sampler.seen), ddof=1)) / wanted, FIRST_PASSES)
            affordable = 0.7 * passes * clock.remaining / (CHAINS * seconds)
            # Longer chains than a few seconds gain nothing once their weights are tame.
            longest = max(need * wanted * _MARGIN / TAME, 3 * passes / sampler.cost)
            final = max(min(need, longest, affordable), 1.0)
            size = math.ceil(CHAINS * max(need / longest, 1.0))
            settled, measured = final <= 40 * passes, size * seconds * final / passes
            settled |= PILOT_CHAINS * seconds > 1 and clock.refuses(measured / 4)
            following = max(min(final / 25, 30 * passes), 2 * passes)
            next_seconds = PILOT_CHAINS * self.schedule.seconds(following)
            plan = _chains(self.schedule, final, False)
            yield Forecast(
                plan, size, measured, False, settled, next_seconds, pilot, final < passes
            )
            if settled:
                return
            passes = following

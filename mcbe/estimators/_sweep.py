"""The sweep over column subsets, and how its width is chosen."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from mcbe._permutations.sweep.rows import scaled
from mcbe._permutations.sweep.sweep import Plan
from mcbe._sampling.protocol import Outcome, Value
from mcbe._sampling.sampler import MARGIN, Forecast, Sampler, with_unseen
from mcbe._sampling.tally import Tally
from mcbe._support.checks import Array, count
from mcbe._support.clock import current_clock

SWEEPS = 16
PILOT_SWEEPS = 20
FIRST_WIDTH = 32
MAX_WIDTH = 1 << 18
# A sweep's weights are close to log-normal; up to this spread, 16 of them give an honest error.
TAME_SPREAD = 0.3
POOR_LOOK_AHEAD = "the sweep's look-ahead fits this matrix badly, so W may be too low"


@dataclass(frozen=True)
class Sweep:
    """Row by row through weighted sets of used columns, for any matrix with entries ≥ 0.

    One sample is one sweep: positive, unbiased, and exact if no set had to be dropped. Light
    sets are resampled as by Fearnhead and Clifford (J. R. Stat. Soc. B 65, 887). `width`
    is the most sets kept. By default it is 1,024, or tuned by pilots when there is an `rtol`.
    """

    width: int | None = None
    name: ClassVar[str] = "sweep"

    def __post_init__(self) -> None:
        if self.width is not None and count("width", self.width) > MAX_WIDTH:
            raise ValueError(f"width is limited to {MAX_WIDTH:,}, got {self.width:,}")

    def prepare(self, A: Array, rng: np.random.Generator) -> Sampler:
        plan, width = Plan.of(*scaled(A, self.name)), int(self.width or 1024)
        if plan.wants_guide(SWEEPS * plan.seconds(width), width):
            plan = plan.guided()
        return sweep_sampler(plan, width, tune=self.width is None)


def sweep_sampler(
    plan: Plan, width: int, *, tune: bool = True, doubts: tuple[str, ...] = ()
) -> _SweepSampler:
    exact = []

    def draw(size: int, rng: np.random.Generator) -> Array:
        log_values, nothing_dropped = plan.run(width, size, rng)
        exact.append(nothing_dropped)
        return log_values

    cost = plan.seconds(width)
    batch = min(max(int(3e-3 / cost), 1), 256)
    return _SweepSampler(
        draw, samples=SWEEPS, batch=batch, pilot=PILOT_SWEEPS, cost=cost, doubts=doubts,
        plan=plan, width=width, tune=tune, exact=exact,
    )  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class _SweepSampler(Sampler):
    plan: Plan
    width: int
    tune: bool
    exact: list[bool] = field(repr=False)

    def judge(self, tally: Tally, dof: float, wanted: int) -> Outcome:
        if all(self.exact):
            return Outcome(tally.log_mean, 0.0)
        # Sweeps can agree only because none met a rare set, which would weigh about 1/width.
        outcome = with_unseen(super().judge(tally, dof, wanted), 1 / self.width)
        doubts = outcome.doubts
        # Where the look-ahead holds, variance × width stays well below n. Far above, the weight
        # lies in sets that even a much wider sweep seldom meets.
        strain = tally.count * tally.rel_error**2 * self.width / len(self.plan.rows.middle)
        strained = self.width >= 128 and strain > 0.6
        if (strained or self.plan.rows.critical) and POOR_LOOK_AHEAD not in doubts:
            doubts += (POOR_LOOK_AHEAD,)
        return replace(outcome, doubts=doubts)

    def solve(self, samples: int | None, rtol: float | None, rng: np.random.Generator) -> Outcome:
        if rtol is not None and self.tune:
            *_, forecast = self.forecasts(rtol, rng)
            return forecast.carry_out(samples, rng)
        return super().solve(samples, rtol, rng)

    def forecasts(self, rtol: float, rng: np.random.Generator) -> Iterator[Forecast]:
        """Widen until 16 sweeps would do: the variance falls at least as fast as 1/width."""
        if not self.tune:
            yield from super().forecasts(rtol, rng)
            return
        clock, plan, width = current_clock(), self.plan, FIRST_WIDTH
        doubts: tuple[str, ...] = ()
        # Measured: the sparser the rows, the more merging helps, and the steeper that fall.
        steepness = 1 + min(max(30 - plan.rows.head_entries / len(plan.P), 0) / 45, 0.4)
        wanted = min(TAME_SPREAD**2, SWEEPS * rtol**2 / MARGIN)
        while True:
            sampler, start = sweep_sampler(plan, width), time.perf_counter()
            pilot = sampler.run(PILOT_SWEEPS, rng)
            seconds = (time.perf_counter() - start) / max(pilot.samples, 1)
            if pilot.rel_error == 0:
                yield Forecast(Value(pilot.log_value), 1, 0.0, False, True, 0.0)
                return
            variance = pilot.samples * min(pilot.rel_error or 0.0, 1.0) ** 2
            power = 1 / (max(steepness, 1.1) if plan.guide.stride else steepness)
            need = max(width * (variance / wanted) ** power, FIRST_WIDTH / 2)
            pace = seconds / sampler.cost  # of the clock, against the model
            affordable = plan.width_in(0.7 * clock.remaining / (SWEEPS * pace))
            # A sweep cannot be interrupted, so none may take more than a few seconds.
            widest = min(max(int(3072 / plan.seconds(1024)), 256), MAX_WIDTH)
            final = int(max(min(need, widest, affordable), 4))
            size = SWEEPS
            if final == widest:
                size = max(math.ceil(MARGIN * variance * width / final / rtol**2), SWEEPS)
            doubts = doubts or tuple(text for text in pilot.doubts if text == POOR_LOOK_AHEAD)
            chosen = sweep_sampler(plan, final, doubts=doubts)
            guide = final > width and plan.wants_guide(size * chosen.cost, final)
            # The wilder the pilot's weights, the less far its variance can be carried.
            reach = 2 if variance > 1.2 else 8 if pilot.doubts else 48 if plan.guide.stride else 24
            settled = final <= reach * width and not guide
            measured = size * pace * chosen.cost
            settled |= PILOT_SWEEPS * seconds > 1 and clock.refuses(measured / 4)
            following = max(2 * width, min(final // (6 if pilot.doubts else 14), 8 * width))
            if guide:  # It gains about fourfold.
                following = max(FIRST_WIDTH, min(final // 100, 8 * width))
            next_seconds, hurried = PILOT_SWEEPS * plan.seconds(following), affordable < width / 2
            yield Forecast(
                chosen, size, measured, bool(doubts), settled, next_seconds, pilot, hurried
            )
            if settled:
                return
            plan, width = plan.guided() if guide else plan, following

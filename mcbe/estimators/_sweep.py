"""The sweep over column subsets, and how its width is chosen."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from mcbe._permutations.rows import Rows, plan_rows, scaled
from mcbe._permutations.soft_modes import SoftModes
from mcbe._permutations.sweep import sweeps
from mcbe._sampling.protocol import Outcome, Value
from mcbe._sampling.sampler import MARGIN, Forecast, Sampler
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
        return sweep_sampler(
            *plan_sweep(*scaled(A, self.name)), int(self.width or 1024), tune=self.width is None
        )


def plan_sweep(P: Array, log_scale: float) -> tuple[Rows, SoftModes]:
    rows = plan_rows(P, log_scale)
    # Where rows are few and short, merging sets does more than these modes, which only cost.
    if rows.head_entries < 130 * len(P) and len(P) < 600:
        return rows, SoftModes.none()
    return rows, SoftModes.of(P[np.ix_(rows.order, rows.columns)])


def sweep_seconds(n: int, entries: float, width: int) -> float:
    """Roughly what one sweep takes, with this many entries in the heads of all rows."""
    return 1e-6 * n + 1.2e-9 * entries * width


def sweep_sampler(
    rows: Rows, modes: SoftModes, width: int, *, tune: bool = True, doubts: tuple[str, ...] = ()
) -> _SweepSampler:
    n, exact = len(rows.middle), []

    def draw(size: int, rng: np.random.Generator) -> Array:
        keys = rng.bit_generator.random_raw(n).view(np.int64)  # Batches draw from PCG64.
        log_values, nothing_dropped = sweeps(rows, modes, width, keys, rng.random((size, n, 3)))
        exact.append(nothing_dropped)
        return log_values

    cost = sweep_seconds(n, rows.head_entries, width)
    batch = min(max(int(3e-3 / cost), 1), 256)
    return _SweepSampler(
        draw, samples=SWEEPS, batch=batch, pilot=PILOT_SWEEPS, cost=cost, doubts=doubts,
        rows=rows, modes=modes, width=width, tune=tune, exact=exact,
    )  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class _SweepSampler(Sampler):
    rows: Rows
    modes: SoftModes
    width: int
    tune: bool
    exact: list[bool] = field(repr=False)

    def judge(self, tally: Tally, dof: float, wanted: int) -> Outcome:
        if all(self.exact):
            return Outcome(tally.log_mean, 0.0)
        outcome = super().judge(tally, dof, wanted)
        # Sweeps can agree only because none met a rare set, which would weigh about 1/width.
        assert outcome.running is not None
        counts, _, errors = outcome.running.T
        np.hypot(errors, 1 / (self.width * counts), out=errors)
        doubts = outcome.doubts
        # Where the look-ahead holds, variance × width stays well below n. Far above, the weight
        # lies in sets that even a much wider sweep seldom meets.
        strain = tally.count * tally.rel_error**2 * self.width / len(self.rows.middle)
        strained = self.width >= 128 and strain > 0.6
        if (strained or self.rows.critical) and POOR_LOOK_AHEAD not in doubts:
            doubts += (POOR_LOOK_AHEAD,)
        return replace(outcome, rel_error=float(errors[-1]), doubts=doubts)

    def solve(self, samples: int | None, rtol: float | None, rng: np.random.Generator) -> Outcome:
        if rtol is None or not self.tune:
            return super().solve(samples, rtol, rng)
        *_, forecast = self.forecasts(rtol, rng)
        return forecast.carry_out(samples, rng)

    def forecasts(self, rtol: float, rng: np.random.Generator) -> Iterator[Forecast]:
        """Widen until 16 sweeps would do: the variance falls at least as fast as 1/width."""
        if not self.tune:
            yield from super().forecasts(rtol, rng)
            return
        clock, width = current_clock(), FIRST_WIDTH
        doubts: tuple[str, ...] = ()
        # Measured: the sparser the rows, the more merging helps, and the steeper that fall.
        entries = self.rows.head_entries / len(self.rows.middle)
        steepness = 1 + min(max(30 - entries, 0) / 45, 0.4)
        wanted = min(TAME_SPREAD**2, SWEEPS * rtol**2 / MARGIN)
        # A sweep cannot be interrupted, so none may take more than a few seconds.
        widest = min(max(int(3 * self.width / self.cost), 256), MAX_WIDTH)
        while True:
            sampler = self if width == self.width else sweep_sampler(self.rows, self.modes, width)
            start = time.perf_counter()
            pilot = sampler.run(PILOT_SWEEPS, rng)
            seconds = (time.perf_counter() - start) / max(pilot.samples, 1)
            if pilot.rel_error == 0:
                yield Forecast(Value(pilot.log_value), 1, 0.0, False, True, 0.0)
                return
            variance = pilot.samples * min(pilot.rel_error or 0.0, 1.0) ** 2
            need = max(width * (variance / wanted) ** (1 / steepness), FIRST_WIDTH / 2)
            affordable = 0.7 * width * clock.remaining / (SWEEPS * seconds)
            final = int(max(min(need, widest, affordable), 4))
            size = SWEEPS
            if final == widest:
                size = max(math.ceil(MARGIN * variance * width / final / rtol**2), SWEEPS)
            settled = final <= (2 if pilot.doubts else 24) * width
            measured = size * seconds * final / width
            settled |= PILOT_SWEEPS * seconds > 1 and clock.refuses(measured / 4)
            following = max(2 * width, min(final // 14, 8 * width))
            next_seconds = PILOT_SWEEPS * sampler.cost * following / width
            doubts = doubts or tuple(text for text in pilot.doubts if text == POOR_LOOK_AHEAD)
            chosen = sweep_sampler(self.rows, self.modes, final, doubts=doubts)
            yield Forecast(
                chosen,
                size,
                measured,
                bool(doubts),
                settled,
                next_seconds,
                pilot,
                affordable < width / 2,
            )
            if settled:
                return
            width = following

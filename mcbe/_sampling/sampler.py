"""Budgets, batches, error bars and warnings, written once for every Monte Carlo estimator."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

import numpy as np

from mcbe._sampling.draws import Keeper, Locate, Weighed
from mcbe._sampling.protocol import Outcome, Value
from mcbe._sampling.stages import Stages, Target
from mcbe._sampling.tally import HEAVY, MIN_FOR_TAIL, VERY_HEAVY, Tally
from mcbe._support.checks import Array, MethodError, draw_seed, duration
from mcbe._support.clock import current_clock, now, refuse_hours
from mcbe._support.stopping import OutOfTime
from mcbe._support.threads import thread_count, thread_map

# A pilot is a short trial run that measures the variance. That measurement is itself noisy, so the
# run is sized for a variance this many times below the target.
MARGIN = 2.0
# No relative error is reported below this, since rounding and dropped modes move the weights by as
# much.
ROUNDING = 1e-9
# Each pilot has this many times the samples of the one before.
_GROWTH = 4
# A pilot's variance is trusted for a run at most this many times as long.
_REACH = 128
# A pilot with doubts may have missed the tail, so it is trusted only for a run this many times as
# long.
_REACH_DOUBTFUL = 8
# No further pilot starts once one takes this share of the time that is left.
_PILOT_SHARE = 1 / 16
# A run that is shorter than this many seconds stays on one thread, since starting others would cost
# more than they save.
_WORTH_THREADS = 2e-3
# In ln W. By Markov's inequality, a mean of positive weights is too high by this much in at most
# one run of 148.
_MOST_EXCESS = 5
# Fewer samples than this say nothing of their variance.
_FEWEST = 8
# In a short run, a few weights dominate if the effective size is below this share of the samples.
_DOMINATED = 0.7


def batch_size(numbers_per_sample: int) -> int:
    """A power of two that keeps a batch's arrays near the size of the cache."""
    return 1 << min(max(17 - numbers_per_sample.bit_length(), 8), 12)


@dataclass(frozen=True)
class Forecast:
    """What a pilot, which is a short trial run, says it would take to reach a target error.

    Until it is `settled`, another pilot, costing about `next_seconds`, could change it.
    `seconds` comes from a cost model and `measured` from the clock: choices use the first, so
    that a seed gives the same result on a busy machine.
    """

    plan: Sampler | Value
    samples: int
    measured: float
    doubtful: bool
    settled: bool
    next_seconds: float
    pilot: Outcome | None = None
    hurried: bool = False  # No time is left for anything better than the pilot.

    @property
    def seconds(self) -> float:
        return self.samples * self.plan.cost if isinstance(self.plan, Sampler) else 0.0

    def ample(self) -> Forecast:
        """Return the forecast with a longer run, if its own is too short for the diagnostics to be
        right.
        """
        least = self.plan._ample if isinstance(self.plan, Sampler) else 1
        return replace(self, samples=max(self.samples, least))

    def carry_out(self, most: int | None, rtol: float | None, rng: np.random.Generator) -> Outcome:
        """Do the run on fresh samples. To stop as soon as the error looks small would bias W."""
        samples = min(self.samples, most or self.samples)
        seconds = self.measured * samples / self.samples
        if current_clock().refuses(seconds):
            raise MethodError(
                f"reaching this rtol would take about {duration(seconds)}; loosen rtol, or give "
                "max_seconds (math.inf to run regardless). method='auto' picks the cheapest method"
            )
        clock = current_clock()
        late = clock.max_seconds is not None and (self.hurried or clock.remaining < 0)
        if late and self.pilot is not None:
            return best_in_time([self.pilot])
        try:
            if isinstance(self.plan, Sampler) and rtol is not None:
                outcome = self.plan.run(samples, rng, Target(rtol, most or math.inf))
            else:
                outcome = self.plan.solve(samples, None, rng)
        except OutOfTime:
            if self.pilot is None:
                raise
            return best_in_time([self.pilot])
        if self.pilot is not None and outcome.doubts and outcome.samples < samples:
            return best_in_time([outcome, self.pilot])
        return outcome


def best_in_time(outcomes: list[Outcome]) -> Outcome:
    """Choose among the runs that were done when time ran out.

    An estimate that has missed the tail of its weights is too low, and seldom too high.
    """
    positive = (o for o in outcomes if o.average_sign is None or o.average_sign > 0.99)
    top = max((o.log_value for o in positive), default=-math.inf)
    near = (o for o in outcomes if o.log_value >= top - _MOST_EXCESS)
    best = min(near, key=lambda o: (bool(o.doubts), min(o.rel_error or 0.0, 0.5), -o.log_value))
    return replace(
        best,
        notes=best.notes
        or ("max_seconds ran out, so this is only the best pilot run; allow more time",),
    )


@dataclass(frozen=True)
class Sampler:
    """A source of independent random weights whose mean is W, for an estimator's `prepare` to
    return.

    mcbe calls it in batches, and adds the budgets, threads, error bars and warnings.

    Parameters
    ----------
    draw
        A function `draw(size, rng)` that returns the logarithms of `size` weights. For weights of
        either sign, it returns the logarithms of their sizes and their signs, as a pair. It may be
        called from several threads at once.
    samples
        How many weights to draw if the user sets no budget.
    batch
        The most to draw in one call. Keep a call well under a second.
    pilot
        The size of the first trial run, if the user asks for an `rtol`.
    cost
        Roughly the seconds for one sample. It decides whether threads are worth starting.
    doubts
        Reasons to distrust the result that are known before sampling.
    """

    draw: Callable[..., Any]
    _: KW_ONLY
    samples: int = 16384
    batch: int = 4096
    pilot: int = 1024
    cost: float = 1e-6
    doubts: tuple[str, ...] = ()
    _rate: ClassVar[float] = 1.0  # The variance falls as 1/samples to this power.
    _granule: ClassVar[int] = 1  # The length of a run that a pilot has sized is a multiple of this.
    _ample: ClassVar[int] = 1  # A run with fewer samples than this is often flagged by chance.

    def solve(self, samples: int | None, rtol: float | None, rng: np.random.Generator) -> Outcome:
        if rtol is None:
            refuse_hours(
                f"{samples or 0:,} samples", (samples or 0) * self.cost / thread_count(), "fewer"
            )
            return self.run(samples or self.samples, rng)
        if samples is not None and samples <= self.pilot:
            return self.run(samples, rng)
        for forecast in self.forecasts(rtol, rng):
            if samples is not None and forecast.samples > _GROWTH * samples:
                break
        return forecast.carry_out(samples, rtol, rng)

    def forecasts(self, rtol: float, rng: np.random.Generator) -> Iterator[Forecast]:
        """Run ever larger pilots, until one can be trusted to say how long the run must be."""
        size = self.pilot
        while True:
            start = now()
            pilot = self.run(size, rng)
            yield (forecast := self._forecast(pilot, size, now() - start, rtol))
            if forecast.settled:
                return
            size *= _GROWTH

    def _forecast(self, pilot: Outcome, size: int, seconds: float, rtol: float) -> Forecast:
        clock, doubtful = current_clock(), len(pilot.doubts) > len(self.doubts)
        # An exact pilot reports no samples.
        error, drawn = min(pilot.rel_error or 0.0, 2.0), pilot.samples or size
        need = math.ceil(drawn * (MARGIN * (error / rtol) ** 2) ** (1 / self._rate))
        need = max(need, _GROWTH * size if doubtful else size)
        need += -need % self._granule
        measured = seconds * need / drawn
        near = need <= (_REACH_DOUBTFUL if doubtful else _REACH) * size
        late, hopeless = (
            seconds > _PILOT_SHARE * clock.remaining,
            seconds > 1 and clock.refuses(measured),
        )
        settled, next_seconds = near or late or hopeless, _GROWTH * size * self.cost
        return Forecast(self, need, measured, bool(pilot.doubts), settled, next_seconds, pilot)

    def run(self, samples: int, rng: np.random.Generator, target: Target | None = None) -> Outcome:
        """Draw this many samples, as many as the time allows, or more if the `target` needs it."""
        clock, pooled, seed = current_clock(), Tally(), draw_seed(rng)
        stages, numbers = Stages(samples, target), itertools.count()
        keeper = Keeper(samples, self._locator(), seed)

        def work(task: tuple[int, int]) -> Weighed:
            size, number = task
            return keeper.needed(self._weighed(size, np.random.default_rng([seed, number])))

        def judged(wanted: int) -> Outcome:
            outcome = self.judge(pooled, pooled.count - 1, wanted)
            return replace(outcome, draws=keeper.draws()) if outcome.samples else outcome

        while stages.left:
            size, own = stages.begin(2 * self.batch if stages.left > 8 * self.batch else 1)
            wanted = pooled.count + size + stages.left
            sizes = (min(self.batch, size - start) for start in range(0, size, self.batch))
            threaded = size > self.batch and size * self.cost > _WORTH_THREADS
            tasks = zip(sizes, numbers, strict=False)
            try:
                for batch in thread_map(work, tasks, worthwhile=threaded):
                    keeper.add(batch)
                    pooled.add(batch.log_weights, batch.signs)
                    if target is not None:
                        own.add(batch.log_weights, batch.signs)
                    if not clock.tick(pooled.count, wanted) and 2 <= pooled.count < wanted:
                        return judged(wanted)
            except OutOfTime:  # A sample was cut off, but the finished ones stand.
                if pooled.count < 2:
                    raise
                return judged(wanted)
            stages.revise(pooled)
        return stages.combined(judged(pooled.count), pooled)

    def _weighed(self, size: int, rng: np.random.Generator) -> Weighed:
        return Weighed(*checked_weights(self.draw(size, rng), size))

    def _locator(self) -> Locate | None:
        """What takes the points of `_weighed` to the paper's coordinates, if there are any."""
        return None

    def judge(self, tally: Tally, dof: float, wanted: int) -> Outcome:
        """Turn a tally of independent weights into an outcome, with every reason to doubt it."""
        k = tally.pareto_k()
        outcome = Outcome(
            tally.log_mean,
            max(tally.rel_error, ROUNDING),
            tally.sign,
            tally.count,
            dof,
            tally.ess,
            k,
            tally.average_sign,
            tally.running(),
            self.doubts + weight_doubts(tally, k),
        )
        if tally.count < wanted:
            note = f"max_seconds ran out after {tally.count:,} of {wanted:,} samples"
            return replace(outcome, notes=(note,))
        return outcome


def with_unseen(outcome: Outcome, share: float) -> Outcome:
    """Widen the errors by a rare event that no sample met, worth this share of one sample."""
    assert outcome.running is not None
    counts, _, errors = outcome.running.T
    np.hypot(errors, share / counts, out=errors)
    return replace(outcome, rel_error=float(errors[-1]))


def checked_weights(drawn: Any, size: int) -> tuple[Array, Array | None]:
    log_weights, signs = drawn if isinstance(drawn, tuple) else (drawn, None)
    log_weights = np.ascontiguousarray(log_weights, dtype=float)
    signs = None if signs is None else np.ascontiguousarray(signs, dtype=float)
    for array in (log_weights, signs):
        if array is not None and array.shape != (size,):
            raise ValueError(f"draw was asked for {size} weights, but returned shape {array.shape}")
    return log_weights, signs


def weight_doubts(tally: Tally, k: float | None) -> tuple[str, ...]:
    """Why the sample variance of these weights may understate the true one."""
    count, ess = tally.count, tally.ess
    if count < _FEWEST:
        return (f"{count} samples are too few to judge the error",)
    if ess < min(_DOMINATED * count, MIN_FOR_TAIL):
        cause = "signs cancel" if 0 < abs(tally.average_sign) < 0.5 else "a few weights dominate"
        return (
            (
                f"{cause}: the effective sample size is only {ess:.3g} of {count:,}, so the error "
                "may be too small"
            ),
        )
    # A steep tail among nearly equal weights harms nothing until it reaches the variance.
    if k is not None and any(
        k > t.k and tally.largest_share() > t.share for t in (HEAVY, VERY_HEAVY)
    ):
        return (f"the weights' tail is heavy (Pareto k = {k:.2f}), so the error may be too small",)
    return ()

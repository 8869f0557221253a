"""The default method: pilots race, and the cheapest one's method weighs the block."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from mcbe._integral.saddle import Saddle
from mcbe._permutations.rows import plan_rows, scaled
from mcbe._sampling.protocol import Estimator, Outcome
from mcbe._sampling.sampler import Forecast, Sampler
from mcbe._support.checks import Array, MethodError
from mcbe._support.clock import current_clock
from mcbe.estimators._exact import Exact, exact_seconds
from mcbe.estimators._importance import Importance
from mcbe.estimators._naive import Naive
from mcbe.estimators._sis import SIS, sis_seconds
from mcbe.estimators._sweep import FIRST_WIDTH, PILOT_SWEEPS, sweep_sampler, sweep_seconds
from mcbe.estimators._tempered import Tempered

# Up to here the exact sum is quicker than any pilot.
ALWAYS_EXACT = 21
# A rival gets another pilot if that costs less than this share of the leader's run.
CHALLENGE = 0.2
# The share of the exact sum that the very first pilot may cost. It usually wins.
FIRST_CHALLENGE = 0.4


@dataclass(frozen=True)
class Auto:
    """The cheapest of `exact`, `sweep`, `importance`, `sis` and `tempered` that reaches `rtol`.

    Pilots choose and fresh samples estimate, so W is unbiased. `Estimate.blocks` says what ran.
    """

    name: ClassVar[str] = "auto"
    default_rtol: ClassVar[float] = 0.01

    def prepare(self, A: Array, rng: np.random.Generator) -> "_Race":
        return _Race(A)


@dataclass
class _Runner:
    name: str
    pilots: Iterator[Forecast]
    next_seconds: float
    forecast: Forecast | None = None

    @property
    def seconds(self) -> float:
        """The forecast cost, with a doubtful method ranked behind any that can be trusted."""
        if self.forecast is None:
            return math.inf
        return self.forecast.seconds + (1e9 if self.forecast.doubtful else 0.0)

    def advance(self) -> None:
        self.forecast = next(self.pilots, None)
        done = self.forecast is None or self.forecast.settled
        self.next_seconds = (
            math.inf if self.forecast is None or done else self.forecast.next_seconds
        )


@dataclass(frozen=True)
class _Race:
    A: Array

    def solve(self, samples: int | None, rtol: float | None, rng: np.random.Generator) -> Outcome:
        n, clock = len(self.A), current_clock()
        exact = exact_seconds(n)
        if n > ALWAYS_EXACT:
            if 2 * exact > clock.remaining:
                exact = math.inf
            winner = _race(self._runners(rtol or Auto.default_rtol, rng), exact)
            if winner is not None and winner.forecast is not None:
                return replace(winner.forecast.carry_out(samples, rng), method=winner.name)
        outcome = Exact().prepare(self.A, rng).solve(samples, rtol, rng)
        return replace(outcome, method="exact")

    def _runners(self, rtol: float, rng: np.random.Generator) -> list[_Runner]:
        A, n = self.A, len(self.A)
        if A.min() < 0:
            return [
                _Runner("naive", _pilots(Naive(), A, rtol, rng), 1e-4 * n),
                _Runner("tempered", _pilots(Tempered(), A, rtol, rng), 1e-3 * n),
            ]
        P, log_scale = scaled(A, "auto")

        def sweep() -> Iterator[Forecast]:
            yield from sweep_sampler(plan_rows(P, log_scale), FIRST_WIDTH).forecasts(rtol, rng)

        first = PILOT_SWEEPS * sweep_seconds(n, float((P > 1e-4).sum()), FIRST_WIDTH)
        runners = [_Runner("sweep", sweep(), first + 5e-11 * n**3)]
        # A lower bound on the saddle's fluctuations, which spares weak events an eigenproblem.
        fluctuation = np.einsum("ik,ik->i", P, P) - 1 / n
        if fluctuation.max() < 0.5 and fluctuation @ fluctuation < 1.5:
            runners.append(_Runner("importance", _saddle_pilots(A, rtol, rng), 1.5e-3))
        # Far inside the condensed phase no sets merge, and single paths have a light tail.
        if fluctuation @ fluctuation < 0.15:
            pilot = Sampler.pilot * sis_seconds(n, int(np.count_nonzero(P)))
            runners.append(_Runner("sis", _pilots(SIS(), A, rtol, rng), pilot))
        return runners


def _race(runners: list[_Runner], exact: float) -> _Runner | None:
    """The cheapest runner, or None if the exact sum is cheaper still."""
    while True:
        leader = min(runners, key=lambda runner: runner.seconds)
        cost = min(leader.seconds, exact)
        rival = min(runners, key=lambda runner: runner.next_seconds)
        if cost < 1e9 and current_clock().remaining < 0:
            break
        if rival.next_seconds < (CHALLENGE if leader.forecast else FIRST_CHALLENGE) * cost:
            rival.advance()
        elif leader.seconds < exact and leader.next_seconds < math.inf:
            leader.advance()
        else:
            break
    return leader if leader.seconds < exact else None


def _pilots(
    estimator: Estimator, A: Array, rtol: float, rng: np.random.Generator
) -> Iterator[Forecast]:
    try:
        plan = estimator.prepare(A, rng)
    except MethodError:
        return
    assert isinstance(plan, Sampler)
    yield from _while_hopeful(plan.forecasts(rtol, rng))


def _saddle_pilots(A: Array, rtol: float, rng: np.random.Generator) -> Iterator[Forecast]:
    try:
        saddle = Saddle.of(A)
    except MethodError:
        return
    # Scrambling Sobol points takes longer than a whole run at a loose target.
    plan = Importance(quasi=rtol < 2e-3).around(saddle, rng)
    if not isinstance(plan, Sampler):
        yield Forecast(plan, 1, 0.0, False, True, 0.0)
    elif not plan.doubts:
        yield from _while_hopeful(replace(plan, pilot=400).forecasts(rtol, rng))


def _while_hopeful(pilots: Iterator[Forecast]) -> Iterator[Forecast]:
    """Give up on a method whose third pilot still has untrustworthy weights."""
    for number, forecast in enumerate(pilots):
        yield replace(forecast, settled=True) if forecast.doubtful and number == 2 else forecast

"""The default method: it tries several others briefly, and lets the cheapest weigh the block.

A *pilot* is a short trial run, which forecasts what its method would need to reach the target. In
the *race*, each method that can serve the matrix is a *runner*, and gets ever larger pilots for as
long as it might still win. The one with the cheapest trusted forecast is the *leader*.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, ClassVar

import numpy as np

from mcbe._integral.saddle import Saddle
from mcbe._matrix.blocks import MAX_DENSE, dense, is_sparse
from mcbe._permutations.costs import plain_seconds, sis_seconds
from mcbe._permutations.sweep.rows import scaled
from mcbe._permutations.sweep.sweep import Sweeper
from mcbe._sampling.protocol import Estimator, Outcome
from mcbe._sampling.sampler import Forecast, Sampler, best_in_time
from mcbe._support.checks import Array, MethodError
from mcbe._support.clock import HOUR, current_clock
from mcbe._support.stopping import OutOfTime
from mcbe.estimators import _race_costs as costs
from mcbe.estimators._annealed import Annealed
from mcbe.estimators._exact import COMPLEX_COST, Exact, exact_seconds
from mcbe.estimators._importance import Importance
from mcbe.estimators._naive import Naive
from mcbe.estimators._sequential import Sequential, first_seconds, least_seconds
from mcbe.estimators._series import may_serve, series_within
from mcbe.estimators._sis import SIS
from mcbe.estimators._sweep import FIRST_WIDTH, PILOT_SWEEPS, sweep_sampler
from mcbe.estimators._tempered import Tempered

# Up to this n the exact sum is quicker than any pilot.
ALWAYS_EXACT = 22
# A rival gets another pilot if that costs less than this share of the leader's run.
CHALLENGE = 0.2
# The very first pilot may cost this share of the exact sum. It is more, because that pilot's method
# usually wins.
FIRST_CHALLENGE = 0.4
# A row's *fluctuation* is Σ_k P_ik² − 1/n, with P the scaled matrix. If it is above this in any
# row, the phases wrap around, and the saddle's proposals do not enter the race.
_SADDLE_EACH = 0.5
# They stay out too if the fluctuations' squares add up to more than this, since their weights would
# spread too widely.
_SADDLE_ALL = 1.5
# Below this sum the correlation is very strong and even. A sweep then finds no sets to merge, and
# the single paths of `sis` have a light tail.
_CONDENSED = 0.15
# Where the exact sum takes under this many seconds, a sampler that missed its target would be a
# poor trade for it.
_QUICK = 0.25
# So there a sampler aims this factor below the target.
_SURE = 1.5
# A pilot whose W lies this many errors below that of `annealed` has missed part of the sum, and is
# not trusted.
_REFUTED = 4
# Sobol points gain nothing in the short run that a looser target than this needs.
_QUASI_RTOL = 5e-3
# With plain random numbers the smooth map is only cheaper than the mixture. Above this variance of
# the phases its tail is heavier, so the mixture is taken.
_SMOOTH_VARIANCE = 0.1
# The saddle's weights are nearly equal, so this small a first pilot can judge them.
_SADDLE_PILOT = 512
# A method is given up after this many doubtful pilots.
_DOUBTFUL_PILOTS = 3
# A smaller entry of P is seldom a candidate in a sweep, and so adds nothing to its cost.
_SWEPT_ENTRY = 1e-4
# A truncated series is biased, so it must aim as low as the rounding in any sampler's weights.
_SERIES_BOUND = 1e-9
# The series' own rounding can exceed that for thousands of particles. It is never taken with a
# bound above this.
_NEGLIGIBLE_BIAS = 1e-8
# A proven value is worth this many times the cost of a sampled one.
_PROOF_WORTH = 1.5
# The series is tried a second time only if the race's winner would leave it this many times as
# long, since counting its terms again takes time too.
_SECOND_TRY = 2


@dataclass(frozen=True)
class Auto:
    """The method "auto": for each block, the cheapest method that can be trusted to reach `rtol`.

    It chooses among `exact`, `series`, `sweep`, `annealed`, `importance`, `sis`, `sequential`,
    `tempered` and `naive`, and `Estimate.blocks` says what ran. Short trial runs make the choice,
    and fresh samples the estimate, so W is unbiased. The series has a bias, so it is taken only
    where it can prove that to be about 10⁻⁹, and never above 10⁻⁸.
    """

    name: ClassVar[str] = "auto"
    default_rtol: ClassVar[float] = 0.01
    takes_sparse: ClassVar[bool] = True
    takes_complex: ClassVar[bool] = True

    def prepare(self, A: Any, rng: np.random.Generator) -> _Race:
        return _Race(A)


class _Standing(IntEnum):
    TRUSTED = 0
    HURRIED = 1  # A run cut down to the time that is left looks cheap, but misses its target.
    DOUBTFUL = 2
    UNTRIED = 3


@dataclass
class _Runner:
    name: str
    pilots: Iterator[Forecast]
    next_seconds: float
    least_seconds: float = 0.0  # below which its whole run is not expected
    forecast: Forecast | None = None
    refuted: bool = False
    out_of_time: OutOfTime | None = None

    @property
    def pilot(self) -> Outcome | None:
        found = self.forecast and self.forecast.pilot
        return replace(found, method=self.name) if found else None

    @property
    def standing(self) -> _Standing:
        if self.forecast is None:
            return _Standing.UNTRIED
        if self.forecast.doubtful or self.refuted:
            return _Standing.DOUBTFUL
        return _Standing.HURRIED if self.forecast.hurried else _Standing.TRUSTED

    @property
    def rank(self) -> tuple[_Standing, float]:
        return self.standing, self.forecast.seconds if self.forecast else math.inf

    def may_beat(self, seconds: float) -> bool:
        # A doubt about a sweep comes from the matrix, and does not go away with larger pilots.
        hopeless = self.name == "sweep" and self.standing == _Standing.DOUBTFUL
        return not hopeless and self.least_seconds < seconds

    def advance(self) -> None:
        try:
            self.forecast = next(self.pilots, None)
        except MethodError as error:  # It leaves the race, with whatever it had found before.
            self.next_seconds = math.inf
            self.out_of_time = error if isinstance(error, OutOfTime) else None
            return
        done = self.forecast is None or self.forecast.settled
        self.next_seconds = (
            math.inf if self.forecast is None or done else self.forecast.next_seconds
        )


@dataclass(frozen=True)
class _Race:
    A: Any

    def solve(self, samples: int | None, rtol: float | None, rng: np.random.Generator) -> Outcome:
        outcome = None
        if self.A.shape[0] > ALWAYS_EXACT:
            outcome = self._quicker_than_exact(samples, rtol or Auto.default_rtol, rng)
        if outcome is None:
            plan = Exact().prepare(dense(self.A, "exact"), rng)
            outcome = replace(plan.solve(samples, rtol, rng), method="exact")
        return outcome

    def _quicker_than_exact(
        self, samples: int | None, rtol: float, rng: np.random.Generator
    ) -> Outcome | None:
        """Weigh the block by the series or the race's winner, or return None if the exact sum is
        quicker.
        """
        exact, has_series = self._exact_seconds(), may_serve(self.A)
        at_once = min(costs.least_race_seconds(self.A.shape[0]), exact)
        if has_series and (summed := self._series(rtol, at_once, exact)):
            return summed
        runners = self._runners(rtol / _SURE if exact < _QUICK else rtol, rng)
        winner, to_beat = _race(runners, exact), exact
        if winner and winner.forecast and winner.standing == _Standing.TRUSTED:
            to_beat = min(_PROOF_WORTH * winner.forecast.ample().seconds, exact)
        again = has_series and to_beat > _SECOND_TRY * at_once
        if again and (summed := self._series(rtol, to_beat, exact)):
            return summed
        if winner is None or winner.forecast is None:
            return None
        outcome = replace(winner.forecast.ample().carry_out(samples, rtol, rng), method=winner.name)
        if outcome.doubts and outcome.notes and current_clock().max_seconds is not None:
            return best_in_time([outcome, *filter(None, (r.pilot for r in runners))])
        return outcome

    def _series(self, rtol: float, seconds: float, exact: float) -> Outcome | None:
        """The result of the series, if it can prove a negligible bound in this time."""
        # Rounding may keep it above a very tight target, which the exact sum would still meet.
        worst = min(rtol, _NEGLIGIBLE_BIAS) if exact < HOUR else _NEGLIGIBLE_BIAS
        seconds = min(seconds, current_clock().remaining / 2, HOUR)
        plan = series_within(self.A, min(rtol, _SERIES_BOUND), seconds)
        if plan is None or plan.bound > worst:
            return None
        try:
            outcome = plan.carry_out()
        except MethodError:
            return None
        return replace(outcome, method="series") if (outcome.rel_error or 0.0) <= worst else None

    def _exact_seconds(self) -> float:
        """What the exact sum would take, or infinity if the time that is left might not do."""
        seconds = exact_seconds(self.A.shape[0]) * (COMPLEX_COST if self.A.dtype.kind == "c" else 1)
        return seconds if 2 * seconds <= current_clock().remaining else math.inf

    def _runners(self, rtol: float, rng: np.random.Generator) -> list[_Runner]:
        A, n = self.A, self.A.shape[0]
        if A.dtype.kind == "c" or A.min() < 0:
            return _signed_runners(dense(A, "a matrix with negative entries"), rtol, rng)
        first = costs.annealed_pilot_seconds(n, A.nnz if is_sparse(A) else n * n)
        least = costs.annealed_least_seconds(n, rtol)
        runners = [_Runner("annealed", _pilots(Annealed(), A, rtol, rng), first, least)]
        if is_sparse(A) and n > MAX_DENSE:
            return runners
        A = dense(A, "auto")
        P, log_scale = scaled(A, "auto")
        if n <= MAX_DENSE:
            runners += [_sweep_runner(P, log_scale, rtol, rng), _sequential_runner(A, rtol, rng)]
        # A lower bound on the saddle's fluctuations, which spares weak events an eigenproblem.
        fluctuation = np.einsum("ik,ik->i", P, P) - 1 / n
        if fluctuation.max() < _SADDLE_EACH and fluctuation @ fluctuation < _SADDLE_ALL:
            pilots = _saddle_pilots(A, rtol, rng)
            runners.append(_Runner("importance", pilots, costs.SADDLE_PILOT_SECONDS))
        if fluctuation @ fluctuation < _CONDENSED and n <= MAX_DENSE:
            pilot = Sampler.pilot * sis_seconds(n, int(np.count_nonzero(P)))
            runners.append(_Runner("sis", _pilots(SIS(), A, rtol, rng), pilot))
        return runners


def _signed_runners(A: Array, rtol: float, rng: np.random.Generator) -> list[_Runner]:
    """The runners for negative or complex entries. Sums over permutations would cancel, so all do
    the integral.
    """
    runners = [
        _sequential_runner(A, rtol, rng),
        _Runner("naive", _pilots(Naive(), A, rtol, rng), costs.naive_seconds(len(A))),
        _Runner(
            "tempered", _pilots(Tempered(), A, rtol, rng), costs.tempered_pilot_seconds(len(A))
        ),
    ]
    if A.dtype.kind == "c":
        pilots = _pilots(Importance(proposal="smooth"), A, rtol, rng)
        runners.append(_Runner("importance", pilots, costs.complex_pilot_seconds(len(A))))
    return runners


def _sweep_runner(P: Array, log_scale: float, rtol: float, rng: np.random.Generator) -> _Runner:
    def pilots() -> Iterator[Forecast]:
        yield from sweep_sampler(Sweeper.of(P, log_scale), FIRST_WIDTH).forecasts(rtol, rng)

    first = PILOT_SWEEPS * plain_seconds(len(P), float((P > _SWEPT_ENTRY).sum()), FIRST_WIDTH)
    return _Runner("sweep", pilots(), first + costs.sweep_order_seconds(len(P)))


def _sequential_runner(A: Array, rtol: float, rng: np.random.Generator) -> _Runner:
    pilots = _pilots(Sequential(), A, rtol, rng)
    return _Runner("sequential", pilots, first_seconds(len(A)), least_seconds(len(A), rtol))


def _cross_check(runners: list[_Runner]) -> None:
    """Doubt a method whose pilot lies well below the annealing's, which is of another kind."""
    check = next((runner.pilot for runner in runners if runner.name == "annealed"), None)
    if check is None or check.doubts:
        return
    for runner in runners:
        if (own := runner.pilot) is not None and not own.doubts:
            error = math.hypot(own.rel_error or 0.0, check.rel_error or 0.0)
            runner.refuted |= check.log_value - own.log_value > _REFUTED * error


def _race(runners: list[_Runner], exact: float) -> _Runner | None:
    """The cheapest runner, or None if the exact sum is cheaper still."""
    # An exact sum that would be refused is no rival, even to a doubtful method.
    exact_rank = (
        (_Standing.UNTRIED, 0.0)
        if exact == math.inf or current_clock().refuses(exact)
        else (_Standing.TRUSTED, exact)
    )
    while True:
        _cross_check(runners)
        leader = min(runners, key=lambda runner: runner.rank)
        ahead = leader.rank < exact_rank
        cost = min(leader.rank[1] if leader.standing == _Standing.TRUSTED else math.inf, exact)
        if (leader.forecast or exact < math.inf) and current_clock().remaining < 0:
            break
        rivals = [runner for runner in runners if runner.may_beat(cost)]
        rival = min(rivals, key=lambda runner: runner.next_seconds, default=None)
        share = CHALLENGE if leader.forecast else FIRST_CHALLENGE
        if rival is not None and rival.next_seconds < share * cost:
            rival.advance()
        elif ahead and leader.next_seconds < math.inf:
            leader.advance()
        else:
            break
    if not ahead and exact == math.inf:
        for runner in runners:
            if runner.out_of_time is not None:
                raise runner.out_of_time
    return leader if ahead else None


def _pilots(
    estimator: Estimator, A: Array, rtol: float, rng: np.random.Generator
) -> Iterator[Forecast]:
    plan = estimator.prepare(A, rng)
    assert isinstance(plan, Sampler)
    yield from _while_hopeful(plan.forecasts(rtol, rng))


def _saddle_pilots(A: Array, rtol: float, rng: np.random.Generator) -> Iterator[Forecast]:
    saddle = Saddle.of(A)
    quasi = rtol < _QUASI_RTOL
    proposal = "smooth" if quasi or saddle.phase_variance < _SMOOTH_VARIANCE else "mixture"
    plan = Importance(quasi, proposal).around(saddle, rng)
    if not isinstance(plan, Sampler):
        yield Forecast(plan, 1, 0.0, False, True, 0.0)
    elif not plan.doubts:
        yield from _while_hopeful(replace(plan, pilot=_SADDLE_PILOT).forecasts(rtol, rng))


def _while_hopeful(pilots: Iterator[Forecast]) -> Iterator[Forecast]:
    """Give up on a method whose pilots keep having untrustworthy weights."""
    for number, forecast in enumerate(pilots, 1):
        hopeless = forecast.doubtful and number == _DOUBTFUL_PILOTS
        yield replace(forecast, settled=True) if hopeless else forecast

"""The expansion around the saddle, summed to all orders with a proven error."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from mcbe._integral.series.summation import Summation
from mcbe._matrix.blocks import MAX_DENSE, dense, is_sparse
from mcbe._sampling.protocol import Outcome
from mcbe._support.checks import Array, MethodError, duration
from mcbe._support.clock import HOUR, current_clock

# The bound to reach when the user names none.
DEFAULT_BOUND = 1e-10
# If that would take longer than this many seconds, the best bound that does not is taken.
_QUICK = 2.0
# A bound that nobody asked for is refused above this, where Monte Carlo is the better tool.
_WORST = 0.01
# The sum cannot be stopped half way, so it plans for only this share of `max_seconds`.
_TIME_SHARE = 0.5
# Where `exact` refuses, it names the series if that quickly reaches one of these bounds.
_ADVISED_BOUNDS = (DEFAULT_BOUND, 1e-6)
# However late it is, a sum of this many seconds is better than no result.
_MOMENT = 0.02
# The series is not tried above this Σμ², where no matrix has had few enough terms. The paper's
# ensemble has about 0.3.
_MOST_SQUARES = 3.0


@dataclass(frozen=True)
class Series:
    """The method "series": the expansion around the saddle to all orders, with a proven error.

    It serves strongly correlated particles at any n, such as the paper's ensemble. The matrix may
    be complex, or have negative eigenvalues.

    Its `rel_error` is a bound, and not a standard error. The bound counts the dropped terms, the
    error of the saddle and of its modes, and rounding. `rtol` is the bound to reach. Without one,
    each block is summed to 10⁻¹⁰, or with a warning as far as two seconds and rounding allow. The
    terms are counted first, so a sum that is out of reach is refused at once.
    `Estimate.partial_sums` has the sums order by order.
    """

    name: ClassVar[str] = "series"
    takes_complex: ClassVar[bool] = True
    gives_bound: ClassVar[bool] = True
    budgets: ClassVar[tuple[str, ...]] = ("rtol",)

    def prepare(self, A: Array, rng: np.random.Generator) -> _Plan:
        return _Plan(A)


@dataclass(frozen=True)
class _Plan:
    A: Array

    def solve(self, samples: int | None, rtol: float | None, rng: np.random.Generator) -> Outcome:
        clock = current_clock()
        if clock.max_seconds is None:
            seconds = HOUR if rtol else _QUICK
        else:
            seconds = max(_TIME_SHARE * clock.remaining, _MOMENT)
        plan = Summation.planned(self.A, rtol or DEFAULT_BOUND, seconds)
        # A deadline asks for what there is. Without one, an `rtol` is to be met.
        strict = rtol is not None and clock.max_seconds in (None, math.inf)
        if plan.bound > max(rtol or 0.0, _WORST) or (plan.cut_short and strict):
            raise MethodError(_refusal(plan, rtol))
        outcome = plan.carry_out()
        if (outcome.rel_error or 0.0) > max(rtol or 0.0, _WORST):
            raise MethodError(
                f"the terms of the series cancel, so that it proves W only to "
                f"{outcome.rel_error:.2g}; use method='auto'"
            )
        if plan.cut_short and rtol is None:
            note = (
                f"the series was cut at a bound of {outcome.rel_error:.2g}, to be quick; give rtol "
                "or max_seconds to go further"
            )
            return replace(outcome, notes=(note,))
        if rtol is None and (outcome.rel_error or 0.0) > DEFAULT_BOUND:
            note = (
                f"the series proves only {outcome.rel_error:.2g}, and not {DEFAULT_BOUND:g}: "
                f"rounding grows with n, as the gap ({plan.modes.written_gap}) closes, and where "
                "terms cancel"
            )
            return replace(outcome, notes=(note,))
        return outcome


def may_serve(A: Any) -> bool:
    """A test in two passes over A, which spares weakly correlated events any further work.

    After one step of the scaling, the squares of the entries add up to about 1 + Σμ².
    """
    if is_sparse(A) and A.shape[0] > MAX_DENSE:
        return False
    sizes = abs(A)
    inverse = 1 / sizes.sum(axis=1)
    sizes *= sizes
    return bool(inverse @ (sizes @ inverse) - 1 < _MOST_SQUARES)


def series_within(A: Any, bound: float, seconds: float) -> Summation | None:
    """The sum for this bound, if it takes no longer than this."""
    try:
        plan = Summation.planned(dense(A, "series"), bound, seconds, settle=False)
    except MethodError:
        return None
    return None if plan.cut_short else plan


def advice(A: Array) -> str:
    """What to use where the exact sum is too long."""
    if may_serve(A):
        for bound in _ADVISED_BOUNDS:
            if (plan := series_within(A, bound, _QUICK)) and plan.bound <= bound:
                return f"use method='series', which can prove this W to about {bound:g}"
    return "use method='auto'"


def _refusal(plan: Summation, rtol: float | None) -> str:
    modes = plan.modes
    reach = "it can prove no bound in reasonable time"
    if plan.bound < 1:
        reach = f"it can reach a bound of about {plan.bound:.1g} in {duration(plan.seconds)}"
    if not plan.cut_short:
        return (
            f"the series can prove nothing useful for n = {modes.n}: the gap is "
            f"{modes.written_gap}, and rounding would swamp the sum; use method='auto'"
        )
    return (
        f"the series for n = {modes.n} needs too many terms"
        f"{f' for rtol = {rtol:.3g}' if rtol else ''} (the gap is {modes.written_gap}): {reach}; "
        "use method='auto'"
    )

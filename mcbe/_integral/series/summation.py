"""Choose a cutoff, count its terms, and sum them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mcbe._integral.series import bounds, costs, product, terms
from mcbe._integral.series.modes import ROUNDOFF, Modes, scaling
from mcbe._sampling.protocol import Outcome
from mcbe._support.checks import Array, MethodError

# The most octets of terms in one sum. With their links they take about 600 MB.
MOST_OCTETS = 1 << 22
# The bounds are raised by this factor, since they are themselves computed in floating point.
_SAFETY = 1.01
# The plan aims at this share of the target, which leaves room for that factor and for surprises.
_AIM = 0.9
# The first search is for this many modes. The paper's ensemble has some 16 above rounding.
_FIRST_WIDTH = 24
# Each further search is this many times as wide, until the whole eigenproblem is as cheap.
_WIDER = 3
# Once the target is out of reach, a search for more modes is made only if it takes under this many
# seconds.
_PATIENCE = 0.5
# The share of the target that the modes not found may take.
_RESIDUAL_SHARE = 0.2
# What rounding usually adds to the bound, for each particle, in units of the roundoff.
_USUAL_ROUNDING = 150
# Where rounding alone misses the target, the dropped terms may add this share of it.
_BELOW_ROUNDING = 0.1
# The search for the highest cutoff that fits ends within this much of it: 10% in the bound.
_CUTOFF_STEP = 0.1


class PartialSums(NamedTuple):
    """The series of one block, order by order. The last entries are the result.

    Entry a sums the kept terms of total degree up to `order[a]` = a. They number `terms[a]`, give
    `log_value[a]` for ln |W|, and are proven to lie within `rel_error[a]` of W.
    """

    order: Array
    terms: Array
    log_value: Array
    rel_error: Array


@dataclass(frozen=True)
class Summation:
    """A sum that has been counted, and not yet done.

    `bound` is the relative error that it expects to prove, and `cut_short` says that time or
    memory set its cutoff, where the target would have asked for a higher one.
    """

    modes: Modes
    tail: bounds.Tail
    cutoff: float
    size: terms.Size
    seconds: float
    bound: float
    cut_short: bool

    @classmethod
    def planned(cls, A: Array, target: float, seconds: float, *, settle: bool = True) -> Summation:
        """The cheapest sum that reaches the target, or else the best that fits in this time.

        Without `settle`, a sum that is cut short is only good for saying so.
        """
        n, d, width = len(A), scaling(A), _FIRST_WIDTH
        while True:
            modes = Modes.of(A, d, width if _WIDER * width < n else n)
            wider = _WIDER * width if _WIDER**2 * width < n else n
            plan = cls._with(modes, target, seconds, settle)
            # More modes only bring more terms, so they cannot rescue a sum that is cut short.
            if modes.complete or (plan.cut_short and not settle):
                return plan
            goal = max(target, plan.tail.bound(plan.cutoff))
            if goal >= 1 or bounds.of_residual(modes, modes.residual) <= _RESIDUAL_SHARE * goal:
                return plan
            patience = min(seconds, _PATIENCE) if plan.cut_short else seconds
            if costs.modes_seconds(n, wider, A.dtype.kind == "c") > patience:
                return replace(plan, cut_short=True)
            width = wider

    @classmethod
    def _with(cls, modes: Modes, target: float, seconds: float, settle: bool) -> Summation:
        n, tail, is_complex = modes.n, bounds.Tail.of(modes.mu, modes.n), modes.A.dtype.kind == "c"
        # The sum is at least 1 if the entries or eigenvalues are ≥ 0, and seldom less otherwise.
        allowed = _AIM * target / (1 + target) / modes.unit
        most = min(costs.most_octets(n, seconds), MOST_OCTETS)

        def counted(cutoff: float) -> tuple[terms.Size, float]:
            size = terms.size(modes.mu, cutoff, n, most)
            used = len(terms.prices(modes.mu, cutoff)[0]) + 1
            time = costs.sum_seconds(n, used, size, is_complex)
            return size, time if size.octets <= most else math.inf

        if not settle:  # Most matrices that `auto` tries end here, and are spared the residual.
            size, time = counted(cutoff := tail.cutoff(min(allowed, 1.0)))
            if time >= seconds:
                return cls(modes, tail, cutoff, size, time, math.inf, True)
        floor = bounds.of_residual(modes, modes.residual) + _USUAL_ROUNDING * n * ROUNDOFF
        aim = max(allowed - floor, _BELOW_ROUNDING * (floor if modes.complete else allowed))
        cutoff = tail.cutoff(min(aim, allowed + _BELOW_ROUNDING * floor, 1.0))
        size, time = counted(cutoff)
        if (cut_short := time >= seconds) and settle:
            low, high = 0.0, cutoff
            while high - low > _CUTOFF_STEP:
                middle = (low + high) / 2
                time = counted(middle)[1]
                low, high = (middle, high) if time < seconds else (low, middle)
            cutoff, (size, time) = low, counted(low)
        error = _SAFETY * (tail.bound(cutoff) + floor) * modes.unit
        bound = error / (1 - error) if error < 1 and time < math.inf else math.inf
        return cls(modes, tail, cutoff, size, time, bound, cut_short)

    def carry_out(self) -> Outcome:
        modes, n = self.modes, self.modes.n
        layout = terms.layout(modes.mu, modes.signs[1:], self.cutoff, n, self.size)
        used = len(terms.prices(modes.mu, self.cutoff)[0]) + 1
        rows = modes.rows[product.well_mixed(modes.rows), :used]
        x, squares = product.amplitudes(rows, layout)
        if not np.isfinite(squares).all() or not squares[-1]:
            raise MethodError(_CANCELS)
        sums, counts = product.sums_by_order(x, squares[-1], layout, modes.signs[1])
        orders = np.arange(len(sums))

        inexact = bounds.of_rounding(rows, squares, int(np.diff(layout.links).max()))
        inexact += modes.unit * bounds.of_residual(modes, modes.residual)
        dropped = np.full(len(sums), modes.unit * self.tail.bound(self.cutoff))
        dropped[:-1] += modes.unit * bounds.beyond_orders(modes.mu, n, orders[:-1])
        # Only a term that holds a negative mode can lower the sum.
        negative = np.minimum(dropped, modes.unit * bounds.of_negative_modes(modes))
        sign = 1 if sums[-1] > 0 else -1
        less, more = (negative, dropped) if sign > 0 else (dropped, negative)

        logs = np.log(modes.d)
        log_scale = math.lgamma(n + 1) - 2 * math.fsum(logs)
        with np.errstate(all="ignore"):
            size = np.abs(sums)
            log_values = log_scale + np.log(size)
            # Each logarithm, and each sum of them, is good to a few units in its last place.
            slack = (
                4 * ROUNDOFF * (math.lgamma(n + 1) + 2 * np.abs(logs).sum() + abs(log_values) + 1)
            )
            below = slack - np.log1p(-np.minimum(_SAFETY * (inexact + less) / size, 1))
            above = slack + np.log1p(_SAFETY * (inexact + more) / size)
            errors = np.where(sums * sign > 0, np.expm1(np.maximum(below, above)), np.inf)
        if not np.isfinite(errors[-1]):
            raise MethodError(_CANCELS)
        log_value = float(log_values[-1])
        return Outcome(
            log_value,
            float(errors[-1]),
            sign * modes.sign,
            log_limits=(log_value - float(below[-1]), log_value + float(above[-1])),
            partial_sums=PartialSums(orders, counts, log_values, errors),
        )


_CANCELS = "the terms of the series cancel, so that it proves nothing of W; use method='auto'"

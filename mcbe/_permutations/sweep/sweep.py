"""The compiled sweep over sets of used columns.

A state is a bit set with a score. Each row extends every state by each free column, merges equal
sets, and thins the light ones without bias. So the final score is an unbiased estimate of W.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from mcbe._matrix.blocks import matching
from mcbe._permutations.costs import guided_seconds, plain_seconds
from mcbe._permutations.hubs import Hubs
from mcbe._permutations.sweep import steering as steer
from mcbe._permutations.sweep.extensions import extend_head, extend_tail, look_ahead
from mcbe._permutations.sweep.guide import Guide
from mcbe._permutations.sweep.order import best_order, overlap_of
from mcbe._permutations.sweep.rows import Rows, near_condensation, tabulated
from mcbe._permutations.sweep.states import (
    BRANCHING,
    SPARE,
    States,
    Step,
    Workspace,
    inherit,
    merge,
    new_states,
    new_workspace,
    sort_by_lead,
    thin,
)
from mcbe._permutations.sweep.steering import Steering
from mcbe._support.checks import Array, MethodError
from mcbe._support.jit import inline, inner_kernel, kernel
from mcbe._support.stopping import haltable

# Once a sweep can no longer be exact, it also thins in rows that have fewer states than the width,
# as if the width were this many times larger. Otherwise negligible states would fill the width, and
# force coarse thinning in the next row.
FINE = 32
# A guide is made only if the front (see `order.py`) is above this. Below it, merging equal sets
# does more than a guide would.
_LEAST_FRONT = 2.5
# A guide tabulates up to width × n chances. This many take 256 MB.
_MOST_CHANCES = 1 << 26
# A guide is made for sweeps that take this many times as long as making it.
_REPAYS = 4
# A matrix with hubs tries its look-ahead with and without the allowance for them. The trial has
# this width, at which their faults show most and cost least.
_TRIAL_WIDTH = 32
# This many sweeps give the mean logarithm to an eighth of its spread.
_TRIAL_SWEEPS = 64
# The plain look-ahead can hide a rare set, so its mean logarithm must win the trial by this much.
_CLEAR_GAIN = 0.1
# In a sweep that is traced back, the top of a column's key is its index, which is below 512.
_INDEX_SHIFT = 54
# Extensions below this share of their total are under its rounding, and are always thinned.
_LEAST_SHARE = 1e-22
# The least threshold, so that no score underflows in double precision.
_LEAST_SCORE = 1e-100
# The same in a guide's single precision.
_LEAST_SINGLE = 1e-30
# One set is never dropped, so that the estimate stays positive. If need be it gets this share of
# the threshold as its score, which is too small to bias the estimate.
_NEXT_TO_NOTHING = 1e-150


class Trace(NamedTuple):
    """The keys and scores of the states that each row extended, in the last sweep."""

    counts: Array
    keys: Array
    scores: Array

    @classmethod
    def of(cls, rows: int, width: int) -> "Trace":
        shape = rows, width + SPARE
        return cls(np.empty(rows, np.int64), np.empty(shape, np.int64), np.empty(shape))


class _Settings(NamedTuple):
    width: int
    column_keys: Array
    trace: Trace
    halt: Array  # Another thread sets its one entry to end the sweeps, whose result is then void.


@kernel
def _sweeps(
    rows: Rows, guide: Guide | None, settings: _Settings, uniform: Array
) -> tuple[Array, bool]:
    """ln of the last score for each (n, 3) block of `uniform`, and whether nothing was thinned.

    Numba drops the branches on None, so a sweep without a guide compiles none of the steering.
    """
    n, width = len(rows.middle), settings.width
    space = new_workspace(n, width)
    steering = None if guide is None else steer.new_steering(guide, rows, width, len(space.order))
    log_values, exact = np.empty(len(uniform), np.float64), True
    for sweep in range(len(uniform)):
        pair = new_states(n, width), new_states(n, width)
        log_values[sweep], exact = _sweep(
            rows, steering, settings, uniform[sweep], pair, space, exact
        )
    return log_values, exact


@inner_kernel
def _sweep(
    rows: Rows,
    steering: Steering | None,
    settings: _Settings,
    uniform: Array,
    pair: tuple[States, States],
    space: Workspace,
    exact: bool,
) -> tuple[float, bool]:
    """Each row extends the states, merges equal sets, and thins them."""
    (states, following), width, count, log_value = pair, settings.width, 1, 0.0
    for t in range(len(rows.middle)):
        if settings.halt[0]:
            return math.nan, False
        step, u = Step(rows, t, states, count), uniform[t]
        total = _look_ahead(step, steering, space)
        _record(step, settings.trace)
        branches = min(rows.start[t + 1] - rows.start[t], len(rows.middle) - t)
        crowded, fine = count * branches > BRANCHING * width, 0.0 if exact else 1 / (FINE * width)
        threshold = total * max(1 / width if crowded else fine, _LEAST_SHARE) / BRANCHING
        size = _extend(step, threshold, width, u, steering, space)
        size = merge(size, states.key, settings.column_keys, space)
        if steering is not None:
            steer.apply_gains(t, space.out, size, steering)
            exact = False
        sort_by_lead(step, size, space)
        exact &= not crowded and size <= width
        count, total = thin(size, 1 / width if size > width else fine, u[2], space, following.score)
        inherit(step, count, space, following)
        if steering is not None:
            steer.remove_gains(t, count, space, steering, following.score)
        log_value, states, following = log_value + math.log(total), following, states
    return log_value + math.log(states.score[0]), exact


@inline
def _look_ahead(step: Step, steering: Steering | None, space: Workspace) -> float:
    if steering is None:
        return float(look_ahead(step, space.phase))
    if step.t % steering.guide.stride == 0:
        steer.sum_vectors(step, steering)
    return float(steer.weigh_heads(step, steering))


@inline
def _record(step: Step, trace: Trace) -> None:
    if len(trace.counts):
        trace.counts[step.t] = step.held
        for s in range(step.held):
            trace.keys[step.t, s], trace.scores[step.t, s] = (
                step.states.key[s],
                step.states.score[s],
            )


@inline
def _extend(
    step: Step, threshold: float, width: int, u: Array, steering: Steering | None, space: Workspace
) -> int:
    """Fill `space.out`, and return how many extensions there are.

    The first is the leading rows' own columns. It always goes on, with next to no score if need
    be, so that the estimate is positive.
    """
    threshold = max(threshold, _LEAST_SCORE if steering is None else _LEAST_SINGLE)
    out = space.out
    out.parent[0], out.column[0], out.score[0] = 0, step.t, _NEXT_TO_NOTHING * threshold
    if steering is None:
        return extend_tail(step, threshold, u[1], out, extend_head(step, threshold, u[0], space))
    size = steer.extend_heads(step, threshold, u[0], out, steering)
    return steer.extend_tails(step, threshold, width / 4, u[1], out, size, steering.own[1])


@inner_kernel
def _trace_back(rows: Rows, settings: _Settings, uniform: Array, odds: Array, taken: Array) -> None:
    """Each row's column, from the last row up, in proportion to the scores that led there."""
    column_keys, trace, n, key = settings.column_keys, settings.trace, len(taken), 0
    for j in range(n):
        key ^= column_keys[j]
    for t in range(n - 1, -1, -1):
        odds[:] = 0.0
        for k in range(rows.start[t], rows.start[t + 1]):
            odds[rows.column[k]] = rows.odds[k]
        # One pass chooses among the parents, by using the uniform number again and again.
        total, u = 0.0, uniform[t]
        for s in range(trace.counts[t]):
            difference = key ^ trace.keys[t, s]
            j = min(difference >> _INDEX_SHIFT, n - 1)
            if difference == column_keys[j]:
                weight = trace.scores[t, s] * odds[j]
                total += weight
                if u * total <= weight:
                    taken[t], u = j, u * total / weight if weight else u
                else:
                    u = (u * total - weight) / (total - weight)
        key ^= column_keys[taken[t]]


class Sweeper(NamedTuple):
    """A matrix made ready to sweep."""

    P: Array
    log_scale: float
    order: Array  # P's rows, as they are taken
    columns: Array  # Column t is the partner of row t, in a term that is known not to vanish.
    front: float
    critical: bool  # near condensation, where the look-ahead fails
    hubs: Hubs
    rows: Rows
    log_look_ahead: float
    head_entries: int
    guide: Guide | None = None

    @classmethod
    def of(cls, P: Array, log_scale: float) -> "Sweeper":
        if (partners := matching(P)) is None:
            raise MethodError("the matrix could not be scaled; use method='exact' or 'naive'")
        order, front = best_order(overlap_of(P))
        hubs, columns = Hubs.of(P), partners[order]
        tables = tabulated(P, order, columns, for_guide=False, hubs=hubs)
        sweeper = cls(P, log_scale, order, columns, front, near_condensation(P), hubs, *tables)
        return sweeper._with_better_look_ahead() if hubs.found else sweeper

    def _with_better_look_ahead(self) -> "Sweeper":
        """This sweeper, or one without the allowance for hubs if a trial shows that it does harm.

        It does where a cycle can travel far before it closes, as round the rim of a wheel. The mean
        logarithm of a sweep is below ln W, and the nearer to it the better the look-ahead.
        """

        def trial(sweeper: Sweeper) -> Array:
            # The trial makes no estimate, and a fixed seed gives each matrix one look-ahead.
            return sweeper.run(_TRIAL_WIDTH, _TRIAL_SWEEPS, np.random.default_rng(0))[0]

        if (own := trial(self)).var() < _CLEAR_GAIN:
            return self
        hubs = self.hubs._replace(closing=np.ones(len(self.P)))
        rows, log_r, heads = tabulated(self.P, self.order, self.columns, for_guide=False)
        plain = self._replace(hubs=hubs, rows=rows, log_look_ahead=log_r, head_entries=heads)
        return plain if trial(plain).mean() > own.mean() + _CLEAR_GAIN else self

    def with_guide(self) -> "Sweeper":
        guide = Guide.of(self.P[np.ix_(self.order, self.columns)], self.front)
        rows, log_r, heads = tabulated(self.P, self.order, self.columns, True, self.hubs)
        return self._replace(rows=rows, log_look_ahead=log_r, head_entries=heads, guide=guide)

    def wants_guide(self, seconds: float, width: int) -> bool:
        """Whether a guide repays its making, in sweeps of this width that take this long."""
        n, front = len(self.P), self.front
        useful = not (self.guide or self.critical) and front >= _LEAST_FRONT
        return useful and width * n <= _MOST_CHANCES and seconds > _REPAYS * Guide.seconds(n, front)

    def seconds(self, width: float) -> float:
        """Roughly what one sweep takes."""
        model = guided_seconds if self.guide else plain_seconds
        return model(len(self.P), self.head_entries, width)

    def width_in(self, seconds: float) -> float:
        """The inverse of `seconds`."""
        return (seconds - self.seconds(0)) / max(self.seconds(1) - self.seconds(0), 1e-9)

    def run(self, width: int, size: int, rng: np.random.Generator) -> tuple[Array, bool]:
        """ln of `size` estimates, and whether they are exact."""
        n = len(self.rows.middle)
        settings = _Settings(width, rng.integers(2**63, size=n), Trace.of(0, 0), np.zeros(1))
        sweeps = partial(_sweeps, self.rows, self.guide, settings, rng.random((size, n, 3)))
        log_values, exact = haltable(sweeps, settings.halt, size * self.seconds(width))
        return self.log_scale + self.log_look_ahead + log_values, exact

    def sample(self, width: int, rng: np.random.Generator) -> tuple[float, Array]:
        """ln of one estimate, and the row that holds each column.

        Weighted by the estimate, the permutation has its exact law (Whiteley, Andrieu and Doucet,
        arXiv:1011.2437).
        """
        n = len(self.rows.middle)
        keys = rng.integers(1 << _INDEX_SHIFT, size=n) | np.arange(n) << _INDEX_SHIFT
        settings = _Settings(width, keys, Trace.of(n, width), np.zeros(1))
        taken, holder = np.zeros((2, n), int)
        log_values, _ = _sweeps(self.rows, self.guide, settings, rng.random((1, n, 3)))
        _trace_back(self.rows, settings, rng.random(n), np.empty(n), taken)
        holder[self.columns[taken]] = self.order
        return self.log_scale + self.log_look_ahead + float(log_values[0]), holder

"""The compiled sweep over sets of used columns.

A state is a bit set with a score. Each row extends every state by each free column, merges equal
sets, and thins the light ones without bias. So the final score is an unbiased estimate of W.
"""

import math
from typing import NamedTuple

import numpy as np

from mcbe._permutations.sweep import guided
from mcbe._permutations.sweep.extensions import TILE, extend_head, extend_tail, look_ahead
from mcbe._permutations.sweep.guide import Guide
from mcbe._permutations.sweep.rows import Rows, guided_rows, plan_rows
from mcbe._permutations.sweep.states import (
    Extensions,
    inherit,
    merge,
    new_states,
    sort_by_lead,
    thin,
)
from mcbe._support.checks import Array
from mcbe._support.jit import aligned_zeros, kernel

# Extensions are thinned before they are merged, to this many for each state of the width.
BRANCHING = 2
# Once a sweep cannot be exact, rows with room to spare are thinned too, this much more finely.
# Otherwise negligible states would fill the width, and force coarse thinning in the next row.
FINE = 32
# Below this front, merging sets does more than a guide. It tabulates up to width × n chances.
_GUIDED_FRONT, _GUIDED_ROOM = 2.5, 1 << 26
# In a sweep that is traced back, the top of a column's key is its index, which is below 512.
_INDEX_SHIFT = 54


class History(NamedTuple):
    """The keys and scores of the states that each row extended, in the last sweep."""

    counts: Array
    keys: Array
    scores: Array

    @classmethod
    def of(cls, rows: int, width: int) -> "History":
        shape = rows, width + 10
        return cls(np.empty(rows, np.int64), np.empty(shape, np.int64), np.empty(shape))


@kernel
def _sweeps(
    rows: Rows, guide: Guide, width: int, column_keys: Array, uniform: Array, history: History
) -> tuple[Array, bool]:
    """ln of one estimate for each (n, 3) block of `uniform`, and whether nothing was thinned."""
    n, steered = len(rows.middle), guide.stride > 0
    most = BRANCHING * width + width // 2 + n + 8
    parent, column = np.empty(most, np.uint32), np.empty(most, np.uint32)
    out = Extensions(parent, column, np.empty(most), np.empty(most, np.int64))
    leads, order = np.empty(most, np.uint32), np.empty(most, np.uint32)
    table, bins = np.empty(8 * most, np.uint32), np.empty(n + 2, np.uint32)
    phase, picks = aligned_zeros(1, TILE)[0], aligned_zeros(1, TILE)[0].view(np.int64)
    heads = (rows.middle - rows.start[:-1]).max()
    room = guided.new_room(heads, width + 10, most) if steered else guided.new_room(0, 0, 0)
    log_values, exact = np.full(len(uniform), rows.log_scale), True
    for sweep in range(len(uniform)):
        states, following = new_states(n, width), new_states(n, width)
        count = 1
        for t in range(n):
            if steered:
                vectors, centre = guide.vectors[t // guide.stride], guide.centres[t]
                if t % guide.stride == 0:
                    guided.sum_vectors(rows, t, vectors, states, count, room)
                total = guided.weigh_heads(rows, t, vectors, centre, states, count, room)
            else:
                total = look_ahead(rows, t, states, count, phase)
            if len(history.counts):
                history.counts[t] = count
                for s in range(count):
                    history.keys[t, s], history.scores[t, s] = states.key[s], states.score[s]
            branches = min(rows.start[t + 1] - rows.start[t], n - t)
            crowded = count * branches > BRANCHING * width
            fine = 0.0 if exact else 1 / (FINE * width)
            share = max(1 / width if crowded else fine, 1e-22) / BRANCHING
            threshold = max(total * share, 1e-30 if steered else 1e-100)
            # The first state is the leading rows' own columns. It always goes on, with next to
            # no score if need be, so that the estimate is positive.
            parent[0], column[0], out.score[0] = 0, t, 1e-150 * threshold
            u = uniform[sweep, t]
            if steered:
                size = guided.extend_heads(rows, t, states, count, threshold, u[0], out, room)
                size = guided.extend_tails(
                    rows, t, states, count, threshold, width / 4, u[1], out, size, room
                )
            else:
                size = extend_head(rows, t, states, count, threshold, u[0], out, phase, picks)
                size = extend_tail(rows, t, states, count, threshold, u[1], out, size)
            size = merge(out, size, states.key, column_keys, table)
            if steered:
                guided.apply_gains(t, vectors, centre, out, size, room)
            sort_by_lead(t, states, out, size, leads, order, bins)
            exact &= not (crowded or steered) and size <= width
            floor = 1 / width if size > width else fine
            count, total = thin(out, size, order, floor, u[2], following.score)
            log_values[sweep] += math.log(total)
            inherit(rows, t, states, out, order, leads, count, following)
            if steered:
                guided.remove_gains(t, vectors, out, order, count, room, following.score)
            states, following = following, states
        log_values[sweep] += math.log(states.score[0])
    return log_values, exact


@kernel
def _trace_back(rows: Rows, history: History, column_keys: Array, uniform: Array) -> Array:
    """Each row's column, from the last row up, in proportion to the scores that led there."""
    n, key = len(rows.middle), 0
    taken, odds, sums = np.arange(n), np.zeros(n), np.empty(n)
    found = np.empty(n, np.int64)
    for own in column_keys:
        key ^= own
    for t in range(n - 1, -1, -1):
        odds[:] = 0.0
        for k in range(rows.start[t], rows.start[t + 1]):
            odds[rows.column[k]] = rows.odds[k]
        count, total = 0, 0.0
        for s in range(history.counts[t]):
            difference = key ^ history.keys[t, s]
            j = min(difference >> _INDEX_SHIFT, n - 1)
            if difference == column_keys[j] and count < n:
                total += history.scores[t, s] * odds[j]
                found[count], sums[count], count = j, total, count + 1
        taken[t] = found[min((sums[:count] <= uniform[t] * total).sum(), count - 1)]
        key ^= column_keys[taken[t]]
    return taken


def plain_seconds(n: int, entries: float, width: float) -> float:
    """Roughly what a sweep without a guide takes, with this many entries in all heads."""
    return 1e-6 * n + 1.2e-9 * entries * width


class Plan(NamedTuple):
    """A matrix made ready to sweep."""

    rows: Rows
    guide: Guide
    P: Array
    log_scale: float

    @classmethod
    def of(cls, P: Array, log_scale: float) -> "Plan":
        return cls(plan_rows(P, log_scale), Guide.none(), P, log_scale)

    def guided(self) -> "Plan":
        rows = self.rows
        guide = Guide.of(self.P[np.ix_(rows.order, rows.columns)], rows.front)
        return self._replace(rows=guided_rows(rows, self.P, self.log_scale), guide=guide)

    def wants_guide(self, seconds: float, width: int) -> bool:
        """Whether a guide repays its making, in sweeps of this width that take this long."""
        n, front = len(self.P), self.rows.front
        useful = not (self.guide.stride or self.rows.critical) and front >= _GUIDED_FRONT
        return useful and width * n <= _GUIDED_ROOM and seconds > 4 * Guide.seconds(n, front)

    def seconds(self, width: float) -> float:
        """Roughly what one sweep takes."""
        n, entries = len(self.rows.middle), self.rows.head_entries
        if self.guide.stride:
            return (width + 24) * (5e-8 * n + 1e-9 * entries)
        return plain_seconds(n, entries, width)

    def width_in(self, seconds: float) -> float:
        """The inverse of `seconds`."""
        return (seconds - self.seconds(0)) / max(self.seconds(1) - self.seconds(0), 1e-9)

    def run(self, width: int, size: int, rng: np.random.Generator) -> tuple[Array, bool]:
        """ln of `size` estimates, and whether they are exact."""
        n = len(self.rows.middle)
        keys = rng.integers(2**63, size=n)
        return _sweeps(
            self.rows, self.guide, width, keys, rng.random((size, n, 3)), History.of(0, 0)
        )

    def sample(self, width: int, rng: np.random.Generator) -> tuple[float, Array]:
        """ln of one estimate, and the row that holds each column.

        Weighted by the estimate, the permutation has its exact law (Whiteley, Andrieu and Doucet,
        arXiv:1011.2437).
        """
        n = len(self.rows.middle)
        keys = rng.integers(1 << _INDEX_SHIFT, size=n) | np.arange(n) << _INDEX_SHIFT
        history, holder = History.of(n, width), np.empty(n, np.int64)
        log_values, _ = _sweeps(self.rows, self.guide, width, keys, rng.random((1, n, 3)), history)
        taken = _trace_back(self.rows, history, keys, rng.random(n))
        holder[self.rows.columns[taken]] = self.rows.order
        return float(log_values[0]), holder

"""The compiled chain on ∏ρ(p_i) · ∏A(p_i, p_π(i)), whose marginal is ∏ρ(p_i) · W(p).

It is the chain of `symmetrise`, with ρ in place of that kernel. Fixed points of π are drawn afresh.
The others are proposed between their two neighbours, as in the bisection of path-integral Monte
Carlo, with Adler's over-relaxation (Phys. Rev. D 23, 2901).
"""

import math
from typing import NamedTuple

import numpy as np

from mcbe._matrix.correlation import Metric
from mcbe._permutations.exchange import Link, Permutation, link_cost, reconnect
from mcbe._support.chain_random import accepts, below, normal, uniform
from mcbe._support.checks import Array
from mcbe._support.jit import inline, inner_kernel, kernel

# Where source and links are both Gaussian, a step can be drawn exactly. A particle then keeps this
# share of its offset from the centre of its Gaussian. A negative share overshoots the centre, which
# speeds up the motion of a long cycle.
_OVER = -0.5
# For any other source a particle keeps the share 1 − (this × u²), with u uniform, so that some
# steps are short.
_MOST_RENEWED = 1.7
# A multiplicity is left out if the logarithm of its chance is this far below the likeliest. It
# would be lost in rounding.
_UNLIKELY = 40


class State(NamedTuple):
    """All chains, along the first axis. `p` has a last row for proposals, and a column for E."""

    n: Array
    p: Array
    after: Array
    before: Array
    cost: Array


@inline
def _put(p: Array, i: int, points: Array, row: int, link: Link) -> None:
    energy = link.mass**2
    for axis in range(points.shape[1]):
        p[i, axis] = points[row, axis]
        energy += points[row, axis] ** 2
    p[i, points.shape[1]] = 0.0 if link.metric == Metric.EUCLIDEAN else math.sqrt(energy)


@inline
def _offer(state: State, c: int, i: int, extra: float, link: Link, stream: Array) -> None:
    """Offer particle i of chain c the place in the chain's last row."""
    p, cost, spare, previous = state.p[c], state.cost[c], state.p.shape[1] - 1, state.before[c, i]
    out, into = link_cost(p, spare, state.after[c, i], link), link_cost(p, previous, spare, link)
    if accepts(stream, out + into - cost[i] - cost[previous] + extra):
        cost[i], cost[previous] = out, into
        for axis in range(p.shape[1]):
            p[i, axis] = p[spare, axis]


@inner_kernel
def count_fixed(state: State) -> int:
    total = 0
    for c in range(len(state.n)):
        for i in range(state.n[c]):
            total += state.after[c, i] == i
    return total


@inner_kernel
def refresh(state: State, pool: Array, tries: int, link: Link, stream: Array) -> None:
    """Give each fixed point a draw from ρ, and offer each other particle `tries` of them."""
    row = 0
    for c in range(len(state.n)):
        for i in range(state.n[c]):
            if state.after[c, i] == i:
                _put(state.p[c], i, pool, row, link)
                row += 1
            else:
                for _ in range(tries):
                    _put(state.p[c], state.p.shape[1] - 1, pool, row, link)
                    _offer(state, c, i, 0.0, link, stream)
                    row += 1


@kernel
def relax(state: State, mean: Array, precision: Array, link: Link, stream: Array) -> None:
    """Move every particle where ρ and A are both Gaussian. The step is then always accepted."""
    stiffness = link.inverse**2
    variance = 1 / (2 * stiffness + precision)
    noise, spread = np.sqrt((1 - _OVER**2) * variance), 1 / np.sqrt(precision)
    for c in range(len(state.n)):
        p, after, before = state.p[c], state.after[c], state.before[c]
        for i in range(state.n[c]):
            for axis in range(len(mean)):
                pull = stiffness[axis] * (p[after[i], axis] + p[before[i], axis])
                centre = (pull + precision[axis] * mean[axis]) * variance[axis]
                kick = normal(stream)
                linked = centre + _OVER * (p[i, axis] - centre) + noise[axis] * kick
                p[i, axis] = mean[axis] + spread[axis] * kick if after[i] == i else linked
        for i in range(state.n[c]):
            state.cost[c, i] = link_cost(p, i, after[i], link)


@kernel
def propose(
    state: State, parity: int, mean: Array, precision: Array, link: Link, stream: Array
) -> tuple[Array, Array, Array]:
    """Propose new places for every other particle of each cycle, so that one call of ρ serves them
    all.

    They keep the Gaussian in which ρ has this mean and precision.
    Return the chains and rows, the old and new points, and the Gaussian's gain in logarithm.
    """
    most, d = state.n.sum() // 2, len(mean)
    rows, points, gain = np.empty((most, 2), np.int64), np.empty((2, most, d)), np.zeros(most)
    seen, size = np.zeros(state.after.shape, np.bool_), 0
    stiffness = link.inverse[:d] ** 2
    total = 2 * stiffness + precision
    variance, width = 1 / total, 1 / np.sqrt(total)
    for c in range(len(state.n)):
        p, after = state.p[c], state.after[c]
        for first in range(state.n[c]):
            i, place = first, 0
            while not seen[c, i]:
                seen[c, i] = True
                if place & 1 == parity and (parity or after[i] != first):
                    kept = 1 - _MOST_RENEWED * uniform(stream) ** 2
                    noise = math.sqrt(1 - kept * kept)
                    for axis in range(d):
                        pull = stiffness[axis] * (p[after[i], axis] + p[state.before[c, i], axis])
                        centre = (pull + precision[axis] * mean[axis]) * variance[axis]
                        old = p[i, axis] - centre
                        new = kept * old + noise * width[axis] * normal(stream)
                        points[0, size, axis], points[1, size, axis] = p[i, axis], centre + new
                        gain[size] += 0.5 * total[axis] * (old * old - new * new)
                    rows[size, 0], rows[size, 1], size = c, i, size + 1
                i, place = after[i], place + 1
    return rows[:size], points[:, :size], gain[:size]


@inner_kernel
def settle(
    state: State, rows: Array, points: Array, extra: Array, link: Link, stream: Array
) -> None:
    for row in range(len(rows)):
        _put(state.p[rows[row, 0]], state.p.shape[1] - 1, points, row, link)
        _offer(state, rows[row, 0], rows[row, 1], extra[row], link, stream)


@kernel
def reconnect_all(state: State, link: Link, stream: Array) -> None:
    workspace = np.empty(12 * state.p.shape[1] + 2, np.int64)
    for c, n in enumerate(state.n):
        own = Permutation(state.after[c, :n], state.before[c], state.cost[c])
        reconnect(state.p[c], own, link, stream, workspace)


@kernel
def redraw_multiplicity(state: State, log_law: Array, log_factorial: Array, stream: Array) -> None:
    """Given m particles in cycles, f fixed points have the weight P(m + f) (m + f)! / f!.

    This draws f from it, and so steps over any gap in the law. `refresh` must follow.
    """
    for c in range(len(state.n)):
        p, after, before, cost = state.p[c], state.after[c], state.before[c], state.cost[c]
        members = np.flatnonzero(after[: state.n[c]] != np.arange(state.n[c]))
        m, points, targets, costs = len(members), p[members], after[members], cost[members]
        top = -np.inf
        for n in range(m, len(log_law)):
            top = max(top, log_law[n] + log_factorial[n] - log_factorial[n - m])
        total = 0.0
        for n in range(m, len(log_law)):
            level = log_law[n] + log_factorial[n] - log_factorial[n - m] - top
            if level > -_UNLIKELY:
                weight = math.exp(level)
                total += weight
                if uniform(stream) * total <= weight:
                    state.n[c] = n
        # The other moves go by the particles' order, so that must say nothing of the cycles.
        n, label = state.n[c], np.empty(len(after), np.int64)
        places = np.arange(n)
        for i in range(n):
            after[i], before[i], cost[i] = i, i, 0.0
        for k in range(m):
            other = k + below(stream, n - k)
            label[members[k]], places[other] = places[other], places[k]
        for k in range(m):
            i, following = label[members[k]], label[targets[k]]
            after[i], before[following], cost[i] = following, i, costs[k]
            for axis in range(p.shape[1]):
                p[i, axis] = points[k, axis]

"""Sequential importance sampling with Sinkhorn scaling (Beichl and Sullivan, 1999)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mcbe._permutations.costs import preparing_seconds, sis_seconds
from mcbe._permutations.hubs import Hubs
from mcbe._permutations.sweep.order import best_order, overlap_of
from mcbe._permutations.sweep.rows import scaled
from mcbe._sampling.protocol import Outcome
from mcbe._sampling.sampler import Sampler, with_unseen
from mcbe._sampling.tally import Tally
from mcbe._support.checks import Array
from mcbe._support.jit import kernel
from mcbe._support.stopping import checkpoint

# This many permutations, or *paths*, are drawn side by side, so that the loops vectorise.
_LANES = 64
# A batch goes to a thread for about this many seconds.
_BATCH_SECONDS = 0.01
# It has at most this many groups of paths, so that its uniform numbers stay near the cache.
_MOST_GROUPS = 64
# This stands for the later rows' mass in a column that none of them can take. The column's odds are
# then overwhelming, but finite.
_NO_MASS = 1e-30


@dataclass(frozen=True)
class SIS:
    """The method "sis": sequential importance sampling of permutations, the literature's standard.

    Each row of the scaled matrix in turn takes one of the columns that are still free, in
    proportion to its entries. One sample is one such permutation. The entries must be ≥ 0. A
    particle that has many faint links to otherwise isolated ones always chooses first.

    Parameters
    ----------
    look_ahead
        Favour the columns that later rows can hardly use, by dividing each entry by the sum of
        those below it.
    reorder
        Take the rows in the order of `Sweep`, in which linked particles come close together. The
        method is then a sweep of width 1.
    """

    look_ahead: bool = True
    reorder: bool = False
    name: ClassVar[str] = "sis"

    def prepare(self, A: Array, rng: np.random.Generator) -> Sampler:
        P, log_scale = scaled(A, self.name)
        n, hubs = len(P), Hubs.of(P)
        order = best_order(overlap_of(P))[0] if self.reorder else np.arange(n)
        # Once the hubs have chosen, their leaves know which of them must close a cycle.
        order = order[np.argsort(hubs.closing[order], kind="stable")]
        start, column, odds, price = _choices(P, order, hubs, self.look_ahead)

        def draw(size: int, rng: np.random.Generator) -> Array:
            uniform = rng.random((-(-size // _LANES), n, _LANES))
            return log_scale + _paths(start, column, odds, price, uniform).ravel()[:size]

        cost = sis_seconds(n, len(column))
        batch = _LANES * min(max(int(_BATCH_SECONDS / (cost * _LANES)), 1), _MOST_GROUPS)
        return (_Paths if np.ptp(A) else Sampler)(draw, batch=batch, cost=cost)


def _choices(P: Array, order: Array, hubs: Hubs, look_ahead: bool) -> tuple[Array, ...]:
    """The rows in this order and in sparse form: where each starts, the columns, P/ℓ and ℓ."""
    checkpoint(preparing_seconds(P.size))
    P = P[order]
    later = np.ones_like(P)
    if look_ahead:
        later[:-1] = np.cumsum(P[:0:-1], axis=0)[::-1] + _NO_MASS
        # A hub that takes its own column, or another hub's, leaves one cycle fewer to close.
        later[hubs.closing[order] < 1] *= hubs.closing
    checkpoint(preparing_seconds(P.size))
    linked = P > 0
    start, price = np.append(0, linked.sum(axis=1).cumsum()), later[linked]
    return start, np.flatnonzero(linked) % len(P), P[linked] / price, price


class _Paths(Sampler):
    # In a shorter run, one weight often holds so much of the variance that the run is flagged.
    _ample = 4096

    def judge(self, tally: Tally, dof: float, wanted: int) -> Outcome:
        # Paths can agree only because none took a faint link, and lost its weight in a dead end.
        return with_unseen(super().judge(tally, dof, wanted), 1.0)


@kernel
def _paths(start: Array, column: Array, odds: Array, price: Array, uniform: Array) -> Array:
    """The log-weights of random permutations, a lane of the vector for each."""
    groups, n, lanes = uniform.shape
    log_weights = np.zeros((groups, lanes))
    free = np.empty((n, lanes))
    total, passed, chosen = np.empty(lanes), np.empty(lanes), np.empty(lanes, np.int64)
    for group in range(groups):
        free[:] = 1.0
        for t in range(n):
            total[:] = 0.0
            for k in range(start[t], start[t + 1]):
                available, chance = free[column[k]], odds[k]
                for s in range(lanes):
                    total[s] += available[s] * chance
            for s in range(lanes):
                passed[s], chosen[s] = -uniform[group, t, s] * total[s], start[t]
            for k in range(start[t], start[t + 1]):
                available, chance = free[column[k]], odds[k]
                for s in range(lanes):
                    chosen[s] = k if (passed[s] <= 0) & (available[s] > 0) else chosen[s]
                    passed[s] += available[s] * chance
            for s in range(lanes):
                free[column[chosen[s]], s] = 0.0
                weight = total[s] * price[chosen[s]]
                log_weights[group, s] += math.log(weight) if weight > 0 else -np.inf
    return log_weights

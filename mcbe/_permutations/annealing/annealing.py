"""Annealed importance sampling on permutations (Neal, Stat. Comput. 11, 125).

The particles are cut into groups, and the entries across them are multiplied by t. At t = 0 the
groups' permanents multiply, and a sweep of each gives its weight and a permutation to start from.
A chain then raises t to 1, and adds m · Δln t to its log-weight, where m counts its links across.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mcbe._matrix.blocks import is_sparse
from mcbe._matrix.scaling import sparse_sinkhorn
from mcbe._permutations.annealing.groups import Groups
from mcbe._permutations.annealing.worm import Allowance, Chain, Tables, anneal
from mcbe._permutations.costs import chain_seconds, preparing_seconds
from mcbe._support.checks import Array, MethodError
from mcbe._support.stopping import checkpoint

# The tables of this many links take 800 MB.
MAX_LINKS = 10**8
# The tables hold a row's sum over its diagonal entry in single precision, which ends near 10³⁸.
_WIDEST_RATIO = 1e30
# The chain cannot start at t = 0. It starts where the chance of any link across groups is about
# this, and takes there to be none.
_START = 1e-5
# The start must also be slow enough that such a link would dissolve if the chain ran backwards.
# This many stages lead from the start to the first knot.
_SLOW_STAGES = 5
# Each of those has at least this many worms for each particle.
_SLOW_PASSES = 1.5
# The *knots* are the values of t at which the chain's pace is set. The fluctuation of m is smooth
# between this many.
_KNOTS = 24
# A trial chain, the *probe*, makes this many runs between two knots: one to settle, and nine for a
# rough variance.
_PROBES = 10
# A probe usually takes 5,000 steps for each particle. Worms that need this many are trapped.
_MOST_PROBE_STEPS = 200_000
# A chain's worms are trapped too if it takes this many times the steps that the probe foresaw.
_MOST_OVERRUN = 1000
# Single worms vary widely, so any chain may take this many steps more, or half a second.
_SPARE_STEPS = 3e7
# A group's sweep keeps at least this many states, below which its weight would scatter widely.
_LEAST_WIDTH = 32
# With this many it is as good as exact.
_MOST_WIDTH = 1 << 14
# The probe is too short to see the slowest changes of m, which raise the variance by this factor.
_SLOW_MODES = 1.5
# The groups' sweeps get one unit of width for this many of the chain's steps per particle. They
# then take a fifth of the time.
STEPS_PER_STATE = 25


class Schedule(NamedTuple):
    """The plan of a chain: what `share` of its worms it spends between neighbouring `log_t`.

    They start from the columns of `cycle` in turn, and take `length` steps on average, or
    `first_length` at the start. With one worm for each particle, the log-weight would have about
    this `variance`.
    """

    d: Array  # The chains work on P = DAD.
    groups: Groups
    tables: Tables
    cycle: Array
    log_t: Array
    share: Array
    length: float
    first_length: float
    variance: float

    @classmethod
    def of(cls, A: Any, rng: np.random.Generator) -> "Schedule":
        """Plan a chain. Its variance is least with worms in proportion to √(fluctuation of m /
        cost).
        """
        from scipy import sparse

        n, links = A.shape[0], A.nnz if is_sparse(A) else int(np.count_nonzero(A))
        if A.diagonal().min() <= 0 or links > MAX_LINKS:
            raise MethodError(
                f"annealed needs a positive diagonal, and at most {MAX_LINKS:,} entries that are "
                "not zero; use method='sweep' or 'importance'"
            )
        relative = A.diagonal() ** -0.5
        with np.errstate(over="ignore"):
            largest = (A @ relative * relative).max()
        if not largest < _WIDEST_RATIO:
            raise MethodError(
                "annealed starts from the diagonal, which here is far smaller than the other "
                "entries; use method='sweep' or 'exact'"
            )
        A = sparse.csr_array(A)
        checkpoint(preparing_seconds(links))
        P, d = sparse_sinkhorn(A)
        checkpoint(preparing_seconds(links))
        groups = Groups.of(P)
        checkpoint(preparing_seconds(links))
        tables = Tables.of(P, groups.label)
        cycle, log_t = _cycle(tables), _knots(tables)
        chain = Chain.of(tables, groups.sample(16, rng)[1], rng)
        spread, steps = _probe(tables, chain, cycle, log_t)
        share = np.diff(log_t) * np.sqrt(spread / steps)
        share /= share.sum()
        variance = _SLOW_MODES * float(np.sum(np.diff(log_t) ** 2 * spread / share)) / n
        return cls(d, groups, tables, cycle, log_t, share, float(share @ steps), steps[0], variance)

    def width(self, passes: float) -> int:
        return min(max(int(passes * self.length / STEPS_PER_STATE), _LEAST_WIDTH), _MOST_WIDTH)

    def steps(self, passes: float) -> float:
        """The expected length of a chain of this many worms for each particle."""
        each = self.length * passes + self.first_length * _SLOW_STAGES * _SLOW_PASSES
        return each * len(self.d)

    def seconds(self, passes: float) -> float:
        """Roughly what that chain takes."""
        worms = chain_seconds(self.steps(passes), self.tables.often_read)
        return worms + self.groups.seconds(self.width(passes))

    def passes_in(self, seconds: float) -> float:
        """How many worms for each particle fit in this time. It is roughly the inverse of
        `seconds`.
        """
        if seconds == math.inf:
            return math.inf
        passes = 1e3 / self.length
        for _ in range(4):
            passes *= max(seconds, 0.0) / self.seconds(passes)
        return passes

    def run(self, passes: float, rng: np.random.Generator) -> tuple[float, Chain]:
        """One chain's log-weight, whose exponential has the mean W; and the chain at its end."""
        log_weight, holder = self.groups.sample(self.width(passes), rng)
        chain, done = Chain.of(self.tables, holder, rng), 0
        allowance = Allowance(_MOST_OVERRUN * self.steps(passes) + _SPARE_STEPS)
        own = self.share * passes
        own[:_SLOW_STAGES] = np.maximum(own[:_SLOW_STAGES], _SLOW_PASSES)
        counts = np.ceil(own * len(holder)).astype(int).tolist()
        stages = zip(self.log_t.tolist(), np.diff(self.log_t).tolist(), counts, strict=False)
        for start, rise, worms in stages:
            total, _ = anneal(
                self.tables,
                chain,
                self.cycle,
                done,
                worms,
                math.exp(start),
                rise / worms,
                allowance,
            )
            log_weight, done = log_weight + total * rise / worms, done + worms
        return log_weight - 2 * float(np.log(self.d).sum()), chain


def _cycle(tables: Tables) -> Array:
    """Columns in proportion to their share across, and every one now and then."""
    share = tables.odds / (1.0 + tables.odds)
    rates = np.cumsum(share + 0.02 * share.mean() + 1e-30, dtype=float)
    ticks = (np.arange(8 * len(share)) + 0.5) * (rates[-1] / (8 * len(share)))
    return np.searchsorted(rates, ticks).reshape(-1, 8).T.ravel()


def _knots(tables: Tables) -> Array:
    """The knots in ln t. They are evenly spaced in t until the typical row leaves its group, and
    then in ln t.
    """
    first = min(math.sqrt(_START / max(tables.pairs, _START)), 0.01)
    bend = 1 / max(float(tables.odds.mean()), 1.0)
    knots = np.log(bend * np.expm1(np.linspace(0, math.log1p(1 / bend), _KNOTS + 1)[1:]))
    knots = knots[knots > math.log(1.5 * first)]
    return np.concatenate([np.linspace(math.log(first), knots[0], _SLOW_STAGES + 1)[:-1], knots])


def _probe(tables: Tables, chain: Chain, cycle: Array, log_t: Array) -> tuple[Array, Array]:
    """Run a trial chain, to measure what a worm gains and costs between each two knots.

    Return the variance that one worm adds to the sum of m, and the steps that it takes.
    """
    n, done, spread, steps = len(chain.holder), 0, [], []
    worms, allowance = max(n // 4, 32), Allowance(_MOST_PROBE_STEPS * n + _SPARE_STEPS)
    for t in np.exp(log_t[:-1] + 0.7 * np.diff(log_t)).tolist():
        runs = [
            anneal(tables, chain, cycle, done + i * worms, worms, t, 0.0, allowance)
            for i in range(_PROBES)
        ]
        sums, taken = zip(*runs[1:], strict=True)
        unseen = min(2 * t * t * tables.pairs + 1e-9, 1.0) * n  # Pairs are rare at small t.
        spread.append(max(float(np.var(sums, ddof=1)) / worms, unseen))
        steps.append(float(np.mean(taken)) / worms)
        done, worms = done + _PROBES * worms, max(int(16 * max(n, 64) / steps[-1]), 8)
    smooth = np.convolve(np.pad(spread, 1, "edge"), [0.25, 0.5, 0.25], "valid")
    return np.minimum(smooth, 3 * np.array(spread)), np.array(steps)

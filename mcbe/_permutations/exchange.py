"""Metropolis moves on a permutation π with the weight ∏ A(p_i, p_π(i)), at fixed momenta.

The move is the transposition of path-integral Monte Carlo (Ceperley, Rev. Mod. Phys. 67, 279): two
rows exchange their columns, which joins two cycles or splits one. Partners come from the same cell
of a grid that is laid anew each time, so a pass costs O(n) at any density. The grid does not
depend on π and is now and then coarse, so no link is left out and nothing is approximated.
"""

import math
from typing import NamedTuple

import numpy as np

from mcbe._matrix.correlation import Correlation, Metric, separation
from mcbe._support.chain_random import GOLDEN, HOPELESS, accepts, below, scramble, uniform
from mcbe._support.checks import Array
from mcbe._support.jit import inline, inner_kernel
from mcbe._support.sorting import counting_sort

# Up to this many particles, partners are found without a grid.
FEW = 12
# In a crowded cell, each particle tries this many partners.
PARTNERS = 3
# Cycles this long hardly occur outside a condensate, so they count as part of it.
LONG_CYCLE = 10
# A gas with this share of its particles in such cycles counts as condensed.
CONDENSED = 0.25
# A cell's side, in units of the Q at which A² = e⁻². Most pairs with a strong link then share a
# cell.
_SIDE = 1.75
# With this chance the grid is made coarser, and with the same chance coarser again, and so on. So
# distant pairs are tried too.
_COARSE_CHANCE = 0.1
# The factor by which its side then grows.
_COARSER = 3
# The grid is laid in layers of rapidity, at most this thick. A thicker layer of the mass shell is
# too curved for one grid.
_THICKEST = 2.5


class Link(NamedTuple):
    """−ln A between two different particles is ½ (Q/σ)^α + penalty."""

    inverse: Array
    metric: int
    half_alpha: float
    penalty: float
    mass: float

    @classmethod
    def of(cls, correlation: Correlation, axes: int, mass: float) -> "Link":
        inverse, metric, alpha, amplitude = correlation.arguments(axes)
        penalty = -math.log(amplitude) if amplitude else math.inf
        return cls(inverse, metric, alpha / 2, penalty, mass)


class Permutation(NamedTuple):
    after: Array  # π
    before: Array  # its inverse
    cost: Array  # −ln of the weight of the link that leaves each row


@inline
def link_cost(p: Array, i: int, k: int, link: Link) -> float:
    if i == k:
        return 0.0
    q = separation(p, i, k, link.inverse, link.metric)
    return 0.5 * (q if link.half_alpha == 1 else q**link.half_alpha) + link.penalty


@inline
def exchange(state: Permutation, i: int, j: int, first: float, second: float) -> None:
    """Rows i and j exchange their columns, and their links get these costs."""
    after, before, cost = state
    a, b = after[i], after[j]
    after[i], after[j], before[b], before[a], cost[i], cost[j] = b, a, i, j, first, second


@inline
def _try(p: Array, state: Permutation, i: int, j: int, link: Link, stream: Array) -> None:
    old, first = state.cost[i] + state.cost[j], link_cost(p, i, state.after[j], link)
    if first < old + HOPELESS:
        second = link_cost(p, j, state.after[i], link)
        if accepts(stream, first + second - old):
            exchange(state, i, j, first, second)


@inline
def _mix(key: np.uint64, coordinate: float) -> np.uint64:
    return key * GOLDEN + np.uint64(np.int64(math.floor(min(max(coordinate, -1e15), 1e15))))


@inner_kernel
def _fill_cells(p: Array, link: Link, stream: Array, cells: Array, buckets: int) -> None:
    """Hash each particle's cell. Cells are a few σ across in the metric's own geometry."""
    side = _SIDE * 2.0 ** (1 / link.half_alpha)
    while uniform(stream) < _COARSE_CHANCE:
        side *= _COARSER
    a, b, c = uniform(stream), uniform(stream), uniform(stream)
    rate = link.inverse[0] / side
    # The mass shell is a hyperbolic space, with the height 1/p⁺ over the plane of p_T/p⁺.
    thickness = min(2 * math.asinh(0.5 / (rate * max(link.mass, 1e-9))), _THICKEST)
    for i in range(len(cells)):
        key = np.uint64(0)
        if link.metric == Metric.EUCLIDEAN:
            for axis in range(min(len(link.inverse), 3)):
                shift = a if axis == 0 else b if axis == 1 else c
                key = _mix(key, p[i, axis] * link.inverse[axis] / side + shift)
        else:
            height = math.log(max(p[i, 3] + p[i, 2], 1e-30)) / thickness + a
            stretch = math.exp((math.floor(height) + 0.5 - height) * thickness) * rate
            key = _mix(_mix(_mix(key, height), p[i, 0] * stretch + b), p[i, 1] * stretch + c)
        cells[i] = np.int64(scramble(key) & np.uint64(buckets - 1))


@inner_kernel
def cell_pairs(p: Array, n: int, link: Link, stream: Array, workspace: Array, pairs: Array) -> int:
    """List up to 3n pairs of the first n rows that share a cell of a new grid; return how many.

    Each takes two places of `pairs`. `workspace` holds 6n + 2 integers.
    """
    buckets, size = 16, 0
    while buckets < 2 * n:
        buckets *= 2
    cells, order, ends = workspace[:n], workspace[n : 2 * n], workspace[2 * n : 2 * n + buckets + 1]
    _fill_cells(p, link, stream, cells, buckets)
    counting_sort(cells, ends, order)
    for place in range(n):
        i = order[place]
        start, end = ends[cells[i] - 1] if cells[i] else 0, ends[cells[i]]
        everyone = end - start <= 2 * PARTNERS + 1
        attempts = place - start if everyone else PARTNERS
        for attempt in range(attempts):
            j = order[start + (attempt if everyone else below(stream, end - start))]
            if i != j:
                pairs[2 * size], pairs[2 * size + 1], size = i, j, size + 1
    return size


@inner_kernel
def reconnect(p: Array, state: Permutation, link: Link, stream: Array, workspace: Array) -> None:
    """One pass of transpositions. `workspace` has 12n + 2 places."""
    n = len(state.after)
    if n <= FEW:
        for i in range(n):
            for j in range(i):
                _try(p, state, i, j, link, stream)
        return
    pairs = workspace[6 * n + 2 :]
    for pair in range(cell_pairs(p, n, link, stream, workspace, pairs)):
        _try(p, state, pairs[2 * pair], pairs[2 * pair + 1], link, stream)


@inline
def drift_at(step: int, steps: int, after: Array) -> float:
    """Summed over a run: how many more rows were in cycles in the last quarter than before."""
    quarter, moved = max(steps // 4, 1), 0
    if steps - step > 2 * quarter:
        return 0.0
    for i in range(len(after)):
        moved += after[i] != i
    return moved / quarter if steps - step <= quarter else -moved / quarter

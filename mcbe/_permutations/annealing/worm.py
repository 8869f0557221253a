"""Worms on permutations, whose links across groups are multiplied by t.

A worm (Prokof'ev and Svistunov, Phys. Rev. Lett. 87, 160601) frees one column. The row without a
column draws one in proportion to its entries, and that column's row draws next, until the free
one is drawn. No step is ever refused. The shortest worm is the transposition of `exchange`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mcbe._permutations.costs import chain_seconds
from mcbe._support.chain_random import bits, new_stream
from mcbe._support.checks import Array, MethodError
from mcbe._support.jit import inline, inner_kernel, kernel
from mcbe._support.stopping import checkpoint

_WORD = np.uint64
# The bit of a column's holder which says that their link lies across groups.
_FLAG = _WORD(15)
# The bits below it hold the row, which limits n to 32,767.
_ROW = _WORD(0x7FFF)
# Entries below this share of their table, if they are seldom drawn, go to a second one. That keeps
# the first in the cache.
_LIGHT = 1 / 256
# In place of a column, this sends a draw on to the second table.
_REST = 0xFFFF
# The kernel returns after this many steps, some hundredths of a second, so that a chain can stop.
_STEPS_AT_ONCE = 1 << 21


class Tables(NamedTuple):
    """Walker's alias tables: for each row, one inside its group and one across.

    A span packs a table's start and its size. An entry packs a 32-bit threshold, the column below
    it, and the column above.
    """

    spans: Array
    entries: Array
    sums: Array
    odds: Array  # a row's sum across over its sum inside
    pairs: float  # about t⁻² times the pairs that exchange across, at small t
    often_read: int  # the entries of the first tables

    @classmethod
    def of(cls, P: Any, group: Array) -> "Tables":
        """Build the tables of a matrix in compressed rows, whose diagonal must be positive."""
        entries = np.zeros(P.nnz + 2 * len(group) + 1, np.uint64)  # NumPy asks for huge pages.
        return _tables(P.indptr.astype(np.int64), P.indices, P.data, group, entries)


@kernel
def _alias(columns: Array, weights: Array, table: Array) -> None:
    """Build one alias table by Vose's method. A draw from it then takes a single look-up."""
    size = len(table)
    chance, stack = weights * (size / max(weights.sum(), 1e-300)), np.empty(size, np.int64)
    small, large = 0, size
    for k in range(size):
        table[k] = _WORD(columns[k] << 16 | columns[k])
        if chance[k] < 1:
            stack[small], small = k, small + 1
        else:
            large -= 1
            stack[large] = k
    while small and large < size:
        low, high = stack[small - 1], stack[large]
        threshold = _WORD(min(chance[low] * 2.0**32, 2.0**32 - 1))
        table[low] = threshold << _WORD(32) | _WORD(columns[low] << 16 | columns[high])
        chance[high] -= 1 - chance[low]
        if chance[high] < 1:
            stack[small - 1], large = high, large + 1
        else:
            small -= 1


@kernel
def _tables(indptr: Array, indices: Array, data: Array, group: Array, entries: Array) -> Tables:
    """Row i's tables are 4i for inside and 4i + 2 for across, each followed by its second."""
    n, end, pairs, often_read = len(group), 0, 0.0, 0
    spans, sums = np.zeros(4 * n, np.uint64), np.zeros((n, 4))
    columns, weights = np.empty((4, n + 1), np.int64), np.empty((4, n + 1))
    for i in range(n):
        for k in range(indptr[i], indptr[i + 1]):
            sums[i, 2 * (group[indices[k]] != group[i])] += data[k]
    for i in range(n):
        sizes, own = np.zeros(4, np.int64), sums[i]
        for k in range(indptr[i], indptr[i + 1]):
            kind = 2 * (group[indices[k]] != group[i])
            own[kind + 1] += data[k] if data[k] < _LIGHT * own[kind] else 0.0
            pairs += data[k] ** 2 / (2 * own[0] * sums[indices[k], 0]) if kind else 0.0
        for k in range(indptr[i], indptr[i + 1]):
            kind = 2 * (group[indices[k]] != group[i])
            kind += max(data[k], own[kind + 1] / 16) < _LIGHT * own[kind]
            columns[kind, sizes[kind]], weights[kind, sizes[kind]] = indices[k], data[k]
            sizes[kind] += 1
        for kind in range(4):
            size = sizes[kind]
            if kind % 2 == 0 and sizes[kind + 1]:
                columns[kind, size], weights[kind, size], size = _REST, own[kind + 1], size + 1
            _alias(columns[kind, :size], weights[kind, :size], entries[end : end + size])
            spans[4 * i + kind], end = end << 16 | size, end + size
        often_read += sizes[0] + sizes[2]
    odds = (sums[:, 2] / sums[:, 0]).astype(np.float32)
    return Tables(spans, entries, sums[:, 0] + sums[:, 2], odds, pairs, often_read)


class Chain(NamedTuple):
    """`holder` has each column's row, with the top bit set if their link lies across.

    Each table's next column is drawn ahead, so that no step waits for memory.
    """

    holder: Array
    ahead: Array
    stream: Array
    loose: Array  # the row without a column while a worm is paused, and otherwise −1

    @classmethod
    def of(cls, tables: Tables, holder: Array, rng: np.random.Generator) -> "Chain":
        ahead = np.zeros(2 * len(holder), np.uint16)
        chain = cls(holder.astype(np.uint16), ahead, new_stream(rng), np.full(1, -1))
        _draw_ahead(tables, chain)
        return chain


@inline
def _pick(tables: Tables, table: np.uint64, word: np.uint64) -> np.uint64:
    span = tables.spans[table]
    place = (word >> _WORD(24)) * (span & _WORD(0xFFFF))
    entry = tables.entries[(span >> _WORD(16)) + (place >> _WORD(40))]
    rest = np.int64(place >> _WORD(8) & _WORD(2**32 - 1)) - np.int64(entry >> _WORD(32))
    return entry >> (_WORD(rest) >> _WORD(63) << _WORD(4)) & _WORD(0xFFFF)


@inner_kernel
def _draw_ahead(tables: Tables, chain: Chain) -> None:
    for slot in range(len(chain.ahead)):
        chain.ahead[slot] = _pick(tables, _WORD(2 * slot), bits(chain.stream))


@inline
def draw_column(
    tables: Tables, chain: Chain, row: np.uint64, t: np.float32
) -> tuple[np.uint64, np.uint64]:
    """A column in proportion to its entry, and whether it lies across."""
    word = bits(chain.stream)
    low = np.float32(np.int32(word & _WORD(2**24 - 1)))
    across = _WORD(low * t * tables.odds[row] > np.float32(2**24) - low)
    slot = row + row + across
    k, chain.ahead[slot] = _WORD(chain.ahead[slot]), _pick(tables, slot + slot, word)
    if k == _WORD(_REST):
        k = _pick(tables, slot + slot + _WORD(1), bits(chain.stream))
    return k, across


class Allowance:
    """Counts a chain's steps, and stops the chain when it has taken the `most`, or is too late.

    A worm has no bound on its length. Where it can close only through a link of 10⁻⁸, it wanders
    for 10⁸ steps.
    """

    def __init__(self, most: float = math.inf) -> None:
        self._most, self._taken = most, 0

    def spend(self, steps: int) -> None:
        self._taken += steps
        if self._taken > self._most:
            raise MethodError(
                "annealed cannot move on this matrix, whose permutations need links that are far "
                "weaker than the rest of their rows; use method='sweep' or 'exact'"
            )
        checkpoint(chain_seconds(self._taken, 0))


def anneal(
    tables: Tables,
    chain: Chain,
    cycle: Array,
    first: int,
    worms: int,
    t: float,
    rise: float,
    allowance: Allowance | None = None,
) -> tuple[float, int]:
    """Raise ln t by `rise` after each worm, and free the columns of `cycle` in turn from `first`.

    Return the sum over the worms of m, the number of links across; and the steps taken.
    """
    total, steps, done = 0.0, 0, 0
    while done < worms:
        t_now = t * math.exp(rise * done)
        own, taken, closed = _worms(tables, chain, cycle, first + done, worms - done, t_now, rise)
        total, steps, done = total + own, steps + taken, done + closed
        (allowance or Allowance()).spend(taken)
    return total, steps


@inner_kernel
def _worms(
    tables: Tables, chain: Chain, cycle: Array, first: int, worms: int, t: float, rise: float
) -> tuple[float, int, int]:
    """As `anneal`, but it may pause inside a worm. Its third result is the worms that it closed."""
    holder, place, growth = chain.holder, first % len(cycle), math.exp(rise)
    m, total, steps = _WORD(0), _WORD(0), 0
    for link in holder:
        m += _WORD(link) >> _FLAG
    displaced = _WORD(holder[cycle[place]] if chain.loose[0] < 0 else chain.loose[0])
    chain.loose[0] = -1
    for closed in range(worms):
        free, rounded = _WORD(cycle[place]), np.float32(t)
        while True:
            if steps == _STEPS_AT_ONCE:
                chain.loose[0] = displaced
                return float(total), steps, closed
            k, across = draw_column(tables, chain, displaced & _ROW, rounded)
            displaced, holder[k] = _WORD(holder[k]), displaced & _ROW | across << _FLAG
            m, steps = m + across - (displaced >> _FLAG), steps + 1
            if k == free:
                break
        total, t, place = total + m, t * growth, place + 1 if place + 1 < len(cycle) else 0
        displaced = _WORD(holder[cycle[place]])
    return float(total), steps, worms


@inner_kernel
def count_minors(tables: Tables, chain: Chain, passes: int, visits: Array) -> None:
    """Count the worms' visits at t = 1, which give the minors W_ik of the permanent.

    On average, a worm from column k visits row i (that row's sum) · W_ik / W times.
    """
    holder = chain.holder
    for _ in range(passes):
        for free in range(len(holder)):
            row = holder[free] & _ROW
            while True:
                visits[row, free] += 1
                k, across = draw_column(tables, chain, row, np.float32(1))
                row, holder[k] = holder[k] & _ROW, row | across << _FLAG
                if k == _WORD(free):
                    break

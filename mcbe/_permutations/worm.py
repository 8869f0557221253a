"""Annealed importance sampling on permutations (Neal, Stat. Comput. 11, 125), with worms.

With the off-diagonal entries of a unit-diagonal A multiplied by t, a permutation that moves m
particles gains tᵐ, and W(0) = 1. A chain raises t to 1, and adds m · Δln t to its log-weight.

A worm (Prokof'ev and Svistunov, Phys. Rev. Lett. 87, 160601) frees one column. The row without a
column draws one in proportion to its entries, and that column's row draws next, until the free
one is drawn. No step is ever refused. The shortest worm is the transposition of `exchange`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mcbe._support.chain_random import bits
from mcbe._support.checks import Array
from mcbe._support.jit import inline, inner_kernel, kernel

# A row's largest entries share a small table, which stays in the cache; _REST leads to the others.
_HEAD, _REST = 32, 0xFFFF
_WORD = np.uint64


class Tables(NamedTuple):
    """Walker's alias tables for the off-diagonal entries of each row, and their sums.

    An entry packs a 32-bit threshold, the column below it, and the column above.
    """

    head: Array
    start: Array
    rest: Array
    sums: Array

    @classmethod
    def of(cls, links: Any) -> "Tables":
        """From the off-diagonal part, in compressed rows."""
        return _tables(links.indptr.astype(np.int64), links.indices, links.data)


@kernel
def _alias(columns: Array, weights: Array, table: Array) -> None:
    """Vose's construction."""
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
def _tables(indptr: Array, indices: Array, data: Array) -> Tables:
    n = len(indptr) - 1
    head, rest = np.zeros((n, _HEAD), np.uint64), np.zeros(len(data), np.uint64)
    start, sums = np.zeros(n + 1, np.int64), np.zeros(n)
    for i in range(n):
        values, own = data[indptr[i] : indptr[i + 1]], indices[indptr[i] : indptr[i + 1]]
        least = np.partition(values, len(values) - _HEAD)[-_HEAD] if len(values) >= _HEAD else 0.0
        columns, weights = np.full(_HEAD + len(values), i), np.zeros(_HEAD + len(values))
        heavy, end = 0, _HEAD
        for k in range(len(values)):
            place = heavy if values[k] > least else end
            columns[place], weights[place] = own[k], values[k]
            heavy, end = heavy + (place == heavy), end + (place == end)
        if end > _HEAD:
            columns[_HEAD - 1], weights[_HEAD - 1] = _REST, weights[_HEAD:end].sum()
        start[i + 1], sums[i] = start[i] + end - _HEAD, values.sum()
        _alias(columns[:_HEAD], weights[:_HEAD], head[i])
        _alias(columns[_HEAD:end], weights[_HEAD:end], rest[start[i] : start[i + 1]])
    return Tables(head, start, rest, sums)


@inline
def _pick(entry: np.uint64, word: np.uint64) -> np.uint64:
    below = _WORD(np.int64(word >> _WORD(32)) - np.int64(entry >> _WORD(32))) >> _WORD(63)
    return entry >> (below << _WORD(4)) & _WORD(0xFFFF)


@inline
def draw_column(tables: Tables, i: np.uint64, t: float, stream: Array) -> np.uint64:
    """Column i with the weight 1, or another with t times its entry."""
    word = bits(stream)
    k = _pick(tables.head[i, word & _WORD(_HEAD - 1)], word)
    middle = float(np.int64(word >> _WORD(6) & _WORD(2**26 - 1))) + 0.5
    stays = _WORD(np.int64(middle * (1 + t * tables.sums[i])) - 2**26) >> _WORD(63)
    k ^= (k ^ i) & (_WORD(0) - stays)
    if k == _WORD(_REST):
        word, first = bits(stream), tables.start[i]
        size = _WORD(tables.start[i + _WORD(1)] - first)
        k = _pick(
            tables.rest[_WORD(first) + ((word & _WORD(0xFFFFFFFF)) * size >> _WORD(32))], word
        )
    return k


@inline
def _step(
    tables: Tables, holder: Array, row: np.uint64, t: float, stream: Array
) -> tuple[np.uint64, np.uint64, np.int64]:
    """The column that `row` draws, the row that held it, and the change in m."""
    k = draw_column(tables, row, t, stream)
    following = _WORD(holder[k])
    holder[k] = row
    return k, following, np.int64(following == k) - np.int64(row == k)


@inner_kernel
def anneal(
    tables: Tables, holder: Array, t: float, rise: float, first: int, worms: int, stream: Array
) -> tuple[float, int]:
    """Raise ln t by `rise` before each worm, and free the columns in turn from `first`.

    `holder` has each column's row. Return the sum of m before each worm, and the steps taken.
    """
    n, moved, steps, total, growth = len(holder), 0, 0, 0, math.exp(rise)
    for column in range(n):
        moved += holder[column] != column
    free = _WORD(first % n)
    for _ in range(worms):
        total, t, row = total + moved, t * growth, _WORD(holder[free])
        while True:
            k, row, change = _step(tables, holder, row, t, stream)
            moved, steps = moved + change, steps + 1
            if k == free:
                break
        free = free + _WORD(1) if free + _WORD(1) < _WORD(n) else _WORD(0)
    return float(total), steps


@inner_kernel
def count_minors(tables: Tables, holder: Array, passes: int, stream: Array, visits: Array) -> None:
    """At t = 1, a worm from column k is at row i (1 + its sum) · W_ik / W times on average."""
    for _ in range(passes):
        for free in range(len(holder)):
            row = _WORD(holder[free])
            while True:
                visits[row, free] += 1
                k, row, _ = _step(tables, holder, row, 1.0, stream)
                if k == _WORD(free):
                    break

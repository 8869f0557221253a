"""The states of a sweep: merging equal ones, and thinning the light ones.

A score s below a threshold τ becomes τ with probability s/τ and 0 otherwise, which keeps every
expectation (Fearnhead and Clifford, J. R. Stat. Soc. B 65, 887). Indices are unsigned, which
spares Numba's check for negative ones.
"""

from typing import NamedTuple

import numpy as np

from mcbe._permutations.sweep.rows import Rows
from mcbe._sampling.resampling import comb
from mcbe._support.checks import Array
from mcbe._support.jit import aligned_zeros, inline, inner_kernel, kernel
from mcbe._support.sorting import counting_sort

_index = np.uint64
# Extensions are thinned before they are merged, to about this many times the width.
BRANCHING = 2
# States are extended this many at a time, which keeps their sums in the cache.
TILE = 256
# The most states that thinning may keep beyond the width.
SPARE = 10
# Empty states after those, so that the last vector of a loop can be a whole one.
_PADDING = 16


class States(NamedTuple):
    bits: Array  # (words, states)
    score: Array
    key: Array  # the Zobrist hash of the set
    lead: Array  # how many of its columns belong to rows still to come


class Extensions(NamedTuple):
    parent: Array
    column: Array
    score: Array
    key: Array


class Step(NamedTuple):
    """Row t, and the `states` that it extends, of which the first `held` are in use."""

    rows: Rows
    t: int
    states: States
    held: int


class Workspace(NamedTuple):
    out: Extensions
    leads: Array  # of the extensions
    order: Array  # of the extensions, with the survivors first
    table: Array  # for hashing
    bins: Array  # for sorting
    phase: Array  # of the systematic sample, for a tile of states
    picks: Array  # the same tile's chosen columns, as bits


@inline
def flag_of(column: int) -> np.int64:
    """A column's bit in its word of 64."""
    return np.int64(1) << (column & 63)


@inner_kernel
def merge(count: int, parent_keys: Array, column_keys: Array, space: Workspace) -> int:
    """Add up the extensions that reach the same set, in place. Equal keys mean equal sets."""
    out, table, size = space.out, space.table, 16
    while size < 4 * count:
        size *= 2
    table[:size] = 0
    merged, mask = _index(0), _index(size - 1)
    for c in range(count):
        key = parent_keys[out.parent[c]] ^ column_keys[out.column[c]]
        slot = _index(key) & mask
        while table[slot] and out.key[table[slot] - _index(1)] != key:
            slot = (slot + _index(1)) & mask
        if table[slot]:
            out.score[table[slot] - _index(1)] += out.score[c]
        else:
            out.key[merged], out.score[merged] = key, out.score[c]
            out.parent[merged], out.column[merged] = out.parent[c], out.column[c]
            merged += _index(1)
            table[slot] = merged
    return int(np.int64(merged))


@inner_kernel
def sort_by_lead(step: Step, count: int, space: Workspace) -> None:
    """Sort the states by their lead, which is how many of their columns belong to later rows.

    The look-ahead errs mostly with that number, and in this order thinning keeps the share of each.
    """
    t, states, out, leads = step.t, step.states, space.out, space.leads
    own, top = states.bits[t >> 6], 0
    for c in range(count):
        parent = out.parent[c]
        leads[c] = states.lead[parent] - (own[parent] >> (t & 63) & 1) + (out.column[c] > t)
        top = max(top, leads[c])
    counting_sort(leads[:count], space.bins[: top + 2], space.order)


@inner_kernel
def thin(size: int, floor: float, u: float, space: Workspace, shares: Array) -> tuple[int, float]:
    """Resample the shares below `floor`. Survivors move to the front of `order`, with `shares`."""
    out, order, total = space.out, space.order, 0.0
    for c in range(size):
        total += out.score[c]
    kept, due, inverse = _index(0), u * floor, 1 / total
    for place in range(size):
        c = order[place]
        share = out.score[c] * inverse
        light = (place > 0) & (share < floor)
        hit, due = comb(due, share if light else 0.0, floor)
        keep = (not light) | hit
        order[kept], shares[kept] = c, floor if light else share
        kept += _index(keep)
    return int(np.int64(kept)), total


@inner_kernel
def inherit(step: Step, count: int, space: Workspace, following: States) -> None:
    """Give the survivors their sets: the parent's, and one column more."""
    (rows, t, states, _), out, order, leads = step, space.out, space.order, space.leads
    for s in range(count):
        following.key[s], following.lead[s] = out.key[order[s]], leads[order[s]]
    for word in range(rows.first_word[t], rows.last_word[t] + 1):
        before, after = states.bits[word], following.bits[word]
        for s in range(count):
            taken = np.int64(out.column[order[s]])
            after[s] = before[out.parent[order[s]]] | np.int64(taken >> 6 == word) << (taken & 63)


@kernel
def new_states(n: int, width: int) -> States:
    """The empty set, with room for a full width."""
    words, size = n // 64 + 1, width + SPARE + _PADDING
    bits, score = aligned_zeros(words, size, np.int64), aligned_zeros(1, size, np.float64)[0]
    score[0] = 1.0
    return States(bits, score, np.zeros(size, np.int64), np.zeros(size, np.uint32))


@kernel
def new_workspace(n: int, width: int) -> Workspace:
    most = BRANCHING * width + width // 2 + n + 8
    parent, column = np.empty(most, np.uint32), np.empty(most, np.uint32)
    return Workspace(
        Extensions(parent, column, np.empty(most, np.float64), np.empty(most, np.int64)),
        np.empty(most, np.uint32),
        np.empty(most, np.uint32),
        np.empty(8 * most, np.uint32),
        np.empty(n + 2, np.uint32),
        aligned_zeros(1, TILE, np.float64)[0],
        aligned_zeros(1, TILE, np.int64)[0],
    )

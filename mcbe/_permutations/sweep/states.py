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
from mcbe._support.jit import aligned_zeros, inner_kernel, kernel
from mcbe._support.sorting import counting_sort

_index = np.uint64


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


@inner_kernel
def merge(out: Extensions, count: int, parent_keys: Array, column_keys: Array, table: Array) -> int:
    """Add up the extensions that reach the same set, in place. Equal keys mean equal sets."""
    size = 16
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
def sort_by_lead(
    t: int, states: States, out: Extensions, count: int, leads: Array, order: Array, bins: Array
) -> None:
    """A stable counting sort. The look-ahead errs mostly with the lead, so this stratifies it."""
    own, top = states.bits[t >> 6], 0
    for c in range(count):
        parent = out.parent[c]
        leads[c] = states.lead[parent] - (own[parent] >> (t & 63) & 1) + (out.column[c] > t)
        top = max(top, leads[c])
    counting_sort(leads[:count], bins[: top + 2], order)


@inner_kernel
def thin(
    out: Extensions, size: int, order: Array, floor: float, u: float, shares: Array
) -> tuple[int, float]:
    """Resample the shares below `floor`. Survivors move to the front of `order`, with `shares`."""
    total = 0.0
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
def inherit(
    rows: Rows,
    t: int,
    states: States,
    out: Extensions,
    order: Array,
    leads: Array,
    count: int,
    following: States,
) -> None:
    """Give the survivors their sets: the parent's, and one column more."""
    for s in range(count):
        following.key[s], following.lead[s] = out.key[order[s]], leads[order[s]]
    for word in range(rows.first_word[t], rows.last_word[t] + 1):
        before, after = states.bits[word], following.bits[word]
        for s in range(count):
            taken = np.int64(out.column[order[s]])
            after[s] = before[out.parent[order[s]]] | np.int64(taken >> 6 == word) << (taken & 63)


@kernel
def new_states(n: int, width: int) -> States:
    """The empty set, with room for a full width and the padding of the last vector."""
    words, room = n // 64 + 1, width + 26
    bits, score = aligned_zeros(words, room).view(np.int64), aligned_zeros(1, room)[0]
    score[0] = 1.0
    return States(bits, score, np.zeros(room, np.int64), np.zeros(room, np.uint32))

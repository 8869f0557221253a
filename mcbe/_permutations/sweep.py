"""The compiled sweep over sets of used columns.

A state is a bit set with a score. Each row extends every state by each free column, merges equal
sets, and thins the light ones: a score s below a threshold τ becomes τ with probability s/τ and
0 otherwise. That keeps every expectation, so the final score is an unbiased estimate of W
(Fearnhead and Clifford, J. R. Stat. Soc. B 65, 887).

Loops run over states innermost, so that they vectorise, and indices are unsigned, which spares
Numba's check for negative ones.
"""

import math
from typing import NamedTuple

import numpy as np

from mcbe._permutations.rows import Rows
from mcbe._permutations.soft_modes import MODES, SoftModes, rescore
from mcbe._sampling.resampling import comb
from mcbe._support.checks import Array
from mcbe._support.jit import aligned_zeros, inner_kernel, kernel, trailing_zeros

# Extensions are thinned before they are merged, to this many for each state of the width.
BRANCHING = 2
# Once a sweep cannot be exact, rows with room to spare are thinned too, this much more finely.
# Otherwise negligible states would fill the width, and force coarse thinning in the next row.
FINE = 32
_TILE = 256
_index = np.uint64


class _States(NamedTuple):
    bits: Array  # (words, states)
    score: Array
    key: Array  # the Zobrist hash of the set
    lead: Array  # how many of its columns belong to rows still to come


class _Extensions(NamedTuple):
    parent: Array
    column: Array
    score: Array
    key: Array


@inner_kernel
def _look_ahead(rows: Rows, t: int, states: _States, count: int, free_odds: Array) -> float:
    """Move the scores' look-ahead past row t, and return about the total of all extensions."""
    tail = rows.decay[rows.middle[t]] if rows.middle[t] < rows.start[t + 1] else 0.0
    total = 0.0
    states.score[count : count + 7] = 0.0  # Empty states fill the last vector.
    for low in range(0, count, _TILE):
        size = min(_TILE, (count - low + 7) & ~7)
        score = states.score[low:]
        free_odds[:size] = tail
        for k in range(rows.start[t], rows.middle[t]):
            word, mask = states.bits[rows.column[k] >> 6, low:], 1 << (rows.column[k] & 63)
            odds, decay = rows.odds[k], rows.decay[k]
            for s in range(size):
                free = word[s] & mask == 0
                score[s] *= decay if free else 1.0
                free_odds[s] += odds if free else 0.0
        for s in range(size):
            total += score[s] * free_odds[s]
    return total


@inner_kernel
def _extend_head(
    rows: Rows,
    t: int,
    states: _States,
    count: int,
    threshold: float,
    u: float,
    out: _Extensions,
    phase: Array,
    picks: Array,
) -> int:
    """Systematically sample the extensions by head columns, each with chance min(1, score/τ)."""
    filled, inverse = _index(1), 1 / threshold
    for low in range(0, count, _TILE):
        size = min(_TILE, (count - low + 7) & ~7)
        score = states.score[low:]
        phase[:size] = 0.0
        for k in range(rows.start[t], rows.middle[t]):
            word, mask = states.bits[rows.column[k] >> 6, low:], 1 << (rows.column[k] & 63)
            rate = rows.odds[k] * inverse
            for s in range(size):
                chance = score[s] * rate
                phase[s] += chance if (word[s] & mask == 0) & (chance < 1) else 0.0
        for s in range(size):
            phase[s], u = u - np.floor(u), u - phase[s]
        u -= np.floor(u)
        for first in range(rows.start[t], rows.middle[t], 64):
            picks[:size] = 0
            for k in range(first, min(first + 64, rows.middle[t])):
                word, mask = states.bits[rows.column[k] >> 6, low:], 1 << (rows.column[k] & 63)
                rate, flag = rows.odds[k] * inverse, 1 << (k - first)
                for s in range(size):
                    # Every load comes before any condition, or the compiler scatters the stores.
                    chance, due, picked = min(score[s] * rate, 1.0), phase[s], picks[s]
                    hit, due = comb(due, chance if word[s] & mask == 0 else 0.0, 1.0)
                    picks[s], phase[s] = picked | (flag if hit else 0), due
            # Three picks a state without a branch, since their number cannot be predicted.
            begin = filled
            for s in range(size):
                pick = picks[s]
                while True:
                    for _ in range(3):
                        out.parent[filled], out.column[filled] = s, trailing_zeros(pick)
                        filled += _index(pick != 0)
                        pick &= pick - 1
                    if not pick:
                        break
            columns, odds = rows.column[first:], rows.odds[first:]
            for c in range(begin, filled):
                out.score[c] = max(score[out.parent[c]] * odds[out.column[c]], threshold)
                out.parent[c] += low
                out.column[c] = columns[out.column[c]]
    return int(np.int64(filled))


@inner_kernel
def _extend_tail(
    rows: Rows,
    t: int,
    states: _States,
    count: int,
    threshold: float,
    u: float,
    out: _Extensions,
    filled: int,
) -> int:
    """The same for the tail, sampled from one shared table; a used column is then thrown away."""
    middle, end, due = rows.middle[t], rows.start[t + 1], u * threshold
    odds, rest = rows.odds, rows.decay
    for s in range(count if middle < end else 0):
        base, k = states.score[s], middle
        while k < end and base * odds[k] >= threshold:
            out.parent[filled], out.column[filled] = s, rows.column[k]
            out.score[filled] = base * odds[k]
            filled += ~states.bits[rows.column[k] >> 6, s] >> (rows.column[k] & 63) & 1
            k += 1
        hit, due = comb(due, base * rest[k] if k < end else 0.0, threshold)
        while hit:
            while k + 1 < end and base * rest[k + 1] >= threshold - due:
                k += 1
            out.parent[filled], out.column[filled], out.score[filled] = s, rows.column[k], threshold
            filled += ~states.bits[rows.column[k] >> 6, s] >> (rows.column[k] & 63) & 1
            hit, due = comb(due, 0.0, threshold)
    return filled


@inner_kernel
def _merge(
    out: _Extensions, count: int, parent_keys: Array, column_keys: Array, table: Array
) -> int:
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
def _sort_by_lead(
    t: int, states: _States, out: _Extensions, count: int, leads: Array, order: Array, bins: Array
) -> None:
    """A stable counting sort. The look-ahead errs mostly with the lead, so this stratifies it."""
    own, top = states.bits[t >> 6], 0
    for c in range(count):
        parent = out.parent[c]
        leads[c] = states.lead[parent] - (own[parent] >> (t & 63) & 1) + (out.column[c] > t)
        top = max(top, leads[c])
    bins[: top + 2] = 0
    for c in range(count):
        bins[leads[c] + 1] += 1
    for lead in range(top):
        bins[lead + 1] += bins[lead]
    for c in range(count):
        order[bins[leads[c]]] = c
        bins[leads[c]] += 1


@inner_kernel
def _thin(
    out: _Extensions, size: int, order: Array, floor: float, u: float, shares: Array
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
def _inherit(
    rows: Rows,
    t: int,
    states: _States,
    out: _Extensions,
    order: Array,
    leads: Array,
    count: int,
    following: _States,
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
def _new_states(words: int, room: int) -> _States:
    bits, score = aligned_zeros(words, room).view(np.int64), aligned_zeros(1, room)[0]
    score[0] = 1.0
    return _States(bits, score, np.zeros(room, np.int64), np.zeros(room, np.uint32))


@kernel
def sweeps(
    rows: Rows, modes: SoftModes, width: int, column_keys: Array, uniform: Array
) -> tuple[Array, bool]:
    """ln of one estimate for each (n, 3) block of `uniform`, and whether nothing was thinned."""
    n = len(rows.middle)
    most = BRANCHING * width + width // 8 + n + 8
    parent, column = np.empty(most, np.uint32), np.empty(most, np.uint32)
    out = _Extensions(parent, column, np.empty(most), np.empty(most, np.int64))
    leads, order = np.empty(most, np.uint32), np.empty(most, np.uint32)
    table, bins = np.empty(8 * most, np.uint32), np.empty(n + 2, np.uint32)
    phase, picks = aligned_zeros(1, _TILE)[0], aligned_zeros(1, _TILE)[0].view(np.int64)
    log_values = np.full(len(uniform), rows.log_scale)
    exact, coupled = True, len(modes.forms) > 0
    sums, gains = np.zeros((2, most if coupled else 1, MODES), np.float32), np.ones((2, most))
    for sweep in range(len(uniform)):
        states, following = (
            _new_states(n // 64 + 1, width + 10),
            _new_states(n // 64 + 1, width + 10),
        )
        count, sums[0, 0], gains[0, 0] = 1, 0.0, 1.0
        for t in range(n):
            total = _look_ahead(rows, t, states, count, phase)
            branches = min(rows.start[t + 1] - rows.start[t], n - t)
            crowded = count * branches > BRANCHING * width
            fine = 0.0 if exact else 1 / (FINE * width)
            share = max(1 / width if crowded else fine, 1e-22) / BRANCHING
            threshold = max(total * share, 1e-100)
            # The first state is the leading rows' own columns. It always goes on, with next to
            # no score if need be, so that the estimate is positive.
            parent[0], column[0], out.score[0] = 0, t, 1e-150 * threshold
            u = uniform[sweep, t]
            size = _extend_head(rows, t, states, count, threshold, u[0], out, phase, picks)
            size = _extend_tail(rows, t, states, count, threshold, u[1], out, size)
            for c in range(size if coupled else 0):
                out.score[c] *= gains[0, parent[c]]
            size = _merge(out, size, states.key, column_keys, table)
            if coupled:
                rescore(modes, t, sums[0], parent, column, out.score, size, sums[1], gains[1])
            _sort_by_lead(t, states, out, size, leads, order, bins)
            exact &= not crowded and size <= width
            floor = 1 / width if size > width else fine
            count, total = _thin(out, size, order, floor, u[2], following.score)
            log_values[sweep] += math.log(total)
            _inherit(rows, t, states, out, order, leads, count, following)
            for s in range(count if coupled else 0):
                gains[0, s] = 1 / gains[1, order[s]]
                for k in range(MODES):
                    sums[0, s, k] = sums[1, order[s], k]
            states, following = following, states
    return log_values, exact

"""Extending the states of a sweep by one row, each by a sample of its free columns.

Loops run over states innermost, so that they vectorise.
"""

import numpy as np

from mcbe._permutations.sweep.states import TILE, Extensions, Step, Workspace, flag_of
from mcbe._sampling.resampling import comb
from mcbe._support.checks import Array
from mcbe._support.jit import inner_kernel, trailing_zeros

_index = np.uint64


@inner_kernel
def look_ahead(step: Step, free_odds: Array) -> float:
    """Move the scores' look-ahead past row t, and return about the total of all extensions."""
    rows, t, states, count = step
    tail = rows.decay[rows.middle[t]] if rows.middle[t] < rows.start[t + 1] else 0.0
    total = 0.0
    states.score[count : count + 7] = 0.0  # Empty states fill the last vector.
    for low in range(0, count, TILE):
        size = min(TILE, (count - low + 7) & ~7)
        score = states.score[low:]
        free_odds[:size] = tail
        for k in range(rows.start[t], rows.middle[t]):
            word, mask = states.bits[rows.column[k] >> 6, low:], flag_of(rows.column[k])
            odds, decay = rows.odds[k], rows.decay[k]
            for s in range(size):
                free = word[s] & mask == 0
                score[s] *= decay if free else 1.0
                free_odds[s] += odds if free else 0.0
        for s in range(size):
            total += score[s] * free_odds[s]
    return total


@inner_kernel
def extend_head(step: Step, threshold: float, u: float, space: Workspace) -> int:
    """Systematically sample the extensions by head columns, each with chance min(1, score/τ)."""
    (rows, t, states, count), out, phase, picks = step, space.out, space.phase, space.picks
    filled, inverse = _index(1), 1 / threshold
    for low in range(0, count, TILE):
        size = min(TILE, (count - low + 7) & ~7)
        score = states.score[low:]
        phase[:size] = 0.0
        for k in range(rows.start[t], rows.middle[t]):
            word, mask = states.bits[rows.column[k] >> 6, low:], flag_of(rows.column[k])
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
                word, mask = states.bits[rows.column[k] >> 6, low:], flag_of(rows.column[k])
                rate, flag = rows.odds[k] * inverse, flag_of(k - first)
                for s in range(size):
                    # Every load comes before any condition, or the compiler scatters the stores.
                    chance, due, picked = min(score[s] * rate, 1.0), phase[s], picks[s]
                    hit, due = comb(due, chance if word[s] & mask == 0 else 0.0, 1.0)
                    picks[s], phase[s] = picked | (flag if hit else 0), due
            # Every state writes three picks, and only the real ones are counted. A branch on their
            # number could not be predicted.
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
def extend_tail(step: Step, threshold: float, u: float, out: Extensions, filled: int) -> int:
    """The same for the tail, sampled from one shared table; a used column is then thrown away."""
    rows, t, states, count = step
    middle, end, due = rows.middle[t], rows.start[t + 1], u * threshold
    odds, rest = rows.odds, rows.decay
    if middle == end:
        return filled
    for s in range(count):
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

"""The steps of a sweep that follow a `Guide`, on groups of 16 states.

Gains only steer the thinning, and are divided out again exactly. So they are in single precision.
A guide has as many modes as there are lanes.
"""

from typing import Any, NamedTuple

import numpy as np

from mcbe._permutations.sweep.extensions import extend_tail
from mcbe._permutations.sweep.guide import Guide
from mcbe._permutations.sweep.rows import Rows
from mcbe._permutations.sweep.states import SPARE, Extensions, Step, Workspace, flag_of
from mcbe._support import lanes
from mcbe._support.checks import Array
from mcbe._support.jit import aligned_zeros, inline, inner_kernel, kernel, trailing_zeros
from mcbe._support.lanes import LANES, below, load, store, where

_single, _index = np.float32, np.uint64
# The first modes matter least, and wait until the extensions are chosen.
_MINOR = 8
# No set gains less than this, however poorly the guide rates it.
_LEAST_GAIN = 0.005


class Steering(NamedTuple):
    """A guide, and its workspace."""

    guide: Guide
    sums: Array  # (2, states × modes): the used columns' vectors, in even rows and in odd ones
    modes: Array  # (modes × lanes): one group's sums, from the centre
    heads: Array  # (3, columns): the odds, the decay, and the level of the column's own vector
    own: Array  # (3, states): the score, the gain, and the phase
    chances: Array  # (groups × heads × lanes)
    hits: Array
    gains: Array  # of the extensions


@kernel
def _singles(rows: int, columns: int) -> Array:
    return aligned_zeros(rows, columns + 2 * LANES, _single)


@kernel
def new_steering(guide: Guide, rows: Rows, width: int, extensions: int) -> Steering:
    states, columns = width + SPARE + LANES, 0
    for t in range(len(rows.middle)):
        columns = max(columns, rows.middle[t] - rows.start[t])
    return Steering(
        guide,
        _singles(2, states * LANES),
        _singles(1, LANES**2)[0],
        _singles(3, columns),
        _singles(3, states),
        _singles(1, columns * states)[0],
        np.zeros(columns + 4, np.uint16),
        _singles(1, extensions)[0],
    )


@inline
def _gain(level: Any) -> Any:
    """(1 + level/8)⁻⁸. With exp(−level), underrated rare sets would skew the weights."""
    x = 1.0 / (1.0 + level * 0.125)
    for _ in range(3):
        x = x * x
    return x + _LEAST_GAIN


@inner_kernel
def sum_vectors(step: Step, steering: Steering) -> None:
    """Start afresh with new vectors. Each state differs little from the one before it."""
    rows, t, states, count = step
    vectors, running = steering.guide.vectors[t // steering.guide.stride], lanes.spread(0.0)
    for s in range(count):
        for word in range(rows.first_word[t], rows.last_word[t] + 1):
            used = states.bits[word, s]
            changed = used ^ (states.bits[word, s - 1] if s else 0)
            while changed:
                bit = trailing_zeros(changed)
                sign = _single(2 * (used >> bit & 1) - 1)
                running = running + load(vectors, (64 * word + bit) * LANES) * sign
                changed &= changed - 1
        store(steering.sums[t & 1], s * LANES, running)


@inner_kernel
def weigh_heads(step: Step, steering: Steering) -> float:
    """Move the look-ahead past row t, and tabulate odds × gain; return about the total score."""
    rows, t, states, count = step
    vectors, centre = steering.guide.vectors[t // steering.guide.stride], steering.guide.centres[t]
    columns, sums = rows.column[rows.start[t] : rows.middle[t]], steering.sums[t & 1]
    odds, decays, levels = steering.heads[0], steering.heads[1], steering.heads[2]
    for k, j in enumerate(columns):
        odds[k], decays[k] = rows.odds[rows.start[t] + k], rows.decay[rows.start[t] + k]
        levels[k] = 0
        for m in range(_MINOR, LANES):
            levels[k] += vectors[j, m] ** 2 / 2
    score, modes, total, place = steering.own[0], steering.modes, 0.0, 0
    for low in range(0, count, LANES):
        for s in range(LANES):
            for m in range(_MINOR, LANES):
                modes[m * LANES + s] = sums[_index((low + s) * LANES + m)] - centre[m]
            score[low + s] = states.score[low + s] if low + s < count else 0.0
        level = weight = lanes.spread(0.0)
        for m in range(_MINOR, LANES):
            level = level + load(modes, m * LANES) * load(modes, m * LANES) * 0.5
        decay = lanes.spread(1.0)
        for k in range(len(columns)):
            j, value = _index(columns[k]), lanes.spread(0.0)
            free = lanes.lacking(states.bits[j >> _index(6)], low, flag_of(columns[k]))
            if free:
                even, odd = level, lanes.spread(levels[k])
                for m in range(_MINOR, LANES, 2):
                    even = even + load(modes, m * LANES) * vectors[j, m]
                    odd = odd + load(modes, (m + 1) * LANES) * vectors[j, m + 1]
                value = where(free, _gain(even + odd) * odds[k], 0.0)
                weight, decay = weight + value, where(free, decay * decays[k], decay)
            store(steering.chances, place, value)
            place += LANES
        store(steering.own[1], low, _gain(level))
        store(steering.own[2], low, decay)
        for s in range(low, min(low + LANES, count)):
            score[s] = states.score[s] = states.score[s] * steering.own[2, s]
        total += lanes.total(load(score, low) * weight)
    return total


@inner_kernel
def extend_heads(
    step: Step, threshold: float, u: float, out: Extensions, steering: Steering
) -> int:
    """As `extend_head`, with the chance min(1, score × gain/τ). The scores stay plain."""
    rows, t, states, count = step
    columns, odds = rows.column[rows.start[t] : rows.middle[t]], rows.odds[rows.start[t] :]
    score, phases, hits, filled = steering.own[0], steering.own[2], steering.hits, _index(1)
    words = hits[: (len(columns) + 3) & ~3].view(np.int64)
    hits[len(columns) : len(columns) + 3] = 0
    for low in range(0, count, LANES):
        chances, rate = steering.chances[low * len(columns) :], load(score, low) * (1 / threshold)
        light = lanes.spread(0.0)
        for k in range(len(columns)):
            chance = load(chances, k * LANES) * rate
            store(chances, k * LANES, chance)
            light = where(below(chance, 1.0), light + chance, light)
        store(phases, low, light)
        for s in range(low, low + LANES):
            phases[s], u = u - np.floor(u), u + phases[s]
        phase = load(phases, low)
        for k in range(len(columns)):
            chance, teeth = load(chances, k * LANES), lanes.floor(phase)
            is_light = below(chance, 1.0)
            phase = where(is_light, phase + chance, phase)
            hits[k] = ~is_light | below(teeth, lanes.floor(phase))
        for word in range(len(words)):
            flags = words[word]
            while flags:
                place = _index(64 * word + trailing_zeros(flags))
                head, own = place >> _index(4), _index(low) + (place & _index(LANES - 1))
                out.parent[filled], out.column[filled] = own, columns[head]
                out.score[filled] = states.score[own] * odds[head] / min(chances[place], _single(1))
                filled, flags = filled + _index(1), flags & (flags - 1)
    return int(np.int64(filled))


@inner_kernel
def extend_tails(
    step: Step, threshold: float, most: float, u: float, out: Extensions, filled: int, gains: Array
) -> int:
    """As `extend_tail`, for at most this many. The parent's gain stands for the extension's."""
    rows, t, states, count = step
    if rows.middle[t] == rows.start[t + 1]:
        return filled
    total = 0.0
    for s in range(count):
        states.score[s] *= gains[s]
        total += states.score[s]
    threshold = max(threshold, total * rows.decay[rows.middle[t]] / most)
    end = extend_tail(step, threshold, u, out, filled)
    for c in range(filled, end):
        out.score[c] /= gains[out.parent[c]]
    return end


@inline
def _sum_of(sums: Array, vectors: Array, out: Extensions, c: int) -> Any:
    return load(sums, out.parent[c] * LANES) + load(vectors, out.column[c] * LANES)


@inner_kernel
def apply_gains(t: int, out: Extensions, size: int, steering: Steering) -> None:
    vectors, centre = steering.guide.vectors[t // steering.guide.stride], steering.guide.centres[t]
    sums, gains, middle = steering.sums[t & 1], steering.gains, load(centre, 0)
    for c in range(size):
        offset = _sum_of(sums, vectors, out, c) - middle
        gains[c] = lanes.total(offset * offset)
    for low in range(0, size, LANES):
        store(gains, low, _gain(load(gains, low) * 0.5))
    for c in range(size):
        out.score[c] *= gains[c]


@inner_kernel
def remove_gains(t: int, count: int, space: Workspace, steering: Steering, score: Array) -> None:
    """Give the survivors their plain scores back, and their sums of vectors."""
    vectors, out, order = steering.guide.vectors[t // steering.guide.stride], space.out, space.order
    before, after = steering.sums[t & 1], steering.sums[~t & 1]
    for s in range(count):
        score[s] /= steering.gains[order[s]]
        store(after, s * LANES, _sum_of(before, vectors, out, order[s]))

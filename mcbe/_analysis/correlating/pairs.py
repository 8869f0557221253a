"""The compiled counting of pairs and triplets.

A job is a row of (start, stop) ranges in the particles' arrays, one for each partner. Equal ranges
mean one event, and different ones mixed events. Particles are sorted by species within a range.
"""

import math

import numpy as np

from mcbe._matrix.correlation import Metric, out_side_long, separation
from mcbe._support.checks import Array
from mcbe._support.jit import inline, kernel


@inline
def _bin(edges: Array, x: float) -> int:
    """The bin that holds x, which must be in range. Equal bins are found at once."""
    found = min(int((x - edges[0]) / (edges[-1] - edges[0]) * (len(edges) - 1)), len(edges) - 2)
    while x < edges[found]:
        found -= 1
    while x >= edges[found + 1]:
        found += 1
    return found


@inline
def _partners(slots: Array, start: int, stop: int, slot: int) -> tuple[int, int]:
    while start < stop and slots[start] != slot:
        start += 1
    end = start
    while end < stop and slots[end] == slot:
        end += 1
    return start, end


@kernel
def count_pairs(
    p: Array, slots: Array, partner: Array, jobs: Array, rows: Array, weights: Array,
    metric: int, edges: Array, kt_edges: Array, out: Array,
) -> None:  # fmt: skip
    """Add to out[row, k_T bin, Q bin] the pairs of each species s with the species partner[s].

    The last bin of either axis takes what is out of range. Three axes of Q are flattened.
    """
    unit, bins, last = np.ones(3), len(edges) - 1, out.shape[2] - 1
    low, high = edges[0], edges[-1]
    for job in range(len(jobs)):
        counts, weight, same = out[rows[job]], weights[job], jobs[job, 0] == jobs[job, 2]
        start = stop = 0
        for i in range(jobs[job, 0], jobs[job, 1]):
            if i == jobs[job, 0] or slots[i] != slots[i - 1]:
                start, stop = _partners(slots, jobs[job, 2], jobs[job, 3], partner[slots[i]])
            for k in range(start, min(stop, i) if same else stop):
                place, slice_ = last, len(counts) - 1
                if len(kt_edges):
                    kt = 0.5 * math.hypot(p[i, 0] + p[k, 0], p[i, 1] + p[k, 1])
                    slice_ = _bin(kt_edges, kt) if kt_edges[0] <= kt < kt_edges[-1] else slice_
                if metric != Metric.OUT_SIDE_LONG:
                    square = separation(p, i, k, unit, metric)
                    if square < high * high and low <= math.sqrt(square) < high:
                        place = _bin(edges, math.sqrt(square))
                else:
                    a, b, c = out_side_long(p, i, k)
                    a, b, c = abs(a), abs(b), abs(c)
                    if a < high and b < high and c < high:
                        place = (_bin(edges, a) * bins + _bin(edges, b)) * bins + _bin(edges, c)
                counts[slice_, place] += weight


@inline
def _near(
    p: Array,
    i: int,
    start: int,
    stop: int,
    unit: Array,
    metric: int,
    most: float,
    which: Array,
    squares: Array,
) -> int:
    size = 0
    for k in range(start, stop):
        which[size], squares[size] = k, separation(p, i, k, unit, metric)
        size += squares[size] < most
    return size


@kernel
def count_triplets(
    p: Array,
    slots: Array,
    jobs: Array,
    rows: Array,
    weights: Array,
    metric: int,
    edges: Array,
    out: Array,
) -> None:
    """Add like triplets to out[row, Q₃ bin, −1], and their pairs to out[row, Q₃ bin, Q bin].

    out[row, −1, −1] gets the number of all triplets. The bins are equal, and start at 0.
    """
    unit, most, rate = np.ones(3), edges[-1] ** 2, (len(edges) - 1) / edges[-1] * (1 - 1e-15)
    which, squares = np.empty((2, len(p) + 1), np.int64), np.empty((2, len(p) + 1))
    for job in range(len(jobs)):
        counts, weight, same = out[rows[job]], weights[job], jobs[job, 0] == jobs[job, 2]
        a = b = c = d = 0
        for i in range(jobs[job, 0], jobs[job, 1]):
            if i == jobs[job, 0] or slots[i] != slots[i - 1]:
                a, b = _partners(slots, jobs[job, 2], jobs[job, 3], slots[i])
                c, d = _partners(slots, jobs[job, 4], jobs[job, 5], slots[i])
            second = _near(p, i, a, i if same else b, unit, metric, most, which[0], squares[0])
            third = 0 if same else _near(p, i, c, d, unit, metric, most, which[1], squares[1])
            counts[-1, -1] += weight * ((i - a) * (i - a - 1) // 2 if same else (b - a) * (d - c))
            side = 0 if same else 1
            for k in range(second):
                for j in range(k if same else third):
                    total = squares[0, k] + squares[side, j]
                    if total < most:
                        closing = separation(p, which[0, k], which[side, j], unit, metric)
                        if total + closing < most:
                            place = int(math.sqrt(total + closing) * rate)
                            counts[place, -1] += weight
                            for square in squares[0, k], squares[side, j], closing:
                                counts[place, int(math.sqrt(square) * rate)] += weight

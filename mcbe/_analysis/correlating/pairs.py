"""The compiled counting of pairs and triplets.

A job is a row of (start, stop) ranges in the particles' arrays, one for each partner. Equal ranges
mean one event, and different ones mixed events. Particles are sorted by species within a range.
"""

import math
from typing import NamedTuple

import numpy as np

from mcbe._matrix.correlation import Metric, out_side_long, separation
from mcbe._support.checks import Array
from mcbe._support.jit import inline, kernel


class Jobs(NamedTuple):
    """Ranges of particles to combine, with the row and the weight that each goes in with."""

    ranges: Array
    rows: Array
    weights: Array


class Bins(NamedTuple):
    metric: int
    edges: Array
    kt_edges: Array


class _Near(NamedTuple):
    """The partners of one particle that lie within the last edge, and their Q²."""

    rows: Array
    squares: Array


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


@inline
def _q_bin(p: Array, i: int, k: int, unit: Array, bins: Bins) -> int:
    """The bin of the pair's Q, or −1 if it is out of range. Three axes of Q are flattened."""
    edges, size, high = bins.edges, len(bins.edges) - 1, bins.edges[-1]
    if bins.metric != Metric.OUT_SIDE_LONG:
        square = separation(p, i, k, unit, bins.metric)
        if square < high * high and edges[0] <= math.sqrt(square) < high:
            return _bin(edges, math.sqrt(square))
        return -1
    out, side, long = out_side_long(p, i, k)
    if abs(out) < high and abs(side) < high and abs(long) < high:
        return (_bin(edges, abs(out)) * size + _bin(edges, abs(side))) * size + _bin(
            edges, abs(long)
        )
    return -1


@inline
def _kt_bin(p: Array, i: int, k: int, edges: Array) -> int:
    """The bin of k_T = |p_Ti + p_Tk|/2, or −1 if it is out of range."""
    if not len(edges):
        return -1
    kt = 0.5 * math.hypot(p[i, 0] + p[k, 0], p[i, 1] + p[k, 1])
    return _bin(edges, kt) if edges[0] <= kt < edges[-1] else -1


@kernel
def count_pairs(p: Array, slots: Array, partner: Array, jobs: Jobs, bins: Bins, out: Array) -> None:
    """Add to out[row, k_T bin, Q bin] the pairs of each species s with the species partner[s].

    The last bin of either axis takes what is out of range.
    """
    unit = np.ones(3)
    for job in range(len(jobs.rows)):
        counts, ranges, weight = out[jobs.rows[job]], jobs.ranges[job], jobs.weights[job]
        start = stop = 0
        for i in range(ranges[0], ranges[1]):
            if i == ranges[0] or slots[i] != slots[i - 1]:
                start, stop = _partners(slots, ranges[2], ranges[3], partner[slots[i]])
            end = min(stop, i) if ranges[0] == ranges[2] else stop  # One event has each pair once.
            for k in range(start, end):
                counts[_kt_bin(p, i, k, bins.kt_edges), _q_bin(p, i, k, unit, bins)] += weight


@inline
def _find_near(
    p: Array, i: int, rows: tuple[int, int], unit: Array, bins: Bins, near: _Near
) -> int:
    size = 0
    for k in range(rows[0], rows[1]):
        near.rows[size], near.squares[size] = k, separation(p, i, k, unit, bins.metric)
        size += near.squares[size] < bins.edges[-1] ** 2
    return size


@inline
def _add_triplet(
    squares: tuple[float, float, float], edges: Array, weight: float, counts: Array
) -> None:
    """Q₃² is the sum of the three pairs' Q²."""
    total, rate = squares[0] + squares[1] + squares[2], (len(edges) - 1) / edges[-1] * (1 - 1e-15)
    if total < edges[-1] ** 2:
        place = int(math.sqrt(total) * rate)
        counts[place, -1] += weight
        for square in squares:
            counts[place, int(math.sqrt(square) * rate)] += weight


@kernel
def count_triplets(p: Array, slots: Array, jobs: Jobs, bins: Bins, out: Array) -> None:
    """Add like triplets to out[row, Q₃ bin, −1], and their pairs to out[row, Q₃ bin, Q bin].

    out[row, −1, −1] gets the number of all triplets. The bins are equal, and start at 0.
    """
    unit, most = np.ones(3), bins.edges[-1] ** 2
    second = _Near(np.empty(len(p) + 1, np.int64), np.empty(len(p) + 1))
    other = _Near(np.empty(len(p) + 1, np.int64), np.empty(len(p) + 1))
    for job in range(len(jobs.rows)):
        counts, ranges, weight = out[jobs.rows[job]], jobs.ranges[job], jobs.weights[job]
        same = ranges[0] == ranges[2]
        third, a, b, c, d = second if same else other, 0, 0, 0, 0
        for i in range(ranges[0], ranges[1]):
            if i == ranges[0] or slots[i] != slots[i - 1]:
                a, b = _partners(slots, ranges[2], ranges[3], slots[i])
                c, d = _partners(slots, ranges[4], ranges[5], slots[i])
            seconds = _find_near(p, i, (a, i if same else b), unit, bins, second)
            thirds = 0 if same else _find_near(p, i, (c, d), unit, bins, third)
            counts[-1, -1] += weight * ((i - a) * (i - a - 1) // 2 if same else (b - a) * (d - c))
            for k in range(seconds):
                end = k if same else thirds
                for j in range(end):
                    if second.squares[k] + third.squares[j] < most:
                        closing = separation(p, second.rows[k], third.rows[j], unit, bins.metric)
                        squares = second.squares[k], third.squares[j], closing
                        _add_triplet(squares, bins.edges, weight, counts)

"""Counting the like pairs in and around the peak, by their mean momentum and by Q."""

import math
from typing import NamedTuple

import numpy as np

from mcbe._inclusion.symmetrising.peak_fit import BINS, QUARTERS
from mcbe._inclusion.symmetrising.task import Request, Task
from mcbe._matrix.correlation import Metric, separation
from mcbe._permutations.exchange import Link
from mcbe._support.checks import Array
from mcbe._support.jit import inline, kernel

# In a larger species only about this many bosons look for partners, so that the cost stays linear.
_PROBES = 1500
# The bin that each quarter of σ falls into, and the (Q/σ)² at which the bins end.
_BIN_OF = np.arange(BINS).repeat(np.diff(QUARTERS))
_FURTHEST = (QUARTERS[-1] / 4) ** 2


class Pairs(NamedTuple):
    """The parts of the last axis of `close_pairs`."""

    close: Array  # the pairs with Q < σ, by range of k
    overlap: Array  # their Σ exp(−(Q/σ)^α)
    by_q: Array  # the pairs in each bin of `peak_fit.py`

    @classmethod
    def of(cls, sums: Array) -> "Pairs":
        ranges = (sums.shape[-1] - BINS) // 2
        return cls(sums[..., :ranges], sums[..., ranges:-BINS], sums[..., -BINS:])


def close_pairs(task: Task, momenta: Array, request: Request, edges: Array) -> Array:
    """Sums over like pairs by event and species, which `Pairs.of` takes apart.

    k is the size of the pair's mean momentum, or of its transverse part where there is a beam.
    `edges` lie between its ranges, of which the first and the last are open.
    """
    sums = np.zeros((len(task.bosons), len(request.masses), 2 * (len(edges) + 1) + BINS))
    _count(task._replace(momenta=momenta), request.link, request.axis == "beam", edges, sums)
    return sums


@inline
def momentum_size(x: float, y: float, z: float, beam: bool) -> float:
    return math.sqrt(x * x + y * y + (0.0 if beam else z * z))


@inline
def separations(p: Array, columns: Array, i: int, stop: int, link: Link, out: Array) -> None:
    """(Q/σ)² from row i to each row below `stop`. `columns` is p transposed, which vectorises."""
    if link.metric != Metric.INVARIANT:
        for k in range(stop):
            out[k] = separation(p, i, k, link.inverse, link.metric)
        return
    x, y, z, e, scale = p[i, 0], p[i, 1], p[i, 2], p[i, 3], link.inverse[0] ** 2
    for k in range(stop):
        qx, qy, qz, q0 = x - columns[0, k], y - columns[1, k], z - columns[2, k], e - columns[3, k]
        out[k] = (qx * qx + qy * qy + (qz - q0) * (qz + q0)) * scale


@kernel
def _count(task: Task, typical: Link, beam: bool, edges: Array, sums: Array) -> None:
    most = 0
    for n in task.bosons:
        most = max(most, n)
    p, columns, squares = np.zeros((most, 4)), np.zeros((4, most)), np.zeros(most)
    near, ranges = np.zeros(most, np.int64), len(edges) + 1
    for event in range(len(sums)):
        link = Link(task.inverses[event], typical.metric, typical.half_alpha, 0.0, 0.0)
        for species in range(sums.shape[1]):
            n = 0
            for i in range(task.starts[event], task.starts[event + 1]):
                if task.selected[i] == species:
                    for axis in range(4):
                        p[n, axis] = columns[axis, n] = task.momenta[i, axis]
                    n += 1
            stride = 1 + n // _PROBES
            for i in range(stride // 2, n, stride):
                separations(p, columns, i, i, link, squares)
                inside = 0
                for j in range(i):  # Without a branch, which would be mispredicted.
                    near[inside] = j
                    inside += squares[j] < _FURTHEST
                for j in near[:inside]:
                    square = max(squares[j], 0.0)
                    quarter = min(int(4 * math.sqrt(square)), len(_BIN_OF) - 1)
                    sums[event, species, 2 * ranges + _BIN_OF[quarter]] += stride
                    if square < 1:
                        x, y, z = p[i, 0] + p[j, 0], p[i, 1] + p[j, 1], p[i, 2] + p[j, 2]
                        k, place = momentum_size(x, y, z, beam) / 2, 0
                        while place < len(edges) and k >= edges[place]:
                            place += 1
                        overlap = math.exp(-(square**link.half_alpha))
                        sums[event, species, place] += stride
                        sums[event, species, ranges + place] += stride * overlap

"""Giving an event back its four-momentum, as RAMBO does for massive particles.

The particles that did not move have their three-momenta scaled in their common rest frame, and are
boosted to the four-momentum that is left (Kleiss, Stirling and Ellis, Comput. Phys. Commun. 40,
359). The descendants of one decayed hadron move as one body, so a π⁰ or K⁰ keeps its mass.
"""

import math

import numpy as np

from mcbe._support.checks import Array
from mcbe._support.jit import inline, kernel

# The most by which the scale may differ from 1, and the largest rapidity of the boost.
LIMIT = 0.3


@inline
def _boost(p: Array, i: int, total: Array, mass: float, sign: float) -> None:
    """Out of the rest frame of `total` for sign +1, and into it for −1."""
    dot = sign * (p[i, 0] * total[0] + p[i, 1] * total[1] + p[i, 2] * total[2])
    energy = (p[i, 3] * total[3] + dot) / mass
    factor = sign * (p[i, 3] + energy) / (total[3] + mass)
    for axis in range(3):
        p[i, axis] += factor * total[axis]
    p[i, 3] = energy


@inline
def _dot(a: Array, b: Array) -> float:
    return a[3] * b[3] - a[0] * b[0] - a[1] * b[1] - a[2] * b[2]


@kernel
def rebalance(p: Array, body: Array, goal: Array) -> float:
    """Make the rows with body ≥ 0 sum to `goal`, in place, and return the scale factor.

    Bodies are numbered below len(p). If it cannot be done within `LIMIT`, return NaN; p is spoilt.
    """
    total, bodies, sizes = np.zeros(4), np.zeros((len(p), 4)), np.zeros(len(p))
    for i in range(len(p)):
        for axis in range(4 if body[i] >= 0 else 0):
            total[axis] += p[i, axis]
    old, new = math.sqrt(_dot(total, total)), math.sqrt(_dot(goal, goal))
    if not (
        goal[3] > 0 and old > 1e-4 * total[3] and _dot(total, goal) < math.cosh(LIMIT) * old * new
    ):
        return np.nan
    for i in range(len(p)):
        if body[i] >= 0:
            _boost(p, i, total, old, -1.0)
            for axis in range(4):
                bodies[body[i], axis] += p[i, axis]
    for b in range(len(p)):
        sizes[b] = bodies[b, 0] ** 2 + bodies[b, 1] ** 2 + bodies[b, 2] ** 2
    scale, excess = 1.0, np.inf
    for _ in range(30):
        excess, slope = -new, 0.0
        for b in range(len(p)):
            if bodies[b, 3] > 0:
                energy = math.sqrt(bodies[b, 3] ** 2 + (scale * scale - 1) * sizes[b])
                excess, slope = excess + energy, slope + scale * sizes[b] / energy
        if not abs(excess) > 1e-14 * new:
            break
        scale -= excess / slope
    if not (abs(excess) < 1e-12 * new and abs(scale - 1) <= LIMIT):
        return np.nan
    for i in range(len(p)):
        b = body[i]
        if b >= 0:
            size = math.sqrt(sizes[b])
            if size > 0:
                # A boost along the body's direction, in light-cone components.
                energy = math.sqrt(bodies[b, 3] ** 2 + (scale * scale - 1) * sizes[b])
                gain = (energy + scale * size) / (bodies[b, 3] + size)
                along = (
                    p[i, 0] * bodies[b, 0] + p[i, 1] * bodies[b, 1] + p[i, 2] * bodies[b, 2]
                ) / size
                plus, minus = (p[i, 3] + along) * gain, (p[i, 3] - along) / gain
                for axis in range(3):
                    p[i, axis] += ((plus - minus) / 2 - along) * bodies[b, axis] / size
                p[i, 3] = (plus + minus) / 2
            _boost(p, i, goal, new, 1.0)
    return scale

"""Giving an event back its four-momentum, as RAMBO does for massive particles.

Some bodies take the recoil. In their common rest frame each three-momentum is multiplied by one
factor s, so that Σ √(m² + s²p²) is the mass of the four-momentum that they must have. They are then
boosted to it (Kleiss, Stirling and Ellis, Comput. Phys. Commun. 40, 359). A body is a particle, or
the descendants of one decayed hadron. It undergoes a Lorentz transformation, so a π⁰ or K⁰ inside
it keeps its mass.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from mcbe._support.checks import Array
from mcbe._support.jit import inline, inner_kernel, kernel

Vector: TypeAlias = tuple[float, float, float, float]

# Beyond this Lorentz factor, rounding has eaten half of the digits of the bodies' common mass.
_FASTEST = 1e4
# Newton's method needs about five steps, so this many mean that there is no root.
_MOST_STEPS = 30
# Newton's method stops at this error relative to the mass, which is a few roundings.
_TOLERANCE = 1e-14


class Bodies(NamedTuple):
    """Body b has the rows `first[b]`, `following[first[b]]` and so on, until −1."""

    p: Array
    first: Array
    following: Array
    at_rest: Array  # a workspace: E² and p² of the chosen bodies in their common rest frame


@inline
def row(p: Array, i: int) -> Vector:
    return p[i, 0], p[i, 1], p[i, 2], p[i, 3]


@inline
def put(p: Array, i: int, v: Vector) -> None:
    p[i, 0], p[i, 1], p[i, 2], p[i, 3] = v


@inline
def plus(a: Vector, b: Vector, factor: float) -> Vector:
    """a + factor · b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2], a[3] + factor * b[3]


@inline
def dot3(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def dot(a: Vector, b: Vector) -> float:
    return a[3] * b[3] - dot3(a, b)


@inline
def _boost(v: Vector, frame: Vector, mass: float, sign: float) -> Vector:
    """Boost v out of the rest frame of `frame` for the sign +1, and into it for −1."""
    energy = (v[3] * frame[3] + sign * dot3(v, frame)) / mass
    x, y, z, _ = plus(v, frame, sign * (v[3] + energy) / (frame[3] + mass))
    return x, y, z, energy


@inline
def _stretch(v: Vector, body: Vector, scale: float) -> Vector:
    """The boost along the body's direction that multiplies its three-momentum by `scale`."""
    size = math.sqrt(dot3(body, body))
    if size == 0:
        return v
    energy = math.sqrt(body[3] ** 2 + (scale * scale - 1) * size * size)
    gain, along = (energy + scale * size) / (body[3] + size), dot3(v, body) / size
    forward, backward = (v[3] + along) * gain, (v[3] - along) / gain
    x, y, z, _ = plus(v, body, ((forward - backward) / 2 - along) / size)
    return x, y, z, (forward + backward) / 2


@kernel
def gather(p: Array, label: Array) -> Bodies:
    """One body for each label below len(p). Rows with a negative label are in none."""
    number, size = np.full(len(p), -1), 0
    sums, first, following = np.zeros((len(p), 4)), np.full(len(p), -1), np.full(len(p), -1)
    for i in range(len(p)):
        if label[i] >= 0:
            if number[label[i]] < 0:
                number[label[i]], size = size, size + 1
            b = number[label[i]]
            following[i], first[b] = first[b], i
            put(sums, b, plus(row(sums, b), row(p, i), 1.0))
    return Bodies(sums[:size], first[:size], following, np.zeros((size, 2)))


@inline
def _scale(at_rest: Array, count: int, mass: float) -> float:
    """The root of Σ √(E² + (s² − 1) p²) = mass, or NaN."""
    scale = 1.0
    for _ in range(_MOST_STEPS):
        excess, slope = -mass, 0.0
        for b in range(count):
            energy = math.sqrt(at_rest[b, 0] + (scale * scale - 1) * at_rest[b, 1])
            excess, slope = excess + energy, slope + scale * at_rest[b, 1] / energy
        if abs(excess) <= _TOLERANCE * mass:
            return scale
        scale -= excess / slope
        if not scale > 0:
            break
    return math.nan


@inner_kernel
def take_recoil(p: Array, bodies: Bodies, chosen: Array, gain: Vector, limit: float) -> float:
    """Give the `chosen` bodies the four-momentum `gain`, in place, and return s.

    If |s − 1| or the boost's rapidity would exceed `limit`, change nothing and return NaN.
    """
    total = 0.0, 0.0, 0.0, 0.0
    for b in chosen:
        total = plus(total, row(bodies.p, b), 1.0)
    goal = plus(total, gain, 1.0)
    old, new = math.sqrt(dot(total, total)), math.sqrt(dot(goal, goal))
    near = dot(total, goal) < math.cosh(limit) * old * new
    if not (near and goal[3] > 0 and _FASTEST * old > total[3]):
        return math.nan
    for place, b in enumerate(chosen):
        body = _boost(row(bodies.p, b), total, old, -1.0)
        bodies.at_rest[place, 0], bodies.at_rest[place, 1] = body[3] ** 2, dot3(body, body)
    scale = _scale(bodies.at_rest, len(chosen), new)
    if not abs(scale - 1) <= limit:
        return math.nan
    for b in chosen:
        body, i = _boost(row(bodies.p, b), total, old, -1.0), bodies.first[b]
        put(bodies.p, b, (0.0, 0.0, 0.0, 0.0))
        while i >= 0:
            was = row(p, i)
            v = _boost(_stretch(_boost(was, total, old, -1.0), body, scale), goal, new, 1.0)
            # The energy follows from the old mass, so that the boosts' rounding cannot change it.
            put(p, i, (v[0], v[1], v[2], math.sqrt(max(dot3(v, v) + dot(was, was), 0.0))))
            put(bodies.p, b, plus(row(bodies.p, b), row(p, i), 1.0))
            i = bodies.following[i]
    return scale

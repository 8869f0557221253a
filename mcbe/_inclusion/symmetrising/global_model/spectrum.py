"""The sample's one-particle spectrum, as a smooth map from three standard normal numbers.

The first gives the rapidity, by its quantile. The length of the other two gives p_T, by its
quantile at that rapidity, and their direction the azimuth. A step that keeps the normal law
therefore keeps the spectrum.
"""

import math
from typing import NamedTuple

import numpy as np

from mcbe._inclusion.symmetrising.recoil import Vector
from mcbe._support.checks import Array
from mcbe._support.jit import inline

# How far in rapidity a boson may move: the one setting of the model.
REACH = 0.8
# Bosons above this many median p_T belong to hard jets, and stay where they are.
HARD = 8.0
# Normal numbers are tabulated up to this size, beyond which lie under 1 in 10,000.
_LIMIT = 4.0
# The tables have this many knots, so that linear interpolation is enough.
_KNOTS = 64
# p_T is tabulated in this many classes of rapidity, since it falls towards the ends.
_CLASSES = 16
# A class takes the bosons within this much of its normal number, about half way to the next.
_CLASS_REACH = 0.2
# It takes at least this many, so that its quantiles of p_T are smooth.
_LEAST_IN_CLASS = 300
_NORMAL = np.linspace(-_LIMIT, _LIMIT, _KNOTS + 1)
_LEVELS = np.array([math.erfc(-g / math.sqrt(2)) / 2 for g in _NORMAL])
_RADIUS = np.linspace(0, 1.25 * _LIMIT, _KNOTS + 1)


class Spectrum(NamedTuple):
    """Tables for each species along the first axis."""

    rapidity: Array  # the rapidity at each knot of the first normal number
    transverse: Array  # p_T, by every fourth of those knots and the knots of the radius
    persistence: Array  # the correlation between the first normal number's old and new values
    hardest: Array

    @classmethod
    def of(cls, samples: list[tuple[Array, Array, Array]]) -> "Spectrum":
        """Tabulate the spectrum, from each species' p_T, rapidities and weights."""
        return cls(
            *(np.array(column) for column in zip(*(_tables(*s) for s in samples), strict=True))
        )

    def normal_of(self, species: int, rapidity: Array) -> Array:
        return np.asarray(np.interp(rapidity, self.rapidity[species], _NORMAL))


def _quantiles(values: Array, weights: Array, levels: Array) -> Array:
    order = np.argsort(values)
    below = np.cumsum(weights[order]) - weights[order] / 2
    return np.asarray(np.interp(levels * weights.sum(), below, values[order]))


def _tables(pt: Array, y: Array, weights: Array) -> tuple[Array, Array, float, float]:
    usable = np.isfinite(y) & (weights > 0)
    if usable.sum() < 2:
        return np.zeros(_KNOTS + 1), np.zeros((_CLASSES + 1, _KNOTS + 1)), 0.0, -1.0
    hardest = HARD * float(_quantiles(pt[usable], weights[usable], np.array(0.5)))
    pt, y, weights = (values[usable & (pt <= hardest)] for values in (pt, y, weights))
    rapidity = _quantiles(y, weights, _LEVELS)
    order, levels = np.argsort(y), -np.expm1(-(_RADIUS**2) / 2)
    transverse = []
    for centre in _NORMAL[:: _KNOTS // _CLASSES]:
        low, high = np.searchsorted(
            y[order], np.interp([centre - _CLASS_REACH, centre + _CLASS_REACH], _NORMAL, rapidity)
        )
        lack = max(_LEAST_IN_CLASS - (high - low), 0)
        low = max(min(low - lack // 2, len(y) - _LEAST_IN_CLASS), 0)
        near = order[low : max(high, low + _LEAST_IN_CLASS)]
        transverse.append(_quantiles(pt[near], weights[near], levels))
    variance = np.average((y - np.average(y, weights=weights)) ** 2, weights=weights)
    persistence = math.sqrt(max(1 - REACH**2 / max(variance, 1e-300), 0.0))
    return rapidity, np.array(transverse), persistence, hardest


@inline
def four_momentum(
    spectrum: Spectrum,
    species: int,
    normals: tuple[float, float, float],
    mass2: float,
    frame: Array,
) -> Vector:
    """The four-momentum that three normal numbers stand for, with the rows of `frame` as axes."""
    g, a, b = normals
    x = min(max((g + _LIMIT) * (_KNOTS / (2 * _LIMIT)), 0.0), _KNOTS - 1e-9)
    knot, table = int(x), spectrum.rapidity
    y = table[species, knot] + (x - knot) * (table[species, knot + 1] - table[species, knot])
    x *= _CLASSES / _KNOTS
    radius = math.sqrt(a * a + b * b)
    r = min(radius * (_KNOTS / (1.25 * _LIMIT)), _KNOTS - 1e-9)
    c, k, t = int(x), int(r), spectrum.transverse
    low = t[species, c, k] + (r - k) * (t[species, c, k + 1] - t[species, c, k])
    high = t[species, c + 1, k] + (r - k) * (t[species, c + 1, k + 1] - t[species, c + 1, k])
    pt = low + (x - c) * (high - low)
    half, growth, scale = 0.5 * math.sqrt(mass2 + pt * pt), math.exp(y), pt / radius
    along = half * (growth - 1 / growth)
    a, b = scale * a, scale * b
    return (
        a * frame[0, 0] + b * frame[1, 0] + along * frame[2, 0],
        a * frame[0, 1] + b * frame[1, 1] + along * frame[2, 1],
        a * frame[0, 2] + b * frame[1, 2] + along * frame[2, 2],
        half * (growth + 1 / growth),
    )

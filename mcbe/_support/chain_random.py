"""Random numbers for compiled Markov chains, where a call into NumPy would cost more than a move.

A stream is one 64-bit word, seeded from `rng=`. It is SplitMix64 (Steele, Lea and Flood, 2014).
"""

import math

import numpy as np

from mcbe._support.checks import Array
from mcbe._support.jit import inline

_WORD = np.uint64
# 2⁶⁴ over the golden ratio: the step of a stream, whose multiples spread most evenly.
GOLDEN = _WORD(0x9E3779B97F4A7C15)
# A larger rise of the action is never accepted, since its chance is below the spacing of uniform
# numbers.
HOPELESS = 36


def new_stream(rng: np.random.Generator) -> Array:
    return rng.integers(2**64, size=1, dtype=np.uint64)


@inline
def scramble(z: np.uint64) -> np.uint64:
    z = (z ^ (z >> _WORD(30))) * _WORD(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> _WORD(27))) * _WORD(0x94D049BB133111EB)
    return z ^ (z >> _WORD(31))


@inline
def bits(stream: Array) -> np.uint64:
    stream[0] += GOLDEN
    return scramble(stream[0])


@inline
def uniform(stream: Array) -> float:
    return float(np.int64(bits(stream) >> _WORD(11))) * 2.0**-53


@inline
def below(stream: Array, size: int) -> int:
    return int(uniform(stream) * size)


def _layers() -> Array:
    """The half-widths of 256 layers of equal area under the normal density, base first."""
    edges = [_AREA / math.exp(-(_TAIL**2) / 2), _TAIL]
    for _ in range(254):
        edges.append(math.sqrt(-2 * math.log(_AREA / edges[-1] + math.exp(-(edges[-1] ** 2) / 2))))
    return np.array([*edges, 0.0])


# Where the base layer's tail begins. It is the one value with which 256 layers end at the peak.
_TAIL = 3.6541528853610088
# The area of each layer. For the base, that is its rectangle under exp(−x²/2) together with its
# tail.
_AREA = 0.00492867323399
_EDGES = _layers()
_HEIGHTS = np.exp(-(_EDGES**2) / 2)


@inline
def normal(stream: Array) -> float:
    """The ziggurat of Marsaglia and Tsang (2000)."""
    while True:
        word = bits(stream)
        layer = np.int64(word & _WORD(255))
        x = float(np.int64(word) >> 11) * 2.0**-52 * _EDGES[layer]
        if abs(x) < _EDGES[layer + 1]:
            return x
        if layer == 0:
            while True:
                excess = -math.log(1 - uniform(stream)) / _TAIL
                if -2 * math.log(1 - uniform(stream)) > excess * excess:
                    return math.copysign(_TAIL + excess, x)
        height = _HEIGHTS[layer] + uniform(stream) * (_HEIGHTS[layer + 1] - _HEIGHTS[layer])
        if height < math.exp(-x * x / 2):
            return x


@inline
def accepts(stream: Array, cost: float) -> bool:
    """Metropolis's rule for a rise of the action by `cost`. NaN is refused."""
    if not 0 < cost < HOPELESS:
        return cost <= 0
    # Bounds on exp(−cost) settle most cases without it.
    u = uniform(stream)
    return u * (1 + cost * (1 + cost * (0.5 + cost / 6))) < 1 and (
        u < 1 - cost or u < math.exp(-cost)
    )

"""Elementary functions in single precision that LLVM can vectorise, which those of libm are not.

Each is a Taylor series on a reduced range, good to a few parts in 10⁷.
"""

import math

import numpy as np

from mcbe._support.jit import inline

_F = np.float32
# The bits of a single-precision number that lie below its exponent.
_MANTISSA = 23
# What is added to its exponent when it is stored.
_BIAS = 127
# The bits of √½. Subtracting them puts the mantissa between √½ and √2.
_ROOT_HALF = int(_F(0.5**0.5).view(np.int32))


@inline
def exp(x: np.float32) -> np.float32:
    """eˣ for x ≤ 0. It stops at e⁻⁸⁰, before the slow subnormal numbers."""
    x = max(x, _F(-80))
    power = np.floor(x * _F(1 / math.log(2)) + _F(0.5))
    r = x - power * _F(math.log(2))
    tail = _F(1 / 24) + r * (_F(1 / 120) + r * (_F(1 / 720) + r * _F(1 / 5040)))
    series = _F(1) + r * (_F(1) + r * (_F(1 / 2) + r * (_F(1 / 6) + r * tail)))
    return series * np.int32((np.int32(power) + _BIAS) << _MANTISSA).view(np.float32)


@inline
def log(x: np.float32) -> np.float32:
    """ln x = k ln 2 + 2 artanh((m − 1)/(m + 1)), where x = 2ᵏm and m is near 1."""
    word = _F(x).view(np.int32)
    power = np.int32(np.int32(word - _ROOT_HALF) >> _MANTISSA)
    m = np.int32(word - (power << _MANTISSA)).view(np.float32)
    t = (m - _F(1)) / (m + _F(1))
    u = t * t
    series = _F(2) + u * (_F(2 / 3) + u * (_F(2 / 5) + u * (_F(2 / 7) + u * _F(2 / 9))))
    return _F(power) * _F(math.log(2)) + t * series


@inline
def cosine_sine(x: np.float32) -> tuple[np.float32, np.float32]:
    """The cosine and sine for |x| ≤ π/2, from those of the half angle."""
    h = x * _F(0.5)
    u = h * h
    sine = h * (
        _F(1) - u * (_F(1 / 6) - u * (_F(1 / 120) - u * (_F(1 / 5040) - u * _F(1 / 362880))))
    )
    cosine = _F(1) - u * (_F(1 / 2) - u * (_F(1 / 24) - u * (_F(1 / 720) - u * _F(1 / 40320))))
    return _F(1) - _F(2) * sine * sine, _F(2) * sine * cosine


@inline
def unit(word: np.uint64, first: int, count: int) -> np.float32:
    """A number in (0, 1] from `count` of a word's bits, at most 32."""
    chosen = np.uint32((word >> np.uint64(first)) & np.uint64((1 << count) - 1))
    return (_F(chosen) + _F(0.5)) * (_F(1) / _F(1 << count))

"""Reading and writing decimal numbers inside kernels, exactly.

A number w · 10^q is w times a 128-bit power of ten, rounded to 53 bits (Lemire, Softw. Pract. Exp.
51, 1700). The rare number that this cannot round for certain is reported, and left to Python.
Every text must end with a newline, which stops each loop here.
"""

import math
from enum import IntEnum

import numpy as np

from mcbe._support.checks import Array
from mcbe._support.jit import inline, inner_kernel, leading_zeros, wide_product

_U = np.uint64
NEWLINE, BLANK, MINUS, PLUS, POINT, ZERO, _E = b"\n -+.0e"
# The table reaches from 10^−RANGE to 10^RANGE. Nothing in an event comes near either.
_RANGE = 280
# A word holds this many digits.
_DIGITS = 19
# `write` gives this many bytes at most.
LONGEST = 24


class Parsed(IntEnum):
    EXACT, UNSURE, NO_NUMBER = range(3)


def _power(q: int) -> tuple[int, int, int]:
    """10^q = t · 2^e with 2¹²⁷ ≤ t < 2¹²⁸: t's upper and lower word, and e."""
    exponent = math.floor(q * math.log2(10)) - 127
    top, bottom = 10 ** max(q, 0) << max(-exponent, 0), 10 ** max(-q, 0) << max(exponent, 0)
    upper, lower = divmod(top // bottom, 1 << 64)
    return upper, lower, exponent


_UPPER, _LOWER, _EXPONENT = (
    np.array(column, kind)
    for column, kind in zip(
        zip(*map(_power, range(-_RANGE, _RANGE + 1)), strict=True), (_U, _U, np.int64), strict=True
    )
)


@inline
def _times_power(word: np.uint64, q: int) -> tuple[np.uint64, np.uint64, int]:
    """word · 10^q = (high + low/2⁶⁴) · 2^e, for a word whose top bit is set."""
    high, low = wide_product(word, _UPPER[q + _RANGE])
    total = low + wide_product(word, _LOWER[q + _RANGE])[0]
    return high + _U(total < low), total, _EXPONENT[q + _RANGE] + 128


@inline
def at(text: Array, place: int) -> int:
    """The byte there. An unsigned index spares Numba's test for a negative one."""
    return int(text[_U(place)])


@inline
def is_digit(byte: int) -> bool:
    return ZERO <= byte <= ZERO + 9


@inline
def read_integer(text: Array, place: int) -> tuple[int, int, bool]:
    """The whole number that starts at `place`, where it ends, and whether there is one."""
    sign = -1 if at(text, place) == MINUS else 1
    start = place = place + (at(text, place) == MINUS or at(text, place) == PLUS)
    value = 0
    while is_digit(at(text, place)):
        value, place = 10 * value + (at(text, place) - ZERO), place + 1
    return sign * value, place, 0 < place - start < _DIGITS


@inline
def _digits(text: Array, place: int, word: np.uint64) -> tuple[np.uint64, int]:
    while is_digit(at(text, place)):
        word, place = _U(10) * word + _U(at(text, place) - ZERO), place + 1
    return word, place


@inner_kernel
def read_float(text: Array, place: int) -> tuple[float, int, Parsed]:
    """The number that starts at `place`, where it ends, and how sure that is."""
    sign = -1.0 if at(text, place) == MINUS else 1.0
    start = place + (at(text, place) == MINUS or at(text, place) == PLUS)
    word, place = _digits(text, start, _U(0))
    count, power = place - start, 0
    if at(text, place) == POINT:
        word, end = _digits(text, place + 1, word)
        count, power, place = count + end - place - 1, place + 1 - end, end
    valid = count > 0
    if at(text, place) | 32 == _E:
        exponent, place, found = read_integer(text, place + 1)
        power, valid = power + exponent, valid and found
    if not valid:
        return 0.0, place, Parsed.NO_NUMBER
    while count > _DIGITS and (at(text, start) == ZERO or at(text, start) == POINT):
        count, start = count - (at(text, start) == ZERO), start + 1
    if power + count > 308 and word != 0:  # It would overflow.
        return 0.0, place, Parsed.NO_NUMBER
    if count > _DIGITS or abs(power) > _RANGE:
        return 0.0, place, Parsed.UNSURE
    if word == 0:
        return math.copysign(0.0, sign), place, Parsed.EXACT
    value, sure = _nearest_double(word, power)
    return sign * value, place, Parsed.EXACT if sure else Parsed.UNSURE


@inline
def _nearest_double(word: np.uint64, power: int) -> tuple[float, bool]:
    zeros = leading_zeros(word)
    high, low, exponent = _times_power(word << zeros, power)
    spare = _U(10) + (high >> _U(63))  # bits of `high` beyond the 53 that a double keeps
    rest, half = high & ((_U(1) << spare) - _U(1)), _U(1) << (spare - _U(1))
    # The table is cut off, so the product can be two units of `low` too small.
    tie = (rest == half and low == 0) or (rest + _U(1) == half and low >= _U(2**64 - 2))
    mantissa = np.int64(high >> spare) + (rest >= half)
    scale = np.int64((exponent + np.int64(spare) - np.int64(zeros) + 1023) << 52).view(np.float64)
    return mantissa * scale, not tie


@inline
def _seventeen_digits(value: float, power: int) -> int:
    """value · 10^(16 − power), rounded."""
    bits = np.float64(value).view(np.uint64)
    high, _, exponent = _times_power((bits << _U(11)) | _U(1 << 63), 16 - power)
    shift = _U(1023 + 63 - np.int64(bits >> _U(52)) - exponent)
    return int(np.int64(((high >> (shift - _U(1))) + _U(1)) >> _U(1)))


@inner_kernel
def write(out: Array, place: int, value: float) -> int:
    """Write a finite number as %.16e does, and return where it ends. Below 10⁻²⁵⁰ it is 0."""
    out[place] = MINUS
    place, value = place + (value < 0), min(abs(value), 1e250)
    power = digits = 0
    if value > 1e-250:
        power = math.floor(math.log10(value) - 1e-9)
        digits = _seventeen_digits(value, power)
        if digits >= 10**17:
            power += 1
            digits = _seventeen_digits(value, power)
    rest = _U(digits)
    for offset in range(17, 1, -1):
        out[place + offset], rest = _U(ZERO) + rest % _U(10), rest // _U(10)
    out[place], out[place + 1], out[place + 18] = _U(ZERO) + rest, POINT, _E
    out[place + 19], power, place = MINUS if power < 0 else PLUS, abs(power), place + 20
    out[place] = ZERO + power // 100
    place += power >= 100
    out[place], out[place + 1] = ZERO + power // 10 % 10, ZERO + power % 10
    return place + 2

"""The coefficients of the series, from one pass over the kept terms for each particle.

Particle i brings the linear form ℓ_i·z. After j particles, the coefficient of z^β in their
product is stored as x_β = c_β √(β!/j!), where β_0 = j − |α| is the power of the saddle's own
mode. These are the amplitudes of j bosons in the modes, so they stay of order one, and

    x′_β = Σ_k ℓ_k √(β_k / (j + 1)) x_(β − e_k),        per T = n! Σ_α signs^α |x_α|².
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mcbe._integral.series.octets import OCTET, load, plus, spread, store, times
from mcbe._integral.series.terms import Layout
from mcbe._support.checks import Array
from mcbe._support.clock import current_clock
from mcbe._support.jit import inline, inner_kernel

# Octets to update between two looks at the clock and the keyboard: some tens of milliseconds.
_PIECE = 1 << 23
_GOLDEN = (math.sqrt(5) - 1) / 2


def well_mixed(rows: Array) -> Array:
    """An order of the particles in which every stretch is spread evenly along the softest mode.

    The product over a one-sided set of particles is huge, and the later factors would have to
    cancel it. Here they are sorted, and then dealt out in steps of the golden ratio.
    """
    along = rows[:, 1] * rows[:, 0].conj()
    along = (along * along[np.argmax(np.abs(along))].conj()).real
    places = np.argsort(np.argsort((np.arange(len(rows)) * _GOLDEN + 0.5) % 1))
    return np.asarray(np.argsort(along, kind="stable")[places])


def amplitudes(rows: Array, terms: Layout) -> tuple[Array, Array]:
    """The final x, as one row or as real and imaginary rows, and Σ|x|² after 0 … n particles."""
    n, planes, slots = len(rows), 1 + (rows.dtype.kind == "c"), int(terms.start[-1])
    room = np.zeros(planes * slots + OCTET)
    skip = -room.ctypes.data // room.itemsize % OCTET  # An octet must not straddle cache lines.
    x = room[skip : skip + planes * slots].reshape(planes, slots)
    x[0, terms.start[0]] = 1.0
    divisors = np.sqrt(np.arange(1, n + 1))[:, None]
    real = np.ascontiguousarray(rows.real / divisors)
    imaginary = np.ascontiguousarray(rows.imag / divisors) if planes == 2 else None
    rising = np.sqrt(np.arange(n + OCTET))
    falling = np.concatenate([rising[n::-1], np.zeros(OCTET)])
    squares, clock = np.zeros((n, OCTET)), current_clock()
    step = max(_PIECE * OCTET // slots, 1)
    for first in range(0, n, step):
        last = min(first + step, n)
        _multiply(x, real, imaginary, first, last, terms, rising, falling, squares)
        clock.tick(last, n)
    return x, np.append(1.0, squares.sum(axis=1))


@inline
def _raised(
    x: Array, form: Array, run: int, power: int, terms: Layout, rising: Array, own: Any
) -> Any:
    """Σ_k form_k √β_k x_(β − e_k) for one octet of a run. `own` holds √β_0."""
    at = terms.start[run] + power
    total = times(times(own, spread(form[0])), load(x, at))
    # The first term of a run has no lower neighbour in it. Its factor is √0, which hides the end of
    # the run before.
    softest = times(load(rising, power), spread(form[1]))
    total = plus(total, times(softest, load(x, at - 1)))
    for link in range(np.uint64(terms.links[run]), np.uint64(terms.links[run + 1])):
        factor = form[np.uint64(terms.mode[link] + 1)] * rising[np.uint64(terms.power[link])]
        total = plus(total, times(spread(factor), load(x, terms.source[link] + power)))
    return total


@inner_kernel
def _multiply(
    x: Array,
    real: Array,
    imaginary: Array | None,
    first: int,
    last: int,
    terms: Layout,
    rising: Array,
    falling: Array,
    squares: Array,
) -> None:
    """Take in these particles. Going down from the last term, each is read before it changes."""
    n = len(real)
    for j in range(first, last):
        norm = spread(0.0)
        for down in range(len(terms.start) - 2, -1, -1):
            run = np.uint64(down)
            degree = terms.degree[run]
            power = min(terms.length[run] - 1, j + 1 - degree) & -OCTET
            while power >= 0:
                at, own = terms.start[run] + power, load(falling, n - j - 1 + degree + power)
                new = _raised(x[0], real[j], down, power, terms, rising, own)
                if imaginary is not None:
                    cross = _raised(x[1], imaginary[j], down, power, terms, rising, own)
                    new = plus(new, times(spread(-1.0), cross))
                    other = plus(
                        _raised(x[1], real[j], down, power, terms, rising, own),
                        _raised(x[0], imaginary[j], down, power, terms, rising, own),
                    )
                    store(x[1], at, other)
                    norm = plus(norm, times(other, other))
                store(x[0], at, new)
                norm = plus(norm, times(new, new))
                power -= OCTET
        store(squares[j], 0, norm)


def sums_by_order(x: Array, norm: float, terms: Layout, softest_sign: float) -> tuple[Array, Array]:
    """The sum of the kept terms up to each degree |α|, and their number. `norm` is Σ|x|².

    Each term is split into a whole number of tiny units and a remainder. The whole numbers add
    up exactly, so the rounding does not grow with the number of terms.
    """
    unit = 2.0 ** (math.frexp(norm)[1] - 50)
    table = np.zeros((3, int((terms.degree + terms.length).max())))
    _add_up(x, 1 / unit, terms, softest_sign, table)
    whole, rest, counts = np.cumsum(table, axis=1)
    return (whole + rest) * unit, counts.astype(np.int64)


@inner_kernel
def _add_up(x: Array, units: float, terms: Layout, softest_sign: float, table: Array) -> None:
    for run in range(len(terms.start) - 1):
        sign = float(terms.sign[run])
        for power in range(terms.length[run]):
            order = terms.degree[run] + power
            for plane in range(len(x)):
                term = x[plane, terms.start[run] + power] ** 2 * units
                whole = np.floor(term)
                table[0, order] += sign * whole
                table[1, order] += sign * (term - whole)
            table[2, order] += 1
            sign *= softest_sign

"""Drawing the fields ψ = Lε one at a time, for a whole population, in single precision.

Given the earlier ones, ψ_j is Gaussian with a mean m and the variance s² = L_jj². With
κ = 1/(1 + s²), μ = κm and v = κs², the mean of (|ψ|² + d) exp(−|ψ|²) is

    κ (|μ|² + v + d) exp(−κ|m|²).

That multiplies the member's weight, and the population is resampled if its weights have spread.
Then ψ = μ ± e is drawn from (|ψ|² + d) N(μ, v): |e|²/v is Gamma(2) with the chance v/(|μ|² + v + d)
and otherwise Gamma(1), its phase is uniform, and the sign is chosen in proportion to |ψ|² + d.
Last, the weight gets (|ψ|² − d)/(|ψ|² + d), the only factor that can be negative.
"""

import math
from typing import NamedTuple

import numpy as np

from mcbe._sampling.resampling import comb
from mcbe._support.chain_random import GOLDEN, bits, scramble, uniform
from mcbe._support.checks import Array
from mcbe._support.jit import inline, inner_kernel
from mcbe._support.lanes import LANES, load, store
from mcbe._support.single import cosine_sine, exp, log, unit

# The population is resampled when its effective size falls below this share.
_RESAMPLE_BELOW = 0.7
_F = np.float32


class Population(NamedTuple):
    """Member p has the rows 2p and 2p + 1 of `history`: the real and imaginary parts of its ε."""

    history: Array
    weights: Array  # signed, with a mean size of about 1
    parents: Array  # whose history each member continues, since the block began
    places: Array  # two rows of workspace
    stream: Array


class Block(NamedTuple):
    """Consecutive fields: their triangle of L, in two parts, and their d."""

    first: int
    real: Array
    imaginary: Array
    offsets: Array


@inner_kernel
def draw_block(block: Block, real: Array, imaginary: Array, members: Population) -> float:
    """Draw a block's fields, and return the logarithm of the factor taken out of the weights.

    `real` and `imaginary` have, by field and member, the part of m that earlier blocks give. They
    end as ε. Their rows have 16 places to spare.
    """
    log_factor, size = 0.0, len(members.weights)
    for p in range(size):
        members.parents[p] = p
    for j in range(len(block.offsets)):
        _add_earlier(block, j, real, imaginary, size)
        spread, offset = block.real[j, j], block.offsets[j]
        _weigh(real[j], imaginary[j], spread, offset, members.weights)
        mean, effective = _normalise(members.weights)
        if not mean > 0:
            return -math.inf
        log_factor += math.log(mean) - math.log1p(float(spread) ** 2)
        if effective < _RESAMPLE_BELOW * size:
            _resample(real, imaginary, members)
        _draw(real[j], imaginary[j], spread, offset, members.weights, bits(members.stream))
    _store(block.first, real, imaginary, members)
    return log_factor


@inner_kernel
def walk_block(block: Block, real: Array, imaginary: Array, factors: Array, stream: Array) -> None:
    """As `draw_block`, without resampling. Each field's factor multiplies its row of `factors`."""
    for j in range(len(block.offsets)):
        _add_earlier(block, j, real, imaginary, factors.shape[1])
        spread, offset = block.real[j, j], block.offsets[j]
        _weigh(real[j], imaginary[j], spread, offset, factors[j])
        _draw(real[j], imaginary[j], spread, offset, factors[j], bits(stream))
        for p in range(factors.shape[1]):
            factors[j, p] /= _F(1) + spread * spread


@inline
def _add_earlier(block: Block, j: int, real: Array, imaginary: Array, size: int) -> None:
    width = real.shape[1]
    for p in range(0, size, LANES):
        x, y = load(real, j * width + p), load(imaginary, j * width + p)
        for k in range(j):
            u, v = load(real, k * width + p), load(imaginary, k * width + p)
            x = x + (u * block.real[j, k] - v * block.imaginary[j, k])
            y = y + (v * block.real[j, k] + u * block.imaginary[j, k])
        store(real, j * width + p, x)
        store(imaginary, j * width + p, y)


@inline
def _weigh(x: Array, y: Array, spread: np.float32, offset: np.float32, weights: Array) -> None:
    kappa = _F(1) / (_F(1) + spread * spread)
    floor = kappa * spread * spread + offset
    for p in range(len(weights)):
        square = kappa * (x[p] * x[p] + y[p] * y[p])
        weights[p] *= (kappa * square + floor) * exp(-square)


@inline
def _normalise(weights: Array) -> tuple[float, float]:
    """Divide by the mean size; return that, and the effective size."""
    total = squares = 0.0
    for p in range(len(weights)):
        size = np.float64(abs(weights[p]))
        total, squares = total + size, squares + size * size
    factor = _F(len(weights) / total)
    for p in range(len(weights)):
        weights[p] *= factor
    return 1 / np.float64(factor), total * total / squares


@inner_kernel
def _resample(real: Array, imaginary: Array, members: Population) -> None:
    """Systematically and in place: extra copies take the places of the members that end."""
    weights, size = members.weights, len(members.weights)
    ended, copied = members.places[0], members.places[1]
    due, ends, copies = uniform(members.stream), 0, 0
    for p in range(size):
        hit, due = comb(due, np.float64(abs(weights[p])), 1.0)
        ended[ends], ends = p, ends + (not hit)
        while due < 0:
            copied[copies], copies, due = p, min(copies + 1, size - 1), due + 1
        weights[p] = math.copysign(hit, weights[p])
    # Rounding can leave one place over, which then keeps its weight of 0.
    count = min(ends, copies)
    for i in range(count):
        weights[ended[i]] = weights[copied[i]]
        members.parents[ended[i]] = members.parents[copied[i]]
    for j in range(len(real)):
        for i in range(count):
            to, source = np.uint64(ended[i]), np.uint64(copied[i])
            real[j, to], imaginary[j, to] = real[j, source], imaginary[j, source]


@inner_kernel
def _draw(
    x: Array, y: Array, spread: np.float32, offset: np.float32, weights: Array, key: np.uint64
) -> None:
    """Replace m by ε = (ψ − m)/s = −sμ ± e/s, in which no digits cancel however small s is."""
    kappa = _F(1) / (_F(1) + spread * spread)
    variance = kappa * spread * spread
    for p in range(len(weights)):
        counter = key + np.uint64(2 * p) * GOLDEN
        first, second = scramble(counter), scramble(counter + GOLDEN)
        mu_x, mu_y = kappa * x[p], kappa * y[p]
        rest = mu_x * mu_x + mu_y * mu_y + offset
        second_shell = unit(second, 0, 21) * (rest + variance) < variance
        gamma = -log(unit(first, 0, 32) * (unit(first, 32, 32) if second_shell else _F(1)))
        cosine, sine = cosine_sine(_F(math.pi) * (unit(second, 21, 21) - _F(0.5)))
        radius = np.sqrt(kappa * max(gamma, _F(0)))
        even = rest + variance * gamma
        odd = _F(2) * spread * radius * (mu_x * cosine + mu_y * sine)
        sign = _F(1) if _F(2) * even * unit(second, 42, 21) < even + odd else _F(-1)
        x[p], y[p] = sign * radius * cosine - spread * mu_x, sign * radius * sine - spread * mu_y
        weights[p] *= _F(1) - _F(2) * offset / max(even + sign * odd, offset, _F(1e-30))


@inner_kernel
def _store(first: int, real: Array, imaginary: Array, members: Population) -> None:
    """Append the block's ε to each member's history, and number the members by their rows.

    Resampling has made each member a copy of some earlier one, its *parent*. To move as little as
    possible, one copy, the *heir*, stays in the parent's rows. Any further copies are written into
    the rows of the members that resampling dropped.
    """
    history, size = members.history, len(members.weights)
    heir, free = members.places[0], 0
    heir[:] = -1
    for p in range(size):
        if heir[members.parents[p]] < 0:
            heir[members.parents[p]], members.parents[p] = p, -1
    for p in range(size):
        if members.parents[p] >= 0:
            while heir[free] >= 0:
                free += 1
            heir[free] = p
            for part in range(2):
                target, source = history[2 * free + part], history[2 * members.parents[p] + part]
                for k in range(first):
                    target[k] = source[k]
    for row in range(size):
        x, y, member = history[2 * row, first:], history[2 * row + 1, first:], np.uint64(heir[row])
        for j in range(len(real)):
            x[j], y[j] = real[j, member], imaginary[j, member]
    for p in range(size):
        real[0, p] = members.weights[p]
    for row in range(size):
        members.weights[row] = real[0, heir[row]]

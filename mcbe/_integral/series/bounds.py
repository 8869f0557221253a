"""The three parts of the series' error: the dropped terms, the modes' residual, and rounding.

All rest on one inequality, that of the arithmetic and geometric means: for a matrix of n rows with
singular values nσ_k, |per| / n! ≤ h_n(σ), the sum of all products of n of them. The manual's page
on the series has the proofs.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mcbe._integral.series.modes import ROUNDOFF, Modes
from mcbe._support.checks import Array

# Any exponent θ between 0 and 1 gives a bound. The best lie near 0.9, and none is sharply best.
_THETA = 1 - np.geomspace(0.01, 0.9, 24)[:, None]
# A logarithm above this stands for "no bound", and is kept from overflowing.
_HUGE = 300.0
# Roundings in one step of the product, beside those of its sum: two square roots, a division and
# two multiplications.
_ROUNDINGS = 5
# The rounding bound needs an eigenproblem for the particles that are still to come. One is solved
# every (number of modes / this) particles, which trades its time against a looser bound in between.
_MODES_PER_STEP = 3
# One is solved at least every this many particles, since the bound grows by a factor with each
# particle in between.
_LONGEST_STEP = 16


def log_geometric(nu: Array, n: Array | int) -> Array:
    """An upper limit on ln(1 + ν + … + νⁿ), for 0 ≤ ν ≤ 1."""
    return np.asarray(-np.log1p(-np.minimum(nu, n / (n + 1))))


def _holding(total: Array, largest: Array, log_others: Array) -> Array:
    """A bound on all the terms that hold any mode of a set, from the sum and the largest of its μ.

    Multiplying these μ by s ≥ 1 multiplies each such term by at least s. With 1/s = total +
    2 largest, the set's own factor in F stays below e. `log_others` is ln F of the other modes.
    """
    share = total + 2 * largest
    return np.where(share <= 1, share * np.exp(1 + np.minimum(log_others, _HUGE)), np.inf)


@dataclass(frozen=True)
class Tail:
    """What the dropped terms can add up to, in units of `Modes.unit`.

    Let F_m(ν) = ∏ 1/(1 − ν_k) over the m softest modes. Among these modes, the terms beyond the
    cutoff L sum to at most e^(−θL) F_m(μ^(1−θ)). `stiff` bounds all the terms that hold any other
    mode. The tables have a row for each θ, and a column for each m.
    """

    log_soft: Array
    stiff: Array
    full_cutoff: float  # It drops nothing.

    @classmethod
    def of(cls, mu: Array, n: int) -> Tail:
        later = np.append(mu[1:], 0.0)
        stiff = _holding(np.cumsum(later[::-1])[::-1], later, np.cumsum(log_geometric(mu, n)))
        log_soft = np.cumsum(log_geometric(mu ** (1 - _THETA), n), axis=1)
        return cls(log_soft, stiff, -n * math.log(mu[-1]) + 1e-6)

    def bound(self, cutoff: float) -> float:
        if cutoff >= self.full_cutoff:
            return 0.0
        soft = np.exp(np.minimum((self.log_soft - _THETA * cutoff).min(axis=0), _HUGE))
        return float((soft + self.stiff).min())

    def cutoff(self, bound: float) -> float:
        """The least cutoff that reaches this bound."""
        able = self.stiff < bound
        needed = (self.log_soft[:, able] - np.log(bound - self.stiff[able])) / _THETA
        return min(max(float(needed.min()), 0.0), self.full_cutoff)


def beyond_orders(mu: Array, n: int, orders: Array) -> Array:
    """What the terms of degree above each order a can add up to: F(sμ)/s^(a + 1), for s ≥ 1."""
    log_s = -_THETA * math.log(mu[0])
    log_f = log_geometric(mu * np.exp(log_s), n).sum(axis=1, keepdims=True)
    bounds = np.exp(np.minimum((log_f - (orders + 1) * log_s).min(axis=0), _HUGE))
    return np.where(orders < n, bounds, 0.0)


def of_negative_modes(modes: Modes) -> float:
    """What all the terms that hold a negative mode can add up to."""
    negative = modes.signs[1:] < 0
    mu, others = modes.mu[negative], log_geometric(modes.mu[~negative], modes.n)
    return float(_holding(mu.sum(), mu.max(initial=0.0), others.sum()))


def of_residual(modes: Modes, residual: float) -> float:
    """How far per T / n! can lie from that of the modes, in units of `Modes.unit`.

    Let E be the residual and f(t) the permanent of modes + tE. For |t| ≤ ρ no singular value has
    moved by more than s = ρ‖E‖, which bounds |f| by some M. Then Cauchy's estimate of the Taylor
    coefficients gives |f(1) − f(0)| ≤ M/(ρ − 1).
    """
    n = modes.n
    shift = 1 / (2 * n) + residual
    nu = (np.append(modes.mu, np.zeros(n - 1 - len(modes.mu))) + shift) / (1 + shift)
    every_product = math.lgamma(2 * n) - math.lgamma(n) - math.lgamma(n + 1)
    log_m = n * math.log1p(shift) + min(float(log_geometric(nu, n).sum()), every_product)
    return math.exp(min(log_m, _HUGE)) * residual * 2 * n


def of_rounding(rows: Array, squares: Array, most_links: int) -> float:
    """How far rounding can have moved the sum, given Σ|x|² after each number of particles.

    The error made in taking in particle j is a polynomial of norm at most γ‖ℓ_j‖‖x‖, and the later
    factors multiply it. By Bombieri's inequality, the norm of a product is at most the product of
    the norms.
    """
    operations = _ROUNDINGS + most_links + 1
    gamma = ROUNDOFF * (math.sqrt(2) * (operations + 1) if rows.dtype.kind == "c" else operations)
    log_lengths = np.log((np.abs(rows) ** 2).sum(axis=1))
    log_growth = np.minimum(log_lengths + _log_later(rows, log_lengths), _HUGE)
    error = gamma * float(np.sqrt(squares[:-1]) @ np.exp(log_growth / 2))
    return error * (2 * math.sqrt(squares[-1]) + error) + 4 * ROUNDOFF * float(squares[-1])


def checkpoints(n: int, modes: int) -> range:
    """The numbers of last particles whose product's norm is bounded afresh."""
    step = min(max(modes // _MODES_PER_STEP, 2), _LONGEST_STEP)
    return range(step, n, step)


def _log_later(rows: Array, log_lengths: Array) -> Array:
    """For each particle, a bound on ln of the squared norm of the product over all later ones.

    For r particles that is h_r of the eigenvalues of their mean ℓℓ†. Between two checkpoints, each
    further factor multiplies it by at most ‖ℓ‖².
    """
    (n, m), backwards = rows.shape, rows[::-1]
    points, known = checkpoints(n, m), np.full(n, np.inf)
    known[0], gram, batch = 0.0, np.zeros((m, m), rows.dtype), max(2**20 // m**2, 1)
    for first in range(0, len(points), batch):
        r = np.array(points[first : first + batch])
        groups = backwards[r[0] - points.step : r[-1]].reshape(len(r), points.step, m)
        grams = gram + np.cumsum(groups.conj().transpose(0, 2, 1) @ groups, axis=0)
        values, gram = np.linalg.eigvalsh(grams), grams[-1]
        others = log_geometric(np.abs(values[:, :-1]) / values[:, -1:], r[:, None]).sum(axis=1)
        known[r] = r * np.log(values[:, -1] / r) + others
    chain = np.append(0.0, np.cumsum(log_lengths[:0:-1]))
    return np.asarray((np.minimum.accumulate(known - chain) + chain)[::-1])

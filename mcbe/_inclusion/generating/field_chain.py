"""The compiled chain on ∏ρ(p_i) · N(φ; 0, A(p)) · ∏|φ_i|², whose marginal is ∏ρ(p_i) · W(p).

A chain's field is φ = Lz, with L the Cholesky factor of A and z white. A step takes out the first
particle with Givens rotations, in O(n²), and puts one back last. Given the others, a particle's
field is Gaussian with mean m and variance s², so it integrates out to the weight |m|² + s².
`factor[k, i]` holds L_ik.
"""

import math
from typing import NamedTuple

import numpy as np

from mcbe._integral.hamiltonian import Target, Walkers, log_target, move
from mcbe._support.checks import Array
from mcbe._support.jit import kernel

# Added to A's diagonal. It keeps the factor stable however closely particles crowd, and moves
# ln W by less than n × NUGGET.
NUGGET = 1e-7
# A trajectory turns the field by this many radians. A quarter turn would renew a free field.
_TURN = 1.5
# It takes at most this many steps, which bounds its cost where steps must be short.
_MOST_LEAPS = 12
# Beyond this (Q/σ)^α an entry of A is taken as 0, since products would be subnormal and slow.
_FAR = 100
# An entry of the Cholesky factor below this is taken as 0, for the same reason.
_TINY = 1e-30


class Shape(NamedTuple):
    """A = amplitude · exp(−½ Q^α)."""

    alpha: float
    amplitude: float


class Chain(NamedTuple):
    p: Array
    factor: Array
    z: Array


class State(NamedTuple):
    """All chains, along the first axis. Momenta are in units of sigma."""

    n: Array
    p: Array
    factor: Array
    z: Array


@kernel
def _condition(
    chain: Chain, n: int, point: Array, shape: Shape, row: Array
) -> tuple[complex, float]:
    """m and s² at `point`, given the first n particles. `row` becomes its row of L."""
    (p, factor, z), (alpha, amplitude) = chain, shape
    for i in range(n):
        q = 0.0
        for axis in range(len(point)):
            q += (p[i, axis] - point[axis]) ** 2
        q = q if alpha == 2 else q ** (alpha / 2)
        row[i] = amplitude * math.exp(-0.5 * q) if q < _FAR else 0.0
    mean, variance = 0j, 1 + NUGGET
    for k in range(n):
        entry = row[k] / factor[k, k]
        entry = entry if abs(entry) > _TINY else 0.0
        row[k] = entry
        mean += entry * z[k]
        variance -= entry * entry
        column, rest = factor[k, k + 1 : n], row[k + 1 : n]
        for i in range(len(rest)):
            rest[i] -= entry * column[i]
    return mean, max(variance, NUGGET / 2)


@kernel
def _append(
    chain: Chain,
    n: int,
    point: Array,
    row: Array,
    mean: complex,
    variance: float,
    rng: np.random.Generator,
) -> None:
    """Put a particle last, with its own innovation w drawn from |m + sw|² exp(−|w|²)."""
    p, factor, z = chain
    for axis in range(len(point)):
        p[n, axis] = point[axis]
    for k in range(n):
        factor[k, n] = row[k]
    s = factor[n, n] = math.sqrt(variance)
    size = mean.real**2 + mean.imag**2
    while True:  # Rejection from the bound |m + sw|² ≤ 2(|m|² + s²|w|²).
        square = rng.standard_exponential()
        if rng.random() * (size + variance) > size:
            square += rng.standard_exponential()
        angle = 2 * math.pi * rng.random()
        z[n] = math.sqrt(square) * complex(math.cos(angle), math.sin(angle))
        if 2 * (size + variance * square) * rng.random() < abs(mean + s * z[n]) ** 2:
            return


@kernel
def _remove_first(chain: Chain, n: int, row: Array, spare: Array) -> tuple[complex, float]:
    """Drop particle 0. Return its m and s² given the others, and leave its row of L in `row`."""
    p, factor, z = chain
    for i in range(n):
        spare[i] = factor[0, i]
    own, left, mean = spare[0], z[0], 0j
    for k in range(1, n):
        radius = math.sqrt(factor[k, k] ** 2 + spare[k] ** 2)
        c, s = factor[k, k] / radius, spare[k] / radius
        s = s if abs(s) > _TINY else 0.0
        old, new, rest = factor[k, k:n], factor[k - 1, k - 1 : n], spare[k:n]
        for i in range(len(rest)):
            new[i], rest[i] = c * old[i] + s * rest[i], c * rest[i] - s * old[i]
        z[k - 1], left = c * z[k] + s * left, c * left - s * z[k]
        row[k - 1], own = s * own, c * own
        mean += row[k - 1] * z[k - 1]
        for axis in range(p.shape[1]):
            p[k - 1, axis] = p[k, axis]
    return mean, own * own


@kernel
def build(state: State, shape: Shape, rng: np.random.Generator) -> None:
    """Make each chain's factor and a field for the momenta that it holds."""
    row = np.empty(state.p.shape[1])
    for chain in range(len(state.n)):
        own = Chain(state.p[chain], state.factor[chain], state.z[chain])
        for i in range(state.n[chain]):
            mean, variance = _condition(own, i, own.p[i], shape, row)
            _append(own, i, own.p[i], row, mean, variance, rng)


@kernel
def move_particles(
    state: State, shape: Shape, trials: Array, log_ratios: Array, rng: np.random.Generator
) -> float:
    """Offer every particle its trial momenta in turn; return the acceptance of the first trial.

    `trials` is (particles of all chains, tries, d). `log_ratios` is the first trial's ln ρ(p′)/ρ(p)
    if it is a local step, and 0 if it is drawn from ρ, as the others are.
    """
    most = state.p.shape[1]
    row, trial_row, point = np.empty(most), np.empty(most), np.empty(state.p.shape[2])
    particle = accepted = 0
    for chain in range(len(state.n)):
        own, n = Chain(state.p[chain], state.factor[chain], state.z[chain]), state.n[chain]
        for _ in range(n):
            point[:] = own.p[0]
            mean, variance = _remove_first(own, n, row, trial_row)
            for attempt in range(trials.shape[1]):
                trial = trials[particle, attempt]
                m, v = _condition(own, n - 1, trial, shape, trial_row)
                odds = (m.real**2 + m.imag**2 + v) / (mean.real**2 + mean.imag**2 + variance)
                if rng.random() < (odds if attempt else odds * np.exp(log_ratios[particle])):
                    mean, variance, row, trial_row = m, v, trial_row, row
                    point[:] = trial
                    accepted += attempt == 0
            _append(own, n - 1, point, row, mean, variance, rng)
            particle += 1
    return accepted / max(particle, 1)


@kernel
def change_multiplicity(
    state: State, shape: Shape, births: Array, odds: Array, rng: np.random.Generator
) -> None:
    """Add or remove the last particle, once for each of `births`; odds[n] is P(n + 1)/P(n)."""
    row = np.empty(state.p.shape[1])
    for chain in range(len(state.n)):
        own, n = Chain(state.p[chain], state.factor[chain], state.z[chain]), state.n[chain]
        for point in births[chain]:
            if rng.random() < 0.5:
                mean, variance = _condition(own, n, point, shape, row)
                if rng.random() < odds[n] * (abs(mean) ** 2 + variance):
                    _append(own, n, point, row, mean, variance, rng)
                    n += 1
            elif n > 0:
                mean = 0j
                for k in range(n - 1):
                    mean += own.factor[k, n - 1] * own.z[k]
                weight = abs(mean) ** 2 + own.factor[n - 1, n - 1] ** 2
                if rng.random() * odds[n - 1] * weight < 1:
                    n -= 1
        state.n[chain] = n


@kernel
def move_field(state: State, step: float, crowding: Array, rng: np.random.Generator) -> float:
    """Redraw the radius of z and run one trajectory; return the acceptance.

    `crowding` gets each chain's Σ_ik A_ik / n.
    """
    accepted = 0.0
    for chain in range(len(state.n)):
        n, z = state.n[chain], state.z[chain]
        crowding[chain] = 0.0
        if n == 0:
            accepted += 1
            continue
        E, parts, length = np.zeros((n, n)), np.empty((n, 2)), 0.0
        for k in range(n):
            total = 0.0
            for i in range(k, n):
                E[i, k] = state.factor[chain, k, i] * math.sqrt(0.5)
                total += state.factor[chain, k, i]
            crowding[chain] += total * total / n
            length += z[k].real ** 2 + z[k].imag ** 2
        scale = math.sqrt(2 * rng.standard_gamma(2.0 * n) / length)
        for k in range(n):
            parts[k, 0], parts[k, 1] = scale * z[k].real, scale * z[k].imag
        phi, floor = E @ parts, np.zeros(n)
        level, leaps = log_target(phi, floor, 1.0), min(math.ceil(_TURN / step), _MOST_LEAPS)
        target, walker = Target(E, floor, 1.0), Walkers(parts, phi, level)
        accepted += move(target, walker, step * (0.5 + rng.random()), leaps, rng)[0, 0]
        for k in range(n):
            z[k] = complex(parts[k, 0], parts[k, 1]) * math.sqrt(0.5)
    return accepted / len(state.n)

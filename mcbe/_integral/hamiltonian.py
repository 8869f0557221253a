"""Hamiltonian moves on N(z) ∏_μ |floor_μ + β|φ_μ|²|, for many chains at once.

z has shape (rank, 2·chains): the chains' real parts x, then their imaginary parts y, each a unit
normal under N. The field is φ = Ez, so E carries the 1/√2. The Gaussian part of the motion is an
exact rotation, and only the product kicks (Shahbaba, Lan, Johnson and Neal, Stat. Comput. 24, 339).

A complex E is given as its real part above its imaginary part. φ then has n rows of scratch too.
"""

import math
from typing import NamedTuple

import numpy as np

from mcbe._support.checks import Array
from mcbe._support.jit import kernel

# This many factors are multiplied for each logarithm. More could overflow.
_FACTORS = 24


class Target(NamedTuple):
    E: Array
    floor: Array
    beta: float


class Walkers(NamedTuple):
    z: Array
    phi: Array
    level: Array  # their `log_target`


def stacked(E: Array) -> Array:
    return np.vstack([E.real, E.imag]) if E.dtype.kind == "c" else E


@kernel
def field_of(E: Array, z: Array, n: int, phi: Array) -> Array:
    """φ = Ez, into `phi`."""
    np.dot(E, z, phi)
    chains = z.shape[1] // 2
    for mu in range(len(E) - n):
        for s in range(chains):
            phi[mu, s] -= phi[n + mu, chains + s]
            phi[mu, chains + s] += phi[n + mu, s]
    return phi


@kernel
def log_target(phi: Array, floor: Array, beta: float) -> Array:
    """Σ_μ ln |floor_μ + β|φ_μ|²| for each chain."""
    n, chains = len(floor), phi.shape[1] // 2
    total, product = np.zeros(chains), np.ones(chains)
    for mu in range(n):
        real, imaginary = phi[mu], phi[mu, chains:]
        for s in range(chains):
            product[s] *= floor[mu] + beta * (real[s] ** 2 + imaginary[s] ** 2)
        if (mu + 1) % _FACTORS == 0 or mu == n - 1:
            for s in range(chains):
                total[s] += np.log(abs(product[s]))
                product[s] = 1.0
    return total


def sign_of_target(phi: Array, floor: Array) -> Array:
    """The sign of ∏_μ (floor_μ + |φ_μ|²) for each chain."""
    real, imaginary = np.split(phi[: len(floor)], 2, axis=1)
    return np.asarray(np.sign(floor[:, None] + real**2 + imaginary**2).prod(axis=0))


@kernel
def _force(target: Target, phi: Array, pull: Array, force: Array) -> None:
    """∂/∂z of `log_target`: E† 2βφ / (floor + β|φ|²)."""
    E, floor, beta = target
    chains = phi.shape[1] // 2
    n = len(floor)
    for mu in range(n):
        real, imaginary = phi[mu], phi[mu, chains:]
        pull_real, pull_imaginary = pull[mu], pull[mu, chains:]
        for s in range(chains):
            rate = 2 * beta / (floor[mu] + beta * (real[s] ** 2 + imaginary[s] ** 2))
            pull_real[s], pull_imaginary[s] = rate * real[s], rate * imaginary[s]
        if len(E) == n:
            continue
        for s in range(chains):
            pull[n + mu, s], pull[n + mu, chains + s] = pull_imaginary[s], -pull_real[s]
    np.dot(E.T, pull, force)


@kernel
def _add_energy(z: Array, momentum: Array, sign: float, energy: Array) -> None:
    for k in range(len(z)):
        for s in range(z.shape[1]):
            energy[s] += sign * (z[k, s] ** 2 + momentum[k, s] ** 2)


@kernel
def _trajectory(
    target: Target, z: Array, phi: Array, momentum: Array, step: float, leaps: int
) -> None:
    """Half a kick, then in turn a rotation by `step` and a kick; the last kick is half too."""
    pull, force = np.empty_like(phi), np.empty_like(z)
    q, p, f = z.reshape(-1), momentum.reshape(-1), force.reshape(-1)
    cosine, sine = math.cos(step), math.sin(step)
    _force(target, phi, pull, force)
    for leap in range(leaps):
        kick = step if leap else step / 2
        for i in range(len(q)):
            kicked = p[i] + kick * f[i]
            q[i], p[i] = cosine * q[i] + sine * kicked, cosine * kicked - sine * q[i]
        field_of(target.E, z, len(target.floor), phi)
        _force(target, phi, pull, force)
    for i in range(len(q)):
        p[i] += step / 2 * f[i]


@kernel
def move(
    target: Target, walkers: Walkers, step: float, leaps: int, rng: np.random.Generator
) -> Array:
    """One trajectory for each chain, and Metropolis's choice.

    Return rows of the chance of acceptance, the energy afterwards, and the energy's error.
    """
    z, phi, level = walkers
    chains = len(level)
    momentum = rng.standard_normal(z.shape)
    trial, field = z.copy(), phi.copy()
    energy = np.zeros(2 * chains)
    _add_energy(z, momentum, 0.5, energy)
    report = np.empty((3, chains))
    for s in range(chains):
        report[1, s] = energy[s] + energy[chains + s] - level[s]
    _trajectory(target, trial, field, momentum, step, leaps)
    _add_energy(trial, momentum, -0.5, energy)
    reached = log_target(field, target.floor, target.beta)
    accept = np.empty(2 * chains, np.bool_)
    for s in range(chains):
        gain = reached[s] - level[s] + energy[s] + energy[chains + s]
        accept[s] = accept[chains + s] = rng.standard_exponential() > -gain
        report[0, s] = 1.0 if gain > 0 else math.exp(gain) if gain <= 0 else 0.0
        report[1, s], report[2, s] = report[1, s] - (gain if accept[s] else 0.0), -gain
        level[s] = reached[s] if accept[s] else level[s]
    for old, new in ((z, trial), (phi, field)):
        for k in range(len(old)):
            for s in range(2 * chains):
                old[k, s] = new[k, s] if accept[s] else old[k, s]
    return report

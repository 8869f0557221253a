"""Hamiltonian moves on N(z) ∏_μ |floor_μ + β|φ_μ|²|, for many chains at once.

z has shape (rank, 2·chains): the chains' real parts x, then their imaginary parts y, each a unit
normal under N. The field is φ = Ez, so E carries the 1/√2. The Gaussian part of the motion is an
exact rotation, and only the product kicks (Shahbaba, Lan, Johnson and Neal, Stat. Comput. 24, 339).

A complex E is given as its real part above its imaginary part. φ then has n rows of scratch too.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mcbe._support.checks import Array
from mcbe._support.jit import kernel

# A trajectory whose energy is off by this much has diverged, as in Stan.
DIVERGENT = 1000.0
# This many factors are multiplied for each logarithm. More could overflow.
_FACTORS = 24
# A step is between these multiples of the nominal one, and a trajectory has at most so many.
_JITTER, _MOST_LEAPS = (0.4, 1.2), 100
# The warm-up has this many rounds of so many short trajectories, and aims at this acceptance.
_ROUNDS, _IN_A_ROUND, _SHORT, _ACCEPTANCE = 30, 4, 2.0, 0.8
# In radians of the Gaussian's rotation: the step to start from, and the longest.
_FIRST_STEP, _LONGEST_STEP = 0.3, 0.8
# One call into the kernel works on about this many entries of E, and gives at most so many states.
_ENTRIES_IN_A_CALL, _STATES_IN_A_CALL = 200_000, 64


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


@kernel
def _moves(
    E: Array,
    floor: Array,
    z: Array,
    step: float,
    length: float,
    count: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    phi = field_of(E, z, len(floor), np.empty((len(E), z.shape[1])))
    level = log_target(phi, floor, 1.0)
    states, reports = np.empty((count, *z.shape)), np.empty((count, 5, len(level)))
    for i in range(count):
        # Random steps and lengths break resonances, and free a chain that is near a zero.
        size = step * (_JITTER[0] + (_JITTER[1] - _JITTER[0]) * rng.random())
        leaps = min(math.ceil(length * (0.5 + rng.random()) / step), _MOST_LEAPS)
        reports[i, :3] = move(Target(E, floor, 1.0), Walkers(z, phi, level), size, leaps, rng)
        states[i], reports[i, 3], reports[i, 4] = z, size, leaps
    return states, reports


# ArviZ's names for the rows of a step's report.
STATISTICS = ("acceptance_rate", "energy", "energy_error", "step_size", "n_steps")


def walk(
    E: Array, shift: Array, start: Array, length: float, rng: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """Endless states of chains on Eq. (xy) with their reports, after a warm-up that fixes the step.

    `start` and the states are complex, of shape (chains, 1, rank), with ⟨|z|²⟩ = 1 under N.
    Each factor is |φ_μ|² − shift_μ.
    """
    chains, floor, E = len(start), -shift, stacked(E) / math.sqrt(2)
    z = math.sqrt(2) * np.hstack([start[:, 0].real.T, start[:, 0].imag.T]).copy()
    step = _FIRST_STEP
    for round_ in range(_ROUNDS):
        accepted = _moves(E, floor, z, step, min(length, _SHORT), _IN_A_ROUND, rng)[1][:, 0].mean()
        step = min(
            step * math.exp(3 * (accepted - _ACCEPTANCE) / math.sqrt(round_ + 1)), _LONGEST_STEP
        )
    count = min(max(_ENTRIES_IN_A_CALL // E.size, 1), _STATES_IN_A_CALL)
    while True:
        states, reports = _moves(E, floor, z, step, length, count, rng)
        states = states.transpose(0, 2, 1)[:, :, None]
        yield from zip(
            (states[:, :chains] + 1j * states[:, chains:]) / math.sqrt(2), reports, strict=True
        )

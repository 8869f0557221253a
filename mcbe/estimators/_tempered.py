"""Annealed importance sampling from the Gaussian to the full integrand."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mcbe._integral.field import modes, unit_diagonal, vectors
from mcbe._integral.hamiltonian import (
    Target,
    Walkers,
    field_of,
    log_target,
    move,
    sign_of_target,
    stacked,
)
from mcbe._integral.shift import least_shift
from mcbe._matrix.large import stoppable
from mcbe._sampling.resampling import systematic
from mcbe._sampling.sampler import Sampler
from mcbe._support.checks import Array, MethodError, duration, positive
from mcbe._support.clock import current_clock
from mcbe._support.jit import kernel
from mcbe._support.stopping import checkpoint
from mcbe.estimators._integral_costs import gradient_seconds

# The values of β, called the *schedule*, are fixed by a pilot of this many chains. Its slopes then
# scatter by a tenth.
_PILOT_CHAINS = 64
# A run without a budget has this many chains, which gives about 2%.
_SAMPLES = 4096
# One chain evaluates the force about this many times for each particle.
_GRADIENTS = 16
# A run is refused if even this share of the default would take hours.
_LEAST_SHARE = 1 / 16
# A batch of chains takes about this many seconds, and so does a piece of a longer one.
_BATCH_SECONDS = 0.2
# From one value of β to the next, ln w spreads by this over √n.
_SPREAD = 0.3
# ∂ ln w/∂β is capped at this. It has a pole at each zero of a shifted factor, which would stall the
# schedule.
_STEEPEST = 30.0
# A trajectory's length, in radians of the Gaussian's rotation. That nearly decorrelates a chain.
_TURN = 1.2
# The first step, in radians. It can be long, since the product is still flat.
_FIRST_STEP = 0.6
# The longest step, in radians. Beyond it the rotation and the kicks no longer balance.
_LONGEST_STEP = 0.7
# A trajectory has at most this many leaps. More temperatures are a better use of the time.
_MOST_LEAPS = 5
# The step is tuned to this acceptance, near the optimum for Hamiltonian moves.
_ACCEPTANCE = 0.7
# Once only this share of the time is left, each stage of the schedule is twice the one before.
_HURRY = 0.7
# A smaller diagonal is not worth taking out of the matrix (see `_spare_diagonal`), which would lose
# its low rank.
_WORTH_SPARING = 1e-3


@dataclass(frozen=True)
class Tempered:
    """The method "tempered": start from the plain Gaussian, and slowly turn on the product in Eq.
    (11).

    It takes any Hermitian matrix, and needs no saddle. One sample is one Hamiltonian chain that
    follows ∏(1 − β + β|φ_μ|²) from β = 0 to 1. A trial run fixes the values of β and the step sizes
    beforehand, so W is unbiased (Neal, Stat. Comput. 11, 125). With a negative eigenvalue some
    samples are negative, and `Estimate.average_sign` says how much they cancel.

    Parameters
    ----------
    stages
        A factor on the number of values of β. More of them give each chain a smaller variance.
    """

    stages: float = 1.0
    name: ClassVar[str] = "tempered"
    takes_complex: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if positive("stages", self.stages) > 10_000:
            raise ValueError(f"stages = {self.stages:g} is beyond the limit of 10,000")

    def prepare(self, A: Array, rng: np.random.Generator) -> Sampler:
        R, scale = unit_diagonal(A)
        shift = least_shift(R)
        E = vectors(R + np.diag(shift))
        n, rank = E.shape
        per_gradient = gradient_seconds(n, rank)
        seconds = _SAMPLES * _GRADIENTS * n * self.stages * per_gradient
        if current_clock().refuses(seconds * _LEAST_SHARE):
            raise MethodError(
                f"tempering at n = {n} would take about {duration(seconds)}; use method='auto', "
                "or give max_seconds (math.inf to run regardless)"
            )
        diagonal = -shift
        if not shift.any() and (spare := _spare_diagonal(R)).max() > _WORTH_SPARING:
            diagonal, E = spare, _factor(R - np.diag(spare))
        E = stacked(E) / math.sqrt(2)
        betas, steps = _schedule(E, diagonal, _SPREAD / (self.stages * math.sqrt(n)), rng)
        log_scale = 2 * np.log(scale).sum()

        cost = per_gradient * float(sum(_leaps(step) + 1 for step in steps))
        batch = min(max(int(_BATCH_SECONDS / cost), 4), 64)

        def draw(size: int, rng: np.random.Generator) -> tuple[Array, Array]:
            z = rng.standard_normal((E.shape[1], 2 * size))
            walkers = Walkers(z, field_of(E, z, n, np.empty((len(E), 2 * size))), np.zeros(size))
            log_weights, pieces = np.full(size, log_scale), math.ceil(size * cost / _BATCH_SECONDS)
            for stages in np.array_split(np.arange(len(betas)), pieces):
                checkpoint(size * cost)
                _anneal(E, diagonal, betas[stages], steps[stages], walkers, log_weights, rng)
            return log_weights, sign_of_target(walkers.phi, diagonal)

        return Sampler(draw, samples=_SAMPLES, batch=batch, pilot=512, cost=cost)


def _spare_diagonal(R: Array) -> Array:
    """c ≥ 0 with R − diag(c) still semidefinite.

    It integrates out exactly, turning |φ_μ|² into |φ_μ|² + c_μ, which lowers the variance and
    lifts the integrand's zeros. Isolated particles get the most.
    """
    values, directions = stoppable(np.linalg.eigh, R)
    precision = (directions / np.maximum(values, 1e-14)) @ directions.conj().T
    correlation, scale = unit_diagonal(precision)
    return 0.99 / (stoppable(np.linalg.eigvalsh, correlation)[-1] * scale**2)


def _factor(B: Array) -> Array:
    values, directions = modes(B)
    keep = values > 0
    return np.ascontiguousarray(directions[:, keep] * np.sqrt(values[keep]))


@kernel
def _leaps(step: float) -> int:
    """Enough leaps to turn the Gaussian by about a quarter period."""
    return min(math.ceil(_TURN / step), _MOST_LEAPS)


def _schedule(
    E: Array, diagonal: Array, spread: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Temperatures between which ln w spreads by `spread`, from a small resampled population."""
    clock, chains = current_clock(), _PILOT_CHAINS
    hurry = clock.remaining * _HURRY
    z = rng.standard_normal((E.shape[1], 2 * chains))
    beta, step, n, scratch = 0.0, _FIRST_STEP, len(diagonal), np.empty((len(E), 2 * chains))
    betas, steps = [], []
    while beta < 1:
        phi = field_of(E, z, n, scratch)[:n]
        excess = phi[:, :chains] ** 2 + phi[:, chains:] ** 2 + diagonal[:, None] - 1
        slope = excess / (1 + beta * excess)
        bounded = np.clip(slope, -_STEEPEST, _STEEPEST) if diagonal.min() < 0 else slope
        change = min(spread / max(bounded.sum(axis=0).std(), 1e-9), 1 - beta)
        clock.tick(beta, 1.0)
        checkpoint(chains * _GRADIENTS * n * gradient_seconds(n, len(z)) * _LEAST_SHARE)
        if clock.remaining < hurry:
            spread *= 2
        beta = 1.0 if beta + change > 1 - 1e-9 else beta + change
        log_weights = np.log(np.abs(1 + change * slope) + 1e-300).sum(axis=0)
        kept = systematic(np.exp(log_weights - log_weights.max()), rng.random())
        z = np.ascontiguousarray(z[:, np.concatenate([kept, kept + chains])])
        phi, floor = field_of(E, z, n, scratch), 1 - beta + beta * diagonal
        level = log_target(phi, floor, beta)
        accepted = move(Target(E, floor, beta), Walkers(z, phi, level), step, _leaps(step), rng)[
            0
        ].mean()
        step = min(step * math.exp(accepted - _ACCEPTANCE), _LONGEST_STEP)
        betas.append(beta)
        steps.append(step)
    return np.array(betas), np.array(steps)


@kernel
def _anneal(
    E: Array,
    diagonal: Array,
    betas: Array,
    steps: Array,
    walkers: Walkers,
    log_weights: Array,
    rng: np.random.Generator,
) -> None:
    """Take the walkers through these temperatures. At each, ln w gains ln f_β − ln f_before."""
    for stage in range(len(betas)):
        beta = betas[stage]
        floor = 1 - beta + beta * diagonal
        level = log_target(walkers.phi, floor, beta)
        for s in range(len(level)):
            log_weights[s] += level[s] - walkers.level[s]
            walkers.level[s] = level[s]
        if beta < 1:
            move(Target(E, floor, beta), walkers, steps[stage], _leaps(steps[stage]), rng)

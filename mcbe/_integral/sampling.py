"""Running chains on the integrand."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mcbe._integral import emcee_adapter, hamiltonian
from mcbe._integral.chains import Chains
from mcbe._integral.field import maximum, vectors
from mcbe._integral.saddle import Saddle
from mcbe._integral.shift import least_shift
from mcbe._integral.smooth_proposal import SmoothProposal
from mcbe._matrix.blocks import checked_matrix
from mcbe._support.checks import Array, Seed, choice, count, generator, positive
from mcbe._support.clock import Clock, current_clock, refuse_hours
from mcbe._support.threads import serial_blas

SAMPLERS = ("emcee", "hmc")
MAX_STEPS, MAX_CHAINS = 10**8, 256
# This share of the diagonal lifts a negative mode that is only rounding.
_NUDGE = 1e-9
# The steps that are kept are this many times the burn-in.
_BURN_IN = 4
# A trajectory turns the softest mode by this many radians. Its gap is taken as no smaller than the
# second number, and without a saddle as the third.
_TURN, _LEAST_GAP, _UNKNOWN_GAP = 1.2, 0.05, 0.25
# Thinning keeps up to twice these draws and numbers. Diagnostics need so many states and steps.
_MOST_DRAWS, _MOST_NUMBERS, _LEAST_STATES, _LEAST_STEPS = 2**16, 2**23, 32, 20


class Density(NamedTuple):
    """N(z) |∏ (|(Ez)_μ|² − shift_μ)|, and the saddle of A + diag(shift) if its entries are ≥ 0."""

    E: Array
    shift: Array
    saddle: Saddle | None

    @classmethod
    def of(cls, A: Array) -> Density:
        shift = least_shift(A)
        B = A + np.diag(shift)
        if B.dtype.kind == "c" or B.min() < 0:
            return cls(vectors(B), shift, None)
        saddle = Saddle.of(B)
        # The scaling can lift a negative mode that was only rounding above the threshold.
        if len(saddle.mu) and saddle.mu.min() < 0:
            shift = shift + _NUDGE * B.diagonal()
            saddle = Saddle.of(A + np.diag(shift))
        return cls(saddle.vectors(), shift, saddle)


def sample(
    A: ArrayLike,
    *,
    sampler: str = "emcee",
    steps: int | None = None,
    chains: int | None = None,
    max_seconds: float | None = None,
    rng: Seed = None,
) -> Chains:
    """Draw from the integrand of Eq. (xy), for any Hermitian matrix.

    Parameters
    ----------
    sampler
        "emcee" for ensembles with differential-evolution moves, or "hmc" for compiled
        Hamiltonian chains, which keep working where an ensemble stalls.
    steps
        Steps after the burn-in. The default suits strong correlation.
    chains
        Independent ensembles (4 by default) or Hamiltonian chains (8).
    max_seconds
        Return the draws so far after about this long.
    rng
        A seed or a numpy Generator. No global random state is used.

    Returns
    -------
    Chains
        Read `reliable`. At most 10⁸ steps and 256 chains may be asked for; draws are thinned.

    Raises
    ------
    MethodError
        For hours of work without `max_seconds`.

    References
    ----------
    Foreman-Mackey et al., Publ. Astron. Soc. Pac. 125, 306 (emcee); Duane et al., Phys. Lett. B
    195, 216 (Hamiltonian moves).

    Examples
    --------
    >>> A = mcbe.families.Uniform()(6, np.random.default_rng(1))
    >>> mcbe.sample(A, sampler="hmc", rng=1).reliable
    True
    """
    choice("sampler", sampler, SAMPLERS)
    steps = None if steps is None else count("steps", steps, 16, MAX_STEPS)
    chains = None if chains is None else count("chains", chains, 2, MAX_CHAINS)
    if max_seconds is not None:
        max_seconds = positive("max_seconds", max_seconds, infinite=True)
    source = generator(rng)
    A = checked_matrix(A, hermitian=True)
    if not len(A) or not A.any(axis=1).all():
        raise ValueError("there is nothing to sample: the matrix is empty or has a zero row")
    with Clock(sampler, max_seconds), serial_blas:
        density = Density.of(A)
        E = density.E
        default_chains, walkers, default_steps = default_shape(sampler, E.shape[1])
        moves = (chains or default_chains) * (steps or default_steps)
        refuse_hours(
            "these chains", moves * (4e-4 if walkers > 1 else 2e-6 + 2e-9 * E.size), "fewer steps"
        )
        return run_chains(
            density, sampler, chains or default_chains, steps or default_steps, source
        )


def default_shape(sampler: str, rank: int, jumps: bool = False) -> tuple[int, int, int]:
    """Chains, walkers and steps. An ensemble's autocorrelation time is about 8 × rank steps."""
    if sampler == "hmc":
        return 8, 1, 2000
    if jumps:
        return 4, max(4 * rank, 128), 96
    return 4, max(4 * rank, 32), min(max(200 * rank, 2000), 8000)


def run_chains(
    density: Density,
    sampler: str,
    chains: int,
    steps: int,
    rng: np.random.Generator,
    proposal: SmoothProposal | None = None,
) -> Chains:
    """Run from around the saddle, in the frame of E; the first fifth of the run is burn-in.

    With a `proposal`, emcee walks in its coordinates and also jumps to its draws.
    """
    began, walkers = (
        current_clock().elapsed,
        default_shape(sampler, density.E.shape[1], proposal is not None)[1],
    )
    states = _walk(density, sampler, (chains, walkers), rng, proposal)
    stored, thin, done = _thinned(states, steps + steps // _BURN_IN)
    burnt = len(stored) // (_BURN_IN + 1)
    draws, reports, counts = zip(*stored, strict=True)
    stats = dict(zip(hamiltonian.STATISTICS, np.stack(reports[burnt:], axis=-1), strict=False))
    if stats:
        stats["diverging"] = np.diff(np.stack(counts[burnt - 1 :], axis=-1)) > 0
        stats["n_steps"] = stats["n_steps"].astype(int)
    return Chains(
        z=np.stack(draws[burnt:], axis=2).reshape(chains, -1, density.E.shape[1]),
        e=density.E,
        shift=density.shift,
        sampler=sampler,
        walkers=walkers,
        thin=thin,
        seconds=current_clock().elapsed - began,
        steps=min(steps, done - done // (_BURN_IN + 1)),
        sample_stats=stats,
        _ends=_ends(density),
    )


def _ends(density: Density) -> tuple[int, int]:
    """The particles at the two ends of the softest mode."""
    if density.saddle is None or not len(density.saddle.mu):
        return 0, len(density.E) - 1
    softest = density.saddle.directions[:, 0]
    return int(softest.argmin()), int(softest.argmax())


def _walk(
    density: Density,
    sampler: str,
    shape: tuple[int, int],
    rng: np.random.Generator,
    proposal: SmoothProposal | None,
) -> Iterator[tuple[Array, Array]]:
    """Endless states and reports of (chains, walkers), which start in the saddle's Gaussian."""
    (E, shift, saddle), (n, rank) = density, density.E.shape
    # Rows of unit length give the same density, and keep the product within range.
    lengths = np.linalg.norm(E, axis=1)
    rows, floor = np.ascontiguousarray(E / lengths[:, None]), shift / lengths**2
    x, y = rng.standard_normal((2, *shape, rank)) / math.sqrt(2)
    if saddle is None:
        start, gap = x + 1j * y + maximum(rows, rng), _UNKNOWN_GAP
    else:
        mu, gap = np.concatenate([[1.0], saddle.mu]), saddle.gap
        start = x / np.sqrt(1 + mu) + 1j * y / np.sqrt(np.maximum(1 - mu, 1 / (n + 1)))
        start[..., 0] = start[..., 0].real + math.sqrt(n)
    if sampler == "hmc":
        return hamiltonian.walk(rows, floor, start, _TURN / math.sqrt(max(gap, _LEAST_GAP)), rng)
    if proposal is None:
        return emcee_adapter.walk(rows, floor, start, rng)
    return emcee_adapter.walk_with(proposal, *shape, rng)


def _thinned(
    states: Iterator[tuple[Array, Array]], steps: int
) -> tuple[list[tuple[Array, Array, Any]], int, int]:
    """Evenly spaced (state, report, divergences so far), their spacing, and the steps taken."""
    stored, thin, diverged = [], 1, 0
    for step, (state, report) in enumerate(states, 1):
        if len(report):
            diverged = diverged + ~(report[2] < hamiltonian.DIVERGENT)
        if step % thin == 0:
            stored.append((state, report, diverged))
        most = min(_MOST_DRAWS // state[..., 0].size, _MOST_NUMBERS // state.size)
        if len(stored) == 2 * max(most, _LEAST_STATES):
            stored, thin = stored[1::2], 2 * thin
        if step == steps or (not current_clock().tick(step, steps) and step >= _LEAST_STEPS):
            break
    return stored, thin, step

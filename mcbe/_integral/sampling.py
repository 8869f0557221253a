"""Running chains on the integrand."""

from __future__ import annotations

import math
from typing import NamedTuple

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
_NUDGE = 1e-9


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


def default_shape(sampler: str, rank: int, guided: bool = False) -> tuple[int, int, int]:
    """Chains, walkers and steps. An ensemble's autocorrelation time is about 8 × rank steps."""
    if sampler == "hmc":
        return 8, 1, 2000
    if guided:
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
    E, shift, saddle = density
    clock, (n, rank) = current_clock(), E.shape
    walkers = default_shape(sampler, rank, proposal is not None)[1]
    began = clock.elapsed
    # Rows of unit length give the same density, and keep the product within range.
    lengths = np.linalg.norm(E, axis=1)
    rows, floor = np.ascontiguousarray(E / lengths[:, None]), shift / lengths**2
    x, y = rng.standard_normal((2, chains, walkers, rank)) / math.sqrt(2)
    if saddle is None:
        start, ends, gap = x + 1j * y + maximum(rows, rng), (0, n - 1), 0.25
    else:
        mu, gap = np.concatenate([[1.0], saddle.mu]), saddle.gap
        start = x / np.sqrt(1 + mu) + 1j * y / np.sqrt(np.maximum(1 - mu, 1 / (n + 1)))
        start[..., 0] = start[..., 0].real + math.sqrt(n)
        softest = saddle.directions[:, 0] if rank > 1 else np.arange(n)
        ends = int(softest.argmin()), int(softest.argmax())
    if sampler == "hmc":
        states = hamiltonian.walk(rows, floor, start, 1.2 / math.sqrt(max(gap, 0.05)), rng)
    elif proposal is None:
        states = emcee_adapter.walk(rows, floor, start, rng)
    else:
        states = emcee_adapter.walk_with(proposal, chains, walkers, rng)

    total = steps + steps // 4
    most = max(min(2**16 // (chains * walkers), 2**23 // start.size), 32)
    stored, thin, diverged = [], 1, np.zeros(chains, int)
    for step, (state, report) in enumerate(states, 1):
        if len(report):
            diverged = diverged + ~(report[2] < hamiltonian.DIVERGENT)
        if step % thin == 0:
            stored.append((state, report, diverged))
        if len(stored) == 2 * most:
            stored, thin = stored[1::2], 2 * thin
        if step == total or (not clock.tick(step, total) and step >= 20):
            break
    burnt = len(stored) // 5
    draws, reports, counts = zip(*stored, strict=True)
    z = np.stack(draws[burnt:], axis=2).reshape(chains, -1, rank)
    stats = dict(zip(hamiltonian.STATISTICS, np.stack(reports[burnt:], axis=-1), strict=False))
    if stats:
        stats["diverging"] = np.diff(np.stack(counts[burnt - 1 :], axis=-1)) > 0
        stats["n_steps"] = stats["n_steps"].astype(int)
    return Chains(
        z=z,
        e=E,
        shift=shift,
        sampler=sampler,
        walkers=walkers,
        thin=thin,
        seconds=clock.elapsed - began,
        steps=steps if step == total else step - step // 5,
        sample_stats=stats,
        _ends=ends,
    )

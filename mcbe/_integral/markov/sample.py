"""`mcbe.sample`: chains on the integrand, in the paper's own coordinates."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from mcbe._integral.chains import Chains
from mcbe._integral.integrand import Integrand
from mcbe._integral.markov import emcee_adapter, leapfrog
from mcbe._integral.markov.costs import step_seconds
from mcbe._integral.markov.running import (
    ACCEPTANCE,
    SAMPLERS,
    Hamiltonian,
    Step,
    default_warmup,
    run_chains,
)
from mcbe._integral.markov.starts import Starts
from mcbe._matrix.asymmetry import checked_with_warning
from mcbe._support.checks import Seed, choice, count, draw_seed, generator, positive
from mcbe._support.clock import Clock, refuse_hours
from mcbe._support.threads import serial_blas

# More steps would take many hours, so they are surely a mistake.
MAX_STEPS = 10**8
# More chains would say nothing more about mixing, and each takes memory.
MAX_CHAINS = 256
# The default numbers of independent ensembles, and of Hamiltonian chains, for R-hat to compare.
_CHAINS = {"emcee": 4, "hmc": 8}
# An ensemble has this many walkers for each complex coordinate, which is emcee's own minimum.
_WALKERS_PER_RANK = 4
# However low the rank, it has this many walkers, or its moves would have too few directions.
_LEAST_WALKERS = 32
# An ensemble's default steps for each complex coordinate. Its autocorrelation time is about 8 of
# them.
_STEPS_PER_RANK = 200
# Its default steps end at this total. Where it needs more, Hamiltonian chains are the remedy.
_MOST_STEPS = 8000
# Either sampler takes at least this many steps by default.
_LEAST_STEPS = 2000
# An ensemble is chosen only up to this rank, where it mixes within those steps.
_EMCEE_RANK = 20
# It is chosen only below this variance of the phases, since it cannot follow phases that wrap
# around.
_EMCEE_PHASES = 0.8


def sample(
    A: ArrayLike,
    *,
    sampler: str | None = None,
    steps: int | None = None,
    chains: int | None = None,
    warmup: int | None = None,
    start: Any = None,
    step_size: float | None = None,
    target_acceptance: float | None = None,
    max_seconds: float | None = None,
    rng: Seed = None,
) -> Chains:
    """Run Markov chains on the integrand of Eq. (11), and judge whether they have mixed.

    This gives the draws themselves. To get W from chains, use `estimate(A, "mcmc")`.

    Parameters
    ----------
    A
        A real symmetric or complex Hermitian matrix.
    sampler
        "emcee" moves ensembles of walkers, and needs no gradient. "hmc" runs Hamiltonian chains,
        which are much faster and keep working where an ensemble stalls. By default it is emcee for
        strongly correlated particles and a matrix of rank up to 20. Otherwise, as on most real
        events, it is hmc.
    steps
        The steps of each walker after the warm-up, up to 10⁸. The default is 2,000, or more for a
        large ensemble. A long run keeps only evenly spaced draws.
    chains
        The number of independent ensembles (4 by default) or Hamiltonian chains (8), up to 256.
    warmup
        The steps that are taken first and not kept; by default a quarter of `steps`. Hamiltonian
        chains tune their step size during them.
    start
        Where the chains begin. "saddle" draws from the one-loop Gaussian. "tilt" draws from the
        tilt, a Gaussian that leaves the fields' phases free. By default it is the saddle if the
        phases vary little around it. You can also give a pair (x, y) in the coordinates of
        `Integrand`, each of shape (n,) or (chains, n). An ensemble then starts in a small ball
        around its point.
    step_size
        The longest step within a Hamiltonian trajectory. It is an angle in radians: under the
        Gaussian alone, a chain would come full circle in 2π. It stays fixed, unless
        `target_acceptance` is given too. Either option implies "hmc".
    target_acceptance
        The share of accepted trajectories that the warm-up aims at; 0.8 by default.
    max_seconds
        Return the draws so far after about this long.
    rng
        A seed or a numpy Generator.

    Returns
    -------
    Chains
        Read its `reliable` before you use the draws.

    Raises
    ------
    MethodError
        For hours of work without `max_seconds`, or `start="saddle"` where there is no saddle.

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
    sampler = None if sampler is None else choice("sampler", sampler, SAMPLERS)
    steps = None if steps is None else count("steps", steps, 16, MAX_STEPS)
    chains = None if chains is None else count("chains", chains, 2, MAX_CHAINS)
    warmup = None if warmup is None else count("warmup", warmup, 0, MAX_STEPS)
    if _checked_tuning(sampler, step_size, target_acceptance, warmup):
        sampler = "hmc"
    if max_seconds is not None:
        max_seconds = positive("max_seconds", max_seconds, infinite=True)
    source = generator(rng)
    A = checked_with_warning(A, hermitian=True)
    if not len(A) or not A.any(axis=1).all():
        cause = "the matrix has a zero row" if len(A) else "there are no particles"
        raise ValueError(f"there is nothing to sample: {cause}")
    with Clock(sampler or "sample", max_seconds), serial_blas:
        starts = Starts(A, Integrand(A), start)
        frame, saddle = starts.frame, starts.saddle
        rank = frame.E.shape[1]
        if sampler is None:
            held = saddle is not None and saddle.phase_variance < _EMCEE_PHASES
            sampler = "emcee" if held and rank <= _EMCEE_RANK else "hmc"
        chains, walkers = chains or starts.chains or _CHAINS[sampler], 1
        if sampler == "emcee":
            walkers = max(_WALKERS_PER_RANK * rank, _LEAST_WALKERS)
            steps = steps or min(max(_STEPS_PER_RANK * rank, _LEAST_STEPS), _MOST_STEPS)
        steps = steps or _LEAST_STEPS
        warmup = default_warmup(steps) if warmup is None else warmup
        each = step_seconds(walkers, frame.E.size)
        refuse_hours("these chains", chains * (warmup + steps) * each, "fewer steps")

        z = starts.draw(chains, walkers, source)
        moves: Iterator[Step]
        if sampler == "emcee":
            moves = emcee_adapter.walk(frame, z, source)
        else:
            moves = Hamiltonian(
                frame,
                z[:, 0],
                saddle.gap if saddle else 0.0,
                source,
                tuning=warmup if target_acceptance or not step_size else 0,
                step=step_size or leapfrog.FIRST_STEP,
                acceptance=target_acceptance or ACCEPTANCE,
            )
        found = run_chains(moves, frame, saddle, steps, warmup)
    if found.warmup < warmup or found.steps < steps:
        warnings.warn(
            f"max_seconds ran out: the chains took {found.warmup:,} of {warmup:,} steps of "
            f"warm-up, and {found.steps:,} of {steps:,} after it",
            stacklevel=2,
        )
    return replace(found, _seed=draw_seed(source))


def _checked_tuning(sampler: str | None, step: Any, acceptance: Any, warmup: int | None) -> bool:
    """Whether an option of Hamiltonian chains is given."""
    if step is not None and positive("step_size", step) > math.pi / 2:
        raise ValueError(f"step_size is an angle, and must be at most π/2; got {step!r}")
    if acceptance is not None and not positive("target_acceptance", acceptance) < 1:
        raise ValueError(f"target_acceptance must be between 0 and 1, got {acceptance!r}")
    if acceptance is not None and warmup == 0:
        raise ValueError("target_acceptance is reached during the warm-up, so warmup cannot be 0")
    given = step is not None or acceptance is not None
    if given and sampler == "emcee":
        raise ValueError("step_size and target_acceptance belong to the hmc sampler, not to emcee")
    return given

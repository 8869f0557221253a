"""Running chains on the integrand, and judging them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mcbe._integral import emcee_adapter, hamiltonian
from mcbe._integral.field import maximum, require_positive, vectors
from mcbe._integral.saddle import Saddle
from mcbe._integral.smooth_proposal import SmoothProposal
from mcbe._matrix.blocks import checked_matrix
from mcbe._sampling import arviz_adapter
from mcbe._storage.versions import stamp
from mcbe._support.checks import Array, Seed, choice, count, duration, generator, positive
from mcbe._support.clock import Clock, current_clock, refuse_hours
from mcbe._support.display import Shown
from mcbe._support.threads import serial_blas

SAMPLERS = ("emcee", "hmc")
MAX_RHAT = 1.02
MIN_ESS = 400
MAX_DIVERGENT = 0.002
MAX_STEPS, MAX_CHAINS = 10**8, 256
# Each walker must run this many autocorrelation times; pooling walkers pins that time down.
MIN_TIMES = 15


class Diagnostics(NamedTuple):
    """How well one variable mixed. The autocorrelation time is in steps of a walker."""

    rhat: float
    ess_bulk: float
    ess_tail: float
    autocorr_time: float


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Chains(Shown):
    """Draws from the integrand of Eq. (xy).

    Attributes
    ----------
    z
        (x + iy)/√2 in the rank-reduced space, of shape (chains, draws, rank). One emcee ensemble
        is one chain, since its walkers are not independent; their paths lie end to end.
    e
        Shape (n, rank): the field is φ = z @ e.T.
    sampler, walkers, steps, thin, seconds
        What ran: walkers per chain, steps after the burn-in, and steps between stored draws.
    sample_stats
        For Hamiltonian chains, ArviZ's `acceptance_rate`, `energy`, `diverging` and others,
        of shape (chains, draws). `diverging` covers all the steps since the draw before.
    """

    _shown = ("sampler", "steps", "rank", "reliable", "seconds", "diagnostics")
    z: Array
    e: Array
    sampler: str
    walkers: int
    steps: int
    thin: int
    seconds: float
    sample_stats: dict[str, Array]
    _ends: tuple[int, int] = field(repr=False)

    @property
    def rank(self) -> int:
        return int(self.e.shape[1])

    @cached_property
    def monitored(self) -> dict[str, Array]:
        """The action, the radius, and the two particles at the ends of the softest mode."""
        radius = np.sqrt(2 * (np.abs(self.z) ** 2).sum(axis=-1))
        parts = np.array_split(self.z, 1 + self.z[..., 0].size * len(self.e) // 2**20, axis=1)
        log_product = np.hstack([np.log(2 * np.abs(z @ self.e.T) ** 2).sum(axis=-1) for z in parts])
        variables = {"action": radius**2 / 2 - log_product, "radius": radius}
        first, last = self._ends
        variables[f"intensity[{first}]"] = np.abs(self.z @ self.e[first]) ** 2
        variables[f"intensity[{last}]"] = np.abs(self.z @ self.e[last]) ** 2
        if self.rank > 1:
            turn = (self.z @ self.e[last]) * (self.z @ self.e[first]).conj()
            variables[f"phase[{last}] - phase[{first}]"] = np.angle(turn)
        return variables

    @cached_property
    def diagnostics(self) -> dict[str, Diagnostics]:
        """R-hat across chains, bulk and tail ESS and autocorrelation time of `monitored`."""
        table = {}
        for name, draws in self.monitored.items():
            # Splitting each chain in time, not between walkers, lets R-hat see a drift.
            in_time = draws.reshape(len(draws), self.walkers, -1).swapaxes(1, 2)
            rhat = arviz_adapter.rhat(in_time.reshape(draws.shape))
            bulk, tail = arviz_adapter.ess(draws, "bulk"), arviz_adapter.ess(draws, "tail")
            table[name] = Diagnostics(rhat, bulk, tail, self.thin * draws.size / bulk)
        return table

    @property
    def warnings(self) -> tuple[str, ...]:
        """Why the chains cannot be trusted."""
        rhat, bulk, tail, time = np.array(list(self.diagnostics.values())).T
        advice = "take more steps or samples" + (
            ", or the hmc sampler" if self.sampler == "emcee" else ""
        )
        found = []
        if not rhat.max() <= MAX_RHAT:
            found.append(f"the chains have not mixed (R-hat = {rhat.max():.3f}); {advice}")
        if not self.steps >= MIN_TIMES * time.max():
            found.append(
                f"the chains are too short: {self.steps:,} steps are under {MIN_TIMES} "
                f"autocorrelation times of {time.max():.0f} or more; {advice}"
            )
        elif not (ess := min(bulk.min(), tail.min())) >= MIN_ESS:
            found.append(f"the chains are too short: the effective size is {ess:.0f}; {advice}")
        # A step near one of the integrand's zeros always diverges, and is refused without harm.
        diverging = self.sample_stats.get("diverging", np.zeros(1))
        if diverging.mean() > MAX_DIVERGENT * self.thin:
            found.append(
                f"{diverging.sum():,} trajectories diverged, so regions may have been missed"
            )
        return tuple(found)

    @property
    def reliable(self) -> bool:
        return not self.warnings

    def to_arviz(self) -> Any:
        """The installed ArviZ's own container, with variables that U(1) leaves alone.

        They are `action`, `radius` = √(x² + y²), `intensity` = |φ_μ|² and `phase` = arg(φ_μ/φ₀).
        """
        phi, n = self.z @ self.e.T, len(self.e)
        variables = {name: self.monitored[name] for name in ("action", "radius")}
        variables["intensity"] = np.abs(phi) ** 2
        dims: dict[str, list[str]] = {"intensity": ["particle"]}
        coords = {"particle": np.arange(n)}
        if self.rank > 1:
            variables["phase"] = np.angle(phi[..., 1:] * phi[..., :1].conj())
            dims["phase"], coords["other_particle"] = ["other_particle"], np.arange(1, n)
        attrs = {name: getattr(self, name) for name in ("sampler", "walkers", "steps", "thin")}
        attrs |= stamp("chains") | {"reliable": int(self.reliable)}
        groups = {"posterior": variables}
        if self.sample_stats:
            groups["sample_stats"] = self.sample_stats | {"lp": -variables["action"]}
        return arviz_adapter.container(
            groups, dims, coords, attrs | {"warnings": "\n".join(self.warnings)}
        )

    def __repr__(self) -> str:
        lines = [
            f"{self.sampler}: {len(self.z)} chains × {self.walkers} walkers × {self.steps:,} steps,"
            f" rank {self.rank}, {duration(self.seconds)}{'' if self.reliable else '  UNRELIABLE'}",
            f"{'':24}{'R-hat':>7}{'bulk ESS':>10}{'tail ESS':>10}{'time':>8}",
        ]
        for name, (rhat, bulk, tail, time) in self.diagnostics.items():
            lines.append(f"{name:24}{rhat:7.3f}{bulk:10.0f}{tail:10.0f}{time:8.1f}")
        return "\n".join(lines + [f"  - {text}" for text in self.warnings])


def sample(
    A: ArrayLike,
    *,
    sampler: str = "emcee",
    steps: int | None = None,
    chains: int | None = None,
    max_seconds: float | None = None,
    rng: Seed = None,
) -> Chains:
    """Draw from the integrand of Eq. (xy), for a positive semidefinite matrix.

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
        For a negative eigenvalue, or hours of work without `max_seconds`.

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
        saddle = (
            Saddle.of(A) if A.dtype.kind != "c" and A.min() >= 0 and A.diagonal().all() else None
        )
        if saddle is not None:
            require_positive(saddle.mu)
        E = vectors(A) if saddle is None else saddle.vectors()
        default_chains, walkers, default_steps = default_shape(sampler, E.shape[1])
        moves = (chains or default_chains) * (steps or default_steps)
        refuse_hours(
            "these chains", moves * (4e-4 if walkers > 1 else 2e-6 + 2e-9 * E.size), "fewer steps"
        )
        return run_chains(
            E, saddle, sampler, chains or default_chains, steps or default_steps, source
        )


def default_shape(sampler: str, rank: int, guided: bool = False) -> tuple[int, int, int]:
    """Chains, walkers and steps. An ensemble's autocorrelation time is about 8 × rank steps."""
    if sampler == "hmc":
        return 8, 1, 2000
    if guided:
        return 4, max(4 * rank, 128), 96
    return 4, max(4 * rank, 32), min(max(200 * rank, 2000), 8000)


def run_chains(
    E: Array,
    saddle: Saddle | None,
    sampler: str,
    chains: int,
    steps: int,
    rng: np.random.Generator,
    proposal: SmoothProposal | None = None,
) -> Chains:
    """Run from around the saddle, in the frame of E; the first fifth of the run is burn-in.

    With a `proposal`, emcee walks in its coordinates and also jumps to its draws.
    """
    clock, (n, rank) = current_clock(), E.shape
    walkers = default_shape(sampler, rank, proposal is not None)[1]
    began = clock.elapsed
    # Rows of unit length give the same density, and keep the product within range.
    rows = np.ascontiguousarray(E / np.linalg.norm(E, axis=1, keepdims=True))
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
        states = hamiltonian.walk(rows, start, 1.2 / math.sqrt(max(gap, 0.05)), rng)
    elif proposal is None:
        states = emcee_adapter.walk(rows, start, rng)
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
        z=z, e=E, sampler=sampler, walkers=walkers, thin=thin, seconds=clock.elapsed - began,
        steps=steps if step == total else step - step // 5, sample_stats=stats, _ends=ends,
    )  # fmt: skip

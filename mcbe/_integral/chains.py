"""Draws from the integrand, and how far to trust them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mcbe._sampling import arviz_adapter
from mcbe._storage.versions import stamp
from mcbe._support.checks import Array, duration
from mcbe._support.display import Shown

MAX_RHAT = 1.02
MIN_ESS = 400
# Below this mean sign, signed averages keep under 1% of the effective size.
MIN_SIGN = 0.1
MAX_DIVERGENT = 0.002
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
    shift, signs, average_sign
        For a matrix with a negative eigenvalue, the c with A + diag(c) = e e†; otherwise zeros. The
        draws follow |∏ (|φ_μ|² − c_μ)|, so an average must be weighed with that product's `signs`.
    sampler, walkers, steps, thin, seconds
        What ran: walkers per chain, steps after the burn-in, and steps between stored draws.
    sample_stats
        For Hamiltonian chains, ArviZ's `acceptance_rate`, `energy`, `diverging` and others,
        of shape (chains, draws). `diverging` covers all the steps since the draw before.
    """

    _shown = ("sampler", "steps", "rank", "average_sign", "reliable", "seconds", "diagnostics")
    z: Array
    e: Array
    shift: Array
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

    def _factors(self) -> Iterator[Array]:
        """|φ_μ|² − c_μ, for consecutive pieces of the draws."""
        for z in np.array_split(self.z, 1 + self.z[..., 0].size * len(self.e) // 2**20, axis=1):
            yield np.abs(z @ self.e.T) ** 2 - self.shift

    @cached_property
    def signs(self) -> Array:
        return np.hstack([np.where(part < 0, -1.0, 1.0).prod(axis=-1) for part in self._factors()])

    @property
    def average_sign(self) -> float:
        return float(self.signs.mean()) if self.shift.any() else 1.0

    @cached_property
    def monitored(self) -> dict[str, Array]:
        """The action, the radius, and the two particles at the ends of the softest mode."""
        radius = np.sqrt(2 * (np.abs(self.z) ** 2).sum(axis=-1))
        log_product = np.hstack([np.log(2 * np.abs(part)).sum(axis=-1) for part in self._factors()])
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
        if abs(self.average_sign) < MIN_SIGN:
            found.append(f"signs cancel: the mean sign is {self.average_sign:.2g}")
        return tuple(found)

    @property
    def reliable(self) -> bool:
        return not self.warnings

    def to_arviz(self) -> Any:
        """The installed ArviZ's own container, with variables that U(1) leaves alone.

        They are `action`, `radius` = √(x² + y²), `intensity` = |φ_μ|² and `phase` = arg(φ_μ/φ₀),
        and `sign` if there is a shift.
        """
        phi, n = self.z @ self.e.T, len(self.e)
        variables = {name: self.monitored[name] for name in ("action", "radius")}
        variables["intensity"] = np.abs(phi) ** 2
        if self.shift.any():
            variables["sign"] = self.signs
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
        if self.shift.any():
            lines.append(f"the matrix has a negative eigenvalue; mean sign {self.average_sign:.3f}")
        return "\n".join(lines + [f"  - {text}" for text in self.warnings])

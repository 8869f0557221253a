"""Draws from the integrand, and how far to trust them."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mcbe._sampling import arviz_adapter
from mcbe._storage.versions import stamp
from mcbe._support.checks import Array, duration
from mcbe._support.display import Shown

# Chains whose R-hat is above this disagree by more than well-mixed ones do by chance.
MAX_RHAT = 1.02
# Below this effective size, R-hat and the size itself are too noisy (Vehtari et al., 2021).
MIN_ESS = 400
# Below this mean sign, signed averages keep under 1% of the effective size.
MIN_SIGN = 0.1
# A larger share of diverging trajectories means that the chains cannot enter some region.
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
    """The draws of Markov chains on the integrand of Eq. (11), with their diagnostics.

    One emcee ensemble counts as one chain, because its walkers are not independent. Their paths lie
    end to end along the axis of the draws.

    Attributes
    ----------
    reliable
        Whether the chains have mixed and are long enough. If not, `warnings` says why.
    z
        The draws of (x + iy)/√2, of shape (chains, draws, rank).
    rank
        The number of non-zero eigenvalues of the matrix. Only so many components of z move the
        field, so only those are stored.
    e
        The first `rank` columns of `Integrand.e`. The field of each draw is φ = z @ e.T.
    shift
        The numbers c of `Integrand.shift`, which are zero unless the matrix has a negative
        eigenvalue.
    signs, average_sign
        The sign of the integrand at each draw, and its mean. With a shift the draws follow the
        modulus of the integrand, so weigh any average with `signs`.
    sampler, walkers
        "emcee" or "hmc", and the number of walkers in each chain.
    warmup, steps, thin
        The steps of the warm-up, those after it, and those between two stored draws.
    seconds
        The time that the run took.
    sample_stats
        The sampler's statistics under ArviZ's names, each of shape (chains, draws). There is
        `acceptance_rate`, and Hamiltonian chains add `energy`, `diverging` and others. `diverging`,
        and emcee's acceptance, cover all the steps since the draw before.
    """

    _shown = ("sampler", "steps", "rank", "average_sign", "reliable", "seconds", "diagnostics")
    z: Array
    e: Array
    shift: Array
    sampler: str
    walkers: int
    steps: int
    warmup: int
    thin: int
    seconds: float
    sample_stats: dict[str, Array]
    _ends: tuple[int, int] = field(repr=False)
    _seed: int | None = field(default=None, repr=False)

    @property
    def rank(self) -> int:
        return int(self.e.shape[1])

    @property
    def x(self) -> Array:
        """The paper's x, of shape (chains, draws, n), in the coordinates of `Integrand`."""
        return self._point.real

    @property
    def y(self) -> Array:
        """The paper's y, of the same shape. `Integrand(A).action(x, y)` is the chains' action."""
        return self._point.imag

    @cached_property
    def _spare_action(self) -> Array:
        """½(x² + y²) beyond the rank, where the integrand is a Gaussian that no chain need walk."""
        spare = len(self.e) - self.rank if self._seed is not None else 0
        return np.random.default_rng(self._seed or 0).standard_gamma(spare, self.z.shape[:2])

    @cached_property
    def _point(self) -> Array:
        shape = *self.z.shape[:2], 2 * (len(self.e) - self.rank)
        spare = np.random.default_rng([self._seed or 0, 1]).standard_normal(shape)
        if spare.size:
            spare *= np.sqrt(self._spare_action / (spare**2).sum(axis=-1))[..., None]
        return math.sqrt(2) * np.concatenate([self.z, spare.view(complex)], axis=-1)

    def _factors(self) -> Iterator[Array]:
        """|φ_μ|² − c_μ, for consecutive pieces of the draws."""
        for z in np.array_split(self.z, 1 + self.z[..., 0].size * len(self.e) // 2**20, axis=1):
            yield np.abs(z @ self.e.T) ** 2 - self.shift

    @cached_property
    def signs(self) -> Array:
        if not self.shift.any():
            return np.ones(self.z.shape[:2])
        return np.hstack([np.where(part < 0, -1.0, 1.0).prod(axis=-1) for part in self._factors()])

    @property
    def average_sign(self) -> float:
        return float(self.signs.mean())

    @cached_property
    def monitored(self) -> dict[str, Array]:
        """The variables by which the chains are judged, under their names.

        They are the action, the radius √2 |z|, the two particles at the ends of the softest mode,
        and the sign if it varies.
        """
        radius = np.sqrt(2 * (np.abs(self.z) ** 2).sum(axis=-1))
        log_product = np.hstack([np.log(2 * np.abs(part)).sum(axis=-1) for part in self._factors()])
        variables = {"action": radius**2 / 2 + self._spare_action - log_product, "radius": radius}
        first, last = self._ends
        variables[f"intensity[{first}]"] = np.abs(self.z @ self.e[first]) ** 2
        variables[f"intensity[{last}]"] = np.abs(self.z @ self.e[last]) ** 2
        if self.rank > 1:
            turn = (self.z @ self.e[last]) * (self.z @ self.e[first]).conj()
            variables[f"phase[{last}] - phase[{first}]"] = np.angle(turn)
        if np.ptp(self.signs):
            variables["sign"] = self.signs
        return variables

    @cached_property
    def diagnostics(self) -> dict[str, Diagnostics]:
        """For each `monitored` variable, its `rhat`, `ess_bulk`, `ess_tail` and `autocorr_time`.

        R-hat compares the chains with each other, and is 1 if they agree. The two effective sample
        sizes are ArviZ's. The autocorrelation time is in steps.
        """
        table = {}
        for name, draws in self.monitored.items():
            # Splitting each chain in time, not between walkers, lets R-hat see a drift.
            in_time = draws.reshape(len(draws), self.walkers, -1).swapaxes(1, 2)
            rhat = arviz_adapter.rhat(in_time.reshape(draws.shape))
            bulk = arviz_adapter.ess(draws, "bulk")
            tail = bulk if name == "sign" else arviz_adapter.ess(draws, "tail")  # It has no tails.
            table[name] = Diagnostics(rhat, bulk, tail, self.thin * draws.size / bulk)
        return table

    @property
    def warnings(self) -> tuple[str, ...]:
        """The reasons to distrust the chains, if there are any."""
        rhat, bulk, tail, time = np.array(list(self.diagnostics.values())).T
        advice = ("take more samples" if self._seed is None else "take more steps") + (
            ", or the hmc sampler" if self.sampler == "emcee" else ""
        )
        found = []
        if not rhat.max() <= MAX_RHAT:
            found.append(
                "the chains have not mixed: they disagree with each other (R-hat = "
                f"{rhat.max():.3f}); {advice}"
            )
        if not self.steps >= MIN_TIMES * time.max():
            found.append(
                f"the chains are too short: {self.steps:,} steps are under {MIN_TIMES} "
                f"autocorrelation times of {time.max():.0f} or more; {advice}"
            )
        elif not (ess := min(bulk.min(), tail.min())) >= MIN_ESS:
            found.append(
                f"the chains are too short: they are worth only {ess:.0f} independent draws; "
                f"{advice}"
            )
        diverging = self.sample_stats.get("diverging", np.zeros(1))
        if diverging.mean() > MAX_DIVERGENT * self.thin:
            found.append(
                f"{diverging.sum():,} trajectories diverged, so regions may have been missed; "
                "lower the step size"
            )
        if abs(self.average_sign) < MIN_SIGN:
            found.append(
                f"signs cancel: the mean sign of the integrand is only {self.average_sign:.2g}, "
                "so averages are imprecise"
            )
        return tuple(found)

    @property
    def reliable(self) -> bool:
        return not self.warnings

    def to_arviz(self, *, by_walker: bool = False) -> Any:
        """Convert the draws to ArviZ's container, for its plots and summaries.

        The container has `x` and `y`, and these variables, which do not depend on the field's
        common phase: `action`, `radius`, `intensity` = |φ_μ|², `phase` = arg(φ_μ/φ₀), and `sign` if
        there is a shift. Its `sample_stats` also has each draw's `walker` and `step`, and the
        longest `autocorr_time` in steps. Unreliable chains give a warning here.

        An ensemble's walkers lie end to end in one chain, where ArviZ's R-hat cannot see that each
        is too short. With `by_walker`, each walker is a chain of its own, and R-hat does see it.
        """
        if not self.reliable:
            hidden = self.walkers > 1 and not by_walker
            hint = ". ArviZ's R-hat shows that with to_arviz(by_walker=True)" if hidden else ""
            warnings.warn(f"{self.warnings[0]}{hint}", stacklevel=2)
        phi, n = self.z @ self.e.T, len(self.e)
        variables = {name: self.monitored[name] for name in ("action", "radius")}
        variables |= {"intensity": np.abs(phi) ** 2, "x": self.x, "y": self.y}
        if self.shift.any():
            variables["sign"] = self.signs
        dims = {"intensity": ["particle"], "x": ["coordinate"], "y": ["coordinate"]}
        coords = {"particle": np.arange(n), "coordinate": np.arange(n)}
        if self.rank > 1:
            variables["phase"] = np.angle(phi[..., 1:] * phi[..., :1].conj())
            dims["phase"], coords["other_particle"] = ["other_particle"], np.arange(1, n)
        groups = {"posterior": variables, "sample_stats": self._statistics()}
        if by_walker:
            chains = len(self.z) * self.walkers
            groups = {
                name: {key: x.reshape(chains, -1, *x.shape[2:]) for key, x in group.items()}
                for name, group in groups.items()
            }
        attrs = {name: getattr(self, name) for name in ("sampler", "walkers", "steps", "thin")}
        attrs |= stamp("chains") | {"reliable": int(self.reliable)}
        return arviz_adapter.container(
            groups, dims, coords, attrs | {"warnings": "\n".join(self.warnings)}
        )

    def _statistics(self) -> dict[str, Array]:
        shape = self.z.shape[:2]
        walker, draw = np.divmod(np.indices(shape)[1], shape[1] // self.walkers)
        time = max(entry.autocorr_time for entry in self.diagnostics.values())
        found = self.sample_stats | {"lp": -self.monitored["action"], "walker": walker}
        found |= {"step": self.thin * (draw + 1), "autocorr_time": np.full(shape, time)}
        if "energy" in found:
            found["energy"] = found["energy"] + self._spare_action
        return found

    def __repr__(self) -> str:
        lines = [
            f"{self.sampler}: {len(self.z)} chains × {self.walkers} walkers × {self.steps:,} steps,"
            f" rank {self.rank}, {duration(self.seconds)}{'' if self.reliable else '  UNRELIABLE'}",
            f"{'':24}{'R-hat':>7}{'bulk ESS':>10}{'tail ESS':>10}{'time':>8}",
        ]
        for name, (rhat, bulk, tail, time) in self.diagnostics.items():
            lines.append(f"{name:24}{rhat:7.3f}{bulk:10.0f}{tail:10.0f}{time:8.1f}")
        lines.append(f"acceptance {self.sample_stats['acceptance_rate'].mean():.2f}")
        if "step_size" in self.sample_stats:
            lines[-1] += f", step size {self.sample_stats['step_size'].max():.2g}"
        if self.shift.any():
            lines.append(f"the matrix has a negative eigenvalue; mean sign {self.average_sign:.3f}")
        return "\n".join(lines + [f"  - {text}" for text in self.warnings])

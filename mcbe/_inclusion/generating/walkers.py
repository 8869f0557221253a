"""Many chains in step, so that each call to the user's source serves them all."""

import math
from typing import Any

import numpy as np
from scipy import special

from mcbe._inclusion.generating import cycle_chain, field_chain
from mcbe._inclusion.generating.one_particle import Multiplicity, OneParticle
from mcbe._matrix.correlation import Metric
from mcbe._permutations.exchange import Link
from mcbe._support.chain_random import new_stream
from mcbe._support.checks import Array
from mcbe._support.jit import kernel

# Draws from the source that a particle is offered in one step.
TRIES = 3
# During the burn-in, the logarithm of a step's size follows its acceptance at this rate.
_RATE = 0.3
# The acceptance that a particle's random walk aims at, near the best for a few dimensions.
_LOCAL_ACCEPTANCE = 0.35
# The acceptance that the field's Hamiltonian steps aim at, near their best.
_FIELD_ACCEPTANCE = 0.7
# A particle's step, in units of σ, before the burn-in tunes it. It is of the order of the peak's
# width.
_LOCAL_STEP = 0.7
# The field's step, in radians, before the burn-in tunes it. It is short enough to be accepted.
_FIELD_STEP = 0.3
# The field's longest step, in radians, so that a trajectory still has several.
_LONGEST_STEP = 0.7


@kernel
def _moments(n: Array, p: Array, d: int) -> Array:
    """Each chain's mean momentum, and then its variance summed over the axes."""
    found = np.zeros((d + 1, len(n)))
    for c in range(len(n)):
        for axis in range(d):
            total = squares = 0.0
            for i in range(n[c]):
                total, squares = total + p[c, i, axis], squares + p[c, i, axis] ** 2
            found[axis, c] = total / max(n[c], 1)
            found[d, c] += squares / max(n[c], 1) - found[axis, c] ** 2
    return found


class Walker:
    """Momenta are kept in units of `rho.unit`."""

    state: Any

    def __init__(
        self, rho: OneParticle, multiplicity: Multiplicity, rng: np.random.Generator
    ) -> None:
        self.rho, self.multiplicity, self.rng = rho, multiplicity, rng

    def start(self, n: Array, link: Link) -> None:
        raise NotImplementedError

    def step(self, *, adapt: bool = False, hold_n: bool = False) -> None:
        raise NotImplementedError

    def crowding(self) -> Array:
        raise NotImplementedError

    def occupied(self) -> Array:
        return np.asarray(np.arange(self.state.p.shape[1]) < self.state.n[:, None])

    def momenta(self) -> Array:
        """The momenta of all chains, end to end."""
        return np.asarray(self.state.p[self.occupied()][:, : self.rho.d] * self.rho.unit)

    def features(self) -> dict[str, Array]:
        n, varies = self.state.n, self.multiplicity.law is not None
        *centre, spread = _moments(n, self.state.p, self.rho.d)
        found = {f"centre[{axis}]": values for axis, values in enumerate(centre)}
        if n.max() > 1 or varies:
            found |= {"spread": spread, "crowding": self.crowding()}
        return found | ({"multiplicity": n.astype(float)} if varies else {})


class CycleWalker(Walker):
    """The chains on momenta and a permutation."""

    def start(self, n: Array, link: Link) -> None:
        self.link, self.stream = link, new_stream(self.rng)
        empty = np.zeros((len(n), 0), np.int64)
        p = np.zeros((len(n), 1, self.rho.d + 1))
        self.state = cycle_chain.State(n, p, empty, empty, empty.astype(float))
        self._log_law = self._log_factorial = np.empty(0)
        self._grow(int(n.max()))
        self._exact = (
            self.rho.is_gaussian and link.metric == Metric.EUCLIDEAN and link.half_alpha == 1
        )

    def _grow(self, size: int) -> None:
        n, p, after, before, cost = self.state
        more = np.tile(np.arange(after.shape[1], size), (len(n), 1))
        p = np.pad(p, ((0, 0), (0, more.shape[1]), (0, 0)))
        after, before, cost = (
            np.hstack([after, more]),
            np.hstack([before, more]),
            np.hstack([cost, 0.0 * more]),
        )
        self.state = cycle_chain.State(n, p, after, before, cost)

    def step(self, *, adapt: bool = False, hold_n: bool = False) -> None:
        rho, link, stream = self.rho, self.link, self.stream
        if self.multiplicity.law is not None and not hold_n:
            if (size := self.multiplicity.room(int(self.state.n.max()))) >= len(self._log_law):
                self._log_law = self.multiplicity.law.logpmf(np.arange(size + 1))
                self._log_factorial = special.gammaln(np.arange(size + 1) + 1.0)
                self._grow(size)
            cycle_chain.redraw_multiplicity(self.state, self._log_law, self._log_factorial, stream)
        if self._exact:
            cycle_chain.relax(self.state, rho.mean, rho.precision, link, stream)
        else:
            self._move_priced()
        cycle_chain.reconnect_all(self.state, link, stream)

    def _move_priced(self) -> None:
        rho, link, stream = self.rho, self.link, self.stream
        state, tries = self.state, 0 if rho.has_density else TRIES
        fixed = cycle_chain.count_fixed(state)
        pool = rho.draw(fixed + tries * (int(state.n.sum()) - fixed), self.rng)
        cycle_chain.refresh(state, pool, tries, link, stream)
        if not rho.has_density:
            return
        for parity in range(2):
            rows, (old, new), gain = cycle_chain.propose(
                state, parity, rho.mean, rho.precision, link, stream
            )
            if len(rows):
                cycle_chain.settle(state, rows, new, gain - rho.log_gain(old, new), link, stream)

    def crowding(self) -> Array:
        """The share of the particles that are in cycles."""
        n, after = self.state.n, self.state.after
        moved = (after != np.arange(after.shape[1])) & self.occupied()[:, :-1]
        return np.asarray(moved.sum(axis=1) / np.maximum(n, 1))


class FieldWalker(Walker):
    """The chains on momenta and the paper's field."""

    def start(self, n: Array, link: Link) -> None:
        self.shape = field_chain.Shape(2 * link.half_alpha, math.exp(-link.penalty))
        chains, most, d = len(n), int(n.max()), self.rho.d
        self.births = 0 if self.multiplicity.law is None else 16 + 2 * self.multiplicity.typical
        self._crowding = np.zeros(chains)
        # Half the chains start dilute and half crowded, so that R-hat can see a stuck one.
        pool = self.rho.draw(chains * 4 * most, self.rng).reshape(chains, 4 * most, d)
        for points in pool[::2] if most else ():
            points[:] = points[np.argsort(((points - points[0]) ** 2).sum(axis=1))]
        factor, z = np.zeros((chains, most, most)), np.zeros((chains, most), complex)
        self.state = field_chain.State(n, pool[:, :most].copy(), factor, z)
        field_chain.build(self.state, self.shape, self.rng)
        self.local_step, self.field_step, self._odds = _LOCAL_STEP, _FIELD_STEP, np.empty(0)

    def step(self, *, adapt: bool = False, hold_n: bool = False) -> None:
        rho, rng = self.rho, self.rng
        if self.births and not hold_n:
            self._make_room()
            chains = len(self.state.n)
            births = rho.draw(chains * self.births, rng).reshape(chains, -1, rho.d)
            field_chain.change_multiplicity(self.state, self.shape, births, self._odds, rng)
        p = self.state.p[self.occupied()]
        trials = rho.draw(TRIES * len(p), rng).reshape(len(p), TRIES, rho.d)
        log_ratios = np.zeros(len(p))
        if rho.has_density and len(p):
            # A particle stays put until its own turn, so one call of ρ can evaluate all local
            # steps.
            trials[:, 0] = p + self.local_step * rng.standard_normal(p.shape)
            log_ratios = rho.log_gain(p, trials[:, 0])
        local = field_chain.move_particles(self.state, self.shape, trials, log_ratios, rng)
        field = field_chain.move_field(self.state, self.field_step, self._crowding, rng)
        if adapt:
            self.local_step *= math.exp(_RATE * (local - _LOCAL_ACCEPTANCE))
            self.field_step = min(
                self.field_step * math.exp(_RATE * (field - _FIELD_ACCEPTANCE)), _LONGEST_STEP
            )

    def _make_room(self) -> None:
        n, p, factor, z = self.state
        self.multiplicity.check(int(n.max()))
        if n.max() + self.births > len(self._odds):
            self._odds = self.multiplicity.odds(int(1.3 * n.max()) + self.births)
            none, more = (0, 0), (0, len(self._odds) - p.shape[1])
            p, factor = np.pad(p, (none, more, none)), np.pad(factor, (none, more, more))
            self.state = field_chain.State(n, p, factor, np.pad(z, (none, more)))

    def crowding(self) -> Array:
        """Σ_ik A_ik / n."""
        return self._crowding.round(6)

"""Tuning, running and judging the joint chain."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcbe._inclusion.generating import field_chain
from mcbe._inclusion.generating.field_chain import State
from mcbe._inclusion.generating.one_particle import Multiplicity, Spectrum
from mcbe._integral.chains import Diagnostics
from mcbe._matrix.correlation import Correlation
from mcbe._sampling import arviz_adapter
from mcbe._support.checks import Array, Seed, count, duration, generator
from mcbe._support.clock import Clock
from mcbe._support.threads import serial_blas

TRIES = 3
MAX_RHAT = 1.05
_LONGEST_ROUND = 4096


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Generated:
    """Unweighted, symmetrised events.

    Attributes
    ----------
    momenta
        Shape (events, n, d). With a fluctuating multiplicity, n is the largest and NaN pads.
    multiplicity
        Each event's n.
    diagnostics
        R-hat, ESS and autocorrelation time (in sweeps) of a few features of the events.
    ess
        The effective number of events, for the slowest of those features.
    chains, burn_in, thin
        Independent chains, which take turns in `momenta`; sweeps before and between events.
    """

    momenta: Array
    multiplicity: Array
    diagnostics: dict[str, Diagnostics]
    ess: float
    warnings: tuple[str, ...]
    chains: int
    burn_in: int
    thin: int
    seconds: float

    @property
    def reliable(self) -> bool:
        return not self.warnings

    def __repr__(self) -> str:
        rhat = max(entry.rhat for entry in self.diagnostics.values())
        head = (
            f"{len(self.momenta):,} events ({self.ess:,.0f} effective) in {duration(self.seconds)}:"
            f" {self.chains} chains, burn-in {self.burn_in}, thinning {self.thin}, R-hat {rhat:.3f}"
        )
        return "\n  - ".join([head + ("" if self.reliable else "  UNRELIABLE"), *self.warnings])


def generate(
    source: Any,
    n: Any,
    events: int,
    *,
    sigma: ArrayLike,
    alpha: float = 2.0,
    strength: float = 1.0,
    rng: Seed = None,
) -> Generated:
    """Draw unweighted events from ∏ρ(p_i) · W(p), without computing a permanent.

    Parameters
    ----------
    source
        ρ: a frozen SciPy distribution, or anything with its `rvs(size=, random_state=)`. If it
        has `logpdf`, local steps are used too, which helps when particles crowd.
    n
        The multiplicity, up to 1,000. Or a frozen discrete law P(n) such as `poisson(5)`; the
        events then have P(n) ⟨W_n⟩, and a law for which that diverges is refused.
    sigma, alpha, strength
        As in `correlation_matrix`, with the Euclidean metric and alpha ≤ 2.
    """
    correlation = Correlation.checked(sigma, "euclidean", alpha, strength)
    if alpha > 2:
        raise ValueError("alpha > 2 has no positive integrand; use mcbe.unweight")
    events, multiplicity, random = count("events", events), Multiplicity(n), generator(rng)
    with Clock("burn-in") as clock, serial_blas:
        chains = min(max(512 // max(multiplicity.typical, 1), 8), max(events // 32, 8), 64)
        walker = _Walker(
            Spectrum(source, correlation, random), multiplicity, correlation, chains, random
        )
        burn_in, thin, warnings = _tune(walker, clock)
        clock.label = "events"
        draws = max(-(-events // chains), 16)
        momenta, sizes, features = [], [], []
        for draw in range(draws):
            for _ in range(thin):
                walker.sweep()
                clock.tick(draw * chains, draws * chains)
            features.append(walker.features())
            sizes.append(walker.state.n.copy())
            momenta.append(walker.state.p[walker.occupied()] * walker.spectrum.sigma)
        diagnostics = _diagnose(features, thin)
    rhat = max(entry.rhat for entry in diagnostics.values())
    if not warnings and rhat > MAX_RHAT + 3 / draws:  # Short chains scatter by chance.
        warnings = (f"the chains have not mixed (R-hat = {rhat:.3f})",)
    lengths = np.concatenate(sizes)[:events]
    padded = np.full((events, lengths.max(), walker.spectrum.d), np.nan)
    padded[np.arange(lengths.max()) < lengths[:, None]] = np.concatenate(momenta)[: lengths.sum()]
    share = min(entry.ess_bulk for entry in diagnostics.values()) / (draws * chains)
    return Generated(
        momenta=padded, multiplicity=lengths, diagnostics=diagnostics, ess=events * min(share, 1),
        warnings=warnings, chains=chains, burn_in=burn_in, thin=thin, seconds=clock.elapsed,
    )  # fmt: skip


class _Walker:
    """Several chains in step, so that each call to the user's source serves them all."""

    def __init__(
        self,
        spectrum: Spectrum,
        multiplicity: Multiplicity,
        correlation: Correlation,
        chains: int,
        rng: np.random.Generator,
    ) -> None:
        self.spectrum, self.multiplicity, self.rng = spectrum, multiplicity, rng
        self.shape = np.array([correlation.alpha, math.sqrt(correlation.strength)])
        multiplicity.refuse_condensation(spectrum, self.shape, rng)
        n, d = multiplicity.typical, spectrum.d
        self.births = 0 if multiplicity.law is None else 16 + 2 * n
        self.crowding = np.zeros(chains)
        # Half the chains start dilute and half crowded, so that R-hat can see a stuck one.
        pool = spectrum.draw(chains * 4 * n, rng).reshape(chains, 4 * n, d)
        for points in pool[::2] if n else ():
            points[:] = points[np.argsort(((points - points[0]) ** 2).sum(axis=1))]
        factor, z = np.zeros((chains, n, n)), np.zeros((chains, n), complex)
        self.state = State(np.full(chains, n), pool[:, :n].copy(), factor, z)
        field_chain.build(self.state, self.shape, rng)
        self.local_step, self.field_step, self._odds = 0.7, 0.3, np.empty(0)

    def occupied(self) -> Array:
        return np.arange(self.state.p.shape[1]) < self.state.n[:, None]

    def sweep(self, adapt: bool = False) -> None:
        spectrum, rng = self.spectrum, self.rng
        if self.births:
            self._make_room()
            chains = len(self.state.n)
            births = spectrum.draw(chains * self.births, rng).reshape(chains, -1, spectrum.d)
            field_chain.change_multiplicity(self.state, self.shape, births, self._odds, rng)
        p = self.state.p[self.occupied()]
        trials = spectrum.draw(TRIES * len(p), rng).reshape(len(p), TRIES, spectrum.d)
        log_ratios = np.zeros(len(p))
        if spectrum.has_density and len(p):
            # A particle stays put until its own turn, so all local steps can be priced at once.
            trials[:, 0] = p + self.local_step * rng.standard_normal(p.shape)
            before, after = np.split(spectrum.log_density(np.vstack([p, trials[:, 0]])), 2)
            with np.errstate(invalid="ignore"):
                log_ratios = after - before
        local = field_chain.move_particles(self.state, self.shape, trials, log_ratios, rng)
        field = field_chain.move_field(self.state, self.field_step, self.crowding, rng)
        if adapt:
            self.local_step *= math.exp(0.3 * (local - 0.35))
            self.field_step = min(self.field_step * math.exp(0.3 * (field - 0.7)), 0.7)

    def _make_room(self) -> None:
        n, p, factor, z = self.state
        self.multiplicity.check(int(n.max()))
        if n.max() + self.births > len(self._odds):
            self._odds = self.multiplicity.odds(int(1.3 * n.max()) + self.births)
            none, more = (0, 0), (0, len(self._odds) - p.shape[1])
            p, factor = np.pad(p, (none, more, none)), np.pad(factor, (none, more, more))
            self.state = State(n, p, factor, np.pad(z, (none, more)))

    def features(self) -> dict[str, Array]:
        n = self.state.n
        p = self.state.p * self.occupied()[..., None]
        centre = p.sum(axis=1) / np.maximum(n, 1)[:, None]
        spread = (p**2).sum(axis=(1, 2)) / np.maximum(n, 1) - (centre**2).sum(axis=1)
        found = {f"centre[{axis}]": values for axis, values in enumerate(centre.T)}
        if n.max() > 1 or self.births:
            found |= {"spread": spread, "crowding": self.crowding.round(6)}
        return found | ({"multiplicity": n.astype(float)} if self.births else {})


def _diagnose(features: list[dict[str, Array]], thin: int) -> dict[str, Diagnostics]:
    table = {}
    for name in features[0]:
        draws = np.column_stack([entry[name] for entry in features])
        bulk, tail = arviz_adapter.ess(draws, "bulk"), arviz_adapter.ess(draws, "tail")
        table[name] = Diagnostics(arviz_adapter.rhat(draws), bulk, tail, thin * draws.size / bulk)
    return table


def _tune(walker: _Walker, clock: Clock) -> tuple[int, int, tuple[str, ...]]:
    """Double the burn-in until its last round is long and mixed; return it and the thinning."""
    done, length = 32, 64
    for _ in range(done):
        walker.sweep(adapt=True)
    while True:
        features = []
        for sweep in range(length):
            walker.sweep(adapt=sweep < length // 4)
            features.append(walker.features())
            clock.tick(done + sweep, None)
        done += length
        table = _diagnose(features, 1).values()
        time, rhat = max(entry.autocorr_time for entry in table), max(entry.rhat for entry in table)
        if length >= 20 * time and rhat < MAX_RHAT:
            return done, max(round(1.3 * time), 1), ()
        if length >= _LONGEST_ROUND:
            advice = "" if walker.spectrum.has_density else "; a source with logpdf moves better"
            doubt = f"the chains did not mix in {done:,} sweeps (R-hat = {rhat:.2f}){advice}"
            return done, min(math.ceil(time), 100), (doubt,)
        length *= 2

"""Starting, running and judging the chains of `generate`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcbe._inclusion.generating.one_particle import Multiplicity, OneParticle
from mcbe._inclusion.generating.walkers import CycleWalker, FieldWalker, Walker
from mcbe._integral.chains import Diagnostics
from mcbe._matrix.correlation import Correlation
from mcbe._particles import particles
from mcbe._permutations.exchange import Link
from mcbe._sampling import arviz_adapter
from mcbe._support.checks import Array, Seed, choice, count, duration, generator, ignored, positive
from mcbe._support.clock import Clock
from mcbe._support.display import Shown
from mcbe._support.threads import serial_blas

# Each sampler, and its largest n.
SAMPLERS = {"permutation": (CycleWalker, 20_000), "field": (FieldWalker, 1000)}
# The most particles in one run, since all momenta are returned in one array.
MAX_PARTICLES = 10**8
# Chains whose R-hat is above this have not mixed.
MAX_RHAT = 1.05
# The burn-in first holds n for this many steps, so that the momenta settle before n moves.
_HELD_STEPS = 32
# Its first round has this many steps, and each later one twice as many.
_FIRST_ROUND = 64
# No round is longer than this; chains that need more are reported as unmixed.
_LONGEST_ROUND = 4096
# A round must last this many autocorrelation times, or that time is not measured well.
_TIMES_IN_A_ROUND = 12
# Two events of a chain are this many autocorrelation times apart, which makes them nearly
# independent.
_TIMES_APART = 1.1
# If the chains did not mix, events are at most this many steps apart, so that the run ends.
_MOST_THINNING = 100
# There are enough chains to hold this many particles, so that each call of the source is worth its
# fixed cost.
_PARTICLES_IN_STEP = {"permutation": 2048, "field": 512}
# Fewer chains than this could not be compared to see whether they have mixed.
_FEWEST_CHAINS = 8
# More than this would not be worth their burn-in.
_MOST_CHAINS = 64
# Each chain gives this many events if it can, to pay for its burn-in.
_EVENTS_EACH = 32
# The diagnostics look at no more events than this.
_JUDGED = 10_000


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Generated(Shown):
    """Events from `generate`, which have their correlations and need no weights.

    Attributes
    ----------
    momenta
        An array of shape (events, n, d). If the multiplicity fluctuates, n is the largest, and
        smaller events are padded with NaN.
    multiplicity
        Each event's number of particles.
    reliable, warnings
        Whether the Markov chains that made the events have mixed, and if not, what showed it.
    diagnostics
        For a few features of the events: R-hat, the effective sample size, and the autocorrelation
        time in steps.
    ess
        The number of independent events that the sample is worth, judged by the slowest of those
        features.
    chains
        The number of independent chains. Their events take turns in `momenta`. Successive events of
        one chain are a little correlated, so do not mix those.
    burn_in, thin
        The steps that were discarded before the first event, and those between two events of a
        chain.
    seconds
        The time that the run took.
    """

    _shown = ("ess", "reliable", "chains", "burn_in", "thin", "seconds")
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
    metric: str = "euclidean",
    mass: float | None = None,
    sampler: str = "permutation",
    rng: Seed = None,
) -> Generated:
    """Generate symmetrised events from a one-particle spectrum ρ.

    The events follow ∏ρ(p_i) · W(p) exactly. They come from Markov chains, so no permanent is
    computed.

    Parameters
    ----------
    source
        The spectrum ρ: a frozen SciPy distribution, or anything with its `rvs(size=,
        random_state=)`. If it has `logpdf` too, momenta can also take small steps, which helps
        where the particles crowd.
    n
        The multiplicity, up to 20,000. It can also be a frozen discrete distribution P(n), such as
        `poisson(5)`. The multiplicity then follows P(n) times the mean weight at n, and a
        distribution for which that diverges is refused.
    events
        How many events to make, with up to 10⁸ particles in all.
    sigma, alpha, strength, metric
        As in `correlation_matrix`. Every metric but the Euclidean one needs a source of
        three-momenta in GeV.
    mass
        The particles' mass in GeV, for those metrics. By default it is the charged pion's.
    sampler
        "permutation" walks on the momenta and a permutation, and a step costs about n operations.
        "field" is the paper's chain on the momenta and the Gaussian field, and a step costs n³. It
        needs the Euclidean metric, alpha ≤ 2 and n ≤ 1,000.
    rng
        A seed or a numpy Generator.

    Returns
    -------
    Generated
        Read `reliable`, which says whether the chains mixed.

    Raises
    ------
    ValueError
        For a bad option, a size beyond the limits, or a multiplicity that diverges.

    References
    ----------
    Wosiek, hep-ph/9701379, section 4; Ceperley, Rev. Mod. Phys. 67, 279 (1995).

    Examples
    --------
    >>> from scipy import stats
    >>> mcbe.generate(stats.norm(), 5, 100, sigma=0.7, rng=1).momenta.shape
    (100, 5, 1)
    """
    correlation = Correlation.checked(sigma, metric, alpha, strength)
    kind, limit = SAMPLERS[choice("sampler", sampler, SAMPLERS)]
    multiplicity, random = Multiplicity(n, limit), generator(rng)
    events = count("events", events, most=MAX_PARTICLES // max(multiplicity.typical, 1))
    if sampler == "field" and (alpha > 2 or metric != "euclidean" or multiplicity.has_gaps()):
        raise ValueError(
            "the field has no positive integrand for alpha > 2 or a metric that is not "
            "Euclidean, and its chain cannot step over a multiplicity of zero probability; use "
            "sampler='permutation'"
        )
    with Clock("burn-in") as clock, serial_blas:
        rho = OneParticle(source, random)
        if metric != "euclidean":
            if rho.d != 3:
                raise ValueError(f"the {metric} metric needs three-momenta, not {rho.d} axes")
            mass = particles.mass(211) if mass is None else positive("mass", mass)
        elif mass is not None:
            ignored(["mass"], "the euclidean metric needs no energies")
        link = Link.of(correlation, rho.d, mass or 0.0)
        if sampler == "field":
            rho.unit = 1 / link.inverse
        wanted = _PARTICLES_IN_STEP[sampler] // max(multiplicity.typical, 1)
        chains = int(np.clip(min(wanted, events // _EVENTS_EACH), _FEWEST_CHAINS, _MOST_CHAINS))
        starts = multiplicity.starts(chains, rho, link, random)
        count("events", events, most=MAX_PARTICLES // max(int(starts.min()), 1))
        walker = kind(rho, multiplicity, random)
        walker.start(starts, link)
        return _generated(walker, events, clock)


def _generated(walker: Walker, events: int, clock: Clock) -> Generated:
    (burn_in, thin, warnings), chains = _burn_in(walker, clock), len(walker.state.n)
    clock.label, draws = "events", max(-(-events // chains), 16)
    momenta, sizes, features = [], [], []
    for draw in range(draws):
        for _ in range(thin):
            walker.step()
        clock.tick(draw * chains, draws * chains)
        if draw * chains < _JUDGED:
            features.append(walker.features())
        sizes.append(walker.state.n.copy())
        momenta.append(walker.momenta())
    diagnostics = _diagnose(features, thin)
    rhat = max(entry.rhat for entry in diagnostics.values())
    if not warnings and rhat > MAX_RHAT + 3 / draws:  # Short chains scatter by chance.
        warnings = (
            (
                f"the chains have not mixed (R-hat = {rhat:.3f}), so the events may follow a "
                "wrong distribution"
            ),
        )
    lengths = np.concatenate(sizes)[:events]
    padded = np.full((events, lengths.max(), walker.rho.d), np.nan)
    padded[np.arange(lengths.max()) < lengths[:, None]] = np.concatenate(momenta)[: lengths.sum()]
    ess = min(entry.ess_bulk for entry in diagnostics.values()) / (len(features) * chains)
    return Generated(
        momenta=padded,
        multiplicity=lengths,
        diagnostics=diagnostics,
        ess=events * min(ess, 1),
        warnings=warnings,
        chains=chains,
        burn_in=burn_in,
        thin=thin,
        seconds=clock.elapsed,
    )


def _diagnose(
    features: list[dict[str, Array]], thin: int, tails: bool = True
) -> dict[str, Diagnostics]:
    table = {}
    for name in features[0]:
        draws = np.column_stack([entry[name] for entry in features])
        if not np.ptp(draws):  # `_burn_in` judges whether it should have moved.
            table[name] = Diagnostics(1.0, draws.size, draws.size, thin)
            continue
        bulk = arviz_adapter.ess(draws, "bulk")
        tail = arviz_adapter.ess(draws, "tail") if tails else math.nan
        table[name] = Diagnostics(arviz_adapter.rhat(draws), bulk, tail, thin * draws.size / bulk)
    return table


def _frozen(features: list[dict[str, Array]], walker: Walker) -> list[str]:
    """The features that should have moved, and did not in any chain."""
    names = [
        n for n in features[0] if n == "multiplicity" or (n == "centre[0]" and walker.state.n.any())
    ]
    return [n for n in names if not np.ptp([entry[n] for entry in features], axis=0).any()]


def _burn_in(walker: Walker, clock: Clock) -> tuple[int, int, tuple[str, ...]]:
    """Double the burn-in until its last round is long and mixed; return it and the thinning."""
    done, length = _HELD_STEPS, _FIRST_ROUND
    for _ in range(done):
        walker.step(adapt=True, hold_n=True)  # A condensate needs time to form at its n.
    while True:
        features = []
        for step in range(length):
            walker.step(adapt=step < length // 4)
            features.append(walker.features())
            clock.tick(done + step, None)
        done += length
        table, frozen = _diagnose(features, 1, False).values(), _frozen(features, walker)
        time, rhat = max(entry.autocorr_time for entry in table), max(entry.rhat for entry in table)
        if length >= _TIMES_IN_A_ROUND * time and rhat < MAX_RHAT + time / length and not frozen:
            return done, max(round(_TIMES_APART * time), 1), ()
        if length >= _LONGEST_ROUND:
            advice = "" if walker.rho.has_density else "; a source with logpdf moves better"
            cause = f"{frozen[0]} never moved" if frozen else f"R-hat = {rhat:.2f}"
            doubt = f"the chains did not mix in {done:,} steps ({cause}){advice}"
            return done, min(math.ceil(time), _MOST_THINNING), (doubt,)
        length *= 2

"""A run of `mcmc` with one bridge."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mcbe._integral.chains import Chains
from mcbe._integral.markov import emcee_adapter
from mcbe._integral.markov.bridge import bridge
from mcbe._integral.markov.running import Hamiltonian, Step, default_warmup, run_chains
from mcbe._integral.proposals.proposal import Proposal
from mcbe._integral.saddle import Saddle
from mcbe._sampling.draws import Draws, is_keeping
from mcbe._sampling.protocol import Outcome
from mcbe._sampling.sampler import ROUNDING, Sampler, batch_size
from mcbe._sampling.stages import Target
from mcbe._support.checks import Array
from mcbe._support.clock import current_clock
from mcbe._support.lanes import LANES
from mcbe.estimators._integral_costs import bridged_seconds

# A bridge with a larger relative error than this rests on a few draws, and is flagged.
POOR_OVERLAP = 0.1
# Fewer steps than this say nothing of whether a chain has mixed.
LEAST_STEPS = 16
OUT_OF_TIME = "max_seconds ran out before the chains ended"
# R-hat compares this many independent ensembles.
_ENSEMBLES = 4
# An ensemble has at least this many walkers, since emcee's cost for a step is mostly fixed.
_WALKERS = 128
# The default steps of an ensemble. Its jumps give it an autocorrelation time of only a few steps.
_ENSEMBLE_STEPS = 96
# The default steps of a Hamiltonian chain.
_HAMILTONIAN_STEPS = 1024
# Hamiltonian chains need this warm-up to tune their step, however short the run is.
_LEAST_TUNING = 96
# The trajectories' length is set by this gap where the matrix has no saddle.
_UNKNOWN_GAP = 0.25
# The bridge and the diagnostics take at most as long as this many samples, since a longer run is
# thinned.
_BRIDGE_SAMPLES = 2**18
# The chains stop early enough to leave them that time, but never give up more than this share of it
# all.
_BRIDGE_TIME = 0.7
# The running estimate is given for the whole run, its first half, its first quarter and so on, this
# many times.
_HALVINGS = 6


@dataclass(frozen=True, kw_only=True)
class Bridged(Sampler):
    """A run with one bridge. Its `draw` gives ln |integrand|/q at independent points from the
    proposal.
    """

    proposal: Proposal
    saddle: Saddle | None
    sampler: str
    chains: int
    walkers: int

    @classmethod
    def of(
        cls,
        proposal: Proposal,
        saddle: Saddle | None,
        sampler: str,
        doubts: tuple[str, ...],
        rng: np.random.Generator,
    ) -> Bridged:
        def draw(size: int, rng: np.random.Generator) -> Array:
            points, log_density = proposal.random(size, rng)
            return np.asarray(proposal.log_integrand(points)[0] - log_density)

        coordinates = len(proposal.random(2, rng)[0])
        chains, walkers, steps = LANES, 1, _HAMILTONIAN_STEPS
        if sampler == "emcee":
            chains, walkers, steps = _ENSEMBLES, max(2 * coordinates, _WALKERS), _ENSEMBLE_STEPS
        return cls(
            draw,
            samples=chains * walkers * steps,
            pilot=chains * walkers * steps,
            cost=bridged_seconds(proposal, coordinates // 2, sampler),
            doubts=doubts,
            proposal=proposal,
            saddle=saddle,
            sampler=sampler,
            chains=chains,
            walkers=walkers,
        )

    def run(self, samples: int, rng: np.random.Generator, target: Target | None = None) -> Outcome:
        steps = max(samples // (self.chains * self.walkers), LEAST_STEPS)
        warmup = max(default_warmup(steps), _LEAST_TUNING * (self.sampler == "hmc"))
        clock, needed = current_clock(), min(samples, _BRIDGE_SAMPLES) * self.cost
        with clock.leaving(min(needed / max(clock.remaining, 1e-9), _BRIDGE_TIME)):
            source = self._steps(warmup, rng)
            chains = run_chains(source, self.proposal.frame, self.saddle, steps, warmup)
        shape = self.chains, self.walkers, -1
        held, drawn = (x.reshape(shape) for x in self._log_weights(chains.z, rng))
        signs, kept = chains.signs.reshape(shape), held.shape[2]
        used, rows = self.chains * self.walkers * chains.steps, []
        for length in sorted({max(kept >> k, min(kept, 4)) for k in range(_HALVINGS)}):
            part = np.s_[..., :length]
            log_value, error, ess = bridge(held[part], drawn[part].ravel(), signs[part])
            rows.append((used * length // kept, log_value, error))
        doubts = self.doubts + chains.warnings
        if error > POOR_OVERLAP:
            doubts += (
                "the chains and the proposal hardly overlap, so W rests on a few draws; take "
                "more samples, or use the hmc sampler with the tilt proposal, which closes the "
                "distance in several steps",
            )
        return Outcome(
            log_value,
            max(error, ROUNDING),
            sign=-1 if chains.average_sign < 0 else 1,
            samples=used,
            ess=ess,
            average_sign=chains.average_sign,
            running=np.array(rows),
            doubts=doubts,
            notes=() if chains.steps == steps else (OUT_OF_TIME,),
            proposal=self.proposal.name,
            sampler=self.sampler,
            draws=self._draws(chains, rng) if is_keeping() else None,
        )

    def _steps(self, warmup: int, rng: np.random.Generator) -> Iterator[Step]:
        """Both samplers start at draws from the proposal."""
        proposal = self.proposal
        if self.sampler == "emcee":
            return emcee_adapter.walk_with(proposal, self.chains, self.walkers, rng)
        points, log_density = proposal.random(self.chains * LANES, rng)
        # Each chain takes one of its own draws by weight, so that none starts far out in a tail.
        odds = proposal.log_integrand(points)[0] - log_density + rng.gumbel(size=len(log_density))
        best = odds.reshape(self.chains, -1).argmax(axis=1) + LANES * np.arange(self.chains)
        gap = self.saddle.gap if self.saddle else _UNKNOWN_GAP
        z = proposal.to_frame(points[:, best], rng)
        return Hamiltonian(proposal.frame, z, gap, rng, tuning=warmup)

    def _log_weights(self, z: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """ln |integrand|/q at the chains' draws, and at as many from the proposal."""
        proposal, z = self.proposal, z.reshape(-1, z.shape[-1])
        size, held, drawn = batch_size(len(proposal.A) + 100), [], []
        for piece in np.split(z, range(size, len(z), size)):
            points = proposal.from_frame(piece, rng)
            held.append(proposal.log_integrand(points)[0] - proposal.log_density(points))
            drawn.append(self.draw(len(piece), rng))
        return np.concatenate(held), np.concatenate(drawn)

    def _draws(self, chains: Chains, rng: np.random.Generator) -> Draws:
        x, y = self.proposal.paper_coordinates(chains.z.reshape(-1, chains.rank), rng.spawn(1)[0])
        return Draws(None, None, np.arange(self.chains).repeat(chains.z.shape[1]), x, y)

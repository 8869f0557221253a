"""A value for W from Markov chains: which sampler runs, and which bridge it gets."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mcbe._integral.markov.running import SAMPLERS
from mcbe._integral.proposals.proposal import Proposal
from mcbe._integral.proposals.walk import Walk
from mcbe._sampling.protocol import Value
from mcbe._sampling.sampler import Sampler
from mcbe._support.checks import Array, choice
from mcbe._support.stopping import checkpoint
from mcbe.estimators._bridged import Bridged
from mcbe.estimators._laddered import Laddered
from mcbe.estimators._proposals import check_proposal, choose, serves_blocks

# This many draws from the proposal tell how often a jump to one would be accepted.
_TRIAL = 512
# Where jumps are accepted less often than this, walkers stick, and emcee does not mix.
_LEAST_ACCEPTANCE = 0.55
# An ensemble needs two walkers for each coordinate, which beyond this many makes it too slow.
_MOST_COORDINATES = 64
# Even the shortest run takes up to this many seconds, so over many blocks it could outlast
# `max_seconds`.
_LEAST_SECONDS = 0.1


@dataclass(frozen=True)
class MCMC:
    """The method "mcmc": run Markov chains on the integrand, and find W by bridge sampling.

    A chain knows the integrand only up to a factor, and that factor is W. A *bridge* finds it by
    comparing the chains' draws with those of a proposal whose normalisation is known. The method
    takes any Hermitian matrix. One sample is one step of one walker. `Estimate.sampler` and
    `Estimate.proposal` say what ran.

    Parameters
    ----------
    sampler
        "emcee" runs ensembles of walkers, most of whose moves are jumps to fresh draws from the
        proposal. "hmc" runs Hamiltonian chains. By default it is emcee if enough of those jumps
        would be accepted for it to mix.
    proposal
        As for `Importance`. Hamiltonian chains reach the tilt through a *ladder* of bridges, each
        of which adds some of the particles, and a sample is then one step on every rung. Every
        other combination has a single bridge.
    """

    sampler: str | None = None
    proposal: Any = None
    name: ClassVar[str] = "mcmc"
    takes_complex: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.sampler is not None:
            choice("sampler", self.sampler, SAMPLERS)
        check_proposal(self.proposal)

    @property
    def splits(self) -> bool:
        """Whether the matrix may be split into blocks. A ready-made distribution needs it whole."""
        return serves_blocks(self.proposal)

    def prepare(self, A: Array, rng: np.random.Generator) -> Sampler | Value:
        checkpoint(_LEAST_SECONDS)
        proposal, saddle, doubts = choose(A, self.proposal, rng, chains=True)
        if proposal is None:  # All momenta are equal, and the radius was the only variable.
            assert saddle is not None
            return Value(saddle.log_radial())
        sampler = self.sampler or ("emcee" if _jumps_mix(proposal, rng) else "hmc")
        if sampler == "hmc" and isinstance(proposal, Walk):
            return Laddered.of(proposal, rng)
        return Bridged.of(proposal, saddle, sampler, doubts, rng)


def _jumps_mix(proposal: Proposal, rng: np.random.Generator) -> bool:
    """Whether the share of jumps that would be accepted, ⟨min(w, w′)⟩/⟨w⟩, is high enough."""
    if len(proposal.random(2, rng)[0]) > _MOST_COORDINATES:
        return False
    points, log_density = proposal.random(_TRIAL, rng)
    log_weights = np.sort(proposal.log_integrand(points)[0] - log_density)
    weights = np.exp(log_weights - log_weights[-1])
    larger = np.arange(_TRIAL)[::-1]  # the number of pairs in which each weight is the smaller
    return bool(weights @ larger / larger.sum() > _LEAST_ACCEPTANCE * weights.mean())

"""Importance sampling around the saddle, or around the tilt where the saddle's gap is narrow."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from mcbe._integral.proposals.around_saddle import AroundSaddle
from mcbe._integral.proposals.given import Given
from mcbe._integral.proposals.mixture import Mixture
from mcbe._integral.proposals.smooth import SmoothProposal
from mcbe._integral.proposals.walk import Walk
from mcbe._integral.saddle import Saddle
from mcbe._sampling.protocol import Outcome, Value
from mcbe._sampling.quasi import QuasiSampler
from mcbe._sampling.sampler import Sampler, batch_size
from mcbe._sampling.tally import Tally
from mcbe._support.checks import Array
from mcbe.estimators._integral_costs import point_seconds
from mcbe.estimators._proposals import (
    Choice,
    ProposalSampler,
    around,
    check_proposal,
    choose,
    serves_blocks,
    tilted,
)
from mcbe.estimators._sequential import ROUNDING_PER_FIELD

# Stiffer modes than these gain nothing from Sobol points.
QUASI_MODES = 12
# The walk's weights spread more than the saddle's, and cost less, so it takes more by default.
_WALK_SAMPLES = 2**17
# Its pilot must be this long to see their tail.
_WALK_PILOT = 2**13
# The walk's kernel is quickest on this many points, whose fields stay in the cache.
_WALK_BATCH = 2**10
# Its weights are close to log-normal. With fewer effective samples, their tail has not been seen.
_LEAST_EFFECTIVE = 300


@dataclass(frozen=True)
class Importance:
    """The mean of integrand/q over points from a proposal q that follows the integrand.

    One sample is one point. `Estimate.proposal` says which proposal ran.

    Parameters
    ----------
    quasi
        Whether the saddle's proposals take 16 independent scrambles of Sobol points, in place of
        plain random numbers. The others always take plain ones.
    proposal
        By default it is "smooth" where the saddle's gap is wide enough, and otherwise "tilt".

        - "smooth" and "mixture" are centred on the saddle, whatever its gap. The first maps the
          cube to the peak without a jump, and the second has a Student t there. A matrix with a
          negative eigenvalue or many soft modes always gets the mixture, and a complex one three
          Student t's.
        - "tilt" draws one field at a time, and leaves their phases free. It serves any Hermitian
          matrix, and real events up to about 60 particles.
        - Your own is a distribution on the 2n numbers (x, y) of `mcbe.Integrand`, with SciPy's
          `rvs` and `logpdf`. A function that makes one from an `Integrand` serves every matrix.
    """

    quasi: bool = True
    proposal: Any = None
    name: ClassVar[str] = "importance"
    takes_complex: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if not isinstance(self.quasi, int | np.bool_):
            raise TypeError(f"quasi must be True or False, got {self.quasi!r}")
        check_proposal(self.proposal)

    @property
    def splits(self) -> bool:
        """Whether the matrix may be split into blocks."""
        return serves_blocks(self.proposal)

    def prepare(self, A: Array, rng: np.random.Generator) -> Sampler | Value:
        return self._sampler(choose(A, self.proposal, rng, chains=False), rng)

    def around(self, saddle: Saddle, rng: np.random.Generator) -> Sampler | Value:
        """The plan for a saddle that is already known."""
        return self._sampler(around(saddle, self.proposal or "smooth", rng), rng)

    def _sampler(self, chosen: Choice, rng: np.random.Generator) -> Sampler | Value:
        proposal, saddle, doubts = chosen
        if proposal is None:  # All momenta are equal, and the radius was the only variable.
            assert saddle is not None
            return Value(saddle.log_radial())
        n = len(proposal.A)
        m = proposal.m if isinstance(proposal, AroundSaddle) else n
        options: dict[str, Any] = {"cost": point_seconds(proposal, m), "doubts": doubts}
        if isinstance(proposal, Walk):
            options |= {"samples": _WALK_SAMPLES, "pilot": _WALK_PILOT, "batch": _WALK_BATCH}
            return _WalkSampler.of(proposal, advice=_BEYOND_THE_WALK, **options)
        if isinstance(proposal, Given):
            needed = proposal.weights_where_needed(tilted(proposal.A), rng)
            return _OwnSampler.of(proposal, needed=needed, batch=batch_size(2 * n), **options)
        smooth = isinstance(proposal, SmoothProposal)
        options["batch"] = batch_size(2 * m + n // 8 if smooth else n + 100)
        if not (self.quasi and isinstance(proposal, Mixture)):
            return ProposalSampler.of(proposal, **options)
        dimension = proposal.dimension(min(m, QUASI_MODES))
        return _SobolSampler.of(
            proposal, weigh=proposal.weigh, dimension=dimension, pattern=proposal.pattern, **options
        )


_BEYOND_THE_WALK = "; take more samples, or use method='mcmc' or 'sequential'"


@dataclass(frozen=True, kw_only=True)
class _SobolSampler(ProposalSampler, QuasiSampler):
    pass


@dataclass(frozen=True, kw_only=True)
class _OwnSampler(ProposalSampler):
    """`needed` has the user's weights at points from the tilt, and those points' shares of W."""

    needed: tuple[Array, Array]

    def judge(self, tally: Tally, dof: float, wanted: int) -> Outcome:
        outcome, (log_weights, shares) = super().judge(tally, dof, wanted), self.needed
        missed = float(shares[log_weights > math.log(tally.count)].sum())
        if missed < min(outcome.rel_error or 0.0, 0.5):
            return outcome
        doubt = (
            f"the proposal hardly reaches about {missed:.1%} of the integrand, so W is too low; "
            "widen it, and let it cover the whole circle of U(1)"
        )
        return replace(outcome, doubts=(doubt, *outcome.doubts))


class _WalkSampler(ProposalSampler):
    def judge(self, tally: Tally, dof: float, wanted: int) -> Outcome:
        outcome = super().judge(tally, dof, wanted)
        if not outcome.doubts and tally.ess < min(_LEAST_EFFECTIVE, tally.count / 10):
            doubt = f"a few weights dominate: the effective sample size is {tally.ess:.3g}"
            outcome = replace(outcome, doubts=(doubt + self.advice,))
        rounding = ROUNDING_PER_FIELD * len(self.proposal.A)
        return replace(outcome, rel_error=math.hypot(outcome.rel_error or 0.0, rounding))

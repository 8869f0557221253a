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

# Only this many of the softest modes take Sobol points. Stiffer ones gain nothing from them.
QUASI_MODES = 12
# The default samples from the tilt. Its weights spread more than the saddle's, and cost less, so it
# takes more.
_WALK_SAMPLES = 2**17
# A pilot on the tilt must be this long to see the tail of its weights.
_WALK_PILOT = 2**13
# The walk's kernel is quickest on this many points, whose fields stay in the cache.
_WALK_BATCH = 2**10
# The tilt's weights are close to log-normal. With fewer effective samples than this, their tail has
# not been seen.
_LEAST_EFFECTIVE = 300


@dataclass(frozen=True)
class Importance:
    """The method "importance": average integrand/q over points from a *proposal* density q.

    One sample is one point. `Estimate.proposal` says which proposal ran.

    Parameters
    ----------
    quasi
        Whether the proposals around the saddle use Sobol points, which cover the space more evenly
        than random ones. The error then comes from 16 independent random scrambles of them. The
        other proposals always use plain random numbers.
    proposal
        By default it is "smooth" for strongly correlated particles, and otherwise "tilt".

        - "smooth" and "mixture" are centred on the saddle, even where that serves badly. They
          differ in how they draw the peak, and the first gains more from Sobol points. With either
          name, a matrix that has a negative eigenvalue or many soft modes gets the mixture, and a
          complex matrix gets three Student t distributions.
        - "tilt" draws one particle's field at a time, and leaves the phases free. It serves any
          Hermitian matrix, and real events up to about 60 particles.
        - Your own proposal is a distribution on the 2n numbers (x, y) of `mcbe.Integrand`, with
          SciPy's `rvs` and `logpdf`. To serve matrices of any size, give a function that makes the
          distribution from an `Integrand`.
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
        """Whether the matrix may be split into blocks. A ready-made distribution needs it whole."""
        return serves_blocks(self.proposal)

    def prepare(self, A: Array, rng: np.random.Generator) -> Sampler | Value:
        return self._sampler(choose(A, self.proposal, rng, chains=False), rng)

    def around(self, saddle: Saddle, rng: np.random.Generator) -> Sampler | Value:
        """Prepare to sample around a saddle that has already been found. `auto` uses this."""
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
            "widen it, and let it cover the whole circle of U(1), which turns x into y"
        )
        return replace(outcome, doubts=(doubt, *outcome.doubts))


class _WalkSampler(ProposalSampler):
    def judge(self, tally: Tally, dof: float, wanted: int) -> Outcome:
        outcome = super().judge(tally, dof, wanted)
        if not outcome.doubts and tally.ess < min(_LEAST_EFFECTIVE, tally.count / 10):
            doubt = (
                f"a few weights dominate: the effective sample size is only {tally.ess:.3g}, so "
                "the error may be too small"
            )
            outcome = replace(outcome, doubts=(doubt + self.advice,))
        rounding = ROUNDING_PER_FIELD * len(self.proposal.A)
        return replace(outcome, rel_error=math.hypot(outcome.rel_error or 0.0, rounding))

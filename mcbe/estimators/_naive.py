"""The paper's integral with centred Gaussian samples."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from mcbe._integral.proposals.gaussians import Centred
from mcbe._sampling.protocol import Outcome
from mcbe._sampling.sampler import Sampler, batch_size
from mcbe._sampling.tally import Tally
from mcbe._support.checks import Array
from mcbe.estimators._integral_costs import point_seconds
from mcbe.estimators._proposals import ProposalSampler

# Fewer effective samples than this cannot show their own tail.
_LEAST_EFFECTIVE = 100
# A sample is cheap and its variance large, so the default run is long.
_SAMPLES = 2**18
# A shorter pilot than this would seldom meet the tail.
_PILOT = 2**12


@dataclass(frozen=True)
class Naive:
    """The method "naive": average the product in Eq. (11) over centred Gaussian points.

    That is W = ⟨∏|φ_μ|²⟩, where the Gaussian field φ has the covariance A. Negative eigenvalues get
    the paper's Wick rotation. The variance grows exponentially with n, and
    `mcbe.known.naive_variance` gives it exactly.
    """

    name: ClassVar[str] = "naive"
    takes_complex: ClassVar[bool] = True

    def prepare(self, A: Array, rng: np.random.Generator) -> Sampler:
        proposal = Centred(A)
        return _NaiveSampler.of(
            proposal,
            samples=_SAMPLES,
            batch=batch_size(len(A)),
            pilot=_PILOT,
            cost=point_seconds(proposal, proposal.rank),
        )


class _NaiveSampler(ProposalSampler):
    def judge(self, tally: Tally, dof: float, wanted: int) -> Outcome:
        outcome, n = super().judge(tally, dof, wanted), len(self.proposal.A)
        # A sample can look tame and still have missed the tail. The second moment is 2ⁿ W²
        # even for uncorrelated particles, so this many samples are needed whatever they show.
        if outcome.doubts or math.log2(outcome.samples / _LEAST_EFFECTIVE) >= n:
            return outcome
        doubt = (
            f"centred samples need at least {_LEAST_EFFECTIVE}·2ⁿ draws at n = {n} to meet the "
            "rare weights that carry W; take more samples, or use method='auto'"
        )
        return replace(outcome, doubts=(doubt,))

"""The paper's own proposal: the one-loop Gaussian as the sampler."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mcbe._integral.field import require_positive
from mcbe._integral.proposals.gaussians import OneLoopGaussian
from mcbe._integral.saddle import Saddle
from mcbe._sampling.sampler import Sampler, batch_size
from mcbe._support.checks import Array
from mcbe.estimators._integral_costs import point_seconds
from mcbe.estimators._proposals import ProposalSampler

# The variance of the phases up to which the Gaussian covers the integrand.
_PHASE_LIMIT = 0.1


@dataclass(frozen=True)
class GaussianImportance:
    """The method "importance-gaussian": draw from the one-loop Gaussian, as the paper proposes.

    W is the one-loop value times the mean of the integrand over its Gaussian approximation. The
    common phase is fixed by making z real along the saddle, with that component as the Jacobian.
    The paper's Eq. (21) would bias a sampler, since it holds only where x is parallel to y.

    The Gaussian's tails are lighter than the integrand's, so the weights have infinite variance
    unless the correlation is very strong. The method is here to be studied.
    """

    name: ClassVar[str] = "importance-gaussian"

    def prepare(self, A: Array, rng: np.random.Generator) -> Sampler:
        saddle = Saddle.of(A)
        require_positive(saddle.mu)
        proposal = OneLoopGaussian(saddle)
        return ProposalSampler.of(
            proposal,
            batch=batch_size(saddle.n),
            cost=point_seconds(proposal, len(saddle.mu)),
            doubts=saddle.doubts(_PHASE_LIMIT),
        )

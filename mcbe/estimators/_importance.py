"""Importance sampling around the saddle."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from mcbe._integral.proposal import Proposal
from mcbe._integral.saddle import Saddle
from mcbe._sampling.protocol import Value
from mcbe._sampling.quasi import QuasiSampler
from mcbe._sampling.sampler import Sampler, batch_size
from mcbe._support.checks import Array

# Stiffer modes than these gain nothing from Sobol points.
QUASI_MODES = 12
# The variance of the phases up to which the proposal covers the integrand.
PHASE_LIMIT = 1.5


@dataclass(frozen=True)
class Importance:
    """The radius and the U(1) phase integrated exactly, and a defensive proposal for the rest.

    One sample is one evaluation of the integrand. With `quasi`, samples are 16 independent
    scrambles of Sobol points; without, they are plain random numbers.
    """

    quasi: bool = True
    name: ClassVar[str] = "importance"

    def prepare(self, A: Array, rng: np.random.Generator) -> Sampler | Value:
        return self.around(Saddle.of(A), rng)

    def around(self, saddle: Saddle, rng: np.random.Generator) -> Sampler | Value:
        n, m = saddle.n, len(saddle.mu)
        if m == 0:  # All momenta are equal, and the radius was the only variable.
            return Value(saddle.log_two_loop())
        proposal = Proposal(saddle, rng)
        soft = min(m, QUASI_MODES) if self.quasi else 0

        def weigh(u: Array, rng: np.random.Generator) -> tuple[Array, Array | None]:
            normal = np.empty((2, m, u.shape[1]))
            normal[1, :soft], normal[0, :soft] = special.ndtri(u[2::2]), special.ndtri(u[3::2])
            normal[:, soft:] = rng.standard_normal((2, m - soft, u.shape[1]))
            points, log_density = proposal.draw(u[0], u[1], normal.reshape(2 * m, -1))
            log_value, signs = proposal.log_integrand(points)
            return log_value - log_density, signs

        cost = 1.5e-6 + 6e-8 * m + 2e-10 * n * (m + 20)
        batch, doubts = batch_size(n + 100), saddle.doubts(PHASE_LIMIT)
        if self.quasi:
            return QuasiSampler(
                weigh, dimension=2 * soft + 2, batch=batch, cost=cost, doubts=doubts
            )
        return Sampler(
            lambda size, rng: weigh(rng.random((2, size)), rng),
            batch=batch,
            cost=cost,
            doubts=doubts,
        )

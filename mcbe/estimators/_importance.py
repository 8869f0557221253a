"""Importance sampling around the saddle."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mcbe._integral.complex_saddle import COMPLEX_PHASE_LIMIT, ComplexSaddle
from mcbe._integral.proposal import CORE, Proposal
from mcbe._integral.saddle import Saddle
from mcbe._integral.smooth_map import normal_quantiles
from mcbe._integral.smooth_proposal import SmoothProposal, is_mild
from mcbe._sampling.protocol import Value
from mcbe._sampling.quasi import QuasiSampler
from mcbe._sampling.sampler import Sampler, batch_size
from mcbe._support.checks import Array, choice

# Stiffer modes than these gain nothing from Sobol points.
QUASI_MODES = 12
# The variance of the phases up to which the proposal covers the integrand.
PHASE_LIMIT = 1.5


@dataclass(frozen=True)
class Importance:
    """The radius and the U(1) phase integrated exactly, and a defensive proposal for the rest.

    One sample is one evaluation of the integrand. With `quasi`, samples are 16 independent
    scrambles of Sobol points; without, they are plain random numbers. The `proposal` "smooth"
    maps the cube to the peak without a jump; "mixture" has a Student t there. Both mix in
    heavier laws, as Owen and Zhou advise (J. Am. Stat. Assoc. 95, 135). A matrix with a negative
    eigenvalue or many soft modes gets the mixture, and a complex one plain Student t's.
    """

    quasi: bool = True
    proposal: str = "smooth"
    name: ClassVar[str] = "importance"
    takes_complex: ClassVar[bool] = True

    def __post_init__(self) -> None:
        choice("proposal", self.proposal, ("smooth", "mixture"))

    def prepare(self, A: Array, rng: np.random.Generator) -> Sampler | Value:
        if A.dtype.kind != "c":
            return self.around(Saddle.of(A), rng)
        saddle = ComplexSaddle.of(A)
        cost = 3e-7 + 6e-8 * len(saddle.mu) + 1e-9 * len(A) * (len(saddle.mu) + 20)
        return Sampler(
            saddle.log_weights,
            batch=batch_size(4 * len(A)),
            cost=cost,
            doubts=saddle.doubts(COMPLEX_PHASE_LIMIT),
        )

    def around(self, saddle: Saddle, rng: np.random.Generator) -> Sampler | Value:
        n, m = saddle.n, len(saddle.mu)
        if m == 0:  # All momenta are equal, and the radius was the only variable.
            return Value(saddle.log_two_loop())
        smooth = self.proposal == "smooth" and saddle.mu.min() > 0 and is_mild(saddle)
        proposal = (SmoothProposal if smooth else Proposal)(saddle, rng)
        soft = min(m, QUASI_MODES) if self.quasi else 0
        dimension = 2 * soft + 2 * (not smooth)

        def weigh(u: Array, law: Array, rng: np.random.Generator) -> tuple[Array, Array | None]:
            if isinstance(proposal, SmoothProposal):
                # The integrand is even in b, so half of the softest phase's range will do.
                u[0] = np.where(law == CORE, 0.5 + u[0] / 2, u[0])
                return proposal.log_weights(_normals(u[: 2 * soft], m, rng), law, rng), None
            normal = _normals(u[2:], m, rng)
            points, log_density = proposal.draw(u[0], u[1], np.vstack([normal[1::2], normal[::2]]))
            log_value, signs = proposal.log_integrand(points)
            return log_value - log_density, signs

        cost = (2e-7 + 2.5e-8 * m if smooth else 1.5e-6 + 6e-8 * m) + 2e-10 * n * (m + 20)
        batch = batch_size(2 * m + n // 8 if smooth else n + 100)
        doubts = saddle.doubts(PHASE_LIMIT)

        def draw(size: int, rng: np.random.Generator) -> tuple[Array, Array | None]:
            law = proposal.laws(size, rng) if isinstance(proposal, SmoothProposal) else np.empty(0)
            return weigh(rng.random((max(dimension, 2), size)), law, rng)

        if not self.quasi:
            return Sampler(draw, batch=batch, cost=cost, doubts=doubts)
        pattern = getattr(proposal, "pattern", (0,))
        return QuasiSampler(
            draw,
            weigh=weigh,
            dimension=dimension,
            pattern=pattern,
            batch=batch,
            cost=cost,
            doubts=doubts,
        )


def _normals(u: Array, m: int, rng: np.random.Generator) -> Array:
    """2m rows: from these quantiles, and then at random."""
    z = normal_quantiles(u)
    return (
        np.vstack([z, rng.standard_normal((2 * m - len(u), u.shape[1]))]) if len(u) < 2 * m else z
    )

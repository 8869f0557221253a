"""The paper's own proposal: the one-loop Gaussian as the sampler."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mcbe._integral.field import log_intensities, require_positive
from mcbe._integral.saddle import Saddle
from mcbe._sampling.sampler import Sampler, batch_size
from mcbe._support.checks import Array

# The variance of the phases up to which the Gaussian covers the integrand.
_PHASE_LIMIT = 0.1


@dataclass(frozen=True)
class GaussianImportance:
    """W = one-loop value × ⟨integrand / its Gaussian approximation⟩.

    The phase is fixed by making z real along the saddle, where the Jacobian is that component.
    The paper's Eq. (del) would bias a sampler, since it holds only where x ∥ y.

    The Gaussian is narrower than the integrand in the stiff modes, so the weights have infinite
    variance unless the correlation is very strong. The method is here to be studied.
    """

    name: ClassVar[str] = "importance-gaussian"

    def prepare(self, A: Array, rng: np.random.Generator) -> Sampler:
        saddle = Saddle.of(A)
        require_positive(saddle.mu)
        log_one_loop = saddle.log_one_loop()
        n, mu = saddle.n, saddle.mu[:, None]
        factor = saddle.vectors() * saddle.d[:, None]

        def draw(size: int, rng: np.random.Generator) -> Array:
            normal = rng.standard_normal((2 * len(mu) + 1, size))
            t = math.sqrt(n) + normal[0] / 2
            a = normal[1::2] / np.sqrt(2 * (1 + mu))
            b = normal[2::2] / np.sqrt(2 * (1 - mu))
            log_ratio = log_intensities(factor @ np.vstack([t, a]), factor[:, 1:] @ b, 0.0)
            log_ratio += n - t**2 - (a**2 + b**2).sum(axis=0) + 0.5 * (normal**2).sum(axis=0)
            with np.errstate(divide="ignore"):
                return log_one_loop + log_ratio + np.log(np.maximum(t, 0) / math.sqrt(n))

        cost = 2e-8 * len(mu) + 1e-10 * n * (len(mu) + 30)
        return Sampler(draw, batch=batch_size(n), cost=cost, doubts=saddle.doubts(_PHASE_LIMIT))

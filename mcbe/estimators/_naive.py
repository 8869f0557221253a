"""The paper's integral with centred Gaussian samples."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from mcbe._integral.field import log_products, modes, unit_diagonal
from mcbe._sampling.protocol import Outcome
from mcbe._sampling.sampler import Sampler, batch_size
from mcbe._sampling.tally import Tally
from mcbe._support.checks import Array

# Fewer effective samples than this cannot show their own tail.
_LEAST_EFFECTIVE = 100


@dataclass(frozen=True)
class Naive:
    """W = ⟨∏|φ_μ|²⟩, Eq. (xy), with negative eigenvalues Wick-rotated.

    Its variance grows exponentially with n: see `mcbe.known.naive_variance`.
    """

    name: ClassVar[str] = "naive"
    takes_complex: ClassVar[bool] = True

    def prepare(self, A: Array, rng: np.random.Generator) -> Sampler:
        R, scale = unit_diagonal(A)
        values, directions = modes(R)
        factor = directions * np.sqrt(np.abs(values) / 2)
        log_scale = 2 * np.log(scale).sum()
        n, rank = factor.shape

        def draw(size: int, rng: np.random.Generator) -> tuple[Array, Array | None]:
            x, y = rng.standard_normal((2, rank, size))
            log_weights, signs = log_products(factor, values < 0, x, y)
            return log_scale + log_weights, signs

        cost = 1.2e-8 * rank + 1e-10 * n * (rank + 30) + 5e-8 * n * (A.dtype.kind == "c")
        return _NaiveSampler(draw, samples=262144, batch=batch_size(n), pilot=4096, cost=cost, n=n)


@dataclass(frozen=True, kw_only=True)
class _NaiveSampler(Sampler):
    n: int

    def judge(self, tally: Tally, dof: float, wanted: int) -> Outcome:
        outcome = super().judge(tally, dof, wanted)
        # A sample can look tame and still have missed the tail. The second moment is 2ⁿ W²
        # even for uncorrelated particles, so this many samples are needed whatever they show.
        if outcome.doubts or math.log2(outcome.samples / _LEAST_EFFECTIVE) >= self.n:
            return outcome
        doubt = (
            f"centred samples need at least {_LEAST_EFFECTIVE}·2ⁿ draws at n = {self.n}; use "
            "method='auto'"
        )
        return replace(outcome, doubts=(doubt,))

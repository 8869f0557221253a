"""Randomised quasi-Monte Carlo: the error comes from independent scrambles of Sobol points."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from mcbe._sampling.protocol import Outcome
from mcbe._sampling.sampler import ROUNDING, Sampler, checked_weights
from mcbe._sampling.sobol import MAX_POINTS, Scrambles, points
from mcbe._sampling.stages import Target
from mcbe._sampling.tally import Tally
from mcbe._support.checks import Array, draw_seed
from mcbe._support.clock import current_clock
from mcbe._support.threads import thread_map

SCRAMBLES = 16


@dataclass(frozen=True, kw_only=True)
class QuasiSampler(Sampler):
    """A sampler whose `weigh(u, strata, rng)` weighs points u, of shape (dimension, size).

    The strata repeat as `pattern` says, each with Sobol points of its own.
    """

    weigh: Callable[[Array, Array, np.random.Generator], Any]
    dimension: int
    pattern: tuple[int, ...] = (0,)
    _granule: ClassVar[int] = 512
    _rate: ClassVar[float] = 1.2  # Below the 1.3 measured on the paper's ensemble.

    def run(self, samples: int, rng: np.random.Generator, target: Target | None = None) -> Outcome:
        clock, tally, seed = current_clock(), Tally(), draw_seed(rng)
        # A run too long for one sequence has more scrambles.
        scrambles = min(SCRAMBLES * (1 + samples // (SCRAMBLES * MAX_POINTS)), samples)
        sequence = Scrambles.of(self.dimension, scrambles, samples, self.pattern, rng)

        def work(first: int) -> tuple[Array, Array | None]:
            u, strata = points(sequence, first, min(self.batch, samples - first))
            return checked_weights(
                self.weigh(u, strata, np.random.default_rng([seed, first])), len(strata)
            )

        sums = np.zeros(scrambles)
        shift, mark, rows = -math.inf, 2 * scrambles, []
        threaded = samples > self.batch and samples * self.cost > 0.03
        for log_weights, signs in thread_map(
            work, range(0, samples, self.batch), worthwhile=threaded
        ):
            first = tally.count
            tally.add(log_weights, signs)
            top = max(shift, float(log_weights.max()))
            sums *= math.exp(shift - top)
            shift = top
            weights = np.exp(log_weights - shift) * (1.0 if signs is None else signs)
            scramble = np.arange(first, tally.count) % scrambles
            done = first
            while done < tally.count:
                piece = slice(done - first, min(mark, tally.count) - first)
                sums += np.bincount(scramble[piece], weights[piece], scrambles)
                done = min(mark, tally.count)
                if done == mark:
                    rows.append(_row(sums, done, shift))
                    mark *= 2
            if not clock.tick(done, samples):
                break
        if not rows or rows[-1][0] < tally.count:
            rows.append(_row(sums, tally.count, shift))
        return replace(
            self.judge(tally, scrambles - 1, samples),
            rel_error=max(rows[-1][2], ROUNDING),
            running=np.array(rows),
        )


def _row(sums: Array, count: int, shift: float) -> tuple[float, float, float]:
    """(count, ln |mean|, relative error) from the scatter between scrambles."""
    scrambles = len(sums)
    mean = abs(float(sums.sum())) / count
    if mean == 0:
        return count, -math.inf, math.inf
    means = sums / (count // scrambles + (np.arange(scrambles) < count % scrambles))
    return count, shift + math.log(mean), float(means.std(ddof=1)) / math.sqrt(scrambles) / mean

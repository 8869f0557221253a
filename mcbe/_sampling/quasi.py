"""Randomised quasi-Monte Carlo: the error comes from independent scrambles of Sobol points."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from mcbe._sampling.protocol import Outcome
from mcbe._sampling.sampler import ROUNDING, Sampler, checked_weights
from mcbe._sampling.tally import Tally
from mcbe._support.checks import Array, draw_seed
from mcbe._support.clock import current_clock
from mcbe._support.threads import thread_map

SCRAMBLES = 16


@dataclass(frozen=True, kw_only=True)
class QuasiSampler(Sampler):
    """A sampler whose `draw(u, rng)` weighs points u, of shape (dimension, size), in the cube."""

    dimension: int
    _rate: ClassVar[float] = 1.2  # Below the 1.3 measured on the paper's ensemble.

    def run(self, samples: int, rng: np.random.Generator) -> Outcome:
        clock, tally, seed = current_clock(), Tally(), draw_seed(rng)
        scrambles = min(SCRAMBLES, samples)
        batches = self._batches(samples, scrambles, rng)

        def work(task: tuple[int, Array]) -> tuple[Array, Array | None]:
            index, u = task
            return checked_weights(self.draw(u, np.random.default_rng([seed, index])), u.shape[1])

        sums = np.zeros(scrambles)
        shift, mark, rows = -math.inf, 2 * scrambles, []
        threaded = samples > self.batch and samples * self.cost > 4e-3
        for log_weights, signs in thread_map(work, enumerate(batches), worthwhile=threaded):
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

    def _batches(self, samples: int, scrambles: int, rng: np.random.Generator) -> Iterator[Array]:
        """Sample i is point i // scrambles of scramble i % scrambles."""
        from scipy.stats import qmc

        length = -(-samples // scrambles)
        bits = max(length.bit_length(), 24)
        engines = [
            qmc.Sobol(self.dimension, bits=bits, rng=draw_seed(rng)) for _ in range(scrambles)
        ]
        step = min(self.batch // SCRAMBLES, 1 << (length - 1).bit_length())
        for start in range(0, samples, step * scrambles):
            points = np.stack([engine.random(step).T for engine in engines], axis=-1)
            # The middle of each cell, since a coordinate of exactly 0 has no quantile.
            yield points.reshape(self.dimension, -1)[:, : samples - start] + 0.5 ** (bits + 1)


def _row(sums: Array, count: int, shift: float) -> tuple[float, float, float]:
    """(count, ln |mean|, relative error) from the scatter between scrambles."""
    scrambles = len(sums)
    mean = abs(float(sums.sum())) / count
    if mean == 0:
        return count, -math.inf, math.inf
    means = sums / (count // scrambles + (np.arange(scrambles) < count % scrambles))
    return count, shift + math.log(mean), float(means.std(ddof=1)) / math.sqrt(scrambles) / mean

"""Randomised quasi-Monte Carlo: the error comes from independent scrambles of Sobol points."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from mcbe._sampling.draws import Draws, Keeper, Weighed, joined
from mcbe._sampling.protocol import Outcome
from mcbe._sampling.sampler import ROUNDING, Sampler
from mcbe._sampling.sobol import MAX_POINTS, Scrambles, points
from mcbe._sampling.stages import Target
from mcbe._sampling.tally import Tally
from mcbe._support.checks import Array, draw_seed
from mcbe._support.clock import current_clock
from mcbe._support.threads import thread_map

# The independent scrambles whose scatter gives the error. Fewer would make it noisy, and more would
# leave each too few points to gain from their evenness.
SCRAMBLES = 16
# A run that is shorter than this many seconds stays on one thread. It would lose more to Python's
# lock than it gained.
_WORTH_THREADS = 0.02
# A run has time to spare if the time that is left is this many times what it should take.
_SPARE_TIME = 4


@dataclass(frozen=True, kw_only=True)
class QuasiSampler(Sampler):
    """A sampler whose `weigh(u, strata, rng)` weighs points u, of shape (dimension, size).

    The strata repeat as `pattern` says, each with Sobol points of its own.
    """

    weigh: Callable[[Array, Array, np.random.Generator], Weighed]
    dimension: int
    pattern: tuple[int, ...] = (0,)
    _granule: ClassVar[int] = 512
    # The variance falls as 1/samples to this power. On the paper's ensemble it is 1.3.
    _rate: ClassVar[float] = 1.2

    def run(self, samples: int, rng: np.random.Generator, target: Target | None = None) -> Outcome:
        # A run too long for one sequence has more scrambles.
        scrambles = min(SCRAMBLES * (1 + samples // (SCRAMBLES * MAX_POINTS)), samples)
        # A run that may be cut short needs all its scrambles to advance together.
        if target is not None and _SPARE_TIME * samples * self.cost < current_clock().remaining:
            return self._by_scrambles(scrambles, samples // scrambles, rng, target)
        tally = Tally()
        _, rows, draws = self._fill(scrambles, samples, rng, tally)
        return replace(
            self.judge(tally, scrambles - 1, samples),
            rel_error=max(rows[-1][2], ROUNDING),
            running=np.array(rows),
            draws=draws,
        )

    def _by_scrambles(
        self, scrambles: int, each: int, rng: np.random.Generator, target: Target
    ) -> Outcome:
        """Scrambles are independent samples, so a run that falls short can take more of them."""
        tally, kept, log_means = Tally(), list[Draws](), list[float]()

        def draw(size: int, rng: np.random.Generator) -> tuple[Array, Array]:
            means, _, draws = self._fill(size, size * each, rng, tally)
            if draws is not None:
                kept.append(draws)
                log_means.extend(means[0])
            return means

        # A cost of 0 keeps the batches on this thread, which leaves the other threads to `_fill`.
        whole = Sampler(draw, batch=scrambles, cost=0.0)
        found = whole.run(scrambles, rng, target._replace(most=target.most / each))
        assert found.running is not None
        draws = None
        if found.draws is not None:  # Each point takes on the factor that its scramble got.
            draws, factors = joined(kept), found.draws.log_weights - np.array(log_means)
            sizes = np.concatenate([[len(d.groups) / (g := d.groups.max() + 1)] * g for d in kept])
            draws = draws.scaled((factors + np.log(sizes.mean() / sizes))[draws.groups])
        return replace(
            self.judge(tally, found.dof, found.samples * each),
            log_value=found.log_value,
            rel_error=found.rel_error,
            sign=found.sign,
            running=found.running * [each, 1, 1],
            draws=draws,
        )

    def _fill(
        self, scrambles: int, samples: int, rng: np.random.Generator, tally: Tally
    ) -> tuple[tuple[Array, Array], list[tuple[float, float, float]], Draws | None]:
        """Each scramble's ln |mean| and sign, the running estimate, and the draws if they are kept.

        It also fills `tally`.
        """
        clock, seed = current_clock(), draw_seed(rng)
        sequence = Scrambles.of(self.dimension, scrambles, samples, self.pattern, rng)
        keeper = Keeper(samples, self._locator(), seed)

        def work(first: int) -> Weighed:
            u, strata = points(sequence, first, min(self.batch, samples - first))
            return keeper.needed(self.weigh(u, strata, np.random.default_rng([seed, first])))

        sums, shift, done, mark, rows = np.zeros(scrambles), -math.inf, 0, 2 * scrambles, []
        threaded = samples > self.batch and samples * self.cost > _WORTH_THREADS
        for batch in thread_map(work, range(0, samples, self.batch), worthwhile=threaded):
            keeper.add(batch)
            log_weights, signs, _ = batch
            first, last = done, done + len(log_weights)
            tally.add(log_weights, signs)
            top = max(shift, float(log_weights.max()))
            sums, shift = sums * math.exp(shift - top), top
            weights = np.exp(log_weights - shift) * (1.0 if signs is None else signs)
            scramble = np.arange(first, last) % scrambles
            while done < last:
                piece = slice(done - first, min(mark, last) - first)
                sums += np.bincount(scramble[piece], weights[piece], scrambles)
                if (done := min(mark, last)) == mark:
                    rows.append(_row(sums, done, shift))
                    mark *= 2
            if not clock.tick(done, samples):
                break
        if not rows or rows[-1][0] < done:
            rows.append(_row(sums, done, shift))
        with np.errstate(divide="ignore"):
            means = shift + np.log(np.abs(sums) * scrambles / done), np.sign(sums)
        return means, rows, keeper.draws(period=scrambles)


def _row(sums: Array, count: int, shift: float) -> tuple[float, float, float]:
    """(count, ln |mean|, relative error) from the scatter between scrambles."""
    scrambles = len(sums)
    mean = abs(float(sums.sum())) / count
    if mean == 0:
        return count, -math.inf, math.inf
    if count < scrambles:  # Time ran out in the first round, so each point is its own scramble.
        sums, scrambles = sums[:count], count
    if scrambles == 1:  # A run that is being lengthened can add just one.
        return count, shift + math.log(mean), math.inf
    means = sums / (count // scrambles + (np.arange(scrambles) < count % scrambles))
    return count, shift + math.log(mean), float(means.std(ddof=1)) / math.sqrt(scrambles) / mean

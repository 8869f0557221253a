"""Lengthening a run that is falling short of its target, without bias.

To go on until the error looks small favours runs that missed the tail. Here the estimate is
Σ w_k X_k, where X_k is the mean of stage k and Σ w_k = 1. A stage's weight and size are fixed
before it is drawn, so each term has the mean w_k W whatever came before, and the sum is unbiased.
While the plan holds, every sample has the same weight and this is the plain mean.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcbe._sampling.protocol import Outcome
from mcbe._sampling.tally import Tally
from mcbe._support.checks import Array

# A stage takes this share of the samples that are left, so that later ones can make up for it.
_SHARE = 1 / 3
# A stage with fewer samples than this would say nothing of the variance.
_LEAST = 4
# After this many stages so little weight is left that more could not change the error.
_MOST_STAGES = 7
# When a run is lengthened, the samples still to be drawn aim at only this share of the variance
# that the target leaves them.
_MARGIN = 0.6
# A run grows by at most this factor.
_MOST_GROWTH = 16


class Target(NamedTuple):
    """The relative error to reach, and the most samples to draw for it."""

    rtol: float
    most: float = math.inf


class Stages:
    """The plan of a run, and the stages so far. Without a `target` there is only one."""

    def __init__(self, samples: int, target: Target | None) -> None:
        self.left, self.revised = samples, False
        self._target, self._unspent = target, 1.0
        self._most = min(target.most, _MOST_GROWTH * samples) if target else samples
        self._done: list[tuple[float, Tally]] = []

    def begin(self, multiple: int) -> tuple[int, Tally]:
        """The next stage's size, in whole batches where it can be, and its tally."""
        size = max(math.ceil(_SHARE * self.left), _LEAST * (1 if self._done else 2))
        size += -size % multiple
        last = self._target is None or len(self._done) == _MOST_STAGES - 1
        if last or self.left - size < _LEAST:
            size = self.left
        weight = self._unspent * size / self.left
        self._done.append((weight, Tally()))
        self._unspent, self.left = self._unspent - weight, self.left - size
        return size, self._done[-1][1]

    def revise(self, pooled: Tally) -> None:
        """Add to the samples that are left, if the variance so far calls for it."""
        if self._target is None or not self.left or not math.isfinite(pooled.rel_error):
            return
        room = self._target.rtol**2 - self._variance(pooled)
        # Where the earlier stages have used up the room, still make the rest a small part.
        room = max(room, 0.1 * self._target.rtol**2)
        need = self._unspent**2 * pooled.count * pooled.rel_error**2 / (_MARGIN * room)
        if (left := math.ceil(min(need, self._most - pooled.count))) > self.left:
            self.left, self.revised = left, True

    def log_factors(self) -> Array:
        """For each sample so far, ln of its weight in the estimate over that in a plain mean."""
        weights, counts = np.array([(weight, tally.count) for weight, tally in self._done]).T
        return np.repeat(np.log(weights * counts.sum() / counts), counts.astype(int))

    def _variance(self, pooled: Tally) -> float:
        """The variance of the stages so far, over W². It comes from each one's scatter about the
        pooled mean.
        """
        terms = (
            (weight / tally.count) ** 2 * tally.squares_about(pooled)
            for weight, tally in self._done
        )
        return sum(terms) * pooled.count / max(pooled.count - 1, 1)

    def combined(self, plain: Outcome, pooled: Tally) -> Outcome:
        """The `plain` outcome of all samples, with the stages' own weights."""
        if not self.revised or not math.isfinite(pooled.rel_error) or not plain.rel_error:
            return plain
        ratio = sum(weight * tally.mean_over(pooled) for weight, tally in self._done)
        squares = sum(weight**2 / tally.count for weight, tally in self._done)
        fourths = sum(weight**4 / tally.count**3 for weight, tally in self._done)
        # The method may have widened its own error, for example for rare paths that it never met.
        # Keep that part.
        allowance = max(plain.rel_error**2 - pooled.rel_error**2, 0.0)
        error = math.sqrt(self._variance(pooled) + allowance) / max(abs(ratio), 1e-300)
        log_value = plain.log_value + math.log(max(abs(ratio), 1e-300))
        assert plain.running is not None
        plain.running[-1, 1:] = log_value, error
        sign, dof = plain.sign * int(math.copysign(1, ratio)), squares**2 / fourths - 1
        draws = plain.draws and plain.draws.scaled(self.log_factors())
        return replace(plain, log_value=log_value, rel_error=error, sign=sign, dof=dof, draws=draws)

"""Statistics of a stream of weights, given as logarithms, in constant memory.

Moments follow Welford (Technometrics 4, 419), and the tail Zhang and Stephens (ibid. 51, 316).
"""

import math
from typing import NamedTuple

import numpy as np

from mcbe._support.checks import Array
from mcbe._support.jit import inner_kernel

# The Pareto fit uses the largest 3√N weights, up to this many.
TAIL = 1024
# Fewer weights than this leave too short a tail to fit.
MIN_FOR_TAIL = 100
# The running estimate is kept at counts this factor apart, which draws as a smooth curve.
_SPACING = 1.15
# This many of those rows reach past 10¹⁵ samples.
_MOST_ROWS = 256

# Places in a tally's state.
_COUNT, _SHIFT, _MEAN, _SPREAD, _SIZE, _MARK = range(6)


class Tail(NamedTuple):
    """A tail harms once its Pareto k is this, and one weight makes this share of the variance."""

    k: float
    share: float


# From k = 0.5 on a tail has no variance. That starts to matter once one weight makes a tenth of the
# sample's variance.
HEAVY = Tail(0.5, 0.1)
# From k = 0.7 on even the mean converges too slowly (Vehtari et al.), so a smaller share already
# counts.
VERY_HEAVY = Tail(0.7, 0.02)


class Tally:
    """The mean of the weights seen so far, its error, and how far to believe both."""

    def __init__(self) -> None:
        self._state = np.array([0.0, -np.inf, 0.0, 0.0, 0.0, 2.0])
        self._largest = np.empty(0)
        self._history: list[Array] = []

    def add(self, log_weights: Array, signs: Array | None = None) -> None:
        signs = np.ones(len(log_weights)) if signs is None else signs
        rows = np.empty((_MOST_ROWS, 3))
        if (filled := _fold(self._state, log_weights, signs, rows)) < 0:
            raise ValueError("a sampler returned a log-weight of NaN or +infinity")
        if filled:
            self._history.append(rows[:filled].copy())
        if len(self._largest) > TAIL:
            log_weights = log_weights[log_weights > self._largest[0]]
        self._largest = np.concatenate([self._largest, log_weights])
        if len(self._largest) > TAIL:
            self._largest = np.partition(self._largest, -TAIL - 1)[-TAIL - 1 :]

    @property
    def count(self) -> int:
        return int(self._state[_COUNT])

    @property
    def sign(self) -> int:
        return int(np.sign(self._state[_MEAN]))

    @property
    def log_mean(self) -> float:
        return _summary(self._state)[1]

    @property
    def rel_error(self) -> float:
        """The standard error of the mean over its size, for independent weights."""
        return _summary(self._state)[2]

    @property
    def average_sign(self) -> float:
        """Σw / Σ|w|."""
        size = self._state[_SIZE]
        return float(min(self._state[_MEAN] / size, 1.0)) if size > 0 else 0.0

    @property
    def ess(self) -> float:
        """Kish's effective sample size, (Σw)² / Σw²."""
        count, _, mean, spread = self._state[:4].tolist()
        return (count * mean) ** 2 / (spread + count * mean**2) if mean else 0.0

    def mean_over(self, other: "Tally") -> float:
        """This mean in units of the other's."""
        scale = math.exp(self._state[_SHIFT] - other._state[_SHIFT])
        return float(scale * self._state[_MEAN] / other._state[_MEAN])

    def squares_about(self, other: "Tally") -> float:
        """Σ (w/m − 1)², where m is the other's mean."""
        scale = math.exp(self._state[_SHIFT] - other._state[_SHIFT]) / other._state[_MEAN]
        return float(
            scale**2 * self._state[_SPREAD] + self.count * (self.mean_over(other) - 1) ** 2
        )

    def largest_share(self) -> float:
        """The part of the sample variance that the largest weight alone makes."""
        if not self._state[_SPREAD] > 0:
            return 0.0
        top = math.exp(self._largest.max() - self._state[_SHIFT])
        return float((top - abs(self._state[_MEAN])) ** 2 / self._state[_SPREAD])

    def pareto_k(self) -> float | None:
        """The shape of the weights' tail: no variance above 0.5, no mean above 1."""
        if self.count < MIN_FOR_TAIL or not math.isfinite(self._state[_SHIFT]):
            return None
        size = int(min(self.count / 5, 3 * math.sqrt(self.count), TAIL))
        tail = np.exp(np.sort(self._largest)[-size - 1 :] - self._state[_SHIFT])
        k = _pareto_shape(tail[1:] - tail[0])
        return None if math.isnan(k) else k

    def running(self) -> Array:
        """Rows of (count, ln |mean|, relative error) at geometrically spaced counts."""
        rows = np.concatenate([*self._history, [_summary(self._state)]])
        return rows[:-1] if len(rows) > 1 and rows[-2, 0] == rows[-1, 0] else rows


@inner_kernel
def _summary(state: Array) -> tuple[float, float, float]:
    count, mean = state[_COUNT], abs(state[_MEAN])
    if mean == 0:
        return count, -np.inf, np.inf
    error = math.sqrt(state[_SPREAD] / (count * (count - 1))) / mean if count > 1 else np.inf
    return count, state[_SHIFT] + math.log(mean), error


@inner_kernel
def _fold(state: Array, log_weights: Array, signs: Array, rows: Array) -> int:
    """Welford's update, in units of the largest weight so far.

    Return how many `rows` of the running estimate it filled, or −1 for an impossible weight.
    """
    filled = 0
    for i in range(len(log_weights)):
        if not log_weights[i] < np.inf:
            return -1
        if log_weights[i] > state[_SHIFT]:
            factor = math.exp(state[_SHIFT] - log_weights[i])
            state[_SHIFT] = log_weights[i]
            state[_MEAN] *= factor
            state[_SIZE] *= factor
            state[_SPREAD] *= factor * factor
        size = math.exp(log_weights[i] - state[_SHIFT]) if log_weights[i] > -np.inf else 0.0
        weight = size * signs[i]
        state[_COUNT] += 1
        share = 1 / state[_COUNT]
        change = weight - state[_MEAN]
        state[_MEAN] += change * share
        state[_SPREAD] += change * change * (1 - share)
        state[_SIZE] += (abs(weight) - state[_SIZE]) * share
        if state[_COUNT] >= state[_MARK]:
            rows[filled, 0], rows[filled, 1], rows[filled, 2] = _summary(state)
            filled += 1
            state[_MARK] = _SPACING * state[_COUNT]
    return filled


def _pareto_shape(excess: Array) -> float:
    """Fit a generalised Pareto law to sorted excesses (Zhang and Stephens), as PSIS does.

    ArviZ has this too, but takes seconds to import and needs every weight in memory.
    """
    size = len(excess)
    quartile = excess[int(size / 4 + 0.5) - 1]
    if not excess[-1] > 1e-13:
        return math.nan  # The largest weights are equal.
    if not quartile > 0:
        # Ties, or a largest weight so far ahead that the others underflow.
        return math.inf if excess[size // 2] == 0 and excess[-1] == 1 else math.nan
    points = 30 + int(math.sqrt(size))
    with np.errstate(all="ignore"):
        rates = 1 / excess[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
        shapes = np.log1p(np.outer(-rates, excess)).mean(axis=1)
        likelihood = np.where(shapes, size * (np.log(-rates / shapes) - shapes - 1), -np.inf)
        posterior = np.exp(likelihood - likelihood.max())
        shape = float(np.log1p(-(rates @ posterior) / posterior.sum() * excess).mean())
    return (size * shape + 5) / (size + 10)  # Ten observations' worth of a prior at k = 0.5.

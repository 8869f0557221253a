"""The fit by which the local model is calibrated and judged: N (1 + λ exp(−(Q/σ)^α)) below 5σ.

It has no slope, and α is the asked one. Q is in units of the asked σ, so that events whose σ
differs can be added.
"""

import math
from typing import NamedTuple

import numpy as np

from mcbe._matrix.correlation import Correlation
from mcbe._support.checks import Array

# The edges of the bins, in quarters of σ. They are wide where the curve is flat.
QUARTERS = np.array([0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20])
BINS = len(QUARTERS) - 1
# The bins from this one on lie beyond 2σ, outside the peak.
TAIL = 7
# The curve is averaged over points within each bin, where pairs are taken to grow as Q².
_POINTS = (QUARTERS[:-1, None] + np.outer(np.diff(QUARTERS), np.arange(0.5, 8) / 8)) / 4
_SHARES = _POINTS**2 / (_POINTS**2).sum(axis=1, keepdims=True)
# The fit, by the Gauss–Newton method, needs about five steps where there is a peak to find.
_MOST_STEPS = 30
# No step changes ln σ by more, so that a noisy start does not throw the fit off.
_LONGEST_STEP = 0.3
# A fit has converged when ln σ changes by less.
_TOLERANCE = 1e-4


class Departure(NamedTuple):
    """N, and how far (ln λ, ln σ) lie from the asked ones, with the inverse of their covariance."""

    norm: float
    shifts: Array
    information: Array


class Fitted(NamedTuple):
    """N, λ, and R over the asked R, with the errors of the last two."""

    norm: float
    strength: float
    radius: float
    strength_error: float
    radius_error: float


def _terms(alpha: float, width: float = 1.0) -> Array:
    """By bin: 1, the peak exp(−(Q/σ)^α), and its derivative by ln σ."""
    power = (_POINTS / width) ** alpha
    peak = _SHARES * np.exp(-power)
    return np.column_stack([np.ones(BINS), peak.sum(axis=1), alpha * (power * peak).sum(axis=1)])


def asked_curve(asked: Correlation) -> Array:
    return np.asarray(1 + asked.strength * _terms(asked.alpha)[:, 1])


def _weights(asked: Correlation) -> Array:
    """Times a bin's original pairs, this is the inverse variance of a ratio of Poisson counts."""
    curve = asked_curve(asked)
    return np.asarray(2 / (curve * (1 + curve)))


def departure(before: Array, after: Array, asked: Correlation) -> Departure:
    """The fit to first order around the asked curve, which needs no iteration and never fails."""
    terms = _terms(asked.alpha) * asked.strength
    terms[:, 0] = asked_curve(asked)
    weighted = terms.T * _weights(asked)
    # The unit matrix is worth one pair, and holds a class without pairs at the asked curve.
    curvature = (weighted * before) @ terms + np.eye(3)
    change = np.linalg.solve(curvature, weighted @ (after - terms[:, 0] * before))
    norm = max(1 + change[0], 0.5)
    information = np.linalg.inv(np.linalg.inv(curvature)[1:, 1:]) - np.eye(2)
    return Departure(float(norm), change[1:] / norm, information)


def fitted(before: Array, after: Array, covariance: Array, asked: Correlation) -> Fitted:
    """The whole fit, or NaN if there is no peak. `covariance` is that of the counts `after`."""
    log_width, weights = 0.0, _weights(asked)
    for _ in range(_MOST_STEPS if (before > 0).sum() > 3 else 0):
        terms = _terms(asked.alpha, math.exp(log_width))
        response = np.linalg.pinv((terms.T * weights * before) @ terms) @ (terms.T * weights)
        norm, height, tilt = response @ after
        if not (norm > 0 and height > 0):
            break
        log_width += np.clip(tilt / height, -_LONGEST_STEP, _LONGEST_STEP)
        if abs(tilt / height) < _TOLERANCE:
            strength, radius = height / norm, math.exp(-log_width)
            slopes = np.array([[-strength / norm, 1 / norm, 0], [0, 0, radius / height]]) @ response
            errors = np.sqrt(np.maximum((slopes @ covariance @ slopes.T).diagonal(), 0))
            return Fitted(norm, strength, radius, *errors)
    return Fitted(*[math.nan] * 5)

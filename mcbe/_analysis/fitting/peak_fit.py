"""Fitting the Bose-Einstein peak to counted pairs, with errors from the jackknife."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from mcbe._analysis.correlating.counts import scatter, widened
from mcbe._analysis.fitting.curve import Fit, fit_of, mean_radius, minimise, shape
from mcbe._support.checks import Array

# A bin with few pairs cannot measure its own variance, so neighbours share one estimate until they
# hold this many.
_POOLED = 500


def fit_peak(
    q: Array,
    shares: Array,
    top: Array,
    bottom: Array,
    pairs: tuple[float, float],
    alpha: float | None,
) -> tuple[Fit | None, list[str]]:
    """Fit top/bottom, which are replicas by bin; α is free if None. Return the doubts too.

    `q` (bin, point, component) and `shares` subdivide each bin, to average the curve over it.
    `pairs` is about how many independent pairs a unit of either side stands for.

    The fit is to the fraction of a bin's pairs that are the sample's, which stays unbiased
    where a ratio of few pairs does not.
    """
    good = (pairs[0] * top[0] + pairs[1] * bottom[0] > 0) & np.isfinite(bottom).all(axis=0)
    if good.sum() < 6 or len(top) < 3:
        return None, ["there is no significant peak to fit"]
    q, shares, top = q[good], shares[good], pairs[0] * top[:, good]
    total = top + pairs[1] * bottom[:, good]
    size = np.sqrt((q**2).sum(axis=-1)).mean(axis=1)
    fraction, error = top[0] / total[0], _pooled_error(top, total, np.argsort(size))
    if (error > 1e-12).sum() < 6:
        return None, ["there is no significant peak to fit"]
    error = np.where(error > 1e-12, error, np.inf)

    def model(values: Array) -> Array:
        ratio = pairs[0] * (shape(q, values) * shares).sum(axis=1)
        return np.asarray(ratio / (ratio + pairs[1]))

    plateau = float(top[0].sum() / (total[0] - top[0]).sum() * pairs[1] / pairs[0])
    best = minimise(lambda values: (model(values) - fraction) / error, q, plateau, alpha)

    # How the residuals and, to first order, the parameters change from replica to replica.
    changes = (scatter(top) - model(best.values) * scatter(total)) / (total[0] * error)
    shifts = changes @ np.linalg.pinv(best.jacobian).T
    ndf = int(np.isfinite(error).sum() - best.problem.free.sum())
    chance = _p_value(best.chi2, changes - shifts @ best.jacobian.T, ndf)
    # The plain errors say whether there is a peak. The widened ones say how well it is known.
    radius, radius_error = mean_radius(best.values[4:], shifts.T @ shifts)
    if not (abs(best.values[2]) > 2 * np.linalg.norm(shifts[:, 2]) and radius > radius_error):
        advice = "" if alpha else " with α free; a fixed --alpha needs fewer pairs"
        return None, [f"there is no significant peak to fit{advice}"]
    fit = fit_of(best, widened(shifts).T @ widened(shifts), ndf, chance)
    return fit, list(fit.warnings)


def _pooled_error(top: Array, total: Array, order: Array) -> Array:
    """Each fraction's error. A sparse bin's own scatter would be noisy, and tied to its value."""
    block, number, held = np.empty(len(order), int), 0, 0.0
    for index in order.tolist():
        block[index], held = number, held + total[0, index]
        if held >= _POOLED:
            number, held = number + 1, 0.0
    block = np.minimum(block, max(number - 1, 0))
    size = np.bincount(block, total[0])
    fraction = (np.bincount(block, top[0]) / size)[block]
    variance = ((scatter(top) - fraction * scatter(total)) ** 2).sum(axis=0)
    return np.asarray(np.sqrt((np.bincount(block, variance) / size)[block] / total[0]))


def _p_value(chi2: float, residuals: Array, ndf: int) -> float:
    """Satterthwaite's scaled χ² law, with the mean and variance that the replicas imply."""
    gram, groups = residuals @ residuals.T, len(residuals) - 1
    mean = float(np.trace(gram))
    if not mean > 0 or ndf < 1:
        return math.nan
    # Few replicas overstate the second moment, and make each bin's error noisy.
    second = max(float((gram**2).sum()) - mean**2 / groups, mean**2 / ndf) * (1 + 8 / groups)
    return float(special.chdtrc(mean**2 / second, chi2 / (1 + 2 / groups) * mean / second))

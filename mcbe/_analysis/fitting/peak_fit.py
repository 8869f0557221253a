"""Fitting the Bose-Einstein peak."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mcbe._analysis.correlating.counts import scatter
from mcbe._analysis.fitting import minuit
from mcbe._matrix.correlation import HBAR_C
from mcbe._support.checks import Array

# A fit is poor if its χ² is less likely than this.
POOR = 1e-3
# Bins share their estimate of the variance until they hold this many pairs.
_POOLED = 500


def _shape(
    q: Array, norm: float, slope: float, strength: float, alpha: float, *radii: float
) -> Array:
    """`q` has a last axis of one or three components."""
    square = q**2 @ (np.array(radii) / HBAR_C) ** 2
    peak = np.exp(-(square ** (alpha / 2)))
    return np.asarray(norm * (1 + slope * np.sqrt((q**2).sum(axis=-1))) * (1 + strength * peak))


@dataclass(frozen=True)
class Fit:
    """C(Q) = N (1 + δQ)(1 + λ exp(−(QR/ħc)^α)); in three dimensions (QR)² is Σ (q_i R_i)².

    Attributes
    ----------
    norm, slope, strength, radius, alpha
        N, δ, λ, R in fm, and α. The last three have an `_error`, which for a fixed α is 0.
    radii, radii_error
        Out, side and long, of which `radius` is the geometric mean; None in one dimension.
    chi2, ndf, p_value
        χ² with the bins' own errors, and its probability once their correlation is counted.
    valid
        Whether the minimum was found, and the curve describes the points.
    parameters, covariance
        The names of the free parameters, and their covariance from the jackknife.
    """

    norm: float
    slope: float
    strength: float
    radius: float
    strength_error: float
    radius_error: float
    alpha: float
    alpha_error: float
    radii: tuple[float, ...] | None
    radii_error: tuple[float, ...] | None
    chi2: float
    ndf: int
    p_value: float
    valid: bool
    parameters: tuple[str, ...]
    covariance: Array = field(compare=False, repr=False)

    def __call__(self, q: ArrayLike) -> Array:
        """The curve at Q, or in three dimensions at rows of (out, side, long)."""
        q = np.asarray(q, float)
        points, radii = (q, self.radii) if self.radii else (q[..., None], (self.radius,))
        return _shape(points, self.norm, self.slope, self.strength, self.alpha, *radii)

    def __str__(self) -> str:
        text = f"λ = {self.strength:.3f} ± {self.strength_error:.3f}, "
        if self.radii and self.radii_error:
            parts = zip(("out", "side", "long"), self.radii, self.radii_error, strict=True)
            text += ", ".join("R_{} = {:.3f} ± {:.3f}".format(*part) for part in parts) + " fm"
        else:
            text += f"R = {self.radius:.3f} ± {self.radius_error:.3f} fm"
            text += f" (ħc/R = {HBAR_C / self.radius:.3f} GeV)"
        text += f", α = {self.alpha:.3f} ± {self.alpha_error:.3f}" if self.alpha_error else ""
        return f"{text}, χ²/ndf = {self.chi2:.1f}/{self.ndf}"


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
    total, axes = top + pairs[1] * bottom[:, good], q.shape[-1]
    size = np.sqrt((q**2).sum(axis=-1)).mean(axis=1)
    fraction, error = top[0] / total[0], _pooled_error(top, total, np.argsort(size))
    if (error > 1e-12).sum() < 6:
        return None, ["there is no significant peak to fit"]
    error = np.where(error > 1e-12, error, np.inf)

    def model(values: Array) -> Array:
        ratio = pairs[0] * (_shape(q, *values) * shares).sum(axis=1)
        return np.asarray(ratio / (ratio + pairs[1]))

    plateau = float(top[0].sum() / (total[0] - top[0]).sum() * pairs[1] / pairs[0])
    scales = [HBAR_C * k / q.max() for k in (2, 3.5, 6, 12)]
    starts = [np.array([plateau, 0, 0.5, alpha or 1.6, *[r] * axes]) for r in scales]
    limits = [(0, None), (None, None), (-1, 20), (0.2, 4), *[(0, 1000 * scales[0])] * axes]
    free = np.array([True, True, True, alpha is None, *[True] * axes])
    best = minuit.least_squares(lambda v: (model(v) - fraction) / error, starts, limits, free)

    # How the residuals and, to first order, the parameters change from replica to replica.
    changes = (scatter(top) - model(best.values) * scatter(total)) / (total[0] * error)
    shifts = changes @ np.linalg.pinv(best.jacobian).T
    covariance, errors = shifts.T @ shifts, np.zeros(len(free))
    errors[free] = np.sqrt(covariance.diagonal())
    (norm, slope, strength, exponent), radii = best.values[:4].tolist(), best.values[4:]
    radius = float(radii.prod() ** (1 / axes))
    radius_error = float(
        np.linalg.norm(shifts[:, -axes:] @ (radius / axes / np.maximum(radii, 1e-300)))
    )
    ndf = int(np.isfinite(error).sum() - free.sum())
    chance = _p_value(best.chi2, changes - shifts @ best.jacobian.T, ndf)
    doubts = [] if best.converged else ["the fit did not converge, or ended at a parameter's limit"]
    if chance < POOR:
        doubts.append(
            f"the fit is poor (χ² = {best.chi2:.0f} for {ndf} degrees of freedom), so its "
            "parameters depend on the range; try --alpha free, or another --fit-range"
        )
    if not (abs(strength) > 2 * errors[2] and radius > radius_error):
        advice = "" if alpha else " with α free; a fixed --alpha needs fewer pairs"
        return None, [f"there is no significant peak to fit{advice}"]
    names = ["norm", "slope", "strength", "alpha", *(["radius"], ["out", "side", "long"])[axes > 1]]
    three = (tuple(radii.tolist()), tuple(errors[4:].tolist())) if axes > 1 else (None, None)
    fit = Fit(
        norm, slope, strength, radius, float(errors[2]), radius_error, exponent, float(errors[3]),
        three[0], three[1], best.chi2, ndf, chance, not doubts,
        tuple(np.array(names)[free].tolist()), covariance,
    )  # fmt: skip
    return fit, doubts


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

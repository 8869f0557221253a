"""Fitting the Bose-Einstein peak."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mcbe._support.checks import Array

HBAR_C = 0.1973269804  # GeV fm


def _shape(q: Array, parameters: Array, alpha: float) -> Array:
    norm, slope, strength, radius = parameters
    peak = np.exp(-(np.abs(q * radius / HBAR_C) ** alpha))
    return np.asarray(norm * (1 + slope * q) * (1 + strength * peak))


@dataclass(frozen=True)
class Fit:
    """C(Q) = N (1 + δQ)(1 + λ exp(−(QR/ħc)^α)), with α fixed."""

    norm: float
    slope: float
    strength: float
    radius: float
    strength_error: float
    radius_error: float
    alpha: float

    def __call__(self, q: ArrayLike) -> Array:
        parameters = np.array([self.norm, self.slope, self.strength, self.radius])
        return _shape(np.asarray(q, float), parameters, self.alpha)

    def __str__(self) -> str:
        return (
            f"λ = {self.strength:.3f} ± {self.strength_error:.3f}, "
            f"R = {self.radius:.3f} ± {self.radius_error:.3f} fm "
            f"(ħc/R = {HBAR_C / self.radius:.3f} GeV)"
        )


def jackknife_error(replicas: Array) -> Array:
    """The standard error from values that each leave one group out."""
    return np.asarray(replicas.std(axis=0) * np.sqrt(len(replicas) - 1))


def fit_peak(q: Array, density: Array, ratios: Array, error: Array, alpha: float) -> Fit | None:
    """Fit `ratios[0]`, and refit the jackknife replicas after it, so correlated bins count.

    `q` and `density` subdivide each bin: the curve is averaged over the reference's pairs.
    """
    from scipy.optimize import least_squares

    good = np.isfinite(ratios).all(axis=0) & (error > 1e-12)
    if good.sum() < 6:
        return None
    q, ratios, error = q[good], ratios[:, good], error[good]
    shares = density[good] / density[good].sum(axis=1, keepdims=True)

    def solve(values: Array, start: Array) -> tuple[float, Array]:
        def residuals(parameters: Array) -> Array:
            return np.asarray(
                ((_shape(q, parameters, alpha) * shares).sum(axis=1) - values) / error
            )

        result = least_squares(residuals, start, method="lm")
        return float(result.cost), result.x

    plateau = float(np.median(ratios[0]))
    starts = [np.array([plateau, 0, 0.5, HBAR_C * k / q.max()]) for k in (2, 5, 12)]
    best = min((solve(ratios[0], start) for start in starts), key=lambda found: found[0])[1]
    errors = jackknife_error(np.array([solve(values, best)[1] for values in ratios[1:]]))
    norm, slope, strength, radius = best.tolist()
    if not (abs(strength) > 2 * errors[2] and abs(radius) > errors[3]):
        return None
    return Fit(norm, slope, strength, abs(radius), float(errors[2]), float(errors[3]), alpha)

"""Least squares with MIGRAD (James and Roos, 1975). The only module that touches iminuit."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcbe._support.checks import Array


class Minimum(NamedTuple):
    """`jacobian` holds the derivatives of the residuals by the free parameters."""

    values: Array
    chi2: float
    converged: bool
    jacobian: Array


def least_squares(
    residuals: Callable[[Array], Array], starts: Sequence[Array], limits: Sequence[Any], free: Array
) -> Minimum:
    """Minimise from the better half of `starts`. A minimum on a limit has not converged."""
    from iminuit import Minuit

    def cost(values: Array) -> float:
        with np.errstate(all="ignore"):
            return float(np.nan_to_num(np.square(residuals(values)).sum(), nan=1e300, posinf=1e300))

    fits = []
    for start in sorted(starts, key=cost)[: max(len(starts) // 2, 1)]:
        fit = Minuit(cost, start)
        fit.limits, fit.fixed, fit.tol = limits, (~free).tolist(), 0.01
        fits.append(fit.migrad())
    best = min(fits, key=lambda fit: fit.fval)
    values = np.array(best.values)
    steps = np.diag(1e-6 * np.maximum(np.abs(values), 0.1))[free]
    slopes = [(residuals(values + h) - residuals(values - h)) / (2 * h.sum()) for h in steps]
    bounds = np.array(best.limits)[free]
    inside = bool((np.abs(bounds - values[free, None]) > 1e-4).all())
    return Minimum(values, float(best.fval), bool(best.valid) and inside, np.nan_to_num(slopes).T)

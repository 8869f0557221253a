"""Results known in closed form, to test estimators against."""

from __future__ import annotations

import contextlib
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mcbe._estimate.driver import estimate
from mcbe._estimate.result import Estimate
from mcbe._integral.field import vectors
from mcbe._matrix.asymmetry import checked_with_warning
from mcbe._support.checks import Array, MethodError, Seed, count, generator, positive, real_array
from mcbe.estimators._auto import ALWAYS_EXACT
from mcbe.estimators._series import may_serve

__all__ = ["constant", "exponential", "gaussian_source", "naive_variance"]

# The exponential of a larger number overflows a double.
_LOG_LARGEST = 700


def constant(n: int, c: float) -> float:
    """The exact ln W of n particles of which every pair has the same correlation c.

    The matrix has 1 on its diagonal and 0 ≤ c ≤ 1 elsewhere, and W = Σ_k n!/(n − k)! cᵏ (1 − c)ⁿ⁻ᵏ.

    Returns
    -------
    float
        ln W.

    Raises
    ------
    ValueError
        For a negative n, or c outside that range.

    References
    ----------
    It is the expansion of per(B + cJ) in Minc, Permanents (1978).

    Examples
    --------
    >>> round(mcbe.known.constant(3, 1.0), 4)
    1.7918
    """
    n = count("n", n, 0)
    if not 0 <= c <= 1:
        raise ValueError(f"c must be between 0 and 1, got {c!r}")
    k = np.arange(n + 1)
    terms = special.xlogy(k, c) + special.xlogy(n - k, 1 - c) - special.gammaln(n - k + 1)
    return float(special.logsumexp(terms)) + math.lgamma(n + 1)


def exponential(x: ArrayLike) -> float:
    """The exact ln W for A_ik = exp(−|x_i − x_k|), at any number of points x on a line.

    That matrix is `correlation_matrix(x, 0.5, alpha=1)`. The sum is done with a transfer matrix
    that runs along the sorted points. Its state h is the number of particles that a permutation
    carries each way across the space g between two neighbours, which costs the factor exp(−2gh).

    Returns
    -------
    float
        ln W.

    Raises
    ------
    ValueError
        If x is not a finite vector.

    Examples
    --------
    >>> round(mcbe.known.exponential([0.0, 0.0]), 4)
    0.6931
    """
    x = real_array("x", x)
    if x.ndim != 1:
        raise ValueError(f"x must have shape (n,), got {x.shape}")
    h = np.arange(len(x) // 2 + 2)
    v = np.where(h == 0, 0.0, -np.inf)
    for gap in np.diff(np.sort(x), append=x.max(initial=0.0)):
        step = v + np.log(2 * h + 1)
        step[1:] = np.logaddexp(step[1:], v[:-1])
        step[:-1] = np.logaddexp(step[:-1], v[1:] + 2 * np.log(h[1:]))
        v = step - 2 * gap * h
    return float(v[0])


class _Variance(NamedTuple):
    value: float
    rel_error: float
    reliable: bool


def naive_variance(A: ArrayLike, *, rtol: float = 0.01, rng: Seed = None) -> _Variance:
    """The exact variance of one sample of `naive`, divided by W².

    The second moment of a sample, ⟨∏|φ_μ|⁴⟩, is the permanent of A with every particle doubled.
    That permanent and W come from the series wherever it proves them quickly, and otherwise from
    `auto`. So the result is exact up to n = 11, and for the paper's ensemble it is good to 10⁻⁹ at
    n = 1,000.

    Parameters
    ----------
    A
        A real matrix without negative eigenvalues.
    rtol
        The relative error to aim for, where the permanents must be sampled.
    rng
        A seed or a numpy Generator, for that case.

    Returns
    -------
    tuple
        Its fields are `value`, `rel_error` and `reliable`. The value is infinite where it overflows
        a double.

    Raises
    ------
    ValueError
        If A has a negative eigenvalue, or a row of zeros, which makes W = 0.

    References
    ----------
    Wick's theorem, as in Wosiek, hep-ph/9701379, section 2.

    Examples
    --------
    >>> round(mcbe.known.naive_variance(np.eye(3)).value, 6)
    7.0
    """
    A, source = checked_with_warning(A), generator(rng)
    vectors(A)
    if not A.diagonal().all():
        raise ValueError(
            f"W = 0, since row {np.argmin(A.diagonal() != 0)} of the matrix is zero, and so a "
            "variance over W² has no value"
        )
    first = _best(A, positive("rtol", rtol) / 4, source)
    second = _best(np.kron(A, np.ones((2, 2))), rtol, source)
    log_ratio = second.log_value - 2 * first.log_value
    error = math.hypot(second.rel_error or 0.0, 2 * (first.rel_error or 0.0))
    if first.error_is_bound or second.error_is_bound:  # A bound adds as it is.
        error = (second.rel_error or 0.0) + 2 * (first.rel_error or 0.0)
    value = math.expm1(log_ratio) if log_ratio < _LOG_LARGEST else math.inf
    return _Variance(value, error, first.reliable and second.reliable)


def _best(A: Array, rtol: float, rng: np.random.Generator) -> Estimate:
    if len(A) > ALWAYS_EXACT and may_serve(A):
        with contextlib.suppress(MethodError):
            if ((summed := estimate(A, "series")).rel_error or 0.0) <= rtol:
                return summed
    return estimate(A, rtol=rtol, rng=rng)


class _Moments(NamedTuple):
    log_mean_weight: float
    mean_square: float


def gaussian_source(n: int, d: int, s: float, sigma: float) -> _Moments:
    """The exact mean weight and mean p² of bosons whose momenta come from a Gaussian source.

    This is the ideal Bose gas in a harmonic trap. If a cycle of k particles weighs c_k, then Z_n =
    Σ_k c_k Z_(n−k) / n, and the mean of p² follows from the derivative of ln Z_n by the source's
    width.

    Parameters
    ----------
    n
        The number of bosons.
    d
        The number of dimensions.
    s
        The standard deviation of each momentum component, before symmetrisation.
    sigma
        The width σ of the correlation, with the Euclidean metric.

    Returns
    -------
    tuple
        Its field `log_mean_weight` is ln ⟨W⟩, and `mean_square` is ⟨p²⟩ of one particle after
        symmetrisation.

    Raises
    ------
    ValueError
        Unless all four are positive.

    References
    ----------
    The recursion is that of Borrmann and Franke, J. Chem. Phys. 98, 2484 (1993).

    Examples
    --------
    >>> round(mcbe.known.gaussian_source(5, 1, 1.0, 0.7).mean_square, 4)
    0.6702
    """
    n, d = count("n", n), count("d", d)
    a, b = 1 / (4 * positive("s", s) ** 2), 1 / (2 * positive("sigma", sigma) ** 2)
    root = math.sqrt(a * a + 2 * a * b)
    total = a + b + root
    k = np.arange(1, n + 1)
    ratio = (b / total) ** k
    log_cycle = d * (k / 2 * math.log(2 * a / total) - np.log1p(-ratio))
    # Σp² over a cycle's particles, which is −½ ∂/∂a of its unnormalised weight's logarithm.
    squares = d * k * (1 + ratio) / (1 - ratio) / (4 * root)
    log_z, mean = np.zeros(n + 1), np.zeros(n + 1)
    for m in range(1, n + 1):
        terms = log_cycle[:m] + log_z[m - 1 :: -1]
        log_z[m] = special.logsumexp(terms) - math.log(m)
        mean[m] = special.softmax(terms) @ (squares[:m] + mean[m - 1 :: -1])
    return _Moments(float(log_z[n]) + math.lgamma(n + 1), float(mean[n]) / n)

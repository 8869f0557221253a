"""The derivatives of ln W by the matrix and by σ."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mcbe._estimate.driver import estimate
from mcbe._integral.field import require_positive
from mcbe._integral.proposals.smooth import SmoothProposal
from mcbe._integral.saddle import Saddle
from mcbe._matrix.asymmetry import checked_with_warning
from mcbe._matrix.correlation import Correlation
from mcbe._matrix.scaling import sinkhorn
from mcbe._permutations.annealing.worm import count_minors
from mcbe._permutations.costs import exact_gradient_seconds
from mcbe._sampling.sampler import weight_doubts
from mcbe._sampling.tally import Tally
from mcbe._support.checks import (
    Array,
    MethodError,
    Seed,
    choice,
    count,
    generator,
    ignored,
    positive,
)
from mcbe._support.clock import Clock, refuse_hours
from mcbe._support.display import Shown
from mcbe._support.stopping import checkpoint
from mcbe._support.threads import serial_blas, thread_map
from mcbe.estimators._annealed import Annealed

# Up to this n, the exact sum is quicker than sampling.
_EXACT = 18
# The independent groups of samples, whose scatter gives each derivative its error.
_GROUPS = 32
# The largest n. Each group holds a matrix of minors, and together they then take 256 MB.
_LARGEST = 1000
# Glynn's terms are differentiated this many at a time, which keeps them in the cache.
_TERMS = 1 << 12
# Points around the saddle are drawn this many at a time, for the same reason.
_POINTS = 1024
# The chain on permutations runs for about this many seconds at a time, so that Ctrl-C is seen.
_COUNTING_SECONDS = 0.05
# Beyond this variance of the fields' phases, fields come close to zero, and 1/φ has a heavy tail.
_PHASE_LIMIT = 0.3
# Exact minors that miss Laplace's expansion by this share have lost their digits.
_LAPLACE = 1e-5
# One group's ln(estimate of W), its minors over W, and the log-weights of its samples.
_Group = Callable[[np.random.Generator], tuple[float, Array, Array]]


class _Sampling(NamedTuple):
    """A method made ready. The `unseen` are what an event that no sample met would add."""

    method: str
    group: _Group
    doubts: tuple[str, ...] = ()
    unseen_value: float = 0.0
    unseen_minors: Array | float = 0.0


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Gradient(Shown):
    """ln W and its derivatives, from the same samples.

    Attributes
    ----------
    log_value, rel_error, reliable, warnings, method
        As in `Estimate`.
    matrix, matrix_error
        The n × n derivatives ∂ ln W/∂A_ik, and their standard errors. Each is taken with A_ki held
        fixed, and equals the permanent without row i and column k, divided by W.
    sigma, sigma_error
        ∂ ln W/∂σ and its standard error, or None if no σ was given.
    """

    _shown = ("log_value", "rel_error", "sigma", "sigma_error", "reliable", "method")
    log_value: float
    rel_error: float
    matrix: Array
    matrix_error: Array
    sigma: float | None
    sigma_error: float | None
    method: str
    warnings: tuple[str, ...]

    @property
    def reliable(self) -> bool:
        return not self.warnings

    def __repr__(self) -> str:
        slope = (
            "" if self.sigma is None else f", ∂ ln W/∂σ = {self.sigma:.6g} ± {self.sigma_error:.2g}"
        )
        head = f"ln W = {self.log_value:.6g} ± {self.rel_error:.2g}{slope}  [{self.method}]"
        return "\n  - ".join([head + ("" if self.reliable else "  UNRELIABLE"), *self.warnings])


def gradient(
    A: Any,
    *,
    sigma: float | None = None,
    alpha: float = 2.0,
    strength: float = 1.0,
    method: str = "auto",
    samples: int = 32768,
    rng: Seed = None,
) -> Gradient:
    """Find ln W with its derivatives, so that a fit can move σ without weighing again.

    Parameters
    ----------
    A
        A matrix as in `estimate`, with n ≤ 1,000.
    sigma, alpha, strength
        The values from which `correlation_matrix` made A. Give them to get the derivative by σ,
        which needs a real A.
    method
        "exact" differentiates the exact sum. "importance" averages 1/(φ_i φ̄_k) over points around
        the saddle, where φ is the Gaussian field. "annealed" runs a Markov chain on permutations.
        "auto" takes "exact" up to n = 18, and beyond that the first of the other two that serves.
    samples
        The number of points for "importance". For "annealed" it is the number of moves for each
        particle.
    rng
        A seed or a numpy Generator.

    Returns
    -------
    Gradient

    Raises
    ------
    MethodError
        If the method cannot serve A. Only "exact" takes negative or complex entries.

    References
    ----------
    The average follows from Wosiek's Eq. (11), hep-ph/9701379, by Gaussian integration by parts.

    Examples
    --------
    >>> A = mcbe.correlation_matrix([0.0, 0.2], sigma=0.2)
    >>> round(mcbe.gradient(A, sigma=0.2).sigma, 4)
    2.6894
    """
    A, source = checked_with_warning(A, hermitian=True), generator(rng)
    choice("method", method, ("auto", "exact", "importance", "annealed"))
    n, size = (
        count("n", len(A), 1, _LARGEST),
        count("samples", samples, 8 * _GROUPS, 10**9) // _GROUPS,
    )
    if sigma is None:
        given = {"alpha": alpha != 2, "strength": strength != 1}
        ignored([name for name in given if given[name]], "it serves only the derivative by sigma")
    slope = None if sigma is None else _by_sigma(A, positive("sigma", sigma), alpha, strength)
    with Clock("gradient"), serial_blas:
        if method == "exact" or n == 1 or (method == "auto" and n <= _EXACT):
            log_value, minors, doubts = _exact(A)
            method, error, scatter = "exact", 0.0, np.zeros((1, n, n))
            unseen: Array | float = 0.0
        else:
            method, group, doubts, unseen_value, unseen = _choose(A, method, size, source)
            logs, ratios, weights = zip(*thread_map(group, source.spawn(_GROUPS)), strict=True)
            shares, tally = np.exp(np.array(logs) - max(logs)), Tally()
            log_value, shares = max(logs) + math.log(shares.mean()), shares / shares.sum()
            minors = np.tensordot(shares, ratios, 1)
            error = math.hypot(shares.std(ddof=1) * _GROUPS**0.5, unseen_value)
            scatter = (ratios - minors) * shares[:, None, None] / math.sqrt(1 - 1 / _GROUPS)
            tally.add(np.concatenate(weights))
            doubts += weight_doubts(tally, tally.pareto_k())
    return Gradient(
        log_value=log_value,
        rel_error=error,
        matrix=minors,
        method=method,
        warnings=doubts,
        matrix_error=np.hypot(np.linalg.norm(scatter, axis=0), unseen),
        sigma=None if slope is None else float(np.vdot(slope, minors)),
        sigma_error=None if slope is None else _error_along(slope, scatter, unseen),
    )


def _error_along(slope: Array, scatter: Array, unseen: Array | float) -> float:
    """The error of Σ slope · minors."""
    return math.hypot(np.linalg.norm(np.tensordot(scatter, slope)), np.linalg.norm(slope * unseen))


def _by_sigma(A: Array, sigma: float, alpha: float, strength: float) -> Array:
    """The derivative of each entry: ∂A/∂σ = −(α/σ) A ln(A/√λ) off the diagonal."""
    amplitude = Correlation.checked(sigma, "euclidean", alpha, strength).strength ** 0.5
    links = A - np.eye(len(A))
    if (
        A.dtype.kind == "c"
        or links.diagonal().any()
        or not 0 <= links.min() <= links.max() <= amplitude + 1e-12
    ):
        raise ValueError(
            "the derivative by sigma needs a real matrix that correlation_matrix makes with this "
            "strength, and A is not one"
        )
    return np.asarray(
        -alpha / sigma * links * np.log(np.where(links > 0, links / (amplitude or 1), 1.0))
    )


def _exact(A: Array) -> tuple[float, Array, tuple[str, ...]]:
    """Glynn's formula, differentiated term by term."""
    n = len(A)
    refuse_hours("the exact gradient", exact_gradient_seconds(n), "method='annealed'")
    whole = estimate(A, "exact")
    if not whole.sign:
        raise ValueError("W is zero, so ln W has no gradient")
    d = sinkhorn(np.abs(A), 0.05)[1]
    P, total, minors = A * np.outer(d, d), 0.0, np.zeros_like(A)
    for start in range(0, 1 << (n - 1), _TERMS):
        codes = np.arange(start, min(start + _TERMS, 1 << (n - 1)))
        signs = 1.0 - 2 * (codes >> np.arange(n)[:, None] & 1)
        sums, parity = P.T @ signs, signs.prod(axis=0, keepdims=True)
        before = np.cumprod(np.vstack([parity, sums]), axis=0)
        after = np.cumprod(np.vstack([parity**2, sums[:0:-1]]), axis=0)[::-1]
        total, minors = total + before[-1].sum(), minors + signs @ (before[:-1] * after).T
    with np.errstate(all="ignore"):
        minors = minors / total * np.outer(d, d)
        terms = A * minors  # By Laplace's expansion, each row of these sums to 1.
        sound = np.abs(terms.sum(axis=1) - 1) < _LAPLACE * np.abs(terms).sum(axis=1)
    if whole.reliable and not sound.all():
        raise MethodError(
            "the entries span too wide a range for the gradient; scale the rows and columns first"
        )
    return whole.log_value, minors, () if whole.reliable else whole.warnings


def _choose(A: Array, method: str, size: int, rng: np.random.Generator) -> _Sampling:
    if method != "annealed":
        try:
            saddle = Saddle.of(A)
            require_positive(saddle.mu)
            if not (doubts := saddle.doubts(_PHASE_LIMIT)) or method == "importance":
                return _Sampling("importance", _around(saddle, size, rng), doubts)
        except MethodError:
            if method == "importance":
                raise
    *_, forecast = (chains := Annealed().prepare(A, rng)).forecasts(math.inf, rng)
    schedule, passes = chains.schedule, getattr(forecast.plan, "passes", 1.0)
    d, tables = schedule.d, schedule.tables
    one_visit = (d / (size * tables.sums))[:, None] * d
    seconds = schedule.seconds(passes + size)
    refuse_hours("this gradient", _GROUPS * seconds, "fewer samples")
    at_once = math.ceil(size * _COUNTING_SECONDS / seconds)

    def group(rng: np.random.Generator) -> tuple[float, Array, Array]:
        (log_weight, chain), visits = schedule.run(passes, rng), np.zeros(A.shape)
        for done in range(0, size, at_once):
            checkpoint(seconds)
            count_minors(tables, chain, min(at_once, size - done), visits)
        minors = visits * one_visit
        return log_weight, (minors + minors.T) / 2, np.array([log_weight])

    unseen = 1 / (_GROUPS * schedule.width(passes)), (one_visit + one_visit.T) / (2 * _GROUPS)
    return _Sampling("annealed", group, (), *unseen)


def _around(saddle: Saddle, size: int, rng: np.random.Generator) -> _Group:
    n, m, outer = saddle.n, len(saddle.mu), np.outer(saddle.d, saddle.d)
    if not m:  # All momenta are equal.
        return lambda _: (saddle.log_two_loop(), outer, np.zeros(1))
    proposal = SmoothProposal(saddle, rng)

    def group(rng: np.random.Generator) -> tuple[float, Array, Array]:
        shift, total, minors, first = saddle.log_one_loop(), 0.0, np.zeros((n, n)), list[Array]()
        for start in range(0, size, _POINTS):
            checkpoint(math.inf)
            points, log_density = proposal.random(min(_POINTS, size - start), rng)
            log_weights = proposal.log_integrand(points)[0] - log_density
            weights, inverse = (
                np.exp(log_weights - shift),
                1 / (1 + proposal.B @ (points[:m] + 1j * points[m:])),
            )
            # Given u, the mean of 1/|t|² is (1 + |u|²)/(n + m).
            radial = weights * (1 + (points**2).sum(axis=0)) * n / (n + m)
            total, minors = (
                total + weights.sum(),
                minors + ((inverse * radial) @ inverse.conj().T).real,
            )
            first = first or [log_weights]
        return shift + math.log(total / size), minors * outer / total, first[0]

    return group

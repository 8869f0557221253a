"""The complex Gaussian field φ = Ez, whose covariance is the correlation matrix."""

import math

import numpy as np

from mcbe._matrix.large import stoppable
from mcbe._support.checks import Array, MethodError
from mcbe._support.clock import current_clock
from mcbe._support.jit import kernel

# Modes weaker than this move ln W by less than any error that Monte Carlo reaches.
NEGLIGIBLE = 1e-11
# If an entry is this many times its row's diagonal, the row is scaled by that entry instead.
_DOMINANT = 100.0
# The steps of that scaling. Each halves the imbalance of the logarithms, which starts at no more
# than about 1,400.
_BALANCING_STEPS = 12


def modes(S: Array) -> tuple[Array, Array]:
    """The eigenvalues that are not negligible, largest in size first, and their eigenvectors.

    S is symmetric or Hermitian, with entries of order one or less.
    """
    factor = _low_rank(S, NEGLIGIBLE / len(S)) if len(S) > 64 and S.dtype.kind != "c" else None
    if factor is None:
        values, vectors = stoppable(np.linalg.eigh, S)
    else:
        vectors, singular, _ = np.linalg.svd(factor.T, full_matrices=False)
        values = singular**2
    order = np.argsort(-np.abs(values), kind="stable")
    order = order[np.abs(values[order]) > NEGLIGIBLE]
    values, vectors = values[order], vectors[:, order]
    # LAPACK's choice of signs varies between builds; a seed should give one result.
    flip = np.sqrt(np.arange(1, len(S) + 1)) @ vectors.real < 0
    return values, np.ascontiguousarray(np.where(flip, -vectors, vectors))


def _low_rank(S: Array, tolerance: float) -> Array | None:
    """F with S = FᵀF, in O(n² rank) and not O(n³), if S has low rank and no negative mode."""
    factor, complete = _pivoted_cholesky(S, tolerance, min(len(S) // 3, 200))
    return factor if complete and np.abs(S - factor.T @ factor).max() < 10 * tolerance else None


@kernel
def _pivoted_cholesky(S: Array, tolerance: float, most: int) -> tuple[Array, bool]:
    n = len(S)
    factor = np.zeros((most, n))
    left = np.diag(S).copy()
    for rank in range(most):
        pivot = np.argmax(left)
        if left[pivot] < tolerance:
            return factor[: max(rank, 1)], True
        row = factor[rank]
        for k in range(n):
            row[k] = S[pivot, k]
        for earlier in range(rank):
            overlap = factor[earlier, pivot]
            for k in range(n):
                row[k] -= overlap * factor[earlier, k]
        row /= math.sqrt(left[pivot])
        left -= row * row
    return factor, False


def unit_diagonal(A: Array) -> tuple[Array, Array]:
    """Return R and s with A = sRs, where R has a unit diagonal if A's is positive.

    A row whose diagonal is tiny beside its other entries is scaled by those instead, so that no
    entry of R is large.
    """
    size = np.abs(A.diagonal())
    scale = np.sqrt(np.where(size > 0, size, np.abs(A).max(axis=1, initial=0.0)))
    scale[scale == 0] = 1.0
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        R = A / np.outer(scale, scale)
        if np.abs(R).max(initial=0.0) <= _DOMINANT:
            return R, scale
        log_size, log_scale = np.log(np.abs(A)), np.log(scale)
    for _ in range(_BALANCING_STEPS):  # Each step takes every row's largest entry towards 1.
        largest = (log_size - log_scale).max(axis=1) - log_scale
        log_scale += np.where(np.isfinite(largest), largest, 0.0) / 2
    scale = np.exp(log_scale)
    return A / scale / scale[:, None], scale


def require_positive(values: Array) -> None:
    """Refuse eigenvalues for which Eq. (11) needs a Wick rotation."""
    if len(values) and values.min() < 0:
        raise MethodError(
            "the integrand is not positive, because the matrix has a negative eigenvalue; "
            "mcbe.estimate still gives W with method='auto'"
        )


def vectors(A: Array) -> Array:
    """A factor E, of shape (n, rank), with A = EE†. A must have no negative eigenvalue."""
    R, scale = unit_diagonal(A)
    values, directions = modes(R)
    require_positive(values)
    return scale[:, None] * directions * np.sqrt(values)


def maximum(E: Array, rng: np.random.Generator, steps: int = 200) -> Array:
    """A saddle by the paper's damped iteration, for entries that no scaling serves."""
    z = rng.standard_normal(2 * E.shape[1]).view(complex)
    for _ in range(steps):
        step = (1 / (E @ z).conj()) @ E.conj() - z
        z = z + step * min(0.4, 0.2 * math.sqrt(len(E)) / (np.linalg.norm(step) + 1e-300))
        if np.abs(step).max() < 1e-11 or current_clock().remaining < 0:
            break
    return np.asarray(z * math.sqrt(len(E)) / np.linalg.norm(z))


def log_products(
    factor: Array, negative: Array, real: Array, imaginary: Array, offset: float = 0.0
) -> tuple[Array, Array | None]:
    """ln |Re ∏_μ φ_μ ψ_μ| and its sign, for each column z = real + i·imaginary.

    φ = offset + Ez and ψ = offset + Ez̄, where E is `factor` with its `negative` columns
    multiplied by i: the paper's Wick rotation. Without any, ψ is the conjugate of φ.
    """
    if factor.dtype.kind == "c":
        z, turn = real + 1j * imaginary, np.where(negative, 1j, 1)
        terms = (offset + (factor * turn) @ z) * (offset + (factor.conj() * turn) @ z.conj())
        cosine = np.cos(np.angle(terms).sum(axis=0))
        return np.log(np.abs(terms)).sum(axis=0) + np.log(np.abs(cosine)), np.sign(cosine)
    if not negative.any():
        return log_intensities(factor @ real, factor @ imaginary, offset), None
    plus, minus = factor[:, ~negative], factor[:, negative]
    return _log_rotated(
        plus @ real[~negative],
        plus @ imaginary[~negative],
        minus @ real[negative],
        minus @ imaginary[negative],
        offset,
    )


@kernel
def log_intensities(real: Array, imaginary: Array, offset: float) -> Array:
    """Σ_μ ln |offset + φ_μ|² for each column, with one logarithm for every twelve factors."""
    n, size = real.shape
    total = np.zeros(size)
    product = np.ones(size)
    for mu in range(n):
        for s in range(size):
            product[s] *= (offset + real[mu, s]) ** 2 + imaginary[mu, s] ** 2
        if mu % 12 == 11 or mu == n - 1:
            for s in range(size):
                total[s] += np.log(product[s])
                product[s] = 1.0
    return total


@kernel
def _log_rotated(a: Array, b: Array, c: Array, d: Array, offset: float) -> tuple[Array, Array]:
    n, size = a.shape
    total = np.zeros(size)
    real, imaginary = np.ones(size), np.zeros(size)
    for mu in range(n):
        for s in range(size):
            # φψ = (offset + a + ic)² + (b + id)²
            x = offset + a[mu, s]
            p = x * x - c[mu, s] ** 2 + b[mu, s] ** 2 - d[mu, s] ** 2
            q = 2 * (x * c[mu, s] + b[mu, s] * d[mu, s])
            real[s], imaginary[s] = real[s] * p - imaginary[s] * q, real[s] * q + imaginary[s] * p
        if mu % 12 == 11:
            for s in range(size):
                norm = abs(real[s]) + abs(imaginary[s]) + 1e-300
                total[s] += np.log(norm)
                real[s] /= norm
                imaginary[s] /= norm
    return total + np.log(np.abs(real)), np.sign(real)

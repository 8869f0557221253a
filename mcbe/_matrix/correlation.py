"""The correlation matrix of a set of momenta."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcbe._matrix.blocks import ROUNDING_LINK, check_size
from mcbe._support.checks import Array, choice, has_energy_first, is_physical, positive, real_array
from mcbe._support.jit import inline, kernel

METRICS = ("euclidean", "invariant", "out-side-long", "lcms")
HBAR_C = 0.1973269804  # GeV fm
# The most correlated pairs in a sparse matrix. This many already take over a gigabyte.
_MOST_PAIRS = 50_000_000


class Metric(IntEnum):
    """A metric's place in `METRICS`, which is what kernels take."""

    EUCLIDEAN, INVARIANT, OUT_SIDE_LONG, LCMS = range(4)


@dataclass(frozen=True)
class Correlation:
    """The checked parameters of A_ik = √λ exp(−½ (Q/σ)^α)."""

    sigma: tuple[float, ...]
    metric: str
    alpha: float
    strength: float

    @classmethod
    def checked(cls, sigma: ArrayLike, metric: str, alpha: float, strength: float) -> Correlation:
        widths = np.atleast_1d(real_array("sigma", sigma))
        if widths.ndim != 1 or not widths.size or (widths <= 0).any():
            raise ValueError(f"sigma must be a positive number, or one per axis, got {sigma!r}")
        choice("metric", metric, METRICS)
        if metric in ("invariant", "lcms") and widths.size != 1:
            raise ValueError(f"the {metric} metric takes one sigma; out-side-long takes three")
        if metric == "out-side-long" and widths.size not in (1, 3):
            raise ValueError(f"out-side-long takes one sigma or three, got {widths.size}")
        level = real_array("strength", strength)
        if level.ndim or not 0 <= level <= 1:
            raise ValueError(f"strength must be between 0 and 1, got {strength!r}")
        return cls(tuple(widths.tolist()), metric, positive("alpha", alpha), float(level))

    def arguments(self, columns: int) -> tuple[Any, ...]:
        """What `fill` needs beside momenta with this many columns."""
        axes = columns if self.metric == "euclidean" else 3
        if len(self.sigma) not in (1, axes):
            raise ValueError(f"sigma has {len(self.sigma)} widths, but momenta have {axes} axes")
        inverse = np.ones(axes) / np.array(self.sigma)
        return inverse, METRICS.index(self.metric), self.alpha, math.sqrt(self.strength)


def correlation_matrix(
    momenta: ArrayLike,
    sigma: ArrayLike,
    *,
    metric: str = "euclidean",
    alpha: float = 2.0,
    strength: float = 1.0,
    sparse: bool = False,
    points: ArrayLike | None = None,
) -> Any:
    """Make the correlation matrix A of a set of identical bosons, from their momenta.

    A has 1 on its diagonal, and √λ exp(−½ (Q/σ)^α) for each pair, where Q is the difference of the
    two momenta. Two bosons alone then weigh 1 + λ exp(−(Q/σ)^α). The defaults give the paper's Eq.
    (2).

    Parameters
    ----------
    momenta
        One row for each boson. The Euclidean metric takes the shape (n,) or (n, d). The other
        metrics take rows of (px, py, pz, E).
    sigma
        The width σ, in the unit of the momenta. The Euclidean and the out-side-long metric also
        take one width for each axis.
    metric
        How Q is measured.

        - "euclidean": Q = |p_i − p_k|.
        - "invariant": Q² = −(p_i − p_k)², with four-momenta.
        - "lcms": Q is the size of the three-momentum difference in the pair's longitudinally
          comoving frame, where its total p_z is 0. The beam is along z.
        - "out-side-long": the same difference, with its three components kept apart. Long is along
          the beam, out along the pair's p_T, and side across both.
    alpha
        The exponent α > 0. It is 2 for a Gaussian peak, and 1 for an exponential one.
    strength
        The height λ of the peak, from 0 to 1.
    sparse
        Store only the entries above 10⁻¹⁰, which saves memory in a large event. The dropped entries
        would raise ln W by no more than about their sum.
    points
        The place at which each boson was emitted, in fm and with the shape of `momenta`, which must
        then be in GeV. A becomes the overlap of Gaussian wave packets. Each entry gains the factor
        exp(i Δp·x̄ − σ²Δx²/8), where x̄ is the pair's mean place, so A is complex Hermitian.

    Returns
    -------
    numpy.ndarray
        The n × n matrix. With `sparse` it is a `scipy.sparse.csr_array`.

    Raises
    ------
    ValueError
        For a bad shape or parameter, a particle with E < |p|, or n above 20,000.

    References
    ----------
    Wosiek, hep-ph/9701379, Eq. (2).

    Examples
    --------
    >>> mcbe.correlation_matrix([0.0, 0.2], sigma=0.2).round(3)
    array([[1.   , 0.607],
           [0.607, 1.   ]])
    """
    correlation = Correlation.checked(sigma, metric, alpha, strength)
    p = real_array("momenta", momenta)
    if p.ndim in (1, 2) and len(p) == 0:
        return np.empty((0, 0))
    if p.ndim == 1:
        p = p[:, None]
    if p.ndim != 2 or p.shape[1] == 0:
        raise ValueError(f"momenta must have shape (n,) or (n, d), got {p.shape}")
    check_size(len(p))
    if metric != "euclidean":
        _check_four_momenta(p, metric)
    elif p.shape[1] == 4 and p.any() and (is_physical(p).all() or has_energy_first(p)):
        warnings.warn(
            "these look like four-momenta, but the Euclidean metric takes E as a fourth axis; "
            "use metric='invariant' on rows of (px, py, pz, E), or give three-momenta",
            stacklevel=2,
        )
    arguments = correlation.arguments(p.shape[1])
    if points is None:
        return fill_sparse(p, *arguments) if sparse else fill(p, *arguments)
    x = real_array("points", points)
    if x.shape != np.shape(momenta) or metric != "euclidean" or alpha != 2 or sparse:
        raise ValueError(
            "points need the shape of momenta, the Euclidean metric, alpha = 2 and a dense matrix"
        )
    x = x.reshape(p.shape) / HBAR_C
    products = p @ x.T
    turn = (products - products.T + np.subtract.outer(*2 * [products.diagonal()])) / 2
    return fill(p, *arguments) * fill(x, 0.5 / arguments[0], 0, 2.0, 1.0) * np.exp(1j * turn)


def _check_four_momenta(p: Array, metric: str) -> None:
    if p.shape[1] != 4:
        raise ValueError(f"the {metric} metric needs rows of (px, py, pz, E), got shape {p.shape}")
    row = first_unphysical(p)
    if row >= 0:
        raise ValueError(
            f"momenta[{row}] = {p[row].tolist()} has E < |p|; the order is (px, py, pz, E)"
        )


@kernel
def first_unphysical(p: Array) -> int:
    """The first row with E < |p|, beyond what rounding to three digits explains, or −1."""
    for i in range(len(p)):
        if not p[i, 3] >= 0.99 * math.sqrt(p[i, 0] ** 2 + p[i, 1] ** 2 + p[i, 2] ** 2):
            return i
    return -1


@inline
def separation(p: Array, i: int, k: int, inverse: Array, metric: int) -> float:
    """(Q/σ)² between rows i and k."""
    total = 0.0
    if metric == Metric.EUCLIDEAN:
        for axis in range(len(inverse)):
            total += ((p[i, axis] - p[k, axis]) * inverse[axis]) ** 2
        return total
    if metric == Metric.INVARIANT:
        qx, qy = p[i, 0] - p[k, 0], p[i, 1] - p[k, 1]
        qz, q0 = p[i, 2] - p[k, 2], p[i, 3] - p[k, 3]
        # Equal masses give Q² ≥ 0, but rounded ones can fall just below.
        return max(qx * qx + qy * qy + (qz - q0) * (qz + q0), 0.0) * inverse[0] ** 2
    out, side, long = out_side_long(p, i, k)
    return (out * inverse[0]) ** 2 + (side * inverse[1]) ** 2 + (long * inverse[2]) ** 2


@inline
def out_side_long(p: Array, i: int, k: int) -> tuple[float, float, float]:
    """The components of p_i − p_k in the pair's longitudinally co-moving frame."""
    qx, qy = p[i, 0] - p[k, 0], p[i, 1] - p[k, 1]
    kx, ky = p[i, 0] + p[k, 0], p[i, 1] + p[k, 1]
    kz, k0 = p[i, 2] + p[k, 2], p[i, 3] + p[k, 3]
    kt = math.sqrt(kx * kx + ky * ky)
    out, side = math.sqrt(qx * qx + qy * qy), 0.0
    if kt > 0:
        out, side = (qx * kx + qy * ky) / kt, (qx * ky - qy * kx) / kt
    mt = math.sqrt(max((k0 - kz) * (k0 + kz), kt * kt, 1e-300))
    return out, side, 2 * (p[i, 2] * p[k, 3] - p[k, 2] * p[i, 3]) / mt


@kernel
def fill(p: Array, inverse: Array, metric: int, alpha: float, amplitude: float) -> Array:
    """The matrix of checked momenta."""
    n = len(p)
    A = np.empty((n, n), np.float64)
    for i in range(n):
        A[i, i] = 1.0
        for k in range(i):
            q = separation(p, i, k, inverse, metric)
            if alpha != 2.0:
                q = q ** (0.5 * alpha)
            # Entries below 1e-150 become zero, since their squares would be subnormal and slow.
            A[i, k] = A[k, i] = amplitude * math.exp(-0.5 * q) if q < 690 else 0.0
    return A


def fill_sparse(p: Array, inverse: Array, metric: int, alpha: float, amplitude: float) -> Any:
    """The same without its entries below `ROUNDING_LINK`."""
    from scipy import sparse

    reach = (2 * math.log(max(amplitude / ROUNDING_LINK, 1.0))) ** (2 / alpha)
    starts, columns, q = _neighbours(p, inverse, metric, reach)
    if len(q) > _MOST_PAIRS:
        raise ValueError(
            f"more than {_MOST_PAIRS:,} pairs are correlated, so the matrix is not sparse"
        )
    values = amplitude * np.exp(-0.5 * q ** (alpha / 2))
    below = sparse.csr_array((values, columns, starts), shape=(len(p), len(p)))
    return below + below.T + sparse.eye_array(len(p), format="csr")


@kernel
def _neighbours(p: Array, inverse: Array, metric: int, reach: float) -> tuple[Array, Array, Array]:
    """For each particle, the earlier ones with (Q/σ)² below `reach`, and those (Q/σ)².

    They are returned as the three arrays of a sparse matrix in compressed rows.
    """
    starts, size = np.zeros(len(p) + 1, np.int32), 0
    columns, q = np.empty(len(p), np.int32), np.empty(len(p))
    for i in range(len(p)):
        if size > _MOST_PAIRS:
            break
        if size + i >= len(q):
            columns, q = np.concatenate((columns, columns)), np.concatenate((q, q))
        for k in range(i):
            columns[size], q[size] = k, separation(p, i, k, inverse, metric)
            size += q[size] < reach
        starts[i + 1] = size
    return starts, columns[:size], q[:size]

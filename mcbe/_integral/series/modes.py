"""The scaled matrix as a few modes, and a bound on all that they leave out.

Nothing here has to be accurate for the series to be right. Any scaling and any modes will do,
because the difference between their matrix and the true one is measured afterwards.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcbe._support.checks import Array, MethodError

# The largest relative error of one operation on doubles.
ROUNDOFF = 2.0**-53
# The series is exact for any scaling. This is close enough for it to be the saddle's series.
_SCALING_TOLERANCE = 1e-6
# Some twenty steps usually do. A matrix that needs more than this has no gap to speak of.
_SCALING_STEPS = 200
# The scaling is rounded to this many bits, so that the product of two of its numbers is exact.
_SCALE_BITS = 26
# Beyond this factor, the product of two scales could leave the range of doubles.
_WIDEST_SCALE = 1e150
# If the leading mode alone changes ln W by more than this, the scaling has found no saddle.
_LOST = 30.0
# A negative eigenvalue may be as large in size as the leading one. This factor allows for rounding
# in that test.
_TIED = 1 - 1e-9
# The modes are split into multiples of this step and a remainder. Products of such multiples add up
# exactly, while their sum stays below 2¹⁷ > 2n.
_GRID = 2.0**-18
# A mode weaker than this is the eigensolver's own rounding.
_NOISE = 4e-16
# The residual is taken over about this many entries at a time, which stay in the cache.
_ENTRIES = 1 << 15

_NO_SADDLE = (
    "the series found no single saddle to expand around: the particles are too weakly correlated, "
    "or the entries cancel; use method='auto'"
)


def scaling(A: Array) -> Array:
    """Positive d for which T = DAD has a leading eigenvector with entries of equal size.

    For entries ≥ 0 this is Sinkhorn's scaling, with rows that sum to n. Otherwise the same steps
    also turn each particle's phase towards that of its field, as the saddle equations ask.
    """
    n, sizes = len(A), np.abs(A).max(axis=1)
    if A.dtype.kind != "c" and A[0].max() <= 0 and A.max() <= 0:
        A = -A
    with np.errstate(all="ignore"):
        y = sizes**-0.5
        if signed := A.dtype.kind == "c" or A.min() < 0:
            column = A[:, np.argmax(np.abs(A) @ y * y)]
            y = y * np.where(column == 0, 1, column / np.abs(column))
        for _ in range(_SCALING_STEPS):
            field = A @ y / n
            step = np.sqrt(np.abs(y * field))
            y, last = (np.abs(y) * field / np.abs(field) if signed else y) / step, y
            # Where the leading eigenvalue is negative, y changes its sign at each step.
            turn = -1 if (y[0] / last[0]).real < 0 else 1
            if not np.abs(y / last - turn).max() > _SCALING_TOLERANCE:
                break
    d = np.abs(y)
    if not (d.min() > 1 / _WIDEST_SCALE and d.max() < _WIDEST_SCALE):
        raise MethodError(_NO_SADDLE)
    mantissa, exponent = np.frexp(d)
    return np.asarray(np.ldexp(np.rint(np.ldexp(mantissa, _SCALE_BITS)), exponent - _SCALE_BITS))


@dataclass(frozen=True)
class Modes:
    """T = DAD ≈ Σ_k signs_k ℓ_k ℓ_k†, where ℓ_k is column k of `rows`.

    Column 0 is the saddle itself. The others follow from the softest to the stiffest, and `mu`
    holds the sizes of their eigenvalues, relative to the largest. The series and its bounds are
    in units of per T / n!, and `unit` is what the leading eigenvalue alone makes of that: about 1.

    If the leading eigenvalue of the given matrix is negative, `A` is minus that matrix, and `sign`
    is the factor (−1)ⁿ between their permanents.
    """

    A: Array
    d: Array
    rows: Array
    signs: Array
    mu: Array
    leading: float
    unit: float
    complete: bool  # No more modes are to be found.
    sign: int

    @classmethod
    def of(cls, A: Array, d: Array, width: int) -> Modes:
        """The `width` strongest modes, from a small eigenproblem unless that is n."""
        n = len(A)
        if width < n:
            values, vectors = _strongest(A, d, width)
        else:
            values, vectors = np.linalg.eigh(A * np.outer(d, d))
        leading = float(np.abs(values).max())
        if not (0 < leading < 2 * n and abs(n * math.log(leading / n)) < _LOST):
            raise MethodError(_NO_SADDLE)
        if negated := values[-1] <= _TIED * leading:
            A, values, vectors = -A, -values[::-1], vectors[:, ::-1]
        others = np.argsort(-np.abs(values[:-1]), kind="stable")
        strong = np.count_nonzero(np.abs(values) > _NOISE * leading)
        order = np.append(len(values) - 1, others[: max(strong - 1, 1)])
        values, vectors = values[order], vectors[:, order]
        # The bounds assume orthonormal vectors. Others can stretch a length by this much.
        overlaps = vectors.conj().T @ vectors - np.eye(len(order))
        leading *= 1 + float(np.linalg.norm(overlaps)) + 2 * (n + 4) * len(order) * ROUNDOFF
        sizes = np.abs(values)
        return cls(
            A,
            d,
            vectors * np.sqrt(sizes),
            np.where(values < 0, -1.0, 1.0),
            np.maximum(sizes[1:] / sizes.max(), _NOISE),
            leading,
            (leading / n) ** n,
            bool(width >= n or strong < width - 1),
            (-1) ** n if negated else 1,
        )

    @property
    def n(self) -> int:
        return len(self.d)

    @property
    def gap(self) -> float:
        return 1 - float(self.mu[0])

    @property
    def written_gap(self) -> str:
        """The gap for a message. The scaling is too rough to tell the digits of a tiny one."""
        return f"{self.gap:.2g}" if self.gap > _SCALING_TOLERANCE else "nearly zero"

    @cached_property
    def residual(self) -> float:
        """A bound on the norm of T minus its modes, relative to the leading eigenvalue.

        The difference is as small as the rounding of a plain product. So the rows are split into
        a coarse part, whose product is exact, and a fine part, whose rounding is tiny (Ozaki,
        Ogita, Oishi and Rump's splitting). What remains is the one rounding in each entry of T.
        """
        coarse = np.rint(self.rows / _GRID) * _GRID
        fine = self.rows - coarse
        exact = (coarse * self.signs).conj().T
        left = np.hstack([coarse, fine])
        right = np.vstack([(fine * self.signs).conj().T, (self.rows * self.signs).conj().T])
        squares = entries = 0.0
        step = max(_ENTRIES // self.n, 16)
        for start in range(0, self.n, step):
            part = slice(start, start + step)
            T = self.A[part] * np.outer(self.d[part], self.d)
            entries += np.vdot(T, T).real
            T -= coarse[part] @ exact
            T -= left[part] @ right
            squares += np.vdot(T, T).real
        fine_part = float(
            np.linalg.norm(fine) * (np.linalg.norm(coarse) + np.linalg.norm(self.rows))
        )
        rounding = ROUNDOFF * (math.sqrt(entries) + 2 * (left.shape[1] + 4) * fine_part)
        return (math.sqrt(squares) + rounding) / self.leading


def _strongest(A: Array, d: Array, width: int) -> tuple[Array, Array]:
    """Eigenpairs of T within the span of T² times `width` vectors, in O(n² width) steps.

    Their sizes are at most those of T's own strongest modes (Cauchy's interlacing).
    """
    scale = d[:, None]
    basis = np.random.default_rng(0).random((len(A), width)) - 0.5  # Fixed directions, not samples.
    for _ in range(2):
        basis = np.linalg.qr(scale * (A @ (scale * basis)))[0]
    values, small = np.linalg.eigh(basis.conj().T @ (scale * (A @ (scale * basis))))
    return values, basis @ small

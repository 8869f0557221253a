"""The user's one-particle source ρ, and the multiplicity law that goes with it."""

import math
from typing import Any

import numpy as np
from scipy import special

from mcbe._matrix.correlation import fill
from mcbe._permutations.exchange import Link
from mcbe._support.checks import Array, count, real_array

# The source is first asked for this many draws, to learn their shape. No source is likely to have
# this many axes.
_PROBES = 257
# The mean weight grows as n! Λⁿ. Λ comes from this many draws of the source, which fix it to a
# percent or two.
_DRAWS = 3000
# The power method needs no more steps than this for that accuracy.
_POWER_STEPS = 30
# A multiplicity law counts as diverging from this share of the true limit on, which allows for the
# error of Λ.
_DIVERGING = 0.96
# The law is judged at this n, far out in its tail.
_FAR = 100_000
# Some chains start as if Λ were this multiple of its low estimate, and so with too few particles.
_LOW = 0.92
# Others start from this multiple of its high estimate, so that unmixed chains disagree.
_HIGH = 1.3


def _gaussian(source: Any, d: int) -> tuple[Array, Array] | None:
    """The mean and variance on each axis, if the source is SciPy's normal with independent axes."""
    from scipy import stats

    if type(getattr(source, "dist", None)) is type(stats.norm):
        mean, variance = source.mean(), source.var()
    elif type(source) is type(stats.multivariate_normal()) and np.count_nonzero(source.cov) == d:
        mean, variance = source.mean, np.diag(source.cov)
    else:
        return None
    return (
        (np.broadcast_to(mean, d), np.broadcast_to(variance, d)) if np.all(variance > 0) else None
    )


class OneParticle:
    """Draws from ρ and evaluates it, with momenta as (size, d) in units of `unit`."""

    def __init__(self, source: Any, rng: np.random.Generator) -> None:
        if not hasattr(source, "rvs"):
            raise TypeError(
                "source must be a frozen SciPy distribution, or have its "
                f"rvs(size=, random_state=); got {source!r}"
            )
        self._source, self._axes = source, ()
        try:
            probe = source.rvs(size=_PROBES, random_state=rng)
        except ValueError:  # A univariate law with one parameter for each axis.
            self._axes = np.shape(source.rvs(random_state=rng))
            probe = source.rvs(size=(_PROBES, *self._axes), random_state=rng)
        probe = real_array("the source's draws", probe)
        if probe.ndim not in (1, 2) or len(probe) != _PROBES:
            raise ValueError(f"rvs(size=257) must have shape (257,) or (257, d), got {probe.shape}")
        self._tail, self.d = probe.shape[1:], probe.size // _PROBES
        self.unit: Array = np.ones(self.d)
        self.has_density, known = hasattr(source, "logpdf"), _gaussian(source, self.d)
        self.is_gaussian = known is not None
        # A Gaussian like the source, which guides local steps.
        low, middle, high = np.percentile(probe.reshape(-1, self.d), [16, 50, 84], axis=0)
        mean, variance = known or (middle, np.maximum((high - low) / 2, 1e-100) ** 2)
        self.mean, self.precision = np.array(mean, float), 1 / variance

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        asked = max(size, 2)  # SciPy drops the axis of a single draw.
        shape = (asked, *self._axes) if self._axes else asked
        points = real_array("the source's draws", self._source.rvs(size=shape, random_state=rng))
        return points.reshape(asked, self.d)[:size] / self.unit

    def log_gain(self, old: Array, new: Array) -> Array:
        """ln ρ(new)/ρ(old)."""
        if self.is_gaussian:  # SciPy's own overhead would be most of a step.
            middle = (old + new) @ np.diag(self.unit / 2) - self.mean
            return np.asarray(((old - new) * middle) @ (self.unit * self.precision))
        values = self._source.logpdf((np.vstack([old, new]) * self.unit).reshape(-1, *self._tail))
        before, after = np.reshape(values, (2, len(old), -1)).sum(axis=2)
        with np.errstate(invalid="ignore"):
            return np.asarray(after - before)

    def top_eigenvalue(self, link: Link, rng: np.random.Generator) -> tuple[float, float]:
        """Λ of the kernel under ρ, as an estimate that errs low and one that errs high.

        The first tries the eigenvector of one half of some draws on the other half.
        """
        p = self.draw(_DRAWS, rng) * self.unit
        p = np.column_stack([p, np.sqrt((p**2).sum(axis=1) + link.mass**2)])
        A = fill(p, link.inverse, link.metric, 2 * link.half_alpha, math.exp(-link.penalty))
        np.fill_diagonal(A, 0.0)

        def leading(B: Array) -> tuple[Array, float]:
            vector, top = np.ones(len(B)), 0.0
            for _ in range(_POWER_STEPS):
                vector = B @ vector
                top = float(np.linalg.norm(vector))
                vector /= max(top, 1e-300)
            return vector, top / (len(B) - 1)

        half = len(A) // 2
        trial = A[half:, :half] @ leading(A[:half, :half])[0]
        low = trial @ A[half:, half:] @ trial / max(trial @ trial, 1e-300) / (half - 1)
        return float(low), leading(A)[1]


class Multiplicity:
    """A fixed n, or a law P(n) that symmetrisation turns into P(n) ⟨W_n⟩."""

    def __init__(self, n: Any, limit: int) -> None:
        self.law, self.limit = n if hasattr(n, "logpmf") else None, limit
        self.typical = count("n", n, 0) if self.law is None else int(n.median())
        self.check(self.typical)
        self._top: int | None = None
        if self.law is not None:
            least, most = n.support()
            if least < 0:
                raise ValueError("the multiplicity law must not reach below n = 0")
            self.law = None if least == most else n

    def check(self, n: int) -> None:
        if n > self.limit:
            raise ValueError(f"n = {n:,} is beyond this sampler's limit of {self.limit:,}")

    def room(self, n: int) -> int:
        """The largest multiplicity that one step could reach from n."""
        self.check(n)
        return self._top or 64 * ((n + 2 * self.typical) // 64 + 2)

    def odds(self, size: int) -> Array:
        """P(n + 1)/P(n) for n below `size`."""
        assert self.law is not None
        with np.errstate(invalid="ignore", over="ignore"):
            return np.nan_to_num(np.exp(np.diff(self.law.logpmf(np.arange(size + 1)))), nan=0.0)

    def has_gaps(self) -> bool:
        allowed = (
            np.isfinite(self.law.logpmf(np.arange(self.limit + 1))) if self.law else np.ones(1)
        )
        return bool((np.diff(np.flatnonzero(allowed)) > 1).any())

    def starts(self, chains: int, rho: OneParticle, link: Link, rng: np.random.Generator) -> Array:
        """A first multiplicity for each chain.

        ⟨W_n⟩ grows as n! Λⁿ, so the weight may lie in a condensate far from the law's own bulk,
        behind a barrier that no chain crosses. Half the chains start where it would lie if Λ
        were low, and half if it were high: where that matters, R-hat shows it.
        """
        if self.law is None:
            return np.full(chains, self.typical)
        low, high = rho.top_eigenvalue(link, rng)
        if math.isinf(self.law.support()[1]):
            if (
                _FAR * math.exp(self.law.logpmf(_FAR) - self.law.logpmf(_FAR - 1)) * high
                > _DIVERGING
            ):
                raise ValueError(
                    "the sum over n diverges, or all but does (Bose-Einstein condensation): with "
                    "this source and sigma, P(n) must fall faster than a Poisson law of mean "
                    f"{1 / high:.3g}. Lower the mean, sigma or strength, or use a fixed n or a "
                    "bounded law"
                )
            return np.full(chains, self.typical)
        n = np.arange(int(min(self.law.support()[1], self.limit + 1)) + 1)
        log_law, found, self._top = self.law.logpmf(n), [], 1
        for top in np.clip([_LOW * low, _HIGH * high], 1e-12, 1 - 1e-12):
            # With only that eigenvalue, ⟨W_n⟩ is the weight of a constant matrix.
            fixed = np.logaddexp.accumulate(n * math.log(1 / top - 1) - special.gammaln(n + 1))
            chances = special.softmax(log_law + special.gammaln(n + 1) + n * math.log(top) + fixed)
            found.append(rng.choice(n, chains, p=chances))
            self._top = max(self._top, int(n[chances > 1e-25].max()))
        self.check(int(np.max(found)))
        return np.where(np.arange(chains) % 2, *found)

"""The saddle of a block with entries ≥ 0, which is its Sinkhorn scaling, and the loop expansion."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcbe._integral.field import modes
from mcbe._matrix.blocks import require_nonnegative
from mcbe._matrix.scaling import sinkhorn
from mcbe._support.checks import Array, MethodError

# The third loop is estimated from the second, and multiplied by this. That covered the true error
# in 99% of the events on which it was set.
_THIRD_LOOP = 1.8


@dataclass(frozen=True)
class Saddle:
    """The saddle φ = 1/d, where P = DAD is doubly stochastic.

    `mu` holds P's non-zero eigenvalues other than the leading 1, softest mode first, and
    `directions` their eigenvectors. The action's Hessian has the eigenvalues 1 ± μ. `A` is the
    matrix.
    """

    d: Array
    log_scale: float
    mu: Array
    directions: Array
    A: Array

    @classmethod
    def of(cls, A: Array) -> "Saddle":
        require_nonnegative(A, "the saddle")
        P, d, log_scale = sinkhorn(A, 1e-13)
        if np.abs(P.sum(axis=1) - 1).max() > 1e-11:
            raise MethodError("the saddle equations did not converge; use method='sweep'")
        P -= 1 / len(A)
        return cls(d, log_scale, *modes(P), A)

    @property
    def n(self) -> int:
        return len(self.d)

    @property
    def gap(self) -> float:
        """1 − max |μ|, the stiffness of the softest mode. It vanishes as clusters separate."""
        return 1 - abs(float(self.mu[0])) if len(self.mu) else 1.0

    def require_gap(self) -> None:
        if self.gap < 1e-12:
            raise MethodError(
                "the saddle has a zero mode beside U(1): the particles fall into clusters that "
                "are hardly linked, whose relative phase is free; use method='auto' or 'sweep', "
                "or give mcbe.estimate an epsilon"
            )

    @cached_property
    def phase_variance(self) -> float:
        """The largest variance of any φ_μ's phase, in the Gaussian approximation.

        The expansion around the saddle is in this number: phases must not wrap around.
        """
        return float(self._phase_variances.max())

    @cached_property
    def _phase_variances(self) -> Array:
        stiffness = np.maximum(1 - np.abs(self.mu), 1e-300)
        return np.asarray(np.abs(self.directions) ** 2 @ (np.abs(self.mu) / stiffness)) / 2

    @property
    def crowding(self) -> float:
        """The sum over all particles of their phase variances squared. It is large near
        condensation.
        """
        return float(self._phase_variances @ self._phase_variances)

    def doubts(self, limit: float) -> tuple[str, ...]:
        """A warning if the phases spread further than a method can bear."""
        if self.phase_variance <= limit:
            return ()
        spread = math.sqrt(self.phase_variance)
        phases = f"spread by {spread:.2g} rad" if spread < math.pi else "wrap around"
        return (
            (
                f"the saddle's gap is small ({self.gap:.2g}): the correlation is too weak to hold "
                f"the fields' phases, which {phases}"
            ),
        )

    def _log_determinant(self) -> float:
        self.require_gap()
        return -0.5 * float(np.log1p(-(self.mu**2)).sum())

    def log_constant(self) -> float:
        """ln of the factor before the integral over u, once the radius and U(1) are done."""
        n, m = self.n, len(self.mu)
        return self.log_scale - n * math.log(n) + math.lgamma(n + m + 1) - m * math.log(math.pi)

    def log_one_loop(self) -> float:
        """The paper's Eq. (22): W = C √(2πn) e⁻ⁿ ∏(1 − μ²)^(−1/2)."""
        radial = 0.5 * math.log(2 * math.pi * self.n) - self.n
        return self.log_scale + radial + self._log_determinant()

    @cached_property
    def _second_loop(self) -> Array:
        """The terms of the cubic and quartic vertices, and of the measure."""
        self.require_gap()
        V, mu = self.directions, self.mu
        ratio = mu**2 / (1 - mu**2)
        G, H = (V * (mu / (1 - mu**2))) @ V.T, -(V * ratio) @ V.T
        h, cubes = H.diagonal(), 2 / 3 * (np.vdot(G * G, G) + np.vdot(H * H, H))
        measure = (ratio.sum() ** 2 + (ratio * (1 + mu**2) / (1 - mu**2)).sum()) / (2 * self.n)
        return np.array([-1.5 * h @ h, h @ G @ h + h @ H @ h, cubes, measure])

    def log_radial(self) -> float:
        """ln (C n!/nⁿ), the integral over the radius alone. For equal momenta it is exact."""
        return self.log_scale + math.lgamma(self.n + 1) - self.n * math.log(self.n)

    def log_two_loop(self) -> float:
        """One loop with the radius integrated exactly, plus the cubic and quartic vertices."""
        return float(self.log_radial() + self._log_determinant() + self._second_loop.sum())

    def truncation_error(self) -> float:
        """The size of the third loop: the second, times the two parameters of the expansion."""
        return float(
            _THIRD_LOOP * abs(self._second_loop.sum()) * (1 / self.n + self.phase_variance)
        )

    def vectors(self) -> Array:
        """E with A = EEᵀ and its first axis along the saddle; for eigenvalues ≥ 0."""
        leading = np.full((self.n, 1), self.n**-0.5)
        return np.hstack([leading, self.directions * np.sqrt(self.mu)]) / self.d[:, None]

"""The paper's methods in plain NumPy, to be read beside it and copied.

Equation numbers are those of J. Wosiek, hep-ph/9701379. The argument `e` is the array that
`vectors` returns. A point is the 2n numbers (x, y) along the last axis of an array. Like the paper,
this module takes real matrices without negative eigenvalues, and its saddle needs entries ≥ 0 and a
wide gap. It is written for clarity, not for speed.

The four classes at the end are estimators for `mcbe.estimate` and `mcbe.study`.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

import mcbe

if TYPE_CHECKING:
    from mcbe.estimators import Outcome, Sampler, Value

__all__ = ["MCMC", "AroundSaddle", "Importance", "Naive", "OneLoop", "action", "hessian"]
__all__ += ["log_integrand", "log_one_loop", "metropolis", "naive", "saddle", "vectors"]

# Below this curvature of the softest mode, phases wander further than the proposal reaches.
NARROW = 0.3
# This many independent chains run side by side, and their scatter gives the error.
CHAINS = 32


def vectors(A: np.ndarray) -> np.ndarray:
    """Eq. (12): row μ is the vector e^(μ), so that A = e eᵀ."""
    eigenvalues, O = np.linalg.eigh(A)  # noqa: E741
    if eigenvalues[0] < -1e-10 * eigenvalues[-1]:
        raise mcbe.MethodError("Eq. (11) needs eigenvalues ≥ 0; use method='importance' or 'mcmc'")
    return O[:, ::-1] * np.sqrt(np.maximum(eigenvalues[::-1], 0))


def action(e: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Eq. (14): S = ½(x² + y²) − Σ_μ ln(x_μ² + y_μ²), where x_μ = x · e^(μ)."""
    x, y = np.split(points, 2, axis=-1)
    return 0.5 * (points**2).sum(axis=-1) - np.log((x @ e.T) ** 2 + (y @ e.T) ** 2).sum(axis=-1)


def log_integrand(e: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Eq. (13): ln I, where I = exp(−S)/(4π)ⁿ integrates to W."""
    return -action(e, points) - len(e) * math.log(4 * math.pi)


def naive(e: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Eq. (11) as it stands: ln ∏_μ ½(x_μ² + y_μ²) for standard normal x and y. Its mean is W."""
    x, y = rng.standard_normal((2, size, len(e)))
    return np.log(((x @ e.T) ** 2 + (y @ e.T) ** 2) / 2).sum(axis=-1)


def saddle(e: np.ndarray) -> np.ndarray:
    """The point (s₀, s₀) that solves Eqs. (15) and (16), by the paper's iteration.

    With x = y = s, which is the gauge of Eq. (19), both read s = Σ_μ e^(μ)/s_μ. Iterated as it is,
    this map ends in a cycle of two parallel vectors, so each step takes the mean of old and new.
    """
    if (e @ e.T).min() < -1e-10:
        raise mcbe.MethodError("the paper's saddle needs entries ≥ 0; use method='importance'")
    s = e.T @ (1 / np.sqrt((e @ e.T).sum(axis=1)))  # A start with every s_μ > 0.
    for _ in range(1000):
        image = e.T @ (1 / (e @ s))
        if np.abs(image - s).max() < 1e-12:
            return np.concatenate([s, s])
        s = (s + image) / 2
    raise mcbe.MethodError("the paper's iteration did not converge; use method='importance'")


def hessian(e: np.ndarray, point: np.ndarray) -> np.ndarray:
    """Eqs. (23) to (27): the second derivatives of the action S at one point."""
    x, y = point.reshape(2, -1) @ e.T
    square, one = (x**2 + y**2) ** 2, np.eye(len(e))
    xx = one - 2 * (e.T * ((y**2 - x**2) / square)) @ e
    xy = 4 * (e.T * (x * y / square)) @ e
    yy = one - 2 * (e.T * ((x**2 - y**2) / square)) @ e
    return np.block([[xx, xy], [xy, yy]])


def log_one_loop(e: np.ndarray) -> float:
    """Eq. (22): W = 2¹⁻ⁿ |s₀| √(π/∏′Λ) exp(−S), where ∏′ leaves out the zero mode of U(1)."""
    around = AroundSaddle(e)
    log_s0 = math.log(around.radius / math.sqrt(2))
    log_root = 0.5 * (math.log(math.pi) - np.log(around.curvatures).sum())
    return float((1 - len(e)) * math.log(2) + log_s0 + log_root - action(e, around.centre))


class AroundSaddle:
    """The integral in the 2n − 1 coordinates ξ along the Hessian's modes, and a proposal q for it.

    Each ξ is in units of its mode's Gaussian width. Leaving out the zero mode fixes the gauge:
    every circle of U(1) crosses this plane once with r > 0, where r is the component along the
    saddle, and the Jacobian is 2πr. The paper's Eq. (21) holds only at the saddle, and would bias a
    sampler.

    The one-loop Gaussian has lighter tails than the integrand, so its weights have no variance.
    Here each ξ is a Student t instead, whose tail is the heavier the further its curvature is from
    1.
    """

    def __init__(self, e: np.ndarray) -> None:
        self.e, self.centre = e, saddle(e)
        self.radius = float(np.linalg.norm(self.centre))
        curvatures, modes = np.linalg.eigh(hessian(e, self.centre))
        self.curvatures, self.gap = curvatures[1:], float(curvatures[1])
        if self.gap < 1e-9:
            raise mcbe.MethodError("the saddle has a second zero mode; use method='importance'")
        self.axes = modes[:, 1:] / np.sqrt(self.curvatures)
        self.dof = 1 + 1 / np.maximum(np.abs(self.curvatures - 1), 1e-6)

    def doubts(self) -> tuple[str, ...]:
        """Return the reasons, if any, to distrust a result from this saddle."""
        return (f"the saddle's gap is small ({self.gap:.2g})",) if self.gap < NARROW else ()

    def log_target(self, xi: np.ndarray) -> np.ndarray:
        """ln of the integrand in ξ, with its Jacobian. It integrates to W."""
        points = self.centre + xi @ self.axes.T
        r = np.maximum(points @ self.centre / self.radius, 1e-300)
        log_jacobian = np.log(2 * math.pi * r) - 0.5 * np.log(self.curvatures).sum()
        return log_integrand(self.e, points) + log_jacobian

    def draw(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Draw independent points ξ from q."""
        return rng.standard_t(self.dof, (size, len(self.dof)))

    def log_weight(self, xi: np.ndarray) -> np.ndarray:
        """ln w = ln(integrand/q). At points from q, the mean of w is W."""
        nu = self.dof
        norm = sum(math.lgamma((v + 1) / 2) - math.lgamma(v / 2) for v in nu)
        log_q = norm - (0.5 * np.log(math.pi * nu) + (nu + 1) / 2 * np.log1p(xi**2 / nu)).sum(-1)
        return self.log_target(xi) - log_q


def metropolis(around: AroundSaddle, steps: int, rng: np.random.Generator) -> np.ndarray:
    """Run random-walk chains in ξ, after a warm-up of as many steps.

    The result has the axes (step, chain, mode).

    The step 2.4/√(dimension) is the best for a Gaussian (Roberts, Gelman and Gilks, 1997).
    """
    xi = rng.standard_normal((CHAINS, len(around.dof)))
    level, path = around.log_target(xi), []
    for _ in range(2 * steps):
        trial = xi + 2.4 / math.sqrt(xi.shape[1]) * rng.standard_normal(xi.shape)
        reached = around.log_target(trial)
        accept = np.log(rng.random(CHAINS)) < reached - level
        xi, level = np.where(accept[:, None], trial, xi), np.where(accept, reached, level)
        path.append(xi)
    return np.array(path[steps:])


class OneLoop:
    """Eq. (22) as an estimator."""

    name = "reference one-loop"
    budgets = ()

    def prepare(self, A: np.ndarray, rng: np.random.Generator) -> Value:
        e = vectors(A)
        return mcbe.estimators.Value(log_one_loop(e), exact=False, doubts=AroundSaddle(e).doubts())


class Naive:
    """Eq. (11) with centred samples, whose variance is at least 2ⁿ − 1 times W²."""

    name = "reference naive"

    def prepare(self, A: np.ndarray, rng: np.random.Generator) -> Sampler:
        e = vectors(A)
        doubts = ("centred samples miss the tail beyond n = 6",) if len(A) > 6 else ()
        return mcbe.estimators.Sampler(lambda size, rng: naive(e, size, rng), doubts=doubts)


class Importance:
    """The mean of w over points around the saddle, as the paper's last section proposes."""

    name = "reference importance"

    def prepare(self, A: np.ndarray, rng: np.random.Generator) -> Sampler:
        around = AroundSaddle(vectors(A))
        return mcbe.estimators.Sampler(
            lambda size, rng: around.log_weight(around.draw(size, rng)), doubts=around.doubts()
        )


class MCMC:
    """Metropolis chains, and their bridge to the proposal q (Meng and Wong, 1996).

    A chain knows the integrand only up to its normalisation, but for any constant c,

        W = c ⟨w/(w + c)⟩_q / ⟨c/(w + c)⟩_chains.

    It works best with c near W, so c is the one-loop value. One sample is one step of one chain.
    """

    name = "reference mcmc"
    samples = 2**16

    def run(self, A: np.ndarray, samples: int, rng: np.random.Generator) -> Outcome:
        around, steps = AroundSaddle(vectors(A)), max(samples // CHAINS, 1)
        log_c, drawn = log_one_loop(around.e), around.draw(steps * CHAINS, rng)
        from_q = np.exp(-np.logaddexp(0, log_c - around.log_weight(drawn))).reshape(steps, CHAINS)
        held = np.exp(-np.logaddexp(0, around.log_weight(metropolis(around, steps, rng)) - log_c))
        # To first order ln W is the mean of this, over chains that are independent of each other.
        influence = from_q.mean(axis=0) / from_q.mean() - held.mean(axis=0) / held.mean()
        # A random walk needs about 3 steps for each dimension to forget where it was.
        short = steps < 10 * 3 * len(around.dof)
        return mcbe.estimators.Outcome(
            log_c + math.log(from_q.mean() / held.mean()),
            float(influence.std(ddof=1)) / math.sqrt(CHAINS),
            samples=steps * CHAINS,
            dof=CHAINS - 1,
            doubts=around.doubts() + ("the chains are too short; take more samples",) * short,
        )

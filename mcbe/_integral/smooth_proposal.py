"""The proposal whose core is one smooth map from the cube."""

import math

import numpy as np
from scipy import special

from mcbe._integral import smooth_map
from mcbe._integral.proposal import CORE, TAIL, WINDING, WOUND, Proposal, place, pull
from mcbe._integral.saddle import Saddle
from mcbe._support.checks import Array
from mcbe._support.jit import kernel

# The core's weights are held below about this many one-loop values.
CAP = 6.0
_TILE = 64
# A saddle is mild with up to this many modes, or with Σμ² below the second number.
_FEW_MODES, _MILD = 20, 0.5
# Beyond this variance of the phases, the core's weights get no cap.
_WRAPPING = 0.25
# A pattern has this many strata. Below `WINDING`, below `_WRAPPING` and beyond, the wound law has
# these numbers of them, and of pairs of centres.
_STRATA, _WOUND = 32, ((1, 4), (3, 16), (7, 64))
# Modes above the first number are widened by the second times that variance, up to the third.
_WIDENED, _WIDENING, _WIDEST = 1e-3, 0.2, 0.03


def is_mild(saddle: Saddle) -> bool:
    """Whether the core's weights stay near one loop.

    Over many modes that are all somewhat soft they spread far above it, and a cap would hand
    most of W to defences that never find it.
    """
    return len(saddle.mu) <= _FEW_MODES or float(saddle.mu @ saddle.mu) < _MILD


class SmoothProposal(Proposal):
    """The same defences as `Proposal`, in strata of their own, around a smooth core.

    No coordinate is spent on choosing a law or a radius, so Sobol points meet a smooth integrand.
    The wider the gap, the fewer points the defences get. All eigenvalues must be positive.
    """

    def __init__(self, saddle: Saddle, rng: np.random.Generator) -> None:
        spread, n = saddle.phase_variance, saddle.n
        wound, pairs = _WOUND[(spread >= WINDING) + (spread >= _WRAPPING)]
        super().__init__(saddle, rng, pairs)
        self.pattern = (TAIL, *[WOUND] * wound, *[CORE] * (_STRATA - 1 - wound))
        self.shares = np.bincount(self.pattern) / len(self.pattern)
        capped = spread < _WRAPPING and is_mild(saddle)
        self._log_cap = saddle.log_one_loop() + math.log(CAP) if capped else None
        left, widths = 2.0 * (n + 1) + np.arange(2 * self.m), self.widths[CORE]
        stretch = 3 * np.tile(saddle.mu, 2) * widths**2
        wider = 1 + min(_WIDENING * spread, _WIDEST) * np.tile(saddle.mu > _WIDENED, 2)
        self._map = left[0], 1 / (left - 0.5) / 8, stretch, widths * wider

    def _core(self, student: Array, straight: Array) -> Array:
        return np.asarray(
            smooth_map.log_density(straight, *self._map) + math.log(self.shares[CORE])
        )

    def _unbent(self, normal: Array, law: Array, rng: np.random.Generator) -> Array:
        """Points, from normal numbers in the order b₀, a₀, b₁, a₁, …"""
        points, rest = smooth_map.forward(normal, *self._map), np.flatnonzero(law != CORE)
        half, own = self.dof[law[rest]] / 2, normal[:, rest]
        # The softest phase's number also deals out the centres, which it would hardly move.
        turn, inner = np.divmod(special.ndtr(own[0]) * len(self._centres), 1)
        own[0] = special.ndtri(np.clip(inner, 1e-12, 1 - 1e-12))
        points[:, rest] = place(
            np.vstack([own[1::2], own[::2]]),
            np.sqrt(half / rng.standard_gamma(half)),
            law[rest],
            self.widths,
            self._centres,
            turn.astype(np.int64),
        )
        return np.asarray(points)

    def laws(self, size: int, rng: np.random.Generator) -> Array:
        return np.array(self.pattern)[rng.integers(len(self.pattern), size=size)]

    def fields(self, points: Array, rng: np.random.Generator) -> Array:
        """z = t(1, u) for points along the last axis, with t drawn from its exact law."""
        shape, m = (*points.shape[:-1], 1), self.m
        z = np.concatenate([np.ones(shape), points[..., :m] + 1j * points[..., m:]], axis=-1)
        square = rng.standard_gamma(self.n + m + 1, shape) / (np.abs(z) ** 2).sum(-1, keepdims=True)
        return np.asarray(z * np.sqrt(square) * np.exp(2j * np.pi * rng.random(shape)))

    def random(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Independent points, and their log density."""
        law = self.laws(size, rng)
        points = self._unbent(rng.standard_normal((2 * self.m, size)), law, rng)
        bend = self.bend(points[self.m :])
        points[: self.m] += bend * (law != WOUND)
        return points, self.log_density(points, bend)

    def log_weights(self, normal: Array, law: Array, rng: np.random.Generator) -> Array:
        """Weights whose mean over the pattern is W.

        Dividing by the whole mixture would let the few defensive points add noise at the peak.
        So unless the gap is narrow the integrand is shared out: the core takes 1/(1 + (w/cap)⁴)
        of it, where w is its own weight, and the defences take the rest.
        """
        straight, m = self._unbent(normal, law, rng), self.m
        log_value, bend = _bend_and_weigh(self.B, self._newton, straight, law != WOUND)
        log_value += self.log_constant
        rest = np.flatnonzero((law != CORE) | (self._log_cap is None))
        points, bend = straight[:, rest], bend[:, rest]
        points[:m] += bend
        terms = self._log_terms(points, bend, core=self._log_cap is None)
        defence = np.logaddexp(terms[TAIL], terms[WOUND])
        if self._log_cap is None:
            return np.asarray(log_value - np.logaddexp(terms[CORE], defence))
        found = log_value - self._core(log_value, straight)
        excess = 4 * (found - self._log_cap)
        found[rest], excess[rest] = log_value[rest] - defence, -excess[rest]
        return np.asarray(found - np.maximum(excess, 0) - np.log1p(np.exp(-np.abs(excess))))


@kernel
def _bend_and_weigh(B: Array, newton: Array, points: Array, unbent: Array) -> tuple[Array, Array]:
    """`Proposal.log_integrand` without its constant, and `Proposal.bend`, in tiles that fit L1.

    The `unbent` points are weighed with their bend, and it is taken off the others, in place.
    """
    (n, m), size = B.shape, points.shape[1]
    found, bends = np.empty(size), np.empty((m, size))
    a, b, length = np.zeros((m, _TILE)), np.zeros((m, _TILE)), np.empty(_TILE)
    real, imaginary, bend = np.empty((n, _TILE)), np.empty((n, _TILE)), np.empty((m, _TILE))
    total, product = np.empty(_TILE), np.empty(_TILE)
    for low in range(0, size, _TILE):
        width, mask = min(_TILE, size - low), unbent[low:]
        for k in range(m):
            own = points[m + k, low:]
            for s in range(width):
                b[k, s] = own[s]
        np.dot(B, b, imaginary)
        for i in range(n):
            for s in range(_TILE):
                real[i, s] = imaginary[i, s]
        np.dot(newton, pull(real), bend)
        length[:] = 1.0
        for k in range(m):
            own, kept = points[k, low:], bends[k, low:]
            for s in range(width):
                kept[s], shift = bend[k, s], bend[k, s] * mask[s]
                a[k, s] = own[s] + shift
                own[s] += shift - bend[k, s]
                length[s] += a[k, s] ** 2 + b[k, s] ** 2
        np.dot(B, a, real)
        # Each factor over the length is at most n, so sixty of them cannot overflow.
        for s in range(_TILE):
            total[s], product[s], length[s] = -(m + 1) * math.log(length[s]), 1.0, 1 / length[s]
        for i in range(n):
            for s in range(_TILE):
                product[s] *= ((1 + real[i, s]) ** 2 + imaginary[i, s] ** 2) * length[s]
            if i % 60 == 59 or i == n - 1:
                for s in range(_TILE):
                    total[s], product[s] = total[s] + np.log(product[s]), 1.0
        for s in range(width):
            found[low + s] = total[s]
    return found, bends

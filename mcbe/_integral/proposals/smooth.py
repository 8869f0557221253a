"""The proposal whose core is one smooth map from the cube."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from mcbe._integral.proposals import smooth_map
from mcbe._integral.proposals.around_saddle import normals
from mcbe._integral.proposals.mixture import (
    CORE,
    FEW_PARTICLES,
    TAIL,
    WINDING,
    WOUND,
    Mixture,
    place,
    pull,
)
from mcbe._integral.saddle import Saddle
from mcbe._sampling.draws import Weighed
from mcbe._support.checks import Array
from mcbe._support.jit import kernel

# The cap, in units of the one-loop value. Where the core's weight would be larger, the other two
# laws take over the integrand.
CAP = 6.0
# Points are weighed this many at a time, so that their fields stay in the first cache.
_TILE = 64
# With up to this many modes, the smooth map follows the peak.
_FEW_MODES = 20
# With more modes it still does while Σμ² is below this.
_MILD = 0.5
# Only one mode counts as soft if Σμ² over all the others is below this. The paper's events have
# about 0.03.
_FURTHER_MODES = 0.2
# Beyond this variance of the phases much of W lies outside the core, so its weights get no cap.
WRAPPING = 0.25
# Points are dealt to the three laws in a repeating pattern with this many places, or *strata*. The
# tail law usually gets one, which costs 3% of the points.
_STRATA = 32
# With few particles the tail law carries a good part of W, and gets this many strata.
_FAR_STRATA = 4
# Modes with a smaller μ than this are Gaussian, and gain nothing from a wider core.
_WIDENED = 1e-3
# The other modes are widened by this times the variance of the phases, to cover their tails.
_WIDENING = 0.2
# More widening than this costs more at the peak than it gains.
_WIDEST = 0.03


class _Wound(NamedTuple):
    """The size of the wound law: its strata, and its pairs of centres."""

    strata: int
    pairs: int


# While the phases stay near the saddle, that law is a mere safeguard.
_STILL = _Wound(strata=1, pairs=4)
# Once they can differ by π, it carries a part of W.
_WOUND = _Wound(strata=3, pairs=16)
# Once they wrap around, it carries much of W, and needs many centres to leave no holes.
_WRAPPED = _Wound(strata=7, pairs=64)


def is_mild(saddle: Saddle) -> bool:
    """Whether the smooth map can follow the peak. Over many soft modes the mixture does better."""
    return len(saddle.mu) <= _FEW_MODES or float(saddle.mu @ saddle.mu) < _MILD


def has_one_soft_mode(saddle: Saddle) -> bool:
    """Whether the phases can wind in hardly more than one way, which the wound law then covers."""
    return len(saddle.mu) <= _FEW_MODES and float(saddle.mu[1:] @ saddle.mu[1:]) < _FURTHER_MODES


class SmoothProposal(Mixture):
    """A smooth core, with the tail and the wound law of `Mixture` on fixed shares of the points.

    No coordinate is spent on choosing a law or a radius, so Sobol points meet a smooth integrand.
    The wider the gap, the fewer points those two laws get. All eigenvalues must be positive.
    """

    name = "smooth"

    def __init__(self, saddle: Saddle, rng: np.random.Generator) -> None:
        spread, n = saddle.phase_variance, saddle.n
        wound, pairs = _STILL if spread < WINDING else _WOUND if spread < WRAPPING else _WRAPPED
        super().__init__(saddle, rng, pairs)
        tail = _FAR_STRATA if n <= FEW_PARTICLES else 1
        self.pattern = (TAIL,) * tail + (WOUND,) * wound + (CORE,) * (_STRATA - tail - wound)
        self.shares = np.bincount(self.pattern) / len(self.pattern)
        # Over several soft modes the core's weights spread far above one loop, and a cap would hand
        # much of W to the other two laws, which never find it.
        near_one_loop = has_one_soft_mode(saddle) or float(saddle.mu @ saddle.mu) < _MILD
        capped = spread < WRAPPING and near_one_loop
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
        # The number that gives the softest phase also chooses the centre, since it hardly moves a
        # point of the wound law.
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

    def random(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Independent points, and their log density."""
        law = self.laws(size, rng)
        points = self._unbent(rng.standard_normal((2 * self.m, size)), law, rng)
        bend = self.bend(points[self.m :])
        points[: self.m] += bend * (law != WOUND)
        return points, self.log_density(points, bend)

    def weighed(self, size: int, rng: np.random.Generator) -> Weighed:
        return self._weights(rng.standard_normal((2 * self.m, size)), self.laws(size, rng), rng)

    def dimension(self, modes: int) -> int:
        return 2 * modes

    def weigh(self, u: Array, strata: Array, rng: np.random.Generator) -> Weighed:
        """Weights from rows of uniform numbers for the softest modes. A stratum is a law."""
        # The integrand is even in b, so half of the softest phase's range will do.
        u[0] = np.where(strata == CORE, 0.5 + u[0] / 2, u[0])
        return self._weights(normals(u, self.m, rng), strata, rng)

    def locate(self, points: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """`weigh` draws only half of the core, so each point is mirrored with the chance 1/2."""
        a, b = points[: self.m], points[self.m :]
        a = a + self.bend(b)  # `_weights` returns the points without their bend.
        return super().locate(np.vstack([a, b * rng.choice([-1, 1], b.shape[1])]), rng)

    def _weights(self, normal: Array, law: Array, rng: np.random.Generator) -> Weighed:
        """Weights whose mean over the pattern is W.

        Dividing by the whole mixture would let the other laws' few points add noise at the peak.
        So unless the gap is narrow the integrand is shared out: the core takes 1/(1 + (w/cap)⁴)
        of it, where w is its own weight, and the other laws take the rest.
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
            return Weighed(log_value - np.logaddexp(terms[CORE], defence), None, straight)
        found = log_value - self._core(log_value, straight)
        excess = 4 * (found - self._log_cap)
        found[rest], excess[rest] = log_value[rest] - defence, -excess[rest]
        found -= np.maximum(excess, 0) + np.log1p(np.exp(-np.abs(excess)))
        return Weighed(found, None, straight)


@kernel
def _bend_and_weigh(B: Array, newton: Array, points: Array, unbent: Array) -> tuple[Array, Array]:
    """`log_integrand` without its constant, and `Mixture.bend`, in tiles that fit L1.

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

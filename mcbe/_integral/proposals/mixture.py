"""A proposal of three laws around the saddle, which between them cover the whole integrand."""

import math

import numpy as np
from scipy import special

from mcbe._integral.proposals.around_saddle import AroundSaddle, normals
from mcbe._integral.saddle import Saddle
from mcbe._sampling.draws import Weighed
from mcbe._support.checks import Array
from mcbe._support.jit import kernel

# Each law's place in the tables of a `Mixture`.
CORE, TAIL, WOUND = range(3)
# From this variance of the phases on, some of them can differ by π, and that region carries part of
# W.
WINDING = 0.06
# Below that variance the wound law is a mere safeguard, and this many pairs of centres do.
_FEW_PAIRS = 8
# Above it, the wound law needs this many pairs to leave no holes between its peaks.
_MANY_PAIRS = 64
# With up to this many particles the peak is no more than a hump, and much of W lies far from it.
FEW_PARTICLES = 8
# The tail law is then this much wider, to reach there.
_FAR = 2.0


class Mixture(AroundSaddle):
    """A mixture of three laws. One law that is fitted to the Hessian alone would give errors that
    are too small.

    - The core is a Student t with the Hessian's widths and the 2(n + 1) degrees of freedom that
      the radius leaves, bent along the valley in which the phases turn.
    - The tail falls as slowly as the integrand ever does, which bounds the weights.
    - The wound law follows that valley to where phases differ by π or more, far from any
      Gaussian: it is a sum of peaks |c̄·z|²ⁿ / |z|²ⁿ on centres c with random smooth phases.
    """

    name = "mixture"
    shares = np.array([12, 1, 3]) / 16
    # The order in which Sobol points go to the laws, each of which has a sequence of its own. The
    # mixture uses one sequence for all.
    pattern: tuple[int, ...] = (0,)

    def __init__(self, saddle: Saddle, rng: np.random.Generator, pairs: int | None = None) -> None:
        super().__init__(saddle)
        n, m, mu = self.n, self.m, saddle.mu
        signed = np.concatenate([mu, -mu])
        hessian = 1 / np.sqrt(2 * (n + 1 + n * signed))
        soft = np.maximum(-signed, 0) ** 2
        round_peak = np.full(2 * m, 1 / math.sqrt(2 * (n + 1)))
        tail = (hessian + soft / 2) * (_FAR if n <= FEW_PARTICLES else 1.0)
        self.widths = np.array([hessian, tail, round_peak])
        self.dof = np.array([2.0 * (n + 1), 2.0, 2.0 * (n + 1)])
        # Modes under the Wick rotation are imaginary, so they take no part in the bend.
        self._real = np.where(self.negative, 0.0, self.B)
        self._newton = (self._real * hessian[:m] ** 2).T.copy()
        # Twice the Gaussian spread of the phases, since the core serves the middle.
        spread = 2 / np.sqrt(2 * n * np.maximum(1 - mu, 1e-6))
        pairs = pairs or (_MANY_PAIRS if saddle.phase_variance > WINDING else _FEW_PAIRS)
        phases = (self._real * spread) @ rng.standard_normal((m, pairs))
        self._centres = self._centres_with(np.hstack([phases, -phases]))

    def _centres_with(self, phases: Array) -> Array:
        """Unit vectors from one step of the saddle equations, started from these phases."""
        frame = np.hstack([np.ones((self.n, 1)), self._real])
        centres = np.cos(phases).T @ frame + 1j * (np.sin(phases).T @ frame)
        centres *= np.exp(-1j * np.angle(centres[:, :1]))
        return centres / np.linalg.norm(centres, axis=1, keepdims=True)

    def bend(self, b: Array) -> Array:
        """The bend: where the integrand's ridge lies in a, given b.

        Turning a field's phase by β shortens its real part by β²/2, which a makes up for.
        """
        return self._newton @ pull(self._real @ b)

    def draw(self, choice: Array, radial: Array, normal: Array) -> tuple[Array, Array]:
        """Points and their log density, from two uniform numbers and 2m normal ones each."""
        edges = np.cumsum(self.shares)
        law = np.searchsorted(edges[:-1], choice, side="right")
        half = self.dof[law] / 2
        stretch = np.sqrt(half / special.gammaincinv(half, radial))
        centre = ((choice - edges[TAIL]) / self.shares[WOUND] * len(self._centres)).astype(np.int64)
        points = place(normal, stretch, law, self.widths, self._centres, centre)
        bend = self.bend(points[self.m :])
        points[: self.m] += bend * (law != WOUND)
        return points, self.log_density(points, bend)

    def random(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        choice, radial = rng.random((2, size))
        return self.draw(choice, radial, rng.standard_normal((2 * self.m, size)))

    def dimension(self, modes: int) -> int:
        """The uniform numbers that `weigh` takes, if this many modes get theirs from it."""
        return 2 + 2 * modes

    def weigh(self, u: Array, strata: Array, rng: np.random.Generator) -> Weighed:
        """Weights from rows of uniform numbers: the law, the radius, and then the softest modes."""
        normal = normals(u[2:], self.m, rng)
        points, log_density = self.draw(u[0], u[1], np.vstack([normal[1::2], normal[::2]]))
        log_value, signs = self.log_integrand(points)
        return Weighed(log_value - log_density, signs, points)

    def log_density(self, points: Array, bend: Array | None = None) -> Array:
        terms = self._log_terms(points, self.bend(points[self.m :]) if bend is None else bend)
        top = terms.max(axis=0)
        return np.asarray(top + np.log(np.exp(terms - top).sum(axis=0)))

    def _log_terms(self, points: Array, bend: Array, core: bool = True) -> Array:
        """Each law's density, times its share."""
        m = self.m
        norms = special.gammaln(self.dof / 2 + m) - special.gammaln(self.dof / 2)
        norms += (
            np.log(self.shares) - m * np.log(math.pi * self.dof) - np.log(self.widths).sum(axis=1)
        )
        straight = points.copy()
        straight[:m] -= bend
        distances = self.widths[:WOUND] ** -2.0 @ np.square(straight)
        c = self._centres[:, 1:]
        real, imaginary = np.hstack([c.real, c.imag]), np.hstack([-c.imag, c.real])
        length = 1 + np.einsum("ks,ks->s", points, points)
        peaks = _log_peaks(self._centres[:, 0].real, real @ points, imaginary @ points, self.n)
        wound = peaks - (self.n + m + 1) * np.log(length)
        dof = self.dof[:WOUND, None]
        terms = np.vstack([-(dof / 2 + m) * np.log1p(distances / dof), wound]) + norms[:, None]
        if core:
            terms[CORE] = self._core(terms[CORE], straight)
        return terms

    def _core(self, student: Array, straight: Array) -> Array:
        return student


@kernel
def pull(beta: Array) -> Array:
    """The pull of each field φ = 1 + α + iβ on the bend, in place.

    That is ∂/∂α ln((1 + α)² + β²) at α = 0, less its value at the saddle.
    """
    flat = beta.reshape(-1)
    for i in range(len(flat)):
        flat[i] = 2 / (1 + flat[i] ** 2) - 2
    return beta


@kernel
def place(
    normal: Array,
    stretch: Array,
    law: Array,
    widths: Array,
    centres: Array,
    centre: Array,
) -> Array:
    """Scale normal numbers to each point's law, and carry wound points to their centres."""
    m = len(normal) // 2
    points = np.empty(normal.shape)
    for k in range(2 * m):
        for s in range(len(law)):
            points[k, s] = normal[k, s] * widths[law[s], k] * stretch[s]
    for s in range(len(law)):
        if law[s] == WOUND:
            # The unitary map that turns the first axis into c, applied to (1, u).
            c = centres[min(centre[s], len(centres) - 1)]
            overlap = 0j
            for k in range(m):
                overlap += np.conj(c[k + 1]) * complex(points[k, s], points[m + k, s])
            along, inverse = 1 - overlap / (1 + c[0].real), 1 / (c[0] - overlap)
            for k in range(m):
                u = (complex(points[k, s], points[m + k, s]) + along * c[k + 1]) * inverse
                points[k, s], points[m + k, s] = u.real, u.imag
    return points


@kernel
def _log_peaks(first: Array, real: Array, imaginary: Array, n: int) -> Array:
    """ln of the mean over centres of |c̄·z|²ⁿ, by repeated squaring, which vectorises.

    Overlaps are taken relative to each point's largest, since at high rank all would underflow.
    """
    size = real.shape[1]
    largest = np.full(size, 1e-300)
    for c in range(len(first)):
        for s in range(size):
            largest[s] = max(largest[s], (first[c] + real[c, s]) ** 2 + imaginary[c, s] ** 2)
    inverse = 1 / largest
    total, base, power = np.zeros(size), np.empty(size), np.empty(size)
    least = 1e-140 ** (1 / n)  # Smaller overlaps add nothing, and would become subnormal.
    for c in range(len(first)):
        for s in range(size):
            overlap = ((first[c] + real[c, s]) ** 2 + imaginary[c, s] ** 2) * inverse[s]
            base[s] = overlap if overlap > least else 0.0
            power[s] = 1.0
        exponent = n
        while exponent:
            odd = exponent & 1
            for s in range(size):
                power[s] *= base[s] if odd else 1.0
                base[s] *= base[s]
            exponent >>= 1
        for s in range(size):
            total[s] += power[s]
    return np.log(total / len(first)) + n * np.log(largest)

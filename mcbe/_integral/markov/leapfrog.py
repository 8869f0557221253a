"""Hamiltonian moves on exp(−|z|²) ∏_j |f_j|, with f_j = |ψ_j|² − d_j and ψ = Ez.

Sixteen chains move at once, one in each lane of a vector. The Gaussian part of the motion is an
exact rotation, and only the product kicks (Shahbaba, Lan, Johnson and Neal, Stat. Comput. 24, 339).
Its true force E†(ψ/f) has a pole at every zero of the integrand, so the chains feel

    E† ψ f/(f² + a²)

instead, with a small a. Metropolis's test uses the true density, so the draws are exact all the
same. The rows of E must be scaled so that |ψ_j|² is about 1.
"""

import math
from typing import NamedTuple

import numpy as np

from mcbe._integral.markov.panels import Panels, multiply, padded
from mcbe._support.chain_random import GOLDEN, bits, new_stream, scramble, uniform
from mcbe._support.checks import Array
from mcbe._support.jit import aligned_zeros, inline, inner_kernel, kernel
from mcbe._support.lanes import LANES, load, store
from mcbe._support.single import cosine_sine, log, unit

# ArviZ's names for the rows of a move's report.
STATISTICS = ("acceptance_rate", "energy", "energy_error", "step_size", "n_steps")
# A trajectory whose energy is off by this much has diverged, as in Stan.
DIVERGENT = 1000.0
# The step that the tuning starts from, in radians of the Gaussian's rotation.
FIRST_STEP = 0.3
# Beyond this step the rotation and the kicks no longer balance.
LONGEST_STEP = 0.8
# Tuning stops at this step, where trajectories would no longer get anywhere.
_SHORTEST_STEP = 0.01
# A step is shorter than the nominal one by up to this share, which frees a chain near a zero.
_JITTER = 0.4
# A trajectory has at most this many leaps, so that a tiny step cannot stall a run.
MOST_LEAPS = 100
# The softening a of the force is this times the step squared. The force then bends as sharply as a
# leap can follow.
_SOFTENING = 1.0
# Entries of E below this are left out of the force, which need not be exact.
_FAINT = 3e-3
# Entries below this are lost in the rounding of a field of size 1.
_UNSEEN = 1e-8
_F = np.float32


class Density(NamedTuple):
    """What a move needs: E for the fields, a rougher E and E† for the force, and the offsets d."""

    exact: Panels
    forward: Panels
    backward: Panels
    offsets: Array

    @classmethod
    def of(cls, E: Array, offsets: Array) -> "Density":
        rough = Panels.of(E, _FAINT), Panels.of(E.conj().T, _FAINT)
        return cls(Panels.of(E, _UNSEEN), *rough, offsets.astype(np.float32))

    @property
    def entries(self) -> int:
        """The multiplications in one leap, for one part of one chain."""
        return int(self.forward.values.size + self.backward.values.size)


class Moves(NamedTuple):
    """z by (part, row, move × chain), and the reports by (statistic, move, chain).

    After the `STATISTICS`, the reports have the integrand's sign.
    """

    planes: Array
    reports: Array

    @property
    def last(self) -> Array:
        return self.planes[..., -LANES:]

    @property
    def signs(self) -> Array:
        return self.reports[-1].ravel()


def move(
    density: Density, z: Array, step: float, length: float, count: int, rng: np.random.Generator
) -> Moves:
    """`count` trajectories of about this `length` for each chain, from the planes z."""
    rank, n = z.shape[1], len(density.offsets)
    work = aligned_zeros(2 * padded(max(rank, n)) * 5, LANES, np.float32).reshape(5, 2, -1, LANES)
    work[0, :, :rank] = z
    planes = np.empty((2, rank, count, LANES), np.float32)
    reports = np.empty((len(STATISTICS) + 1, count, LANES))
    _moves(density, work, float(step), float(length), new_stream(rng), planes, reports)
    return Moves(planes.reshape(2, rank, -1), reports)


def tuned(step: float, acceptance: float, target: float, rounds: int) -> float:
    """The next step to try after this many rounds, the last of which had this acceptance."""
    step *= math.exp(1.5 * (acceptance - target) / math.sqrt(rounds))
    return min(max(step, _SHORTEST_STEP), LONGEST_STEP)


@kernel
def _moves(
    density: Density,
    work: Array,
    step: float,
    length: float,
    stream: Array,
    planes: Array,
    reports: Array,
) -> None:
    z, trial, momentum, fields, force = work[0], work[1], work[2], work[3], work[4]
    rank, sums = planes.shape[1], np.zeros((6, LANES))
    action, reached, before, after = sums[0], sums[1], sums[2], sums[3]
    sign, new_sign = sums[4], sums[5]
    _action(density, z, rank, fields, action, sign)
    for i in range(planes.shape[2]):
        # Random steps and lengths break resonances.
        size = step * (1 - _JITTER * uniform(stream))
        leaps = min(math.ceil(length * (0.5 + uniform(stream)) / size), MOST_LEAPS)
        _refresh(momentum[0].reshape(-1), momentum[1].reshape(-1), rank * LANES, bits(stream))
        _squares(momentum, rank, before)
        _copy(z.reshape(-1), trial.reshape(-1))
        _trajectory(density, trial, momentum, fields, force, rank, size, leaps)
        _squares(momentum, rank, after)
        _action(density, trial, rank, fields, reached, new_sign)
        for s in range(LANES):
            error = reached[s] + after[s] - action[s] - before[s]
            chance = 1.0 if error < 0 else math.exp(-error) if error >= 0 else 0.0
            energy = action[s] + before[s]
            if uniform(stream) < chance:
                action[s], sign[s], energy = reached[s], new_sign[s], energy + error
                for k in range(rank):
                    z[0, k, s], z[1, k, s] = trial[0, k, s], trial[1, k, s]
            reports[0, i, s], reports[1, i, s], reports[2, i, s] = chance, energy, error
            reports[3, i, s], reports[4, i, s], reports[5, i, s] = size, leaps, sign[s]
        for part in range(2):
            for k in range(rank):
                store(planes[part, k], LANES * i, load(z[part], LANES * k))


@inline
def _copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@inner_kernel
def _refresh(x: Array, y: Array, count: int, key: np.uint64) -> None:
    """Complex normal numbers with ⟨|p|²⟩ = 1, by Box and Muller's method."""
    for i in range(count):
        word = scramble(key + np.uint64(i) * GOLDEN)
        radius = np.sqrt(max(-log(unit(word, 0, 32)), _F(0)))
        radius = radius if word >> np.uint64(63) else -radius
        cosine, sine = cosine_sine(_F(math.pi) * (unit(word, 32, 23) - _F(0.5)))
        x[i], y[i] = radius * cosine, radius * sine


@inner_kernel
def _squares(z: Array, rank: int, out: Array) -> None:
    """|z|² for each chain."""
    out[:] = 0.0
    for k in range(rank):
        x, y = z[0, k], z[1, k]
        for s in range(len(out)):
            out[s] += np.float64(x[s] * x[s] + y[s] * y[s])


@inner_kernel
def _action(density: Density, z: Array, rank: int, fields: Array, out: Array, sign: Array) -> None:
    """|z|² − Σ ln |f_j| for each chain, and the sign of ∏ f_j."""
    sign[:] = 1.0
    _squares(z, rank, out)
    multiply(density.exact, z, fields)
    for j, d in enumerate(density.offsets):
        x, y = fields[0, j], fields[1, j]
        for s in range(len(out)):
            f = x[s] * x[s] + y[s] * y[s] - d
            out[s] -= np.float64(log(max(abs(f), _F(1e-30))))
            sign[s] = -sign[s] if f < 0 else sign[s]


@inner_kernel
def _trajectory(
    density: Density,
    z: Array,
    momentum: Array,
    fields: Array,
    force: Array,
    rank: int,
    step: float,
    leaps: int,
) -> None:
    """Half a kick, then in turn a rotation by `step` and a kick; the last kick is half too."""
    floor = _F((_SOFTENING * step * step) ** 2)
    for leap in range(leaps + 1):
        multiply(density.forward, z, fields)
        for j, d in enumerate(density.offsets):
            x, y = load(fields[0], LANES * j), load(fields[1], LANES * j)
            f = x * x + y * y - d
            rate = f / (f * f + floor)
            store(fields[0], LANES * j, x * rate)
            store(fields[1], LANES * j, y * rate)
        multiply(density.backward, fields, force)
        kick, angle = _F(step if 0 < leap < leaps else step / 2), step if leap < leaps else 0.0
        cosine, sine = _F(math.cos(angle)), _F(math.sin(angle))
        for part in range(2):
            for place in range(0, LANES * rank, LANES):
                q = load(z[part], place)
                p = load(momentum[part], place) + load(force[part], place) * kick
                store(z[part], place, q * cosine + p * sine)
                store(momentum[part], place, p * cosine - q * sine)

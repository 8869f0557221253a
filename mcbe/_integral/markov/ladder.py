"""A ladder of bridges from the tilt's walk to the integrand.

One bridge fails when the weights integrand/q spread too far. So *rung* r has only the first k_r
fields, and its integral Z_r has only their factors. The walk extends a draw of rung r − 1 by the
missing fields, with a weight w, and Hamiltonian chains draw from rung r. For any constant c,

    Z_r / Z_(r−1) = c ⟨w/(w + c)⟩_extended / ⟨c/(w + c)⟩_chains        (Meng and Wong, 1996).

W is e^f times the product of these ratios, times the mean sign on the last rung.

Neighbouring rungs share draws. But chain i of a rung is extended for, and started from, chain i
of its neighbours alone. So these *lines* of chains are independent, and their scatter is the error.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from mcbe._integral.markov import leapfrog
from mcbe._integral.markov.costs import least_ladder_seconds
from mcbe._integral.proposals.walk import Walk, log_size, single, times
from mcbe._support.checks import Array, draw_seed
from mcbe._support.clock import current_clock
from mcbe._support.lanes import LANES
from mcbe._support.stopping import checkpoint
from mcbe._support.threads import thread_map

# Chains move in groups of sixteen, one in each lane of a vector. Four groups give an error that is
# itself good to 9%.
GROUPS = 4
LINES = GROUPS * LANES
# Each draw is extended to the next rung this many times, since that costs less than a new draw.
_EXTENSIONS = 2
# A rung takes more fields as long as the extended draws keep this share of their effective size.
_OVERLAP = 0.06
# The next rung may take up to this many fields, or twice as many as the last one took.
_LOOK_AHEAD = 96
# The mean length of a trajectory, in radians of the Gaussian's rotation.
_LENGTH = 1.3
# The step is tuned to this acceptance, which gave the least variance for the time.
_ACCEPTANCE = 0.7
# A rung's warm-up has this many rounds, after each of which the step is tuned.
_ROUNDS = 4
# A round has this many trajectories. Those of the last rounds choose and start the next rung.
_IN_A_ROUND = 8
# Once only this share of the time is left, each round of a rung's warm-up is cut to one trajectory.
_HURRY = 0.4
# With fewer entries than this, a round of the warm-up is over before a thread has started.
_WORTH_THREADS = 8000


class Rung(NamedTuple):
    """The fields from `first` up to `stop`, and the chains on all fields below `stop`."""

    first: int
    stop: int
    density: leapfrog.Density
    # Two matrices, stacked. Applied to z, the first gives the means m that the walk would have for
    # this rung's new fields, and the second gives those fields ψ themselves.
    own: Array
    # Applied to z, this gives what these fields add to the means m of all later ones.
    ahead: Array
    log_constant: float  # ln c
    step: float
    starts: Array  # (group, part, row, chain)


class Sums(NamedTuple):
    """Sums over some steps of sixteen chains on one rung.

    `forward` is Σ w/(w + c) for the next rung. Three variables are watched: c/(w + c), the sign,
    and |z|². `watched[0]` has their sums, and `watched[1]` the sums of their squares.
    """

    forward: Array
    watched: Array
    moves: leapfrog.Moves


class Ladder:
    def __init__(self, walk: Walk, rng: np.random.Generator) -> None:
        """Choose the rungs, start their chains and tune their steps, from the bottom up."""
        self.walk, self.rungs = walk, list[Rung]()
        clock = current_clock()
        hurry = _HURRY * clock.remaining
        z, U = np.zeros((GROUPS, 2, 0, 2 * _IN_A_ROUND * LANES), np.float32), np.zeros((0, 0))
        while z.shape[2] < walk.n:
            checkpoint(least_ladder_seconds(walk.n))
            first, late = z.shape[2], clock.remaining < 0
            taken = self.rungs[-1].stop - self.rungs[-1].first if self.rungs else 0
            look = walk.n if late else max(_LOOK_AHEAD, 2 * taken)
            new, log_constant, chosen = self._extended(np.concatenate(z, axis=-1), look, late, rng)
            stop = first + new.shape[1]
            earlier = times(U, np.concatenate(z, axis=-1)[..., chosen])
            R, U = walk.whitening(stop)
            starts = times(R, np.concatenate([earlier, new], axis=1)).astype(np.float32)
            fields = walk.L[:, :stop] @ U
            own = fields[first:stop]
            means = own - walk.L.diagonal()[first:stop, None] * U[first:]
            rung = Rung(
                first,
                stop,
                leapfrog.Density.of(fields[:stop], walk.offsets[:stop]),
                single(np.vstack([means, own])),
                single(fields[stop:]),
                log_constant,
                self.rungs[-1].step if self.rungs else leapfrog.FIRST_STEP,
                np.array(np.split(starts, GROUPS, axis=-1)),
            )
            rung, z = _warmed(rung, 1 if clock.remaining < hurry else _IN_A_ROUND, rng)
            self.rungs.append(rung)
            clock.tick(stop, walk.n)

    def _means(self, below: int, planes: Array, count: int) -> Array:
        """What the draws of rung `below` add to the m of the next fields. Rung −1 is empty."""
        if below < 0:
            return np.zeros((2, count, planes.shape[-1]), np.float32)
        return times(self.rungs[below].ahead[:count], planes)

    def _extended(
        self, planes: Array, look: int, take_all: bool, rng: np.random.Generator
    ) -> tuple[Array, float, Array]:
        """Extend the top rung's draws by as many fields as one bridge can span.

        For each line, one extended draw is chosen in proportion to its weight. Return their new ε,
        ln c, and which of the `planes` they extend.
        """
        first, size = planes.shape[1:]
        means = self._means(len(self.rungs) - 1, planes, min(look, self.walk.n - first))
        new, factors = self.walk.extend(first, np.tile(means, _EXTENSIONS), rng)
        log_weights = np.log(np.maximum(np.abs(factors), 1e-37)).cumsum(axis=0)
        weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
        overlap = weights.mean(axis=1) ** 2 / (weights**2).mean(axis=1)
        count = len(overlap) if take_all else max(int((overlap >= _OVERLAP).cumprod().sum()), 1)
        log_weights = log_weights[count - 1].astype(float)
        # Choose one extended draw from each line, in proportion to its weight. Adding Gumbel noise
        # to the logarithms and taking the largest does that.
        places: Array = np.arange(len(log_weights)).reshape(_EXTENSIONS, GROUPS, -1, LANES)
        places = places.transpose(1, 3, 0, 2).reshape(LINES, -1)
        best = (log_weights[places] + rng.gumbel(size=places.shape)).argmax(axis=1)
        chosen = places[np.arange(LINES), best]
        # The best c is the ratio itself, times the extended draws for each draw of the chains.
        log_constant = special.logsumexp(log_weights) - math.log(size)
        return new[:, :count, chosen], float(log_constant), chosen % size

    def forward(self, below: int, planes: Array, rng: np.random.Generator) -> Array:
        """Each chain's Σ w/(w + c), over its draws on rung `below` extended to the next."""
        rung = self.rungs[below + 1]
        means = np.tile(self._means(below, planes, rung.stop - rung.first), _EXTENSIONS)
        log_weights = log_size(self.walk.extend(rung.first, means, rng)[1])
        shares = special.expit(log_weights - rung.log_constant)
        return np.asarray(shares.reshape(-1, LANES).sum(axis=0) / _EXTENSIONS)

    def advance(self, number: int, z: Array, steps: int, rng: np.random.Generator) -> Sums:
        """Move sixteen chains of one rung on from z."""
        rung = self.rungs[number]
        moves = leapfrog.move(rung.density, z, rung.step, _LENGTH, steps, rng)
        planes, last = moves.planes, number == len(self.rungs) - 1
        means, fields = np.split(times(rung.own, planes), 2, axis=1)
        log_weights = log_size(self.walk.factors_at(rung.first, means, fields))
        watched = np.ones((3, planes.shape[-1]))
        watched[0] = special.expit(rung.log_constant - log_weights)
        if last and self.walk.offsets.any():
            watched[1] = moves.signs
        watched[2] = np.einsum("pks,pks->s", planes, planes)
        sums = np.array([watched, watched**2]).reshape(2, 3, steps, LANES).sum(axis=2)
        return Sums(np.zeros(LANES) if last else self.forward(number, planes, rng), sums, moves)

    def estimate(self, forward: Array, watched: Array) -> tuple[float, float, float]:
        """ln |W|, its error, and the mean sign, from the means over each line's steps.

        `forward` is (rung, line), and `watched` is (rung, variable, line).
        """
        backward, signs = np.maximum(watched[:, 0], 1e-300), watched[-1, 1]
        forward = np.maximum(forward, 1e-300)
        up, down = forward.mean(axis=1, keepdims=True), backward.mean(axis=1, keepdims=True)
        sign = float(signs.mean()) or 1e-9
        log_value = self.walk.log_scale + sum(rung.log_constant for rung in self.rungs)
        log_value += float(np.log(up / down).sum()) + math.log(abs(sign))
        # To first order, ln W is the mean of this over the lines.
        influence = (forward / up - backward / down).sum(axis=0) + signs / sign
        return log_value, float(influence.std(ddof=1)) / math.sqrt(LINES), sign


def _warmed(rung: Rung, steps: int, rng: np.random.Generator) -> tuple[Rung, Array]:
    """The rung with its step tuned and its chains moved on, and the last two rounds' draws."""
    rounds = []
    for number in range(1, _ROUNDS + 1):

        def work(task: tuple[Array, int], rung: Rung = rung) -> leapfrog.Moves:
            own = np.random.default_rng(task[1])
            return leapfrog.move(rung.density, task[0], rung.step, _LENGTH, steps, own)

        tasks = [(z, draw_seed(rng)) for z in rung.starts]
        moved = list(thread_map(work, tasks, worthwhile=rung.density.entries > _WORTH_THREADS))
        acceptance = float(np.mean([moves.reports[0] for moves in moved]))
        step = leapfrog.tuned(rung.step, acceptance, _ACCEPTANCE, number)
        rung = rung._replace(step=step, starts=np.array([moves.last for moves in moved]))
        rounds.append([moves.planes for moves in moved])
    return rung, np.concatenate(rounds[-2:], axis=-1)

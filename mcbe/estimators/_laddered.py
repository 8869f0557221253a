"""A run of `mcmc` on a ladder of bridges."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mcbe._integral.chains import MIN_SIGN, MIN_TIMES
from mcbe._integral.markov.ladder import GROUPS, LINES, Ladder, Sums
from mcbe._integral.proposals.walk import Walk
from mcbe._sampling.draws import Draws, is_keeping
from mcbe._sampling.protocol import Outcome
from mcbe._sampling.sampler import Sampler
from mcbe._sampling.stages import Target
from mcbe._support.checks import Array, draw_seed
from mcbe._support.clock import current_clock
from mcbe._support.lanes import LANES
from mcbe._support.threads import thread_map
from mcbe.estimators._bridged import LEAST_STEPS, OUT_OF_TIME, POOR_OVERLAP
from mcbe.estimators._integral_costs import trajectory_seconds
from mcbe.estimators._sequential import ROUNDING_PER_FIELD

# The default steps of each chain, which give about 5% at n = 250.
_STEPS = 512
# A pilot has this many, which is some tens of autocorrelation times.
_PILOT_STEPS = 128
# All rungs advance in rounds of at most this many seconds, so that a run can stop after any.
_ROUND_SECONDS = 0.2
# A round has at most this many steps, so that their draws stay in the cache.
_MOST_IN_A_ROUND = 64
# The running estimate is kept at counts this factor apart.
_SPACING = 1.3
# `keep=True` stores about this many steps of each chain on the last rung.
_KEPT_STEPS = 512


@dataclass(frozen=True, kw_only=True)
class Laddered(Sampler):
    """A run on a ladder. Each goes on from the chains as the ladder's warm-up left them."""

    ladder: Ladder

    @classmethod
    def of(cls, walk: Walk, rng: np.random.Generator) -> Laddered:
        ladder = Ladder(walk, rng)
        return cls(
            lambda size, rng: walk.weighed(size, rng)[:2],
            samples=LINES * _STEPS,
            pilot=LINES * _PILOT_STEPS,
            cost=sum(trajectory_seconds(r.stop, r.density.entries) for r in ladder.rungs),
            ladder=ladder,
        )

    def run(self, samples: int, rng: np.random.Generator, target: Target | None = None) -> Outcome:
        ladder, clock, seed = self.ladder, current_clock(), draw_seed(rng)
        steps, rungs = max(samples // LINES, LEAST_STEPS), len(ladder.rungs)
        longest = min(max(int(_ROUND_SECONDS / (LINES * self.cost)), 1), _MOST_IN_A_ROUND)
        states = [list(rung.starts) for rung in ladder.rungs]
        forward, watched = np.zeros((rungs, GROUPS, LANES)), np.zeros((2, rungs, 3, GROUPS, LANES))
        tasks = [(number, group) for number in range(rungs)[::-1] for group in range(GROUPS)]
        done, rows, kept, thin = 0, list[tuple[float, ...]](), [], -(-steps // _KEPT_STEPS)

        def work(task: tuple[int, int]) -> tuple[Sums, Array | None]:
            number, group = task
            own = np.random.default_rng([seed, done, number, group])
            bottom = None if number else ladder.forward(-1, np.zeros((2, 0, count * LANES)), own)
            return ladder.advance(number, states[number][group], count, own), bottom

        while done < steps and (clock.tick(done, steps) or done < 2):
            count = min(max(done, LEAST_STEPS // 2), longest, steps - done)
            moved = list(thread_map(work, tasks))
            for (number, group), (sums, bottom) in zip(tasks, moved, strict=True):
                states[number][group] = sums.moves.last
                watched[:, number, :, group] += sums.watched
                if bottom is not None:
                    forward[0, group] += bottom
                if number + 1 < rungs:
                    forward[number + 1, group] += sums.forward
            if is_keeping():
                top = [s.moves.planes.reshape(2, -1, count, LANES) for s, _ in moved[:GROUPS]]
                kept.append(np.concatenate(top, axis=-1)[:, :, -done % thin :: thin].copy())
            done += count
            means = watched.reshape(2, rungs, 3, LINES) / done
            log_value, error, sign = ladder.estimate(forward.reshape(-1, LINES) / done, means[0])
            if len(rows) > 1 and rows[-1][0] < _SPACING * rows[-2][0]:
                rows.pop()
            rows.append((done * LINES, log_value, error))
        time = _autocorrelation_time(means[0], means[1], done)
        return Outcome(
            log_value,
            math.hypot(error, ROUNDING_PER_FIELD * ladder.walk.n),
            sign=-1 if sign < 0 else 1,
            samples=done * LINES,
            dof=LINES - 1,
            ess=done * LINES / time,
            average_sign=sign,
            running=np.array(rows),
            doubts=_doubts(done, time, error / math.sqrt(rungs), sign),
            notes=() if done == steps else (OUT_OF_TIME,),
            proposal=ladder.walk.name,
            sampler="hmc",
            draws=self._draws(kept, seed) if kept else None,
        )

    def _draws(self, kept: list[Array], seed: int) -> Draws:
        real, imaginary = np.concatenate(kept, axis=2).astype(float)
        z = (real + 1j * imaginary).T.reshape(-1, len(real))
        x, y = self.ladder.walk.paper_coordinates(z, np.random.default_rng(seed))
        return Draws(None, None, np.arange(LINES).repeat(len(z) // LINES), x, y)


def _autocorrelation_time(means: Array, squares: Array, steps: int) -> float:
    """The longest autocorrelation time of any variable.

    It is the steps times the variance between the chains' means, over the variance of all draws.
    """
    variance = squares.mean(axis=-1) - means.mean(axis=-1) ** 2
    varies = variance > 1e-10 * squares.mean(axis=-1)
    times = steps * means.var(axis=-1, ddof=1)[varies] / variance[varies]
    return float(times.max(initial=1.0))


def _doubts(steps: int, time: float, rung_error: float, sign: float) -> tuple[str, ...]:
    found = []
    if steps < MIN_TIMES * time:
        found.append(
            f"the chains are too short: {steps:,} steps are under {MIN_TIMES} autocorrelation "
            f"times of {time:.2g} or more; take more samples"
        )
    if abs(sign) < MIN_SIGN:
        found.append(
            f"signs cancel: the mean sign of the integrand is only {sign:.2g}, so the error may "
            "be too small"
        )
    elif rung_error > POOR_OVERLAP:
        found.append(
            "the chains of neighbouring rungs of the ladder hardly overlap, so W rests on a few "
            "draws; take more samples"
        )
    return tuple(found)

"""Running either sampler: its warm-up, its steps, and which of its draws are stored."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mcbe._integral.chains import Chains
from mcbe._integral.markov import leapfrog
from mcbe._integral.proposals.proposal import Frame
from mcbe._integral.saddle import Saddle
from mcbe._support.checks import Array, draw_seed
from mcbe._support.clock import current_clock
from mcbe._support.lanes import LANES
from mcbe._support.threads import thread_map

SAMPLERS = ("emcee", "hmc")
# Hamiltonian steps are tuned to this acceptance, as in Stan.
ACCEPTANCE = 0.8
# By default the steps after the warm-up are this many times those within it.
_WARM_UP = 4
# The warm-up may take this share of the time that is left.
_WARM_UP_TIME = 0.25
# The step is tuned after this many trajectories, whose acceptance is then known to about 0.03.
_IN_A_ROUND = 8
# A trajectory turns the saddle's softest mode by this many radians, which nearly decorrelates it.
_TURN = 1.2
# A narrower gap than this calls for no longer trajectories, since its phases are free anyway.
_LEAST_GAP = 0.05
# A call into the kernel does about this many multiplications for each chain: some milliseconds.
_WORK_IN_A_CALL = 4e6
# A long run is thinned to between this many draws and twice as many, which is ample for any
# diagnostic.
_MOST_DRAWS = 2**16
# At a high rank it keeps fewer, so that they hold about this many numbers.
_MOST_NUMBERS = 2**22
# However high the rank, it keeps this many states of each walker, to tell their autocorrelation.
_LEAST_STATES = 32
# A run takes this many steps even when it is out of time, since ArviZ refuses fewer.
_LEAST_STEPS = 8


class Step(NamedTuple):
    """The state z by (chain, walker, rank), and ArviZ's statistics by (chain, walker)."""

    z: Array
    statistics: dict[str, Array]


def default_warmup(steps: int) -> int:
    return steps // _WARM_UP


def warm_up(steps: Iterator[Step], count: int) -> int:
    """Pass over this many steps, or as many as the time allows, and return their number."""
    clock = current_clock()
    enough = (1 - _WARM_UP_TIME) * clock.remaining
    for done in range(count):
        if not clock.tick(done, count) or clock.remaining < enough:
            return done
        next(steps)
    return count


class Hamiltonian:
    """Endless steps of chains that start at the rows z.

    During the first `tuning` steps, the step size moves towards the target `acceptance`.
    """

    def __init__(
        self,
        frame: Frame,
        z: Array,
        gap: float,
        rng: np.random.Generator,
        *,
        tuning: int,
        step: float = leapfrog.FIRST_STEP,
        acceptance: float = ACCEPTANCE,
    ) -> None:
        self._density, self._rng = leapfrog.Density.of(*frame.rescaled()), rng
        self._length = _TURN / math.sqrt(max(gap, _LEAST_GAP))
        self._chains, self._step, self._acceptance = len(z), step, acceptance
        z = np.resize(z, (len(z) + -len(z) % LANES, z.shape[1])).T  # Spare lanes get copies.
        self._groups = np.split(np.array([z.real, z.imag]), z.shape[1] // LANES, axis=-1)
        self._steps = self._endless(tuning)

    def __iter__(self) -> Hamiltonian:
        return self

    def __next__(self) -> Step:
        return next(self._steps)

    def end_tuning(self) -> None:
        """Fix the step size now, for a warm-up that has run out of time."""
        self._steps = self._endless(0)

    def _endless(self, tuning: int) -> Iterator[Step]:
        rounds = 0
        while True:
            leaps = min(self._length / self._step, leapfrog.MOST_LEAPS)
            work = leaps * max(self._density.entries, 1000) * len(self._groups)
            count = min(max(int(_WORK_IN_A_CALL / work), 1), min(tuning, _IN_A_ROUND) or 256)
            z, reports = self._move(count)
            if tuning:
                tuning, rounds = tuning - count, rounds + 1
                accepted = float(reports[:, 0].mean())
                self._step = leapfrog.tuned(self._step, accepted, self._acceptance, rounds)
            for state, report in zip(z, reports, strict=True):
                yield Step(state, dict(zip(leapfrog.STATISTICS, report, strict=False)))

    def _move(self, count: int) -> tuple[Array, Array]:
        """States by (step, chain, 1, rank), and reports by (step, statistic, chain, 1)."""

        def work(task: tuple[Array, int]) -> leapfrog.Moves:
            rng = np.random.default_rng(task[1])
            return leapfrog.move(self._density, task[0], self._step, self._length, count, rng)

        tasks = [(z, draw_seed(self._rng)) for z in self._groups]
        moved = list(thread_map(work, tasks, worthwhile=len(tasks) > 1))
        self._groups = [moves.last for moves in moved]
        planes = np.concatenate([m.planes.reshape(2, -1, count, LANES) for m in moved], axis=-1)
        reports = np.concatenate([moves.reports for moves in moved], axis=-1)
        z = (planes[0].astype(float) + 1j * planes[1]).transpose(1, 2, 0)
        return z[:, : self._chains, None], reports.swapaxes(0, 1)[..., : self._chains, None]


def run_chains(
    source: Iterator[Step], frame: Frame, saddle: Saddle | None, steps: int, warmup: int
) -> Chains:
    """Warm up, take the steps, and store evenly spaced draws."""
    began = current_clock().elapsed
    warmup = warm_up(source, warmup)
    if isinstance(source, Hamiltonian):
        source.end_tuning()
    stored, counts, thin, done = _thinned(source, steps)
    chains, walkers, _ = stored[0].z.shape

    def end_to_end(values: Any) -> Array:
        return np.stack(values, axis=2).reshape(chains, -1, *values[0].shape[2:])

    since = end_to_end(list(np.diff(counts, axis=0, prepend=0)))
    stats = {
        name: end_to_end([s.statistics[name] for s in stored]) for name in stored[0].statistics
    }
    if isinstance(source, Hamiltonian):
        stats |= {"diverging": since > 0, "n_steps": stats["n_steps"].astype(int)}
    else:
        stats["acceptance_rate"] = since / thin
    return Chains(
        z=end_to_end([step.z for step in stored]),
        e=frame.E,
        shift=frame.shift,
        sampler="hmc" if isinstance(source, Hamiltonian) else "emcee",
        walkers=walkers,
        thin=thin,
        seconds=current_clock().elapsed - began,
        steps=done,
        warmup=warmup,
        sample_stats=stats,
        _ends=_ends(len(frame.E), saddle),
    )


def _ends(n: int, saddle: Saddle | None) -> tuple[int, int]:
    """The particles at the two ends of the softest mode."""
    if saddle is None or not len(saddle.mu):
        return 0, n - 1
    softest = saddle.directions[:, 0].real
    return int(softest.argmin()), int(softest.argmax())


def _thinned(source: Iterator[Step], steps: int) -> tuple[list[Step], list[Array], int, int]:
    """Evenly spaced steps, a running count at each, their spacing, and the steps taken.

    It counts the divergences of Hamiltonian chains, and the accepted moves of an ensemble.
    """
    stored, counts, thin, count, clock = [], [], 1, np.zeros(1), current_clock()
    for done, step in enumerate(source, 1):
        if "energy_error" in step.statistics:
            count = count + ~(step.statistics["energy_error"] < leapfrog.DIVERGENT)
        else:
            count = count + step.statistics["acceptance_rate"]
        if done % thin == 0:
            stored.append(step._replace(z=step.z.copy()))
            counts.append(count)
        most = min(_MOST_DRAWS // count.size, _MOST_NUMBERS // step.z.size)
        if len(stored) == 2 * max(most, _LEAST_STATES):
            stored, counts, thin = stored[1::2], counts[1::2], 2 * thin
        if done == steps or (not clock.tick(done, steps) and done >= _LEAST_STEPS):
            break
    return stored, counts, thin, done

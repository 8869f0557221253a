"""What a model of `symmetrise` is given: its settings, and events with each particle's role."""

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mcbe._events.batch import Batch
from mcbe._events.selection import Selection
from mcbe._matrix.correlation import Correlation
from mcbe._matrix.multiplicity import EventCorrelation
from mcbe._particles import particles
from mcbe._particles.event import FROM_LEPTON
from mcbe._particles.particles import is_hadron
from mcbe._permutations.exchange import Link
from mcbe._support.chain_random import scramble
from mcbe._support.checks import Array, real_array
from mcbe._support.jit import inline, kernel

AXES = ("beam", "thrust")
# The default steps of each chain, which are several lifetimes of a cycle.
STEPS = 48
# More steps would take hours for a usual sample, so they are surely a mistake.
MAX_STEPS = 100_000
# The largest λ that each model takes. Above 1 the bosons are no Bose gas, but direct pions must
# carry that much if all pions are to show a measured λ. Pythia's own parameter goes as far.
MAX_STRENGTH = {"local": 2.0, "global": 1.0}
# A width in GeV. A detector resolves the mass of a narrower particle, so its daughters must move
# together.
NARROW = 1e-3
# Species within this many GeV in mass, such as the three pions, are calibrated together.
_SAME_MASS = 0.01


class AskedPeak(EventCorrelation):
    """A correlation whose λ may exceed 1, which no correlation matrix allows."""

    @classmethod
    def checked(cls, sigma: Any, metric: str, alpha: float, strength: float) -> "AskedPeak":
        level, most = real_array("strength", strength), max(MAX_STRENGTH.values())
        if level.ndim or not 0 <= level <= most:
            raise ValueError(
                f"strength must be between 0 and 1, or {most:g} in the local model, "
                f"got {strength!r}"
            )
        plain = EventCorrelation.checked(sigma, metric, alpha, 1.0)
        return cls(replace(plain.typical, strength=float(level)), plain.law)

    def at(self, n: int) -> Correlation:
        plain = EventCorrelation(replace(self.typical, strength=1.0), self.law)
        return replace(plain.at(n), strength=self.typical.strength)


@dataclass(frozen=True)
class Request:
    """What the user asks for."""

    correlation: EventCorrelation
    selection: Selection
    model: str
    axis: str
    steps: int

    def settings(self) -> dict[str, Any]:
        own = {"model": self.model, "axis": self.axis, "steps": self.steps}
        return self.correlation.settings() | asdict(self.selection) | own

    @cached_property
    def masses(self) -> Array:
        return np.array([particles.mass(code) for code in self.selection.species])

    @property
    def families(self) -> Array:
        """For each species, the first one of about the same mass."""
        return np.argmax(np.abs(self.masses - self.masses[:, None]) < _SAME_MASS, axis=1)

    @cached_property
    def link(self) -> Link:
        return Link.of(self.correlation.typical, 3, 0.0)


class Task(NamedTuple):
    """Consecutive events, of which event i has the rows from `starts[i]` to `starts[i + 1]`."""

    starts: Array
    momenta: Array
    selected: Array  # each particle's species, or −1
    free: Array  # the same, but −1 for a boson that must not move on its own
    bodies: Array  # the row within its event that labels each particle's body; −1 if it must stay
    strings: Array
    weights: Array
    bosons: Array  # how many are selected in each event
    inverses: Array  # each event's three 1/σ

    @classmethod
    def of(cls, batch: Batch, request: Request) -> "Task":
        selected, starts = request.selection.slots(batch), batch.starts
        group, width = batch.origin("decay_group"), batch.origin("ancestor_width")
        free = np.where((width < NARROW) | (group == FROM_LEPTON), -1, selected)
        bodies, bosons = _bodies(starts, batch.pdg, group, free), batch.total(selected >= 0)
        strings, inverses = batch.origin("string"), request.correlation.inverses(bosons)
        return cls(
            starts, batch.momenta, selected, free, bodies, strings, batch.weights, bosons, inverses
        )

    def part(self, first: int, last: int) -> "Task":
        """The events from `first` up to `last`."""
        starts = self.starts[first : last + 1]
        rows, events = slice(starts[0], starts[-1]), slice(first, last)
        return Task(
            starts - starts[0], *(x[rows] for x in self[1:6]), *(x[events] for x in self[6:])
        )

    def each(self, values: Array) -> Array:
        """Repeat each event's value for all of its particles."""
        return values.repeat(np.diff(self.starts), axis=0)


@kernel
def _bodies(starts: Array, pdg: Array, group: Array, free: Array) -> Array:
    """`Task.bodies`. A decay group is one body, under its first row; so is each other hadron."""
    bodies = np.full(len(pdg), -1)
    for event in range(len(starts) - 1):
        start, stop = starts[event], starts[event + 1]
        # An open hash table of each group's first row, at most half full.
        firsts = np.full(2 * (stop - start), -1)
        for i in range(start, stop):
            if group[i] >= 0:
                place = 2 * group[i] % len(firsts)
                while firsts[place] >= 0 and group[firsts[place]] != group[i]:
                    place = (place + 1) % len(firsts)
                if firsts[place] < 0:
                    firsts[place] = i
                bodies[i] = firsts[place] - start
            elif free[i] >= 0 or (is_hadron(pdg[i]) and group[i] != FROM_LEPTON):
                bodies[i] = i - start
    return bodies


class Draws(NamedTuple):
    """The run's seed, and the place in the input of a task's first event."""

    seed: np.uint64
    first: int

    @classmethod
    def of(cls, seed: int | list[int], first: int) -> "Draws":
        return cls(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0], first)


@inline
def start_stream(stream: Array, draws: Draws, event: int) -> None:
    """An event's random numbers follow from its place in the input, however the work is spread."""
    stream[0] = scramble(np.uint64(draws.seed) + scramble(np.uint64(draws.first + event)))


class Sample(NamedTuple):
    """What a model is calibrated on: the first events, and the selected bosons of more."""

    events: Task
    bosons: Task

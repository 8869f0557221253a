"""Moving whole events in the local model: a chain for each species, and then the recoil.

The free hadrons nearest in angle to a moved boson take the change of its four-momentum, so that
it stays in its jet. Those of its own string come first, where the record tells, so that a W keeps
its mass. More join until the recoil is gentle. A cycle that cannot be balanced is undone.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mcbe._inclusion.symmetrising.local_model.chain import Law, new_gas, new_workspace, run
from mcbe._inclusion.symmetrising.recoil import (
    Bodies,
    Vector,
    dot3,
    gather,
    plus,
    put,
    row,
    take_recoil,
)
from mcbe._inclusion.symmetrising.task import Draws, Task, start_stream
from mcbe._permutations.exchange import LONG_CYCLE, Link
from mcbe._support.checks import Array
from mcbe._support.jit import inline, inner_kernel, kernel
from mcbe._support.sorting import sort_together

# The most by which a recoil may scale momenta, or shift rapidities.
GENTLE = 0.15
# Only this many bodies, the nearest in polar angle, are candidates, which keeps the cost linear.
_CANDIDATES = 160
# A calibration run takes several states from each chain, this many steps apart. That is about a
# cycle's lifetime.
_GAP = 6
# A hadron of the boson's own string counts as nearer by this much in the cosine.
_SAME_STRING = 1.5
# What `move_events` reports for each event.
REPORT = np.dtype(
    [
        (name, float)
        for name in ("free", "moved", "drift", "in_long_cycles", "cycles", "undone", "recoil")
    ]
)


class Settings(NamedTuple):
    link: Link
    masses: Array
    log_z: Array  # by species and knot
    shifts: Array  # of ln z, by event and species
    widths: Array  # of the link in units of σ, by event and species
    reach: float  # in units of σ
    beam: bool
    steps: int


class Original(NamedTuple):
    """One event of a `Task`."""

    momenta: Array
    bodies: Array
    strings: Array


class Takers(NamedTuple):
    """The bodies that can take a recoil, in the order of their pseudorapidity."""

    bodies: Bodies
    strings: Array  # of each row
    order: Array
    eta: Array
    chosen: Array  # a workspace for the candidates, nearest first
    closeness: Array  # and for their cosines


@inline
def _pseudorapidity(v: Vector) -> float:
    return math.asinh(v[2] / max(math.hypot(v[0], v[1]), 1e-30))


@kernel
def _takers(p: Array, label: Array, strings: Array) -> Takers:
    bodies = gather(p, label)
    eta, order = np.zeros(len(bodies.p)), np.arange(len(bodies.p))
    if len(order) > _CANDIDATES:
        for b in range(len(eta)):
            eta[b] = _pseudorapidity(row(bodies.p, b))
        sort_together(eta, order)
    size = min(len(order), _CANDIDATES)
    return Takers(bodies, strings, order, eta, np.zeros(size, np.int64), np.zeros(size))


@inline
def _seen_from(v: Vector, old: Vector, beam: bool) -> Vector:
    """v in the frame where angles are compared. With a beam, the boson has p_z = 0 there."""
    if not beam:
        return v
    mt = math.sqrt(max((old[3] - old[2]) * (old[3] + old[2]), 1e-30))
    return v[0], v[1], (v[2] * old[3] - v[3] * old[2]) / mt, 0.0


@inline
def _first_candidate(takers: Takers, old: Vector) -> int:
    low, high, eta = 0, len(takers.eta), _pseudorapidity(old)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if takers.eta[middle] < eta else (low, middle)
    return max(min(low - len(takers.chosen) // 2, len(takers.eta) - len(takers.chosen)), 0)


@inner_kernel
def _balance(p: Array, takers: Takers, boson: int, gain: Vector, beam: bool) -> float:
    """Give `gain` to the fewest bodies near row `boson` that can take it; return s, or NaN."""
    chosen, closeness, old = takers.chosen, takers.closeness, row(p, boson)
    first, direction = _first_candidate(takers, old), _seen_from(old, old, beam)
    for place in range(len(chosen)):
        chosen[place] = takers.order[first + place]
        v = _seen_from(row(takers.bodies.p, chosen[place]), old, beam)
        closeness[place] = dot3(v, direction) / math.sqrt(dot3(v, v) + 1e-300)
        if takers.strings[takers.bodies.first[chosen[place]]] == takers.strings[boson]:
            closeness[place] += _SAME_STRING
    attempt = 2
    for size in range(1, len(chosen) + 1):
        best = size - 1  # One round of a selection sort, since the first few usually do.
        for place in range(size, len(chosen)):
            best = place if closeness[place] > closeness[best] else best
        chosen[size - 1], chosen[best] = chosen[best], chosen[size - 1]
        closeness[best] = closeness[size - 1]
        if size in (attempt, len(chosen)):
            scale = take_recoil(p, takers.bodies, chosen[:size], gain, GENTLE)
            if not math.isnan(scale):
                return scale
            attempt += 1 + attempt // 4
    return math.nan


@kernel
def _settle(
    event: Original, p: Array, proposed: Array, after: Array, beam: bool, line: Any
) -> None:
    """Set p to the event with the cycles of `after` at their `proposed` momenta.

    `after` is −1 for the rows that are in no cycle. If a boson's recoil cannot be taken, its
    cycle is undone and all starts again.
    """
    old, label = event.momenta, event.bodies.copy()
    for i in range(len(p)):
        label[i] = -1 if after[i] >= 0 else label[i]
    settled = False
    while not settled:
        settled, moved, recoil = True, 0, 0.0
        for i in range(len(p)):
            put(p, i, row(old, i))
        takers = _takers(p, label, event.strings)
        for i in range(len(p)):
            if after[i] < 0:
                continue
            gain = plus(row(old, i), row(proposed, i), -1.0)
            scale = _balance(p, takers, i, gain, beam)
            if math.isnan(scale):
                _dissolve(after, i)
                settled = False
                line["undone"] += 1
            else:
                put(p, i, row(proposed, i))
                moved, recoil = moved + 1, recoil + (scale - 1) ** 2
    line["moved"] += moved
    line["recoil"] += recoil
    for i in range(len(p)):
        if after[i] >= 0:
            length = _dissolve(after, i)
            line["cycles"] += 1
            line["in_long_cycles"] += length if length >= LONG_CYCLE else 0


@inline
def _dissolve(after: Array, i: int) -> int:
    """Remove the cycle through row i, and return its length."""
    length = 0
    while after[i] >= 0:
        after[i], i, length = -1, after[i], length + 1
    return length


@kernel
def move_events(
    task: Task, settings: Settings, draws: Draws, results: Array, report: Array
) -> None:
    """Change `results`, copies of the task's momenta, and fill a line of `report` for each event.

    Each copy gets its own state of the chains, `_GAP` steps after the one before.
    """
    stream, typical, copies = np.zeros(1, np.uint64), settings.link, len(results)
    for event in range(len(report)):
        own, line = slice(task.starts[event], task.starts[event + 1]), report[event]
        old, space = task.momenta[own], new_workspace(task.bosons[event])
        proposed, after = np.zeros((copies, len(old), 4)), np.full((copies, len(old)), -1)
        start_stream(stream, draws, event)
        for s, mass in enumerate(settings.masses):
            penalty, width = typical.penalty - settings.shifts[event, s], settings.widths[event, s]
            link = Link(
                task.inverses[event] / width, typical.metric, typical.half_alpha, penalty, mass
            )
            law = Law(link, settings.log_z[s], settings.beam)
            gas = new_gas(old, task.free[own], s, law, settings.reach / width)
            line["free"] += len(gas.rows)
            for copy in range(copies):
                line["drift"] += run(gas, law, _GAP if copy else settings.steps, stream, space)
                for i, place in enumerate(gas.rows):
                    if gas.after[i] != i:
                        put(proposed[copy], place, row(gas.p, i))
                        after[copy, place] = gas.rows[gas.after[i]]
        original = Original(old, task.bodies[own], task.strings[own])
        for copy in range(copies):
            _settle(original, results[copy][own], proposed[copy], after[copy], settings.beam, line)

"""The compiled chain of the global model, on momenta and a permutation for each species.

Its target is ∏ K(p_i | p⁰_i) · ∏ A(p_i, p_π(i)), where K keeps the sample's spectrum. Fixed points
of π are drawn afresh from K, and the others take preconditioned Crank–Nicolson steps (Cotter,
Roberts, Stuart and White, Stat. Sci. 28, 424). At the end the fixed points return to p⁰.
"""

import math
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from mcbe._inclusion.symmetrising.global_model.spectrum import HARD, Spectrum, four_momentum
from mcbe._inclusion.symmetrising.recoil import Vector, dot, gather, plus, put, row, take_recoil
from mcbe._inclusion.symmetrising.task import Draws, Task, start_stream
from mcbe._permutations.exchange import (
    CONDENSED,
    LONG_CYCLE,
    Link,
    Permutation,
    drift_at,
    link_cost,
    reconnect,
)
from mcbe._support.chain_random import accepts, normal, uniform
from mcbe._support.checks import Array
from mcbe._support.jit import inline, inner_kernel, kernel

# If no particles can take an event's recoil, its chain goes on for this many steps, to reach
# another state.
MORE_STEPS = 6
# It does so up to this many times, and is then left unchanged.
TRIES = 30
# The most by which the recoil may scale momenta, or shift rapidities.
LIMIT = 0.3
# Particles take the recoil without the bosons' help if they have this share of the energy.
_ENOUGH_ENERGY = 0.3
# `overlaps` thins a species to this many bosons, since its cost grows as their square.
_COUNTED = 500
# `overlaps` averages this many draws from K, so that their noise is below the sample's own.
_DRAWS = 4
# `overlaps` leaves out the pairs whose −ln A² is above this.
_FAR = 12
# A step renews a share of each normal number. That share lies between these two multiples of the
# one that would move the boson by σ.
_STRIDE = 0.3, 1.8
# What `move_events` reports for each event.
REPORT = np.dtype(
    [
        (name, float)
        for name in ("moved", "drift", "condensed", "scale", "redrawn", "shared", "failed")
    ]
)


class _Rank(IntEnum):
    """The order in which particles join in the recoil.

    The bosons come last, since scaling their momenta blurs their correlation.
    """

    OTHER, STAYED, MOVED = range(3)


class _Gas(NamedTuple):
    """The bosons of one species."""

    rows: Array  # in the event
    centre: Array  # of the first normal number
    mass2: Array
    latent: Array  # the three normal numbers
    p: Array  # with one row more, for proposals
    permutation: Permutation


class _Law(NamedTuple):
    """The target's parameters for one species of one event."""

    spectrum: Spectrum
    species: int
    frame: Array
    link: Link


@kernel
def _gas(rows: Array, old: Array, normal_of_rapidity: Array, persistence: float) -> _Gas:
    n = len(rows)
    centre, mass2 = np.empty(n), np.empty(n)
    for i, own_row in enumerate(rows):
        centre[i] = persistence * normal_of_rapidity[own_row]
        mass2[i] = max(dot(row(old, own_row), row(old, own_row)), 0.0)
    identity = Permutation(np.arange(n), np.arange(n), np.zeros(n))
    return _Gas(rows, centre, mass2, np.zeros((n, 3)), np.zeros((n + 1, 4)), identity)


@inline
def _momentum(gas: _Gas, i: int, law: _Law, g: float, a: float, b: float) -> Vector:
    """The momentum of boson i at these normal numbers. K turns g⁰ into r g⁰ + √(1 − r²) g."""
    g = gas.centre[i] + math.sqrt(1 - law.spectrum.persistence[law.species] ** 2) * g
    return four_momentum(law.spectrum, law.species, (g, a, b), gas.mass2[i], law.frame)


@inline
def _step_in_cycle(gas: _Gas, i: int, law: _Law, stream: Array) -> None:
    # The median p_T is about one unit of the normal numbers.
    sigma = HARD / (law.link.inverse[0] * law.spectrum.hardest[law.species])
    new = min(sigma * (_STRIDE[0] + (_STRIDE[1] - _STRIDE[0]) * uniform(stream)), 1.0)
    (after, before, cost), kept, spare = gas.permutation, math.sqrt(1 - new * new), len(gas.rows)
    g = kept * gas.latent[i, 0] + new * normal(stream)
    a = kept * gas.latent[i, 1] + new * normal(stream)
    b = kept * gas.latent[i, 2] + new * normal(stream)
    put(gas.p, spare, _momentum(gas, i, law, g, a, b))
    out, into = (
        link_cost(gas.p, spare, after[i], law.link),
        link_cost(gas.p, before[i], spare, law.link),
    )
    if accepts(stream, out + into - cost[i] - cost[before[i]]):
        cost[i], cost[before[i]] = out, into
        gas.latent[i, 0], gas.latent[i, 1], gas.latent[i, 2] = g, a, b
        put(gas.p, i, row(gas.p, spare))


@inner_kernel
def _run(gas: _Gas, law: _Law, steps: int, stream: Array, workspace: Array) -> float:
    """Take steps; return by how much more bosons moved in the last quarter than in the third."""
    n, after, drift = len(gas.rows), gas.permutation.after, 0.0
    if n < 2:
        return 0.0
    for step in range(steps):
        for i in range(n):
            if after[i] == i:
                g, a, b = normal(stream), normal(stream), normal(stream)
                gas.latent[i, 0], gas.latent[i, 1], gas.latent[i, 2] = g, a, b
                put(gas.p, i, _momentum(gas, i, law, g, a, b))
            else:
                _step_in_cycle(gas, i, law, stream)
        reconnect(gas.p, gas.permutation, law.link, stream, workspace)
        drift += drift_at(step, steps, after)
    return drift


@inner_kernel
def _in_long_cycles(after: Array, seen: Array) -> int:
    seen[: len(after)], total = 0, 0
    for first in range(len(after)):
        i, length = first, 0
        while not seen[i]:
            seen[i], i, length = 1, after[i], length + 1
        total += length if length >= LONG_CYCLE else 0
    return total


@kernel
def _conserve(old: Array, p: Array, rank: Array, bodies: Array) -> tuple[float, bool]:
    """The recoil's scale factor, and whether the moved bosons had to share it.

    The lowest ranks that can take the recoil do.
    """
    gain, mobile = (0.0, 0.0, 0.0, 0.0), 0.0
    for i in range(len(p)):
        gain = plus(gain, plus(row(old, i), row(p, i), -1.0), 1.0)
        mobile += old[i, 3] if bodies[i] >= 0 else 0.0
    for highest in range(_Rank.MOVED.value + 1):
        label, leader, energy = np.full(len(p), -1), np.full(len(p), -1), 0.0
        for i in range(len(p)):
            if bodies[i] >= 0 and rank[i] <= highest:
                if rank[i] < _Rank.MOVED and leader[bodies[i]] < 0:
                    leader[bodies[i]] = i
                label[i] = leader[bodies[i]] if rank[i] < _Rank.MOVED else i
                energy += old[i, 3]
        takers = gather(p, label)
        if highest == _Rank.MOVED or (len(takers.p) > 1 and energy > _ENOUGH_ENERGY * mobile):
            scale = take_recoil(p, takers, np.arange(len(takers.p)), gain, LIMIT)
            if highest or not math.isnan(scale):
                return scale, highest == _Rank.MOVED
    return np.nan, True


class Settings(NamedTuple):
    spectrum: Spectrum
    link: Link
    masses: Array
    steps: int
    penalties: Array  # of each event's links
    frames: Array  # of each event
    normal_of_rapidity: Array  # of each particle


@kernel
def _move_event(
    task: Task, settings: Settings, event: int, stream: Array, new: Array, line: Any
) -> None:
    """Run the chains until the event can take their recoil."""
    own, spectrum, typical = (
        slice(task.starts[event], task.starts[event + 1]),
        settings.spectrum,
        settings.link,
    )
    old, normals = task.momenta[own], settings.normal_of_rapidity[own]
    workspace, rank = np.zeros(12 * len(old) + 2, np.int64), np.zeros(len(old), np.int64)
    gases = [
        _gas(np.flatnonzero(task.free[own] == s), old, normals, spectrum.persistence[s])
        for s in range(len(settings.masses))
    ]
    line["scale"] = 1.0
    for attempt in range(TRIES):
        line["moved"] = line["condensed"] = 0
        steps, penalty = MORE_STEPS if attempt else settings.steps, settings.penalties[event]
        for s, gas in enumerate(gases):
            link = Link(
                task.inverses[event],
                typical.metric,
                typical.half_alpha,
                penalty,
                settings.masses[s],
            )
            drift = _run(
                gas, _Law(spectrum, s, settings.frames[event], link), steps, stream, workspace
            )
            line["drift"] += 0.0 if attempt else drift
            if _in_long_cycles(gas.permutation.after, workspace) > CONDENSED * len(gas.rows):
                line["condensed"] = 1
            line["moved"] += _hand_over(gas, new, rank)
        if not line["moved"]:
            return
        scale, shared = _conserve(old, new, rank, task.bodies[own])
        if not math.isnan(scale):
            line["scale"], line["shared"] = scale, shared
            return
        line["redrawn"] = 1
        for i in range(len(old)):
            put(new, i, row(old, i))
    line["moved"], line["failed"] = 0, 1


@inner_kernel
def _hand_over(gas: _Gas, new: Array, rank: Array) -> int:
    """Give the event the momenta of the bosons that are in cycles, and return their number."""
    moved = 0
    for i, own_row in enumerate(gas.rows):
        rank[own_row] = _Rank.STAYED.value
        if gas.permutation.after[i] != i:
            rank[own_row], moved = _Rank.MOVED.value, moved + 1
            put(new, own_row, row(gas.p, i))
    return moved


@kernel
def move_events(task: Task, settings: Settings, draws: Draws, result: Array, report: Array) -> None:
    """Change `result`, which starts as the task's momenta, and fill a line of `report` for each."""
    stream = np.zeros(1, np.uint64)
    for event in range(len(report)):
        start_stream(stream, draws, event)
        new = result[task.starts[event] : task.starts[event + 1]]
        _move_event(task, settings, event, stream, new, report[event])


@kernel
def overlaps(
    starts: Array,
    momenta: Array,
    slots: Array,
    normal_of_rapidity: Array,
    frames: Array,
    spectrum: Spectrum,
    link: Link,
) -> Array:
    """Σ A² over each event's like pairs: as they are, and on average after a draw from K."""
    sums, stream = np.zeros((len(frames), 2)), np.zeros(1, np.uint64)  # A fixed quadrature.
    for event in range(len(frames)):
        own = slice(starts[event], starts[event + 1])
        for s in range(len(spectrum.persistence)):
            rows = np.flatnonzero(slots[own] == s)
            rows = rows[:: 1 + len(rows) // _COUNTED]
            gas = _gas(rows, momenta[own], normal_of_rapidity[own], spectrum.persistence[s])
            law = _Law(spectrum, s, frames[event], link)
            for draw in range(1 + _DRAWS):
                for i, own_row in enumerate(rows):
                    a, b = normal(stream), normal(stream)
                    put(gas.p, i, _momentum(gas, i, law, normal(stream), a, b))
                    if not draw:
                        put(gas.p, i, row(momenta, starts[event] + own_row))
                    for k in range(i):
                        cost = 2 * link_cost(gas.p, i, k, link)
                        if cost < _FAR:
                            sums[event, min(draw, 1)] += math.exp(-cost) / (_DRAWS if draw else 1)
    return sums

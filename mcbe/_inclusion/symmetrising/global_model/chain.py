"""The compiled chain of the global model, on momenta and a permutation for each species.

Its target is ∏ K(p_i | p⁰_i) · ∏ A(p_i, p_π(i)), where K keeps the sample's spectrum. Fixed points
of π are drawn afresh from K, and the others take preconditioned Crank–Nicolson steps (Cotter,
Roberts, Stuart and White, Stat. Sci. 28, 424). At the end the fixed points return to p⁰.
"""

import math
from typing import NamedTuple

import numpy as np

from mcbe._inclusion.symmetrising.global_model.spectrum import HARD, Spectrum, place
from mcbe._inclusion.symmetrising.recoil import dot, gather, plus, put, row, take_recoil
from mcbe._inclusion.symmetrising.task import Draws, Task, start_stream
from mcbe._permutations.exchange import LONG_CYCLE, Link, link_cost, reconnect
from mcbe._support.chain_random import accepts, normal, uniform
from mcbe._support.checks import Array
from mcbe._support.jit import inner_kernel, kernel

# An event that cannot take its recoil goes on for this many steps, this many times.
MORE_STEPS, TRIES = 6, 30
# The most by which the recoil may scale momenta, or shift rapidities.
LIMIT = 0.3
# Particles take the recoil without the bosons' help if they have this share of the energy.
_ENOUGH_ENERGY = 0.3
# `overlaps` thins a species to this many bosons, and averages this many draws.
_COUNTED, _DRAWS = 500, 4
# The columns of what `move_events` reports for each event.
MOVED, DRIFT, CONDENSED, SCALE, REDRAWN, SHARED, FAILED = range(7)


class _Gas(NamedTuple):
    """The bosons of one species."""

    rows: Array  # in the event
    centre: Array  # of the first normal number
    mass2: Array
    latent: Array  # the three normal numbers
    p: Array  # with one row more, for proposals
    after: Array
    before: Array
    cost: Array


@kernel
def _gas(rows: Array, old: Array, normal_of_rapidity: Array, memory: float) -> _Gas:
    n = len(rows)
    centre, mass2 = np.empty(n), np.empty(n)
    for i, own_row in enumerate(rows):
        centre[i] = memory * normal_of_rapidity[own_row]
        mass2[i] = max(dot(row(old, own_row), row(old, own_row)), 0.0)
    return _Gas(
        rows,
        centre,
        mass2,
        np.zeros((n, 3)),
        np.zeros((n + 1, 4)),
        np.arange(n),
        np.arange(n),
        np.zeros(n),
    )


@inner_kernel
def _run(
    gas: _Gas,
    spectrum: Spectrum,
    species: int,
    frame: Array,
    link: Link,
    steps: int,
    stream: Array,
    workspace: Array,
) -> float:
    """Take steps; return by how much more particles moved in the last quarter than before it."""
    n, p, after, before, cost, latent = (
        len(gas.rows),
        gas.p,
        gas.after,
        gas.before,
        gas.cost,
        gas.latent,
    )
    spread = math.sqrt(1 - spectrum.memory[species] ** 2)
    # A step of about σ, where the median p_T is one unit of the normal numbers.
    stride, drift = HARD / (link.inverse[0] * spectrum.hardest[species]), 0.0
    if n < 2:
        return 0.0
    for step in range(steps):
        for i in range(n):
            g, a, b = normal(stream), normal(stream), normal(stream)
            fixed = after[i] == i
            if not fixed:
                new = min(stride * (0.3 + 1.5 * uniform(stream)), 1.0)
                kept = math.sqrt(1 - new * new)
                g, a, b = (
                    kept * latent[i, 0] + new * g,
                    kept * latent[i, 1] + new * a,
                    kept * latent[i, 2] + new * b,
                )
            place(
                spectrum,
                species,
                gas.centre[i] + spread * g,
                a,
                b,
                gas.mass2[i],
                frame,
                p,
                i if fixed else n,
            )
            if not fixed:
                out, into = link_cost(p, n, after[i], link), link_cost(p, before[i], n, link)
                if not accepts(stream, out + into - cost[i] - cost[before[i]]):
                    continue
                cost[i], cost[before[i]] = out, into
                for axis in range(4):
                    p[i, axis] = p[n, axis]
            latent[i, 0], latent[i, 1], latent[i, 2] = g, a, b
        reconnect(p, after, before, cost, link, stream, workspace)
        quarter = (steps - 1 - step) // max(steps // 4, 1)
        if quarter < 2:
            for i in range(n):
                drift += (after[i] != i) * (1 - 2 * quarter)
    return drift / max(steps // 4, 1)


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

    `rank` is 0 for other particles, 1 for bosons that stayed and 2 for those that moved. The
    lowest ranks that can take the recoil do, since scaling bosons blurs their correlation.
    """
    gain, mobile = (0.0, 0.0, 0.0, 0.0), 0.0
    for i in range(len(p)):
        gain = plus(gain, plus(row(old, i), row(p, i), -1.0), 1.0)
        mobile += old[i, 3] if bodies[i] >= 0 else 0.0
    for highest in range(3):
        label, leader, energy = np.full(len(p), -1), np.full(len(p), -1), 0.0
        for i in range(len(p)):
            if bodies[i] >= 0 and rank[i] <= highest:
                if rank[i] < 2 and leader[bodies[i]] < 0:
                    leader[bodies[i]] = i
                label[i] = leader[bodies[i]] if rank[i] < 2 else i
                energy += old[i, 3]
        takers = gather(p, label)
        if highest == 2 or (len(takers.p) > 1 and energy > _ENOUGH_ENERGY * mobile):
            scale = take_recoil(p, takers, np.arange(len(takers.p)), gain, LIMIT)
            if highest or not math.isnan(scale):
                return scale, highest == 2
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
    task: Task, settings: Settings, event: int, stream: Array, new: Array, line: Array
) -> None:
    own, spectrum, typical = (
        slice(task.starts[event], task.starts[event + 1]),
        settings.spectrum,
        settings.link,
    )
    old, normals, frame = (
        task.momenta[own],
        settings.normal_of_rapidity[own],
        settings.frames[event],
    )
    workspace, rank = np.zeros(12 * len(old) + 2, np.int64), np.zeros(len(old), np.int64)
    gases = [
        _gas(np.flatnonzero(task.free[own] == s), old, normals, spectrum.memory[s])
        for s in range(len(settings.masses))
    ]
    line[SCALE] = 1.0
    for attempt in range(TRIES):
        line[MOVED] = line[CONDENSED] = 0
        steps, penalty = MORE_STEPS if attempt else settings.steps, settings.penalties[event]
        for s, gas in enumerate(gases):
            mass = settings.masses[s]
            link = Link(task.inverses[event], typical.metric, typical.half_alpha, penalty, mass)
            drift = _run(gas, spectrum, s, frame, link, steps, stream, workspace)
            line[DRIFT] += 0.0 if attempt else drift
            if 4 * _in_long_cycles(gas.after, workspace) > len(gas.rows):
                line[CONDENSED] = 1
            for i, own_row in enumerate(gas.rows):
                rank[own_row] = 1
                if gas.after[i] != i:
                    rank[own_row] = 2
                    line[MOVED] += 1
                    put(new, own_row, row(gas.p, i))
        if not line[MOVED]:
            return
        scale, shared = _conserve(old, new, rank, task.bodies[own])
        if not math.isnan(scale):
            line[SCALE], line[SHARED] = scale, shared
            return
        line[REDRAWN] = 1
        for i in range(len(old)):
            put(new, i, row(old, i))
    line[MOVED], line[FAILED] = 0, 1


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
        for s in range(len(spectrum.memory)):
            rows = np.flatnonzero(slots[own] == s)
            rows = rows[:: 1 + len(rows) // _COUNTED]
            gas = _gas(rows, momenta[own], normal_of_rapidity[own], spectrum.memory[s])
            spread = math.sqrt(1 - spectrum.memory[s] ** 2)
            for draw in range(1 + _DRAWS):
                for i, own_row in enumerate(rows):
                    a, b = normal(stream), normal(stream)
                    g = gas.centre[i] + spread * normal(stream)
                    place(spectrum, s, g, a, b, gas.mass2[i], frames[event], gas.p, i)
                    if not draw:
                        put(gas.p, i, row(momenta, starts[event] + own_row))
                    for k in range(i):
                        cost = 2 * link_cost(gas.p, i, k, link)
                        if cost < 12:
                            sums[event, min(draw, 1)] += math.exp(-cost) / (_DRAWS if draw else 1)
    return sums

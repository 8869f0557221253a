"""The compiled chain of `symmetrise`, on momenta and a permutation for each species.

Its target is ∏ K(p_i | p⁰_i) · ∏ A(p_i, p_π(i)), where K keeps the sample's spectrum. Fixed points
of π are drawn afresh from K, and the others take preconditioned Crank–Nicolson steps (Cotter,
Roberts, Stuart and White, Stat. Sci. 28, 424). At the end the fixed points return to p⁰.
"""

import math
from typing import NamedTuple

import numpy as np

from mcbe._inclusion.symmetrising.recoil import rebalance
from mcbe._inclusion.symmetrising.spectrum import HARD, Spectrum, place
from mcbe._permutations.exchange import Link, link_cost, reconnect
from mcbe._support.chain_random import accepts, normal, scramble, uniform
from mcbe._support.checks import Array
from mcbe._support.jit import inner_kernel, kernel

# An event that cannot take its recoil goes on for this many steps, this many times.
MORE_STEPS, TRIES = 6, 30
# Cycles this long are the condensate.
LONG_CYCLE = 10
# `close_pairs` thins a species to this many bosons, and averages this many draws.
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
    for i, row in enumerate(rows):
        centre[i] = memory * normal_of_rapidity[row]
        mass2[i] = max(
            old[row, 3] ** 2 - old[row, 0] ** 2 - old[row, 1] ** 2 - old[row, 2] ** 2, 0.0
        )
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
    room: Array,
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
    for step in range(steps if n > 1 else 0):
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
        reconnect(p, after, before, cost, link, stream, room)
        quarter = (steps - 1 - step) // max(steps // 4, 1)
        for i in range(n if quarter < 2 else 0):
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
    for highest in range(3):
        goal, body, leader = np.zeros(4), np.full(len(p), -1), np.full(len(p), -1)
        energy = count = 0.0
        for i in range(len(p)):
            for axis in range(4):
                goal[axis] += old[i, axis] - (p[i, axis] if rank[i] > highest else 0.0)
            if rank[i] <= highest:
                if rank[i] < 2 and leader[bodies[i]] < 0:
                    leader[bodies[i]] = i
                body[i] = leader[bodies[i]] if rank[i] < 2 else i
                energy, count = energy + old[i, 3], count + (body[i] == i)
        if highest == 2 or (count > 1 and energy > 0.3 * old[:, 3].sum()):
            trial = p.copy()
            scale = rebalance(trial, body, goal)
            if not math.isnan(scale):
                _copy(trial, p)
            if highest or not math.isnan(scale):
                return scale, highest == 2
    return np.nan, True


@inner_kernel
def _copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        for axis in range(4):
            target[i, axis] = source[i, axis]


@kernel
def move_events(
    starts: Array,
    momenta: Array,
    slots: Array,
    bodies: Array,
    normal_of_rapidity: Array,
    frames: Array,
    spectrum: Spectrum,
    link: Link,
    inverses: Array,
    penalties: Array,
    masses: Array,
    steps: int,
    seed: np.uint64,
    first: int,
) -> tuple[Array, Array]:
    """The new momenta, and a report on each event.

    `slots` has each particle's species, or −1 if it must not move; `bodies` the row, within its
    event, of the first particle of its decay group; and `inverses` and `penalties` each
    event's own values for the `link`.
    """
    result, report = momenta.copy(), np.zeros((len(frames), 7))
    stream = np.zeros(1, np.uint64)
    for event in range(len(frames)):
        own = slice(starts[event], starts[event + 1])
        old, new, line = momenta[own], result[own], report[event]
        # Seeded by the event's place in the input, however the work is spread.
        stream[0] = scramble(seed + scramble(np.uint64(first + event)))
        room, rank = np.empty(6 * len(old) + 2, np.int64), np.zeros(len(old), np.int64)
        gases = [
            _gas(np.flatnonzero(slots[own] == s), old, normal_of_rapidity[own], spectrum.memory[s])
            for s in range(len(masses))
        ]
        line[SCALE] = 1.0
        for attempt in range(TRIES):
            line[MOVED] = line[CONDENSED] = 0
            for s, gas in enumerate(gases):
                local = Link(
                    inverses[event], link.metric, link.half_alpha, penalties[event], masses[s]
                )
                drift = _run(
                    gas,
                    spectrum,
                    s,
                    frames[event],
                    local,
                    MORE_STEPS if attempt else steps,
                    stream,
                    room,
                )
                line[DRIFT] += 0.0 if attempt else drift
                if 4 * _in_long_cycles(gas.after, room) > len(gas.rows):
                    line[CONDENSED] = 1
                for i, row in enumerate(gas.rows):
                    moved = gas.after[i] != i
                    rank[row] = 2 if moved else 1
                    line[MOVED] += moved
                    for axis in range(4 if moved else 0):
                        new[row, axis] = gas.p[i, axis]
            if not line[MOVED]:
                break
            scale, shared = _conserve(old, new, rank, bodies[own])
            if not math.isnan(scale):
                line[SCALE], line[SHARED] = scale, shared
                break
            line[REDRAWN] = 1
            _copy(old, new)
        else:
            line[MOVED], line[FAILED] = 0, 1
    return result, report


@kernel
def close_pairs(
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
                for i, row in enumerate(rows):
                    a, b = normal(stream), normal(stream)
                    g = gas.centre[i] + spread * normal(stream)
                    place(spectrum, s, g, a, b, gas.mass2[i], frames[event], gas.p, i)
                    for axis in range(0 if draw else 4):
                        gas.p[i, axis] = momenta[starts[event] + row, axis]
                    for k in range(i):
                        cost = 2 * link_cost(gas.p, i, k, link)
                        if cost < 12:
                            sums[event, min(draw, 1)] += math.exp(-cost) / (_DRAWS if draw else 1)
    return sums

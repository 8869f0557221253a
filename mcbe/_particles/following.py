"""Keeping a record consistent when its final particles get new momenta.

Every decayed particle changes by the sum of its daughters' changes, and its decay vertex stays on
its line of flight after the same proper time. What came before hadronisation is left alone.
"""

import math
from typing import NamedTuple

import numpy as np

from mcbe._particles.history import History, followers
from mcbe._support.checks import Array
from mcbe._support.jit import inline, kernel

# The daughters' invariant mass has changed if its square has, by this share of the energy's.
_ROUNDING = 1e-13
# A change is handed on through at most this many generations, since a faulty record can have
# cycles.
_MOST_GENERATIONS = 200


class Changes(NamedTuple):
    """New values by particle and by vertex, with NaN for each that stays as it is."""

    momenta: Array
    masses: Array
    places: Array


@kernel
def follow(history: History, old: Array, places: Array, final: Array, new: Array) -> Changes:
    """What follows if the particles in the rows `final` get the momenta `new`."""
    n, parents = len(old), followers(history, final)
    found = Changes(np.full((n, 4), np.nan), np.full(n, np.nan), np.zeros((len(places), 4)))
    change = np.zeros((n, 8))  # Each particle's change, and then the sum of its final descendants.
    for place in range(len(final)):
        i = final[place]
        for axis in range(4):
            change[i, axis], change[i, 4 + axis] = new[place, axis] - old[i, axis], old[i, axis]
        if is_set(change, i):
            for axis in range(4):
                found.momenta[i, axis] = new[place, axis]
    _follow(history, parents, old, places, change, found)
    return found


@inline
def is_set(vectors: Array, i: int) -> bool:
    """Whether any of the first four numbers of row i is not 0."""
    return bool(vectors[i, 0] or vectors[i, 1] or vectors[i, 2] or vectors[i, 3])


@inline
def _square(x: float, y: float, z: float, energy: float) -> float:
    return energy * energy - x * x - y * y - z * z


@kernel
def _follow(
    history: History, parents: Array, old: Array, places: Array, change: Array, found: Changes
) -> None:
    energy, outgoing = np.zeros(len(places)), np.zeros((len(places), 8))
    for i in parents:
        energy[history.ends_at[i]] += old[i, 3]
    for k in range(len(old)):
        for axis in range(8):
            outgoing[history.made_at[k], axis] += change[k, axis]
    _pass_up(history, parents, old, energy, outgoing, change)
    _pass_down(history, parents, places, energy, outgoing, found.places)
    for i in parents:
        dx, dy, dz, de = change[i, 0], change[i, 1], change[i, 2], change[i, 3]
        if is_set(change, i):
            for axis in range(4):
                found.momenta[i, axis] = old[i, axis] + change[i, axis]
            x, y, z, e = change[i, 4], change[i, 5], change[i, 6], change[i, 7]
            # The parent's own line may be rounded, so its daughters say whether the mass changed.
            if (
                abs(_square(x + dx, y + dy, z + dz, e + de) - _square(x, y, z, e))
                > _ROUNDING * e * e
            ):
                square = _square(old[i, 0] + dx, old[i, 1] + dy, old[i, 2] + dz, old[i, 3] + de)
                found.masses[i] = math.copysign(math.sqrt(abs(square)), square)
    for vertex in range(len(places)):
        shift, moved = found.places[vertex], is_set(found.places, vertex)
        for axis in range(4):
            shift[axis] = places[vertex, axis] + shift[axis] if moved else np.nan


@inline
def _pass_up(
    history: History, parents: Array, old: Array, energy: Array, outgoing: Array, change: Array
) -> None:
    """Mothers share their vertex's sums by their energy. A sorted record needs one round."""
    for _ in range(_MOST_GENERATIONS):
        settled = True
        for place in range(len(parents) - 1, -1, -1):
            i = parents[place]
            start, end = history.made_at[i], history.ends_at[i]
            if not energy[end] > 0:
                continue
            for axis in range(8):
                share = outgoing[end, axis] * (old[i, 3] / energy[end])
                if share != change[i, axis]:
                    outgoing[start, axis] += share - change[i, axis]
                    change[i, axis], settled = share, False
        if settled:
            return


@inline
def _pass_down(
    history: History, parents: Array, places: Array, energy: Array, outgoing: Array, shifts: Array
) -> None:
    """A decay vertex moves with its mother's origin, and by Δp · Δt/E."""
    for _ in range(_MOST_GENERATIONS):
        settled = True
        for i in parents:
            start, end = history.made_at[i], history.ends_at[i]
            if not energy[end] > 0:
                continue
            flight = (places[end, 3] - places[start, 3]) / energy[end] if start else 0.0
            for axis in range(4):
                shift = shifts[start, axis] + flight * outgoing[end, axis]
                settled &= shift == shifts[end, axis]
                shifts[end, axis] = shift
        if settled:
            return

"""A HepMC event as arrays, and its final state."""

import functools
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mcbe._particles.event import ONE_VERTEX, Event, distance_from_origin, trusted
from mcbe._particles.history import History
from mcbe._particles.particles import is_hadron
from mcbe._support.checks import Array, warn_of_energy_first
from mcbe._support.jit import inner_kernel

WEIGHTS = re.compile(rb"^W (.*)\n", re.MULTILINE)
_NOMINAL = (b"", b"weight", b"0", b"default", b"nominal")
_FM_PER_MM = 1e12
# In mm. No hadrons meet a nanometre from the collision, so a record in which they do is in fm.
_NANOMETRE = 1e-6


class Graph(NamedTuple):
    """Vertex −v has row v of `places`, and row 0 is where the event was put."""

    number: int
    history: History
    momenta: Array
    places: Array
    weights: Sequence[float]
    gev: float  # the unit of momentum
    mm: float  # the unit of length


@functools.lru_cache(16)
def weight_names(header: bytes) -> tuple[bytes, ...]:
    line = WEIGHTS.search(header)
    if not line:
        return ()
    return tuple(line[1].split(b"\\|") if b"\\|" in line[1] else line[1].split())


def nominal_index(names: Sequence[bytes], count: int) -> int:
    """Where the nominal weight stands. It is known by its name, or else is the first."""
    plain = [name.strip().lower() for name in names] if len(names) == count else []
    return next((plain.index(name) for name in _NOMINAL if name in plain), 0)


@inner_kernel
def inherit_places(places: Array, above: Array) -> None:
    """A vertex without a position is where the one `above` it is: its first mother's origin."""
    for vertex in range(1, len(places)):
        source = vertex
        for _ in range(len(places)):  # A record can have cycles.
            x, y, z, t = places[source, 0], places[source, 1], places[source, 2], places[source, 3]
            if source == 0 or x or y or z or t:
                places[vertex, 0], places[vertex, 1], places[vertex, 2] = x, y, z
                places[vertex, 3] = t
                break
            source = above[source]


def final_particles(history: History) -> Array:
    """Status 1; but JETSCAPE leaves its hadrons their own status, below a mother with code 0."""
    if history.pdg.all():
        return np.asarray(history.status == 1)
    listed = np.isin(history.made_at, history.ends_at[(history.pdg == 0) & (history.ends_at > 0)])
    ended = (history.ends_at > 0) | (history.status == 2) | (history.status < 0)
    return np.asarray((history.status == 1) | (listed & ~ended))


def final_state(graph: Graph, origins: bool, names: Sequence[bytes], in_fm: bool = False) -> Event:
    """In GeV and fm. `in_fm` says that the record's lengths are fm, whatever it calls them."""
    final, weights = final_particles(graph.history), graph.weights
    momenta = graph.gev * graph.momenta[final]
    weight = weights[nominal_index(names, len(weights))] if len(weights) else 1.0
    if not (np.isfinite(momenta).all() and np.isfinite(weight)):
        raise ValueError("its momenta and its weight must be finite")
    warn_of_energy_first(momenta)
    known = _origins(graph, final, in_fm) if origins else {}
    pdg = graph.history.pdg[final]
    return trusted(pdg=pdg, momenta=momenta, number=graph.number, weight=float(weight), **known)


def _origins(graph: Graph, final: Array, in_fm: bool) -> dict[str, Any]:
    history, known = graph.history, {}
    # Without any particle between the beams and the final state, nothing is known.
    if not (final | (history.status == 4)).all() and history.ends_at.any():
        known = history.origins(final)
    if not history.pdg.all():  # JETSCAPE, whose hadrons all hang on a dummy at a made-up place.
        if known and known["primary"].all():
            return {"distance": np.zeros(final.sum()), "notes": (ONE_VERTEX,)}
    elif (distance := _distances(graph, in_fm)) is not None:
        known["distance"] = distance[history.made_at[final]]
    return known


def _distances(graph: Graph, in_fm: bool) -> Array | None:
    """Of each vertex from the collision, in fm."""
    history, places, origin = graph.history, graph.places, graph.places[0]
    if not places[1:].any():
        return None
    # The collision is where the event was placed, where its beams end, or its earliest vertex.
    beams = history.ends_at[(history.status == 4) & (history.ends_at > 0)]
    if not origin.any() and len(beams):
        origin = places[beams[0]]
    if origin.any() or places[1:].any(axis=1).all():
        origin = origin if origin.any() else places[1 + np.argmin(places[1:, 3])]
        places = np.where(places.any(axis=1, keepdims=True), places - origin, 0.0)
        if not places.any():
            return None
    incoming = is_hadron(history.pdg) & (history.status != 4)
    meetings = np.bincount(history.ends_at, incoming, len(places))[1:] > 1
    in_fm = in_fm or bool((np.abs(places[1:][meetings]) > _NANOMETRE).any())
    with np.errstate(over="ignore"):  # Infinitely far is far enough.
        return distance_from_origin(*(places.T * (1.0 if in_fm else _FM_PER_MM * graph.mm)))

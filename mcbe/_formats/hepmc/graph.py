"""A HepMC event as arrays, and its final state."""

import functools
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mcbe._formats.final_state import LAST_STANDARD, energy_doubts
from mcbe._particles.event import ONE_VERTEX, Event, distance_from_origin, trusted
from mcbe._particles.following import is_set
from mcbe._particles.history import BEAM, History
from mcbe._particles.particles import is_hadron
from mcbe._support.checks import Array, warn_of_energy_first
from mcbe._support.jit import inline, inner_kernel, kernel
from mcbe._text.evidence import assumption

WEIGHTS = re.compile(rb"^W (.*)\n", re.MULTILINE)
_NOMINAL = (b"", b"weight", b"0", b"default", b"nominal")
# HepMC's lengths are in mm, and mcbe's in fm.
FM_PER_MM = 1e12
_NO_STATUSES = np.zeros(0, np.int64)
# A nanometre, in mm. Hadrons seldom meet so far from the collision.
_NANOMETRE = 1e-6
# If they meet that far out this often, the record's lengths may really be fm. One or two such
# meetings only form a nucleus.
_MANY_MEETINGS = 3
_MAY_BE_IN_FM = assumption(
    "hadrons collide far from the collision, as if lengths were fm, but SMASH is not named as the "
    "generator",
    "lengths are taken in the record's own unit",
    "if they are fm, choose particles by --direct ancestry and not by vertex",
)


class Graph(NamedTuple):
    """Vertex −v has row v of `places`, and row 0 is where the event was put."""

    number: int
    history: History
    momenta: Array
    places: Array
    weights: Sequence[float]
    gev: float  # the unit of momentum
    mm: float  # the unit of length
    statuses: Sequence[int] | None = None  # of the final particles, if the user has named them

    def final(self) -> "Final":
        statuses = _NO_STATUSES if self.statuses is None else np.array(self.statuses, np.int64)
        return final_particles(self.history, self.momenta, len(self.places), self.gev, statuses)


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
            if source == 0 or is_set(places, source):
                for axis in range(4):
                    places[vertex, axis] = places[source, axis]
                break
            source = above[source]


class Final(NamedTuple):
    """The final particles of a record, and what else it has."""

    rows: Array
    pdg: Array
    momenta: Array  # in GeV
    finite: bool
    has_ancestry: bool  # any particle between the beams and the final state
    has_dummies: bool  # particles with code 0
    is_plain: bool  # The final particles are just those without daughters, and have status 1.


@kernel
def final_particles(
    history: History, momenta: Array, vertices: int, gev: float, statuses: Array
) -> Final:
    """Find the particles with these `statuses`, or by default those of `final_state.is_final`.

    JETSCAPE, though, leaves its hadrons their own status, below a mother with code 0.
    """
    n, listed, ends, dummies = len(momenta), np.zeros(vertices, np.bool_), False, False
    for i in range(n):
        end = history.ends_at[i]
        listed[end] |= history.pdg[i] == 0 and end > 0
        ends, dummies = ends or end > 0, dummies or history.pdg[i] == 0
    rows, pdg, p = np.empty(n, np.int64), np.empty(n, np.int64), np.empty((n, 4))
    count, finite, between, plain = 0, True, False, True
    for i in range(n):
        status = history.status[i]
        is_last = history.ends_at[i] == 0
        chosen = status == 1 or (is_last and status > LAST_STANDARD and history.pdg[i] != 0)
        chosen |= listed[history.made_at[i]] and is_last and status != 2 and status >= 0
        if len(statuses):
            chosen = False
            for code in statuses:
                chosen |= status == code
        plain &= status == 1 if chosen else not is_last
        if chosen:
            rows[count], pdg[count] = i, history.pdg[i]
            for axis in range(4):
                p[count, axis] = gev * momenta[i, axis]
                finite &= math.isfinite(p[count, axis])
            count += 1
        elif status != BEAM:
            between = True
    return Final(rows[:count], pdg[:count], p[:count], finite, between and ends, dummies, plain)


def final_state(graph: Graph, origins: bool, names: Sequence[bytes], in_fm: bool = False) -> Event:
    """The final state as an `Event`, in GeV and fm.

    `in_fm` says that the record's lengths are fm, whatever it calls them.
    """
    final, weights = graph.final(), graph.weights
    weight = float(weights[nominal_index(names, len(weights))]) if len(weights) else 1.0
    if not (final.finite and math.isfinite(weight)):
        raise ValueError("its momenta and its weight must be finite")
    warn_of_energy_first(final.momenta)
    known = _origins(graph, final, in_fm) if origins else {}
    if not (final.is_plain or final.has_dummies):
        known["notes"] = (*known.get("notes", ()), *_status_doubts(graph, final))
    return trusted(
        pdg=final.pdg, momenta=final.momenta, number=graph.number, weight=weight, **known
    )


def _status_doubts(graph: Graph, final: Final) -> tuple[str, ...]:
    history, energy = graph.history, graph.momenta[:, 3]
    chosen, is_last = np.zeros(len(energy), bool), history.ends_at == 0
    chosen[final.rows] = True
    beams = history.status == BEAM
    incoming = energy[beams if beams.any() else (history.made_at == 0) & ~is_last].sum()
    is_given = graph.statuses is not None
    return energy_doubts(history.status, energy, chosen, is_last, incoming, is_given)


def _origins(graph: Graph, final: Final, in_fm: bool) -> dict[str, Any]:
    known = graph.history.origins(final.rows) if final.has_ancestry else {}
    if final.has_dummies:  # JETSCAPE, whose hadrons all hang on a dummy at a made-up place.
        if known and known["primary"].all():
            return {"distance": np.zeros(len(final.rows)), "notes": (ONE_VERTEX,)}
        return known
    fm = 1.0 if in_fm else FM_PER_MM * graph.mm
    distance, is_known, meetings = _distances(graph.history, graph.places, final.rows, fm)
    if meetings >= _MANY_MEETINGS and not math.isclose(fm, 1):
        known["notes"] = (*known.get("notes", ()), _MAY_BE_IN_FM)
    return known | {"distance": distance} if is_known else known


@inline
def _collision(history: History, places: Array) -> int:
    """The vertex of the collision.

    It is where the event was placed, or where its beams end. Failing both, it is the earliest
    vertex if all have a place, and otherwise the origin.
    """
    if is_set(places, 0):
        return 0
    for i in range(len(history.status)):
        if history.status[i] == BEAM and history.ends_at[i] > 0:
            if is_set(places, history.ends_at[i]):
                return int(history.ends_at[i])
            break
    earliest = 0
    for vertex in range(1, len(places)):
        if not is_set(places, vertex):
            return 0
        if not earliest or places[vertex, 3] < places[earliest, 3]:
            earliest = vertex
    return earliest


_distance = inline(distance_from_origin)


@kernel
def _distances(history: History, places: Array, final: Array, fm: float) -> tuple[Array, bool, int]:
    """The distances of the rows `final` from the collision, in fm.

    Also whether the record has any distances, and how often two hadrons meet far out.
    """
    origin, apart, is_known = _collision(history, places), np.zeros((len(places), 4)), False
    for vertex in range(1, len(places)):
        if is_set(places, vertex):
            for axis in range(4):
                apart[vertex, axis] = places[vertex, axis] - places[origin, axis]
            is_known |= is_set(apart, vertex)
    entered, meetings = np.zeros(len(places), np.bool_), 0
    for i in range(len(history.pdg)):
        end = history.ends_at[i]
        if end > 0 and history.status[i] != BEAM and is_hadron(history.pdg[i]):
            is_far = abs(apart[end, 0]) + abs(apart[end, 1]) + abs(apart[end, 2]) > _NANOMETRE
            meetings += entered[end] and is_far
            entered[end] = True
    found = np.zeros(len(final))
    for place in range(len(final)):
        x = apart[history.made_at[final[place]]]
        found[place] = _distance(fm * x[0], fm * x[1], fm * x[2], fm * x[3])
    return found, is_known, meetings

"""A compiled reader of one HepMC3 event, which also finds where each line starts.

It checks every P and V line and the links between them. What is sound but unusual, such as a number
of twenty digits, is left to pyhepmc, which is also its judge in the tests.
"""

import math
import re
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from mcbe._formats.hepmc.graph import Graph, inherit_places
from mcbe._particles.history import History
from mcbe._support.checks import Array
from mcbe._support.jit import inline, inner_kernel
from mcbe._text.decimals import BLANK, NEWLINE, Parsed, at, read_float, read_integer

_A, _P, _U, _V, _W, _AT, _OPEN, _CLOSE, _COMMA, _TAB = b"APUVW@[],\t"
_HEAD = re.compile(rb"E +([-+]?\d{1,18}) +(\d+) +(\d+)(?: +@((?: +\S+){4}))? *\n")
_UNITS = re.compile(rb"U +(GEV|MEV) +(MM|CM)\s*$")
# The shortest line of a particle has this many bytes, so an event cannot declare too many.
_SHORTEST_LINE = 20


class Finding(IntEnum):
    """What a line or an event is. From `MALFORMED` on, these are faults."""

    SOUND, UNUSUAL, MALFORMED, FOREIGN, MISNUMBERED, DANGLING, ENDS_TWICE, REPEATED = range(8)


_FAULTS = {
    Finding.MALFORMED: "is not all numbers, or has too few or too many",
    Finding.FOREIGN: "is no line of HepMC3",
    Finding.MISNUMBERED: "has a number out of turn, or beyond those that the event declares",
    Finding.DANGLING: "refers to a particle or a vertex that the event does not have",
    Finding.ENDS_TWICE: "ends a particle that has already ended elsewhere",
    Finding.REPEATED: "repeats an earlier one",
}


class Lines(NamedTuple):
    """Where the line of each particle and each vertex starts; −1 for a vertex without one."""

    particles: Array
    vertices: Array


class _Tables(NamedTuple):
    pdg: Array
    status: Array
    made_at: Array  # until `_link`, the line's own reference to a mother or a vertex
    ends_at: Array
    particle_lines: Array
    momenta: Array
    vertex_lines: Array
    above: Array  # each vertex's first incoming particle, and after `_link` that one's origin
    places: Array
    tally: Array


# The places in `_Tables.tally`: counts, and where the U and the W line start.
_PARTICLES, _VERTICES, _UNITS_AT, _WEIGHTS_AT = range(4)


def scan(text: bytes, first_line: int) -> tuple[Graph | None, Lines]:
    """The event, or None if it is left to pyhepmc. Raise ValueError with the line of any damage."""

    def fault(place: int, cause: str) -> ValueError:
        number, line = first_line + text.count(b"\n", 0, place), _line_at(text, place)
        return ValueError(f"line {number} {cause}: {line[:200].decode('latin-1')}")

    head = _HEAD.match(text[: text.index(b"\n") + 1].replace(b"\t", b" "))
    origin = _numbers(head[4] or b"0 0 0 0") if head else None
    if not head or origin is None:
        raise fault(0, "is a malformed E line")
    number, vertices, particles = map(int, head.groups()[:3])
    found = text.count(b"\nP ") if particles * _SHORTEST_LINE > len(text) else particles
    if found != particles or vertices > len(text):
        raise fault(0, f"declares {particles} particles and {vertices} vertices, but has {found}")
    tables = _Tables._make(
        [
            *np.zeros((5, particles), np.int64),
            np.empty((particles, 4)),
            *np.full((2, vertices + 1), -1),
            np.zeros((vertices + 1, 4)),
            np.zeros(4, np.int64),
        ]
    )
    tables.places[0] = origin
    finding, place = _scan(np.frombuffer(text, np.uint8), head.end(), tables)
    if finding > Finding.UNUSUAL or tables.tally[_PARTICLES] != particles:
        found = text.count(b"\nP ")
        cause = _FAULTS.get(finding, "disagrees with the lines below")
        counted = f"; the event declares {particles} particles, but has {found}"
        raise fault(place, cause + (counted if found != particles else ""))
    if tables.tally[_VERTICES] != vertices:
        raise fault(0, f"declares {vertices} vertices, but has {tables.tally[_VERTICES]}")
    units_at, weights_at = tables.tally[_UNITS_AT:].tolist()
    if not (units := _UNITS.match(_line_at(text, units_at) if units_at else b"U GEV MM")):
        raise fault(units_at, "must be U, GEV or MEV, and MM or CM")
    if (weights := _numbers(_line_at(text, weights_at)[1:]) if weights_at else []) is None:
        raise fault(weights_at, "is not all numbers")
    gev, mm = 1.0 if units[1] == b"GEV" else 1e-3, 1.0 if units[2] == b"MM" else 10.0
    graph = Graph(number, History(*tables[:4]), tables.momenta, tables.places, weights, gev, mm)
    lines = Lines(tables.particle_lines, tables.vertex_lines)
    return graph if finding == Finding.SOUND else None, lines


def _line_at(text: bytes, place: int) -> bytes:
    return text[place : text.index(b"\n", place)]


def _numbers(words: bytes) -> list[float] | None:
    try:
        values = [float(word) for word in words.split()]
    except ValueError:
        return None
    return values if b"_" not in words and all(map(math.isfinite, values)) else None


@inline
def skip_blanks(text: Array, place: int) -> int:
    while at(text, place) == BLANK or at(text, place) == _TAB:
        place += 1
    return place


@inline
def _integer(text: Array, place: int, finding: int) -> tuple[int, int, int]:
    """The next word as a whole number, where it ends, and the worst finding so far."""
    start = skip_blanks(text, place)
    value, end, found = read_integer(text, start)
    return value, end, finding if found and start > place else Finding.MALFORMED.value


@inline
def _float(text: Array, place: int, finding: int) -> tuple[float, int, int]:
    start = skip_blanks(text, place)
    value, end, reading = read_float(text, start)
    if reading == Parsed.NO_NUMBER or start == place:
        return math.nan, end, Finding.MALFORMED.value
    return value, end, max(finding, Finding.UNUSUAL.value) if reading == Parsed.UNSURE else finding


@inline
def _particle(text: Array, start: int, tables: _Tables) -> tuple[int, int]:
    """P number parent pdg px py pz E m status."""
    i = tables.tally[_PARTICLES]
    number, place, finding = _integer(text, start + 1, Finding.SOUND.value)
    if number != i + 1 or i == len(tables.pdg):
        return max(finding, Finding.MISNUMBERED.value), place
    tables.made_at[i], place, finding = _integer(text, place, finding)
    tables.pdg[i], place, finding = _integer(text, place, finding)
    for axis in range(4):
        tables.momenta[i, axis], place, finding = _float(text, place, finding)
    _, place, finding = _float(text, place, finding)
    tables.status[i], place, finding = _integer(text, place, finding)
    tables.particle_lines[i], tables.tally[_PARTICLES] = start, i + 1
    too_large = max(abs(tables.pdg[i]), abs(tables.status[i])) >= 2**31
    return Finding.MALFORMED.value if too_large else finding, place


@inline
def _vertex(text: Array, start: int, tables: _Tables) -> tuple[int, int]:
    """V −number status [incoming,…], and perhaps @ x y z t."""
    number, place, finding = _integer(text, start + 1, Finding.SOUND.value)
    if not 0 < -number < len(tables.places) or tables.vertex_lines[-number] >= 0:
        return Finding.MISNUMBERED.value, place
    vertex = -number
    tables.vertex_lines[vertex] = start
    tables.tally[_VERTICES] += 1
    _, place, finding = _integer(text, place, finding)
    place = skip_blanks(text, place)
    if at(text, place) != _OPEN:
        return Finding.MALFORMED.value, place
    while at(text, place) != _CLOSE:
        incoming, place, found = read_integer(text, skip_blanks(text, place + 1))
        place = skip_blanks(text, place)
        if not found and at(text, place) == _CLOSE and at(text, place - 1) == _OPEN:
            break  # Nothing enters it.
        if not found or (at(text, place) != _COMMA and at(text, place) != _CLOSE):
            return Finding.MALFORMED.value, place
        if not 0 < incoming <= len(tables.pdg):
            return Finding.DANGLING.value, place
        if tables.ends_at[incoming - 1] and tables.ends_at[incoming - 1] != vertex:
            return Finding.ENDS_TWICE.value, place
        tables.ends_at[incoming - 1] = vertex
        tables.above[vertex] = incoming - 1 if tables.above[vertex] < 0 else tables.above[vertex]
    place = skip_blanks(text, place + 1)
    if at(text, place) == _AT:
        place += 1
        for axis in range(4):
            tables.places[vertex, axis], place, finding = _float(text, place, finding)
    return finding, place


@inline
def _other(text: Array, start: int, tables: _Tables) -> tuple[int, int]:
    kind, place = at(text, start), start
    while at(text, place) != NEWLINE:
        place += 1
    if kind == _A or skip_blanks(text, start) == place:
        return Finding.SOUND.value, place
    if at(text, start + 1) != BLANK and at(text, start + 1) != NEWLINE:
        # A generator's own printing, which HepMC skips unless it starts like one of its lines.
        return (Finding.FOREIGN if kind in (_U, _W) else Finding.SOUND).value, place
    if kind not in (_U, _W):
        # T and N are a run's tools and weight names; # may be a remark.
        return (Finding.SOUND if kind in (84, 78, 35, BLANK) else Finding.FOREIGN).value, place
    slot = _UNITS_AT if kind == _U else _WEIGHTS_AT
    repeated, tables.tally[slot] = tables.tally[slot] > 0, start
    return (Finding.REPEATED if repeated else Finding.SOUND).value, place


@inner_kernel
def _scan(text: Array, start: int, tables: _Tables) -> tuple[int, int]:
    """The worst finding, and where its line starts if it is a fault."""
    worst = Finding.SOUND.value
    while start < len(text):
        if at(text, start) == _P and at(text, start + 1) == BLANK:
            finding, place = _particle(text, start, tables)
        elif at(text, start) == _V and at(text, start + 1) == BLANK:
            finding, place = _vertex(text, start, tables)
        else:
            finding, place = _other(text, start, tables)
        place = skip_blanks(text, place)
        if finding > Finding.UNUSUAL.value:
            return finding, start
        if at(text, place) != NEWLINE:
            return Finding.MALFORMED.value, start
        worst, start = max(worst, finding), place + 1
    if tables.tally[_PARTICLES] != len(tables.pdg):
        return worst, 0
    dangling = _link(tables)
    return (worst, 0) if dangling < 0 else (Finding.DANGLING.value, dangling)


@inline
def _link(tables: _Tables) -> int:
    """Turn references into vertices. Return where a line with a bad one starts, or −1.

    A single mother stands for a vertex that has no line, and that takes the next free number.
    """
    free, size = 1, len(tables.places)
    for i in range(len(tables.pdg)):
        parent = tables.made_at[i]
        if parent > len(tables.pdg) or parent == i + 1 or -parent >= size:
            return int(tables.particle_lines[i])
        if parent > 0 and not tables.ends_at[parent - 1]:
            while free < size and (tables.vertex_lines[free] >= 0 or tables.above[free] >= 0):
                free += 1
            if free == size:
                return int(tables.particle_lines[i])
            tables.ends_at[parent - 1], tables.above[free] = free, parent - 1
            tables.tally[_VERTICES] += 1
        elif parent < 0 and tables.vertex_lines[-parent] < 0:
            return int(tables.particle_lines[i])
        tables.made_at[i] = tables.ends_at[parent - 1] if parent > 0 else -parent
    for vertex in range(size):
        mother = tables.above[vertex]
        tables.above[vertex] = tables.made_at[mother] if mother >= 0 else 0
    inherit_places(tables.places, tables.above)
    return -1

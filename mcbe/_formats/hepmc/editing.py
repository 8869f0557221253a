"""Rewriting the lines of a HepMC3 event whose numbers have changed, and no others."""

import numpy as np

from mcbe._formats.hepmc.graph import Graph
from mcbe._formats.hepmc.scanner import Lines, skip_blanks
from mcbe._particles.following import Changes, follow
from mcbe._support.checks import Array
from mcbe._support.jit import inline, inner_kernel, kernel
from mcbe._support.sorting import sort_together
from mcbe._text.decimals import BLANK, LONGEST, NEWLINE, at, write

_P, _AT = b"P@"


def changes_of(graph: Graph, momenta: Array) -> Changes:
    """What follows in the whole record, in its own units, from these final momenta in GeV."""
    final = graph.final()
    if graph.gev != 1:  # There and back, an unmoved particle could change by its rounding.
        momenta = np.where(momenta == final.momenta, graph.momenta[final.rows], momenta / graph.gev)
    return follow(graph.history, graph.momenta, graph.places, final.rows, momenta)


def rewritten(text: bytes, lines: Lines, changes: Changes) -> memoryview:
    return _rewritten(np.frombuffer(text, np.uint8), lines, changes).data


@kernel
def _rewritten(text: Array, lines: Lines, changes: Changes) -> Array:
    """Particles' lines are in the order of their rows, but those of vertices need not be."""
    particles, vertices = len(lines.particles), len(lines.vertices)
    starts, numbers = np.empty(particles + vertices, np.int64), np.empty((particles + vertices, 5))
    count = 0
    for i in range(particles):
        if not np.isnan(changes.momenta[i, 0]):
            for axis in range(4):
                numbers[count, axis] = changes.momenta[i, axis]
            starts[count], numbers[count, 4], count = (
                lines.particles[i],
                changes.masses[i],
                count + 1,
            )
    for vertex in range(vertices):
        if lines.vertices[vertex] >= 0 and not np.isnan(changes.places[vertex, 0]):
            for axis in range(4):
                numbers[count, axis] = changes.places[vertex, axis]
            starts[count], numbers[count, 4], count = lines.vertices[vertex], np.nan, count + 1
    order, out = np.arange(count), np.empty(len(text) + 5 * LONGEST * count, np.uint8)
    sort_together(starts[:count], order)
    return out[: _splice(text, starts, order, numbers, out)]


@inline
def _skip_word(text: Array, place: int) -> int:
    place = skip_blanks(text, place)
    while at(text, place) > BLANK:
        place += 1
    return place


@inline
def _copy(text: Array, start: int, stop: int, out: Array, filled: int) -> int:
    source, target = text[start:stop], out[filled:]
    for i in range(len(source)):
        target[i] = source[i]
    return filled + len(source)


@inner_kernel
def _splice(text: Array, starts: Array, order: Array, numbers: Array, out: Array) -> int:
    """Copy the text, with `numbers[order]` in the lines at `starts`. Return the new length."""
    copied = filled = 0
    for line in range(len(order)):
        place = starts[line]
        if at(text, place) == _P:
            for _ in range(4):
                place = _skip_word(text, place)
        else:
            while at(text, place) != _AT and at(text, place) != NEWLINE:
                place += 1
            if at(text, place) == NEWLINE:  # It is where its mother was made, and stays so.
                continue
            place += 1
        filled = _copy(text, copied, place, out, filled)
        for value in numbers[order[line]]:
            if not np.isnan(value):
                out[filled] = BLANK
                filled, place = write(out, filled + 1, value), _skip_word(text, place)
        copied = place
    return _copy(text, copied, len(text), out, filled)

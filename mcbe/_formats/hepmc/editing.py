"""Rewriting the lines of a HepMC3 event whose numbers have changed, and no others."""

import numpy as np

from mcbe._formats.hepmc.graph import Graph, final_particles
from mcbe._formats.hepmc.scanner import Lines, skip_blanks
from mcbe._particles.following import Changes, follow
from mcbe._support.checks import Array
from mcbe._support.jit import inline, inner_kernel
from mcbe._text.decimals import BLANK, LONGEST, NEWLINE, at, write

_P, _AT = b"P@"


def changes_of(graph: Graph, momenta: Array) -> Changes:
    """What follows in the whole record, in its own units, from these final momenta in GeV."""
    final = final_particles(graph.history)
    old = graph.momenta[final]
    new = np.where(momenta == graph.gev * old, old, momenta / graph.gev)
    return follow(graph.history, graph.momenta, graph.places, np.flatnonzero(final), new)


def rewritten(text: bytes, lines: Lines, changes: Changes) -> bytes:
    particles = np.flatnonzero(~np.isnan(changes.momenta[:, 0]))
    if not len(particles):
        return text
    vertices = np.flatnonzero(~np.isnan(changes.places[:, 0]) & (lines.vertices >= 0))
    starts = np.concatenate([lines.particles[particles], lines.vertices[vertices]])
    numbers = np.full((len(starts), 5), np.nan)
    numbers[:, :4] = np.concatenate([changes.momenta[particles], changes.places[vertices]])
    numbers[: len(particles), 4] = changes.masses[particles]
    order, out = np.argsort(starts), np.empty(len(text) + 5 * LONGEST * len(starts), np.uint8)
    size = _splice(np.frombuffer(text, np.uint8), starts[order], numbers[order], out)
    return out[:size].tobytes()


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
def _splice(text: Array, starts: Array, numbers: Array, out: Array) -> int:
    """Copy the text, with new numbers in the lines at `starts`. Return the new length."""
    copied = filled = 0
    for line, place in enumerate(starts):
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
        for value in numbers[line]:
            if not np.isnan(value):
                out[filled] = BLANK
                filled, place = write(out, filled + 1, value), _skip_word(text, place)
        copied = place
    return _copy(text, copied, len(text), out, filled)

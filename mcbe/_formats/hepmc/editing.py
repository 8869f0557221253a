"""Giving a HepMC event new final momenta, and keeping the rest of its record consistent."""

import re

import numpy as np

from mcbe._formats.hepmc import reading as hepmc
from mcbe._formats.record import Record
from mcbe._particles.particles import is_hadron
from mcbe._support.checks import Array
from mcbe._support.jit import kernel


def with_momenta(record: Record, momenta: Array) -> tuple[bytes, bytes]:
    """The run's header and the event in HepMC3 text, with these final momenta in GeV.

    Every decayed particle stays the sum of its daughters, and its decay vertex stays on its line
    of flight after the same proper time. What came before hadronisation is left alone.
    """
    assert isinstance(record.format, hepmc.HepMC)
    header, text = record.format.as_version_3(record)
    event = hepmc.HepMC(3, header).read(text)
    history, (old, gev) = hepmc.history_of(event), hepmc.four_momenta(event)
    final, change = hepmc.final_particles(history), np.zeros_like(old)
    change[final] = np.where(momenta == gev * old[final], 0.0, momenta / gev - old[final])
    if not change.any():
        return header, text
    places = np.vstack([np.zeros(4), hepmc.positions(event)])
    alone = np.bincount(history.ends_at)[history.ends_at] == 1
    copies = alone & (np.bincount(history.made_at, minlength=len(places))[history.ends_at] == 1)
    copies &= (history.status != 4) & (is_hadron(history.pdg) | (np.abs(history.pdg) == 15))
    hadronic = history.decays() | (history.lineage()[1] >= 0) | copies
    follows = hadronic & (history.ends_at > 0) & ~final
    shifts = _follow(old, change, places, follows, history.made_at, history.ends_at)
    new = old + change
    new[final] = np.where(change[final] == 0, old[final], momenta / gev)

    squares = [np.einsum("ik,k,ik->i", p, [-1, -1, -1, 1], p) for p in (old, new)]
    remassed = follows & (np.abs(squares[1] - squares[0]) > 1e-12 * new[:, 3] ** 2)
    masses = np.sign(squares[1]) * np.sqrt(np.abs(squares[1]))
    lines, changed, rows = text.split(b"\n"), np.asarray(change.any(axis=1)).tolist(), new.tolist()
    for place, line in enumerate(lines):
        if line.startswith(b"P "):
            words = line.split()
            if changed[i := int(words[1]) - 1]:
                words[4:8] = [b"%r" % value for value in rows[i]]
                words[8] = b"%r" % float(masses[i]) if remassed[i] else words[8]
                lines[place] = b" ".join(words)
        elif line.startswith(b"V ") and (found := re.match(rb"(.*\[(\d+).*@).*", line)):
            vertex = history.ends_at[int(found[2]) - 1]
            if shifts[vertex].any():
                moved = (places[vertex] + shifts[vertex]).tolist()
                lines[place] = b" ".join([found[1], *(b"%r" % value for value in moved)])
    return header, b"\n".join(lines)


@kernel
def _follow(
    old: Array, change: Array, places: Array, follows: Array, made_at: Array, ends_at: Array
) -> Array:
    """Pass `change` up to the particles that follow, in place; return the vertices' shifts."""
    energy = np.zeros(len(places))
    for i in np.flatnonzero(follows):
        energy[ends_at[i]] += old[i, 3]
    shifts = np.zeros_like(places)
    for _ in range(200):  # Once for each generation.
        outgoing, before = np.zeros_like(places), shifts.copy()
        for k in range(len(old)):
            for axis in range(4):
                outgoing[made_at[k], axis] += change[k, axis]
        settled = True
        for i in np.flatnonzero(follows):
            start, end = made_at[i], ends_at[i]
            if energy[end] > 0:
                flight = (places[end, 3] - places[start, 3]) / energy[end] if start else 0.0
                for axis in range(4):
                    share = outgoing[end, axis] * (old[i, 3] / energy[end])
                    settled &= share == change[i, axis]
                    change[i, axis] = share
                    shifts[end, axis] = shifts[start, axis] + flight * outgoing[end, axis]
        if settled and (shifts == before).all():
            break
    return shifts

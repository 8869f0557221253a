"""Pythia's own event record, read and changed. The only module that touches one.

Each call into Pythia costs a third of a microsecond, so nothing is fetched that is not needed.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mcbe._particles.event import SHIFTED, Event, distance_from_origin, trusted
from mcbe._particles.following import follow
from mcbe._particles.history import BEAM, SHIFTED_COPY, History, followers
from mcbe._support.checks import Array, real_array

# Pythia's status codes: hadronisation starts at the first, and decay products span the others.
_HADRONISATION, _DECAYS = 81, (91, 97)
_FM_PER_MM = 1e12
# The record is read from its end: first this many entries for each final particle, which is about
# the number of hadrons, and then the second number at a time.
_FIRST_READ, _FURTHER = 1.7, 48


def _fetch(particles: Sequence[Any], name: str, kind: type = float) -> Array:
    """What this method gives for each. Where the field behind it is open, that is quicker."""
    if not particles:
        return np.zeros(0, kind)
    field = getattr(type(particles[0]), f"{name}Save", None)
    getter = field.fget if field else getattr(type(particles[0]), name)
    return np.fromiter(map(getter, particles), kind, len(particles))


def _vectors(particles: Sequence[Any], *names: str) -> Array:
    return np.column_stack([_fetch(particles, name) for name in names or ("px", "py", "pz", "e")])


class PythiaRecord(NamedTuple):
    """The final particles and the hadrons. Before those, `particles` has None and the rest 0."""

    live: Any
    particles: list[Any]
    status: Array
    pdg: Array
    mother: Array

    @classmethod
    def of(cls, thing: Any, origins: bool) -> "PythiaRecord":
        """From a Pythia object, or from its event record alone."""
        live = getattr(thing, "event", thing)
        stop, unseen = live.size(), live.nFinal()
        record = cls(live, [None] * stop, *np.zeros((3, stop), int))
        start = needed = max(stop - int(_FIRST_READ * unseen), 0)
        while start < stop:
            record._read(start, stop)
            status, mother = record.status[start:stop], record.mother[start:stop]
            unseen -= np.count_nonzero(status > 0)
            if origins:
                needed = mother[np.abs(status) >= _DECAYS[0]].min(initial=needed)
            start, stop = max(min(start - _FURTHER * (unseen > 0), needed), 0), start
        if origins:  # A τ decays without having come from hadronisation.
            mothers = record.mother[_is_decay_product(record.status)]
            for i in set(mothers[record.pdg[mothers] == 0].tolist()):
                record.pdg[i] = record.particles[i].id()
        return record

    def _read(self, start: int, stop: int) -> None:
        self.particles[start:stop] = particles = list(map(self.live.at, range(start, stop)))
        self.status[start:stop] = status = _fetch(particles, "status", int)
        chosen = self._at(
            rows := start + np.flatnonzero((status > 0) | (status <= -_HADRONISATION))
        )
        self.pdg[rows], self.mother[rows] = (
            _fetch(chosen, name, int) for name in ("id", "mother1")
        )

    def _at(self, rows: Array) -> list[Any]:
        return list(map(self.particles.__getitem__, rows.tolist()))

    @property
    def history(self) -> History:
        status = np.full(len(self.pdg), BEAM)
        status[self.mother[_is_decay_product(self.status)]] = 2
        ends_at = np.where(self.status > 0, 0, np.arange(len(status)))
        return History(self.pdg, status, self.mother, ends_at)

    def event(self, weight: float, origins: bool, distances: bool) -> Event:
        chosen = self._at(final := np.flatnonzero(self.status > 0))
        known = self.history.origins(final) if origins and chosen else {}
        known["notes"] = (SHIFTED,) if (np.abs(self.status) == SHIFTED_COPY).any() else ()
        if distances and chosen:
            # The beams start at the collision, wherever that was put.
            places = _vectors([self.live.at(1), *chosen], "xProd", "yProd", "zProd", "tProd")
            known["distance"] = distance_from_origin(*(_FM_PER_MM * (places[1:] - places[0]).T))
        momenta = real_array("momenta", _vectors(chosen))
        return trusted(pdg=self.pdg[final], momenta=momenta, weight=weight, **known)

    def update(self, old: Array, new: Array) -> None:
        """Give the final particles new momenta. Decayed ones follow, with their decay vertices."""
        particles, final, history = self.particles, np.flatnonzero(self.status > 0), self.history
        momenta, places = np.zeros((2, len(self.pdg), 4))
        momenta[final], momenta[followers(history, final), 3] = old, 1.0  # Each decays alone.
        changes = follow(history, momenta, places, final, new)
        rows = np.flatnonzero(~np.isnan(changes.momenta[:, 0]))
        parents = rows[self.status[rows] < 0]
        changes.momenta[parents] += _vectors(self._at(parents)) - momenta[parents]
        for particle, p in zip(self._at(rows), changes.momenta[rows].tolist(), strict=True):
            particle.p(*p)
        for particle in self._at(np.flatnonzero(~np.isnan(changes.masses))):
            particle.m(particle.mCalc())
        # Pythia finds a decay vertex from the proper time, and mothers stand before daughters.
        flying = parents[_fetch(self._at(parents), "tau") != 0]
        displaced: dict[int, Any] = dict.fromkeys(flying.tolist())
        if not displaced:
            return
        daughters = np.flatnonzero(np.abs(self.status) >= _DECAYS[0])
        for i, mother in zip(daughters.tolist(), self.mother[daughters].tolist(), strict=True):
            if mother in displaced:
                if displaced[mother] is None:
                    displaced[mother] = particles[mother].vDec()
                particles[i].vProd(displaced[mother])
                displaced[i] = None


def _is_decay_product(status: Array) -> Array:
    return np.asarray((np.abs(status) >= _DECAYS[0]) & (np.abs(status) <= _DECAYS[1]))


def weight_of(thing: Any) -> float:
    return float(thing.infoPython().weight()) if hasattr(thing, "infoPython") else 1.0

"""Pythia's own event record, read and changed. The only module that touches one.

Each call into Pythia costs a third of a microsecond, so nothing is fetched that is not needed.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mcbe._particles.event import SHIFTED, Event, distance_from_origin, trusted
from mcbe._particles.following import follow
from mcbe._particles.history import History
from mcbe._support.checks import Array

# Pythia's status codes: hadronisation starts at the first, decay products lie between the next two,
# and the last marks a copy that its Bose-Einstein model has shifted.
_HADRONISATION, _DECAYS, _SHIFTED = 81, (91, 97), 99
_FM_PER_MM = 1e12


def _fetch(particles: Sequence[Any], *names: str) -> Array:
    """A column for each of these methods."""
    kind = type(particles[0]) if len(particles) else None
    columns = [list(map(getattr(kind, name), particles)) if kind else [] for name in names]
    return np.array(columns).T


class PythiaRecord(NamedTuple):
    """`mother` is known for hadrons and final particles, and is 0 for the rest.

    `particles` are copies, which come six times faster than those of the `live` record.
    """

    live: Any
    particles: list[Any]
    status: Array
    pdg: Array
    mother: Array

    @classmethod
    def of(cls, thing: Any, origins: bool) -> "PythiaRecord":
        """From a Pythia object, or from its event record alone."""
        live = getattr(thing, "event", thing)
        particles = live.particles()
        status = _fetch(particles, "status")[:, 0].astype(int)
        rows = np.flatnonzero((status > 0) | (origins & (status <= -_HADRONISATION)))
        pdg, mother = np.zeros((2, len(particles)), int)
        chosen = [particles[i] for i in rows.tolist()]
        pdg[rows] = _fetch(chosen, "id")[:, 0]
        if origins:
            mother[rows] = _fetch(chosen, "mother1")[:, 0]
            # A τ decays without having come from hadronisation.
            for i in np.unique(mother[_is_decay_product(status) & (pdg[mother] == 0)]).tolist():
                pdg[i] = particles[i].id()
        return cls(live, particles, status, pdg, mother)

    @property
    def history(self) -> History:
        status = np.full(len(self.pdg), 4)
        status[self.mother[_is_decay_product(self.status)]] = 2
        ends_at = np.where(self.status > 0, 0, np.arange(len(status)))
        return History(self.pdg, status, self.mother, ends_at)

    def event(self, weight: float, origins: bool, distances: bool) -> Event:
        final = self.status > 0
        chosen = [self.particles[i] for i in np.flatnonzero(final).tolist()]
        known = self.history.origins(final) if origins and chosen else {}
        known["notes"] = (SHIFTED,) if (np.abs(self.status) == _SHIFTED).any() else ()
        if distances and chosen:
            # The beams start at the collision, wherever that was put.
            places = _fetch([self.particles[1], *chosen], "xProd", "yProd", "zProd", "tProd")
            known["distance"] = distance_from_origin(*(_FM_PER_MM * (places[1:] - places[0]).T))
        momenta = np.ascontiguousarray(_fetch(chosen, "px", "py", "pz", "e"))
        return trusted(Event(self.pdg[final], momenta, weight=weight), **known)

    def update(self, old: Array, new: Array) -> None:
        """Give the final particles new momenta. Decayed ones follow, with their decay vertices."""
        particles, final, history = self.live, np.flatnonzero(self.status > 0), self.history
        momenta, places = np.zeros((2, len(self.pdg), 4))
        momenta[final], momenta[history.followers(final), 3] = old, 1.0  # Each decays alone.
        changes = follow(history, momenta, places, final, new)
        changed = ~np.isnan(changes.momenta[:, 0])
        parents = np.flatnonzero(changed & (self.status < 0))
        theirs = _fetch([particles[i] for i in parents.tolist()], "px", "py", "pz", "e")
        changes.momenta[parents] += theirs - momenta[parents]
        rows = np.flatnonzero(changed)
        for i, p in zip(rows.tolist(), changes.momenta[rows].tolist(), strict=True):
            particles[i].p(*p)
        for i in np.flatnonzero(~np.isnan(changes.masses)).tolist():
            particles[i].m(particles[i].mCalc())
        # Pythia finds a decay vertex from the proper time, and mothers stand before daughters.
        displaced = {i for i in parents.tolist() if particles[i].tau()}
        daughters = np.flatnonzero(self.mother * (self.pdg[self.mother] != 0))
        for i, mother in zip(daughters.tolist(), self.mother[daughters].tolist(), strict=True):
            if mother in displaced:
                particles[i].vProd(particles[mother].vDec())
                displaced.add(i)


def _is_decay_product(status: Array) -> Array:
    return np.asarray((np.abs(status) >= _DECAYS[0]) & (np.abs(status) <= _DECAYS[1]))


def weight_of(thing: Any) -> float:
    return float(thing.infoPython().weight()) if hasattr(thing, "infoPython") else 1.0

"""Pythia's own event record, as an `Event` and back."""

from typing import Any, NamedTuple

import numpy as np

from mcbe._events.pythia_columns import MOMENTUM, VERTEX, columns_of
from mcbe._particles.event import SHIFTED, Event, distance_from_origin, trusted
from mcbe._particles.following import follow
from mcbe._particles.history import BEAM, SHIFTED_COPY, History
from mcbe._support.checks import Array, real_array

# Pythia's status codes: hadronisation starts at the first, and decay products span the others.
_HADRONISATION, _DECAYS = 81, (91, 97)
_FM_PER_MM = 1e12


class PythiaRecord(NamedTuple):
    """The record itself, and a copy of its numbers. `history` starts at hadronisation."""

    live: Any
    columns: Array
    final: Array
    history: History

    @classmethod
    def of(cls, thing: Any) -> "PythiaRecord":
        """From a Pythia object, or from its event record alone."""
        live = getattr(thing, "event", thing)
        columns = columns_of(live)
        pdg, status, mother = (columns[name].astype(int) for name in ("id", "status", "mother1"))
        late, fates = (status > 0) | (status <= -_HADRONISATION), np.full(len(status), BEAM)
        decayed = mother[_is_decay_product(status)]
        fates[decayed], made_at = 2, mother * late
        late[decayed] = True  # A τ decays without having come from hadronisation.
        ends_at = np.where(status > 0, 0, np.arange(len(status)))
        history = History(pdg * late, fates, made_at, ends_at)
        return cls(live, columns, np.flatnonzero(status > 0), history)

    def _vectors(self, names: tuple[str, ...]) -> Array:
        return np.column_stack([self.columns[name] for name in names])

    def event(self, weight: float, origins: bool, distances: bool) -> Event:
        final = self.final
        known = self.history.origins(final) if origins and len(final) else {}
        shifted = (np.abs(self.columns["status"]) == SHIFTED_COPY).any()
        known["notes"] = (SHIFTED,) if shifted else ()
        if distances and len(final):
            places = self._vectors(VERTEX)  # The beams, from row 1, start at the collision.
            known["distance"] = distance_from_origin(*(_FM_PER_MM * (places[final] - places[1]).T))
        momenta = real_array("momenta", self._vectors(MOMENTUM)[final])
        return trusted(pdg=self.history.pdg[final], momenta=momenta, weight=weight, **known)

    def update(self, new: Array) -> None:
        """Give the final particles new momenta. Decayed ones follow, with their decay vertices."""
        old, at = self._vectors(MOMENTUM), self.live.at
        changes = follow(self.history, old, np.zeros_like(old), self.final, new)
        rows = np.flatnonzero(~np.isnan(changes.momenta[:, 0]))
        for row, p in zip(rows.tolist(), changes.momenta[rows].tolist(), strict=True):
            at(row).p(*p)
        for particle in map(at, np.flatnonzero(~np.isnan(changes.masses)).tolist()):
            particle.m(particle.mCalc())
        self._carry_vertices(rows[self.columns["tau"][rows] != 0])

    def _carry_vertices(self, flying: Array) -> None:
        """Pythia finds a decay vertex from the proper time, and mothers stand before daughters."""
        mother, at = self.history.made_at, self.live.at
        daughters = np.flatnonzero(np.abs(self.columns["status"]) >= _DECAYS[0])
        displaced, size = np.zeros(len(mother), bool), -1
        displaced[flying] = True
        while size < len(carried := daughters[displaced[mother[daughters]]]):
            displaced[carried], size = True, len(carried)
        last, vertex = -1, None
        for row, parent in zip(carried.tolist(), mother[carried].tolist(), strict=True):
            if parent != last:
                last, vertex = parent, at(parent).vDec()
            at(row).vProd(vertex)


def _is_decay_product(status: Array) -> Array:
    return np.asarray((np.abs(status) >= _DECAYS[0]) & (np.abs(status) <= _DECAYS[1]))


def weight_of(thing: Any) -> float:
    return float(thing.infoPython().weight()) if hasattr(thing, "infoPython") else 1.0

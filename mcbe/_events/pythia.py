"""Pythia's own event record, as an `Event` and back."""

from typing import Any, NamedTuple

import numpy as np

from mcbe._events.pythia_columns import MOMENTUM, VERTEX, columns_of
from mcbe._formats.hepmc.graph import FM_PER_MM
from mcbe._particles.event import SHIFTED, Event, distance_from_origin, trusted
from mcbe._particles.following import follow
from mcbe._particles.history import BEAM, SHIFTED_COPY, History
from mcbe._particles.particles import is_hadron
from mcbe._support.checks import Array, real_array
from mcbe._support.jit import kernel

# Pythia's status of a beam, without its sign. The system as a whole has one less.
_BEAM = 12
# The statuses of the products of a decay start here. Those of rescattering follow.
_FIRST_DECAY = 91
# Up to this status of its first daughter, HepMC calls a particle decayed.
_LAST_PLAIN_DECAY = 94
# Hadronisation gives the statuses in this range, and a whole range of partons as the mothers.
_FROM_STRING = 81, 89
# So does the making of R-hadrons, with these statuses.
_FROM_R_STRING = 101, 106


class PythiaRecord(NamedTuple):
    """The record itself, and a copy of its numbers. `history` is as HepMC would have it."""

    live: Any
    columns: Array
    final: Array
    history: History

    @classmethod
    def of(cls, thing: Any) -> "PythiaRecord":
        """Copy the numbers of a Pythia object, or of its event record alone."""
        live = getattr(thing, "event", thing)
        columns = columns_of(live)
        names = "id", "status", "mother1", "mother2", "daughter1"
        history = history_of(*(columns[name].astype(int) for name in names))
        return cls(live, columns, np.flatnonzero(columns["status"] > 0), history)

    def _vectors(self, names: tuple[str, ...]) -> Array:
        return np.column_stack([self.columns[name] for name in names])

    def event(self, weight: float, origins: bool, distances: bool) -> Event:
        final = self.final
        known = self.history.origins(final) if origins and len(final) else {}
        shifted = (np.abs(self.columns["status"]) == SHIFTED_COPY).any()
        known["notes"] = (SHIFTED,) if shifted else ()
        if distances and len(final):
            places = self._vectors(VERTEX)  # The beams, from row 1, start at the collision.
            known["distance"] = distance_from_origin(*(FM_PER_MM * (places[final] - places[1]).T))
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
        mother, at = self.columns["mother1"], self.live.at
        daughters = np.flatnonzero(np.abs(self.columns["status"]) >= _FIRST_DECAY)
        displaced, size = np.zeros(len(mother), bool), -1
        displaced[flying] = True
        while size < len(carried := daughters[displaced[mother[daughters]]]):
            displaced[carried], size = True, len(carried)
        last, vertex = -1, None
        for row, parent in zip(carried.tolist(), mother[carried].tolist(), strict=True):
            if parent != last:
                last, vertex = parent, at(parent).vDec()
            at(row).vProd(vertex)


def history_of(pdg: Array, status: Array, first: Array, second: Array, daughter: Array) -> History:
    """The record's graph, from each particle's two mothers and its first daughter."""
    return History(pdg, _hepmc_statuses(pdg, status, daughter), *_vertices(status, first, second))


@kernel
def _vertices(status: Array, first: Array, second: Array) -> tuple[Array, Array]:
    """Where each particle is made and ends, from its first and second mother, as in HepMC.

    A particle ends at one vertex only, so daughters that share a mother share that vertex.
    """
    n, count = len(status), 0
    made_at, ends_at = np.zeros(n, np.int64), np.zeros(n, np.int64)
    for i in range(1, n):
        code, low, high = abs(status[i]), first[i], second[i] or first[i]
        if code in (_BEAM - 1, _BEAM) or not (0 < low < n and 0 < high < n):
            continue
        low, high = min(low, high), max(low, high)
        ranged = _FROM_STRING[0] <= code <= _FROM_STRING[1]
        ranged |= _FROM_R_STRING[0] <= code <= _FROM_R_STRING[1]
        step = 1 if ranged else max(high - low, 1)
        for mother in range(low, high + 1, step):
            made_at[i] = made_at[i] or ends_at[mother]
        if not made_at[i]:
            made_at[i] = count = count + 1
        for mother in range(low, high + 1, step):
            ends_at[mother] = ends_at[mother] or made_at[i]
    return made_at, ends_at


@kernel
def _hepmc_statuses(pdg: Array, status: Array, daughter: Array) -> Array:
    """1 for a final particle, 2 for a decayed hadron, μ or τ, 4 for a beam, else Pythia's own."""
    found = np.empty(len(pdg), np.int64)
    for i in range(len(pdg)):
        found[i] = 1 if status[i] > 0 else BEAM if status[i] == -_BEAM else -status[i]
        k = daughter[i]
        if found[i] > BEAM and 0 < k < len(pdg) and (is_hadron(pdg[i]) or abs(pdg[i]) in (13, 15)):
            decays = pdg[k] != pdg[i] and _FIRST_DECAY <= abs(status[k]) <= _LAST_PLAIN_DECAY
            found[i] = 2 if decays else found[i]
    return found


def weight_of(thing: Any) -> float:
    return float(thing.infoPython().weight()) if hasattr(thing, "infoPython") else 1.0

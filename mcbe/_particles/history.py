"""Which particles of an event record come from decays, and of what."""

from typing import Any, NamedTuple

import numpy as np

from mcbe._particles import particles
from mcbe._particles.event import FROM_LEPTON, SHIFTED
from mcbe._support.checks import Array
from mcbe._support.jit import inline, kernel

_TAU, _K0 = 15, 311
# The columns of what `_classify` finds for each particle.
_HADRON, _DECAYS, _COPIED, _RENAMED = range(4)


class History(NamedTuple):
    """A record's graph. Vertices count from 1, 0 is none, and the status is HepMC's."""

    pdg: Array
    status: Array
    made_at: Array
    ends_at: Array

    def origins(self, final: Array) -> dict[str, Any]:
        """The attributes of an `Event` that follow from ancestry, and its notes."""
        kinds, incoming = _classify(self, particles.is_hadron(self.pdg))
        own = np.full(len(self.pdg), np.inf)
        own[kinds[_DECAYS]] = particles.each(particles.width, self.pdg[kinds[_DECAYS]])
        width, group = (values[final] for values in _inherit(self, kinds[_HADRON], own, incoming))
        string = self.made_at[np.where(group >= 0, group, np.flatnonzero(final))]
        group[(group >= 0) & (np.abs(self.pdg[group]) == _TAU)] = FROM_LEPTON
        return {
            "primary": np.isinf(width),
            "ancestor_width": width,
            "decay_group": group,
            "string": string,
            "notes": (SHIFTED,) if self._is_shifted(kinds[_COPIED]) else (),
        }

    def _is_shifted(self, copied: Array) -> bool:
        """Whether Pythia's own Bose-Einstein model has been here.

        It gives each shifted boson a copy of status 99. HepMC hides that status, but keeps the
        original, as a pion of status 81 to 97 that only turns into itself.
        """
        marked = (copied & (self.status > 80) & (self.status < 98)) | (self.status == 99)
        return bool({211, -211, 111} & set(self.pdg[marked].tolist()))

    def followers(self, final: Array) -> Array:
        """The rows that must follow their daughters: all that ends, from the first hadron down."""
        kinds, incoming = _classify(self, particles.is_hadron(self.pdg))
        own = np.where(kinds[_DECAYS], 0.0, np.inf)
        found = (
            kinds[_DECAYS]
            | kinds[_RENAMED]
            | (_inherit(self, kinds[_HADRON], own, incoming)[1] >= 0)
        )
        found[final] = False
        return np.flatnonzero(found & (self.ends_at > 0))


class _Lists(NamedTuple):
    """For each vertex, its particles: `first[v]`, `following[first[v]]` and so on, until −1."""

    first: Array
    following: Array


@kernel
def _listed(vertex_of: Array, vertices: int) -> _Lists:
    lists = _Lists(np.full(vertices, -1), np.full(len(vertex_of), -1))
    for i in range(len(vertex_of) - 1, -1, -1):
        if vertex_of[i]:
            lists.following[i], lists.first[vertex_of[i]] = lists.first[vertex_of[i]], i
    return lists


@inline
def _is_single(lists: _Lists, vertex: int) -> bool:
    return bool(lists.first[vertex] >= 0 and lists.following[lists.first[vertex]] < 0)


@kernel
def _classify(history: History, hadron: Array) -> tuple[Array, _Lists]:
    """Which hadrons and τ decay, which turn into a copy, and which into one particle of any kind.

    Status 2 is not enough for a decay: Herwig gives some 11. A particle that only turns into a copy
    of itself does not decay, nor does a K⁰ that turns into its mass eigenstate.
    """
    vertices, kinds = 1, np.zeros((4, len(hadron)), np.bool_)
    for i in range(len(hadron)):
        vertices = max(vertices, history.made_at[i] + 1, history.ends_at[i] + 1)
    incoming, outgoing = _listed(history.ends_at, vertices), _listed(history.made_at, vertices)
    for i in range(len(hadron)):
        code, status, end = abs(history.pdg[i]), history.status[i], history.ends_at[i]
        kinds[_HADRON, i] = hadron[i]
        if not end or not (hadron[i] or code == _TAU):
            continue
        daughter, alone = outgoing.first[end], _is_single(incoming, end)
        while daughter >= 0 and history.pdg[daughter] != history.pdg[i]:
            daughter = outgoing.following[daughter]
        beam = status == 4 or 11 < status < 20
        implied = alone and not beam and code != 2212 and code != 2112
        kinds[_COPIED, i] = daughter >= 0
        kinds[_DECAYS, i] = code != _K0 and (status == 2 or implied) and daughter < 0
        kinds[_RENAMED, i] = alone and status != 4 and _is_single(outgoing, end)
    return kinds, incoming


@kernel
def _inherit(history: History, hadron: Array, own: Array, incoming: _Lists) -> tuple[Array, Array]:
    """Each particle's narrowest decayed ancestor's width, and its earliest one's index.

    `own` is the width of each particle that decays. Ancestry is handed down until nothing changes,
    since records need not be sorted. Hadrons that collide make new particles, except that a
    scattered one stays what it was.
    """
    n, pdg = len(own), history.pdg
    width, group = np.full(n, np.inf), np.full(n, -1)
    for _ in range(n):
        changed = False
        for i in range(n):
            k = first = incoming.first[history.made_at[i]]
            while k >= 0:
                collides = incoming.following[first] >= 0 and hadron[k] and own[k] == np.inf
                narrowest = min(width[k], own[k])
                if narrowest < width[i] and (not collides or pdg[k] == pdg[i]):
                    width[i], changed = narrowest, True
                earliest = group[k] if group[k] >= 0 or own[k] == np.inf else k
                if earliest >= 0 and not collides and k == first and earliest != group[i]:
                    group[i], changed = earliest, True
                k = incoming.following[k]
        if not changed:
            break
    return width, group

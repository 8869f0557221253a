"""Which particles of an event record come from decays, and of what."""

from typing import Any, NamedTuple

import numpy as np

from mcbe._particles import particles
from mcbe._particles.event import ETA, FROM_LEPTON, K0S, PI0, SHIFTED
from mcbe._particles.particles import is_hadron
from mcbe._support.checks import Array
from mcbe._support.jit import inline, kernel

# The PDG codes of the τ and the K⁰, whose decays need rules of their own.
_TAU = 15
_K0 = 311
# HepMC's status of a beam.
BEAM = 4
# Pythia's status of a copy that its Bose-Einstein model has shifted.
SHIFTED_COPY = 99
# A final particle is at most this many steps below an η or K⁰_S, copies included.
_MOST_STEPS_UP = 6


class History(NamedTuple):
    """A record's graph. Vertices count from 1, 0 is none, and the status is HepMC's."""

    pdg: Array
    status: Array
    made_at: Array
    ends_at: Array

    def origins(self, final: Array) -> dict[str, Any]:
        """The attributes of an `Event` that follow from the ancestry of these rows, and notes."""
        fates = _fates(self)
        widths = particles.each(particles.width, self.pdg.take(fates.decayed))
        narrowest, earliest = _inherit(self, fates, widths)
        width, group, string = _origins(self, narrowest, earliest, final)
        label, code, above, pion = _mesons(self, fates, narrowest, final)
        return {
            "primary": np.isinf(width),
            "ancestor_width": width,
            "decay_group": group,
            "string": string,
            "decayed_label": label,
            "decayed_pdg": code,
            "decayed_width": above,
            "decayed_pion": pion,
            "notes": (SHIFTED,) if fates.shifted else (),
        }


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


class _Fates(NamedTuple):
    """What becomes of a record's hadrons and τ."""

    decayed: Array  # the rows that decay
    renamed: Array  # for each row, whether it turns into one particle of any kind
    incoming: _Lists
    shifted: bool  # whether Pythia's own Bose-Einstein model has been here


@kernel
def _fates(history: History) -> _Fates:
    """Status 2 is not enough for a decay: Herwig gives some 11. A particle that only turns into a
    copy of itself does not decay, nor does a K⁰ that turns into its mass eigenstate.

    HepMC hides the status of Pythia's shifted copy, but keeps the original, as a pion of status 81
    to 97 that only turns into itself.
    """
    n, vertices, count, shifted = len(history.pdg), 1, 0, False
    decayed, renamed = np.empty(n, np.int64), np.zeros(n, np.bool_)
    for i in range(n):
        vertices = max(vertices, history.made_at[i] + 1, history.ends_at[i] + 1)
    incoming, outgoing = _listed(history.ends_at, vertices), _listed(history.made_at, vertices)
    for i in range(n):
        code, status, end = abs(history.pdg[i]), history.status[i], history.ends_at[i]
        pion = code == 211 or code == 111
        shifted |= pion and status == SHIFTED_COPY
        if not end or not (is_hadron(code) or code == _TAU):
            continue
        copy, alone = outgoing.first[end], _is_single(incoming, end)
        while copy >= 0 and history.pdg[copy] != history.pdg[i]:
            copy = outgoing.following[copy]
        beam = status == BEAM or 11 < status < 20
        implied = alone and not beam and code != 2212 and code != 2112
        shifted |= pion and copy >= 0 and 80 < status < 98
        renamed[i] = alone and status != BEAM and _is_single(outgoing, end)
        if code != _K0 and (status == 2 or implied) and copy < 0:
            decayed[count], count = i, count + 1
    return _Fates(decayed[:count], renamed, incoming, shifted)


@kernel
def _inherit(history: History, fates: _Fates, widths: Array) -> tuple[Array, Array]:
    """Each particle's narrowest decayed ancestor's width, and its earliest one's row.

    `widths` are those of `fates.decayed`. Ancestry is handed down until nothing changes, since
    records need not be sorted. Hadrons that collide make new particles, except that a scattered
    one stays what it was.
    """
    n, pdg, incoming = len(history.pdg), history.pdg, fates.incoming
    own, width, group = np.full(n, np.inf), np.full(n, np.inf), np.full(n, -1)
    for place in range(len(widths)):
        own[fates.decayed[place]] = widths[place]
    for _ in range(n):
        changed = False
        for i in range(n):
            k = first = incoming.first[history.made_at[i]]
            while k >= 0:
                collides = incoming.following[first] >= 0 and own[k] == np.inf and is_hadron(pdg[k])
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


@kernel
def _origins(
    history: History, narrowest: Array, earliest: Array, final: Array
) -> tuple[Array, Array, Array]:
    """The `ancestor_width`, `decay_group` and `string` of the rows `final`."""
    width, group, string = np.zeros(len(final)), np.full(len(final), -1), np.full(len(final), -1)
    for place in range(len(final)):
        i = final[place]
        width[place], string[place] = narrowest[i], history.made_at[i]
        if earliest[i] >= 0:
            group[place] = FROM_LEPTON if abs(history.pdg[earliest[i]]) == _TAU else earliest[i]
            string[place] = history.made_at[earliest[i]]
    return width, group, string


@kernel
def _mesons(
    history: History, fates: _Fates, narrowest: Array, final: Array
) -> tuple[Array, Array, Array, Array]:
    """The four `DECAYED` origins of the rows `final`. A meson's label is its row."""
    n, decays = len(final), np.zeros(len(history.pdg), np.bool_)
    label, code, width, pion = np.full(n, -1), np.full(n, 0), np.full(n, np.inf), np.full(n, -1)
    for i in fates.decayed:
        decays[i] = True
    for place in range(n):
        i = final[place]
        for _ in range(_MOST_STEPS_UP):
            if narrowest[i] == np.inf or not _is_single(fates.incoming, history.made_at[i]):
                break
            i = fates.incoming.first[history.made_at[i]]
            own = history.pdg[i]
            if decays[i] and own in (PI0, ETA, K0S):
                label[place], code[place], width[place] = i, own, narrowest[i]
                pion[place] = i if own == PI0 else pion[place]
    return label, code, width, pion


@kernel
def followers(history: History, final: Array) -> Array:
    """The rows that must follow their daughters: all that ends, from the first hadron down."""
    fates = _fates(history)
    earliest, follows = _inherit(history, fates, np.zeros(len(fates.decayed)))[1], fates.renamed
    for i in range(len(follows)):
        follows[i] |= earliest[i] >= 0
    for i in fates.decayed:
        follows[i] = True
    for i in final:
        follows[i] = False
    rows, count = np.empty(len(follows), np.int64), 0
    for i in range(len(follows)):
        if follows[i] and history.ends_at[i] > 0:
            rows[count], count = i, count + 1
    return rows[:count]

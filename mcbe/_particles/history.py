"""Which particles of an event record come from decays, and of what."""

from typing import Any, NamedTuple

import numpy as np

from mcbe._particles import particles
from mcbe._particles.event import FROM_LEPTON, SHIFTED
from mcbe._support.checks import Array
from mcbe._support.jit import kernel


class History(NamedTuple):
    """A record's graph. Vertices count from 1, 0 is none, and the status is HepMC's."""

    pdg: Array
    status: Array
    made_at: Array
    ends_at: Array

    def decays(self) -> Array:
        """The hadrons and τ that decay. Status 2 is not enough: Herwig gives some 11.

        A particle that only turns into a copy of itself does not decay, nor does a K⁰ that
        turns into its mass eigenstate.
        """
        code = np.abs(self.pdg)
        alone = np.bincount(self.ends_at, minlength=1)[self.ends_at] == 1
        beam = (self.status == 4) | ((self.status > 11) & (self.status < 20))
        implied = alone & ~beam & (code != 2212) & (code != 2112)
        able = (particles.is_hadron(self.pdg) & (code != 311)) | (code == 15)
        found = able & (self.ends_at > 0) & ((self.status == 2) | implied)
        tag = (self.pdg + 2**31) << 24
        found[found] = ~np.isin((tag + self.ends_at)[found], tag + self.made_at)
        return np.asarray(found)

    def lineage(self) -> tuple[Array, Array]:
        """Each particle's narrowest decayed ancestor's width, and its earliest one's index."""
        decays = self.decays()
        own = np.full(len(decays), np.inf)
        own[decays] = particles.each(particles.width, self.pdg[decays])
        vertices = max(self.made_at.max(initial=0), self.ends_at.max(initial=0))
        order = np.argsort(self.ends_at, kind="stable")
        starts = np.searchsorted(self.ends_at[order], np.arange(vertices + 2))
        return _inherit(self.pdg, particles.is_hadron(self.pdg), own, self.made_at, order, starts)

    def notes(self) -> tuple[str, ...]:
        """`SHIFTED`, if Pythia's own Bose-Einstein model has been here.

        It gives each shifted boson a copy of status 99. HepMC hides that status, but keeps the
        original, as a pion of status 81 to 97 that only turns into itself.
        """
        pions = np.isin(self.pdg, (211, -211, 111))
        ended = pions & (self.status > 80) & (self.status < 98) & (self.ends_at > 0)
        tag = (self.pdg + 2**31) << 24
        copied = ended.any() and np.isin((tag + self.ends_at)[ended], (tag + self.made_at)).any()
        return (SHIFTED,) if copied or (pions & (self.status == 99)).any() else ()

    def origins(self, final: Array) -> dict[str, Any]:
        """The attributes of an `Event` that follow from ancestry."""
        width, group = (values[final] for values in self.lineage())
        string = self.made_at[np.where(group >= 0, group, np.flatnonzero(final))]
        group[(group >= 0) & (np.abs(self.pdg[group]) == 15)] = FROM_LEPTON
        return {
            "primary": np.isinf(width),
            "ancestor_width": width,
            "decay_group": group,
            "string": string,
        }


@kernel
def _inherit(
    pdg: Array, hadron: Array, own: Array, made_at: Array, order: Array, starts: Array
) -> tuple[Array, Array]:
    """Hand ancestry down until nothing changes, since records need not be sorted.

    Hadrons that collide make new particles, except that a scattered one stays what it was.
    """
    n = len(pdg)
    width, group = np.full(n, np.inf), np.full(n, -1)
    for _ in range(n):
        changed = False
        for i in range(n):
            parents = order[starts[made_at[i]] : starts[made_at[i] + 1]]
            for k in parents[: len(parents) if made_at[i] else 0]:
                collides = len(parents) > 1 and hadron[k] and own[k] == np.inf
                narrowest = min(width[k], own[k])
                if narrowest < width[i] and (not collides or pdg[k] == pdg[i]):
                    width[i], changed = narrowest, True
                earliest = group[k] if group[k] >= 0 or own[k] == np.inf else k
                if earliest >= 0 and not collides and k == parents[0] and earliest != group[i]:
                    group[i], changed = earliest, True
        if not changed:
            break
    return width, group

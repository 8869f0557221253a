"""The final state of one event."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from mcbe._support.checks import Array, real_array, warn_of_energy_first

# The PDG codes of the three mesons that can be taken as bosons though the record has decayed them.
PI0 = 111
ETA = 221
K0S = 310
# The origins that say which particles are their daughters.
DECAYED = {"decayed_label": -1, "decayed_pdg": 0, "decayed_width": math.inf, "decayed_pion": -1}
# What an event may know of its particles' origins, and the value for a particle of the collision.
ORIGINS = {
    "primary": True,
    "distance": 0.0,
    "ancestor_width": math.inf,
    "decay_group": -1,
    "string": -1,
    **DECAYED,
}
# The decay group of what comes from a τ that itself comes from no hadron.
FROM_LEPTON = -2
# The note on an event whose record shows Pythia's own model. It matters only to who adds another.
SHIFTED = (
    "these events already have Pythia's own Bose-Einstein shifts (status 99), so the effect now "
    "counts twice; generate them with HadronLevel:BoseEinstein = off"
)
# The note on an event whose vertices say nothing. It matters only to who selects by them.
ONE_VERTEX = "JETSCAPE gives all hadrons one vertex, so each counts as direct, decay products too"


@dataclass(frozen=True, eq=False)
class Event:
    """The final-state particles of one event.

    Only `pdg` and `momenta` are required. The other arrays have one entry for each particle, and
    say where it came from. Readers fill in those that their file can tell, and leave the rest None.

    Attributes
    ----------
    pdg
        The particles' PDG codes.
    momenta
        Rows of (px, py, pz, E) in GeV. Rows that look like (E, px, py, pz) get a warning.
    number
        The event's label.
    weight
        The generator's nominal weight.
    primary
        True for a particle that does not come from a decay. `direct="ancestry"` needs it.
    distance
        How far from the collision a particle was made, in fm: the larger of its transverse distance
        and its proper time. `direct="vertex"` needs it.
    ancestor_width
        The width in GeV of a particle's narrowest decayed ancestor, or infinity if it has none.
        `direct="resonances"` needs it.
    decay_group
        A label that the descendants of one decayed hadron share. It is −2 for those of a prompt τ,
        and −1 for the other particles.
    string
        A label that the hadrons of one string or cluster share with their descendants.
    decayed_label
        A label that the descendants of one π⁰, η or K⁰_S share, and −1 for other particles.
        `decayed=True` needs it and the next three.
    decayed_pdg, decayed_width
        The PDG code of that meson, and the meson's own `ancestor_width`. Other particles have 0 and
        infinity.
    decayed_pion
        A second label, for the descendants of one π⁰, since a π⁰ may itself come from an η or K⁰_S.
        Other particles have −1.

    Raises
    ------
    ValueError
        If the shapes disagree, or a number is not finite.

    Examples
    --------
    >>> mcbe.Event([211], [[0.1, 0.0, 0.0, 0.1717]]).momenta.shape
    (1, 4)
    """

    pdg: Array
    momenta: Array
    _: KW_ONLY
    number: int | str | None = None
    weight: float = 1.0
    primary: Array | None = None
    distance: Array | None = None
    ancestor_width: Array | None = None
    decay_group: Array | None = None
    string: Array | None = None
    decayed_label: Array | None = None
    decayed_pdg: Array | None = None
    decayed_width: Array | None = None
    decayed_pion: Array | None = None

    def __post_init__(self) -> None:
        pdg, momenta = np.asarray(self.pdg), real_array("momenta", self.momenta)
        if pdg.dtype.kind not in "iu":
            pdg = real_array("pdg", pdg)
            if (pdg != np.round(pdg)).any():
                raise ValueError("pdg must hold whole numbers")
        momenta = momenta if momenta.size else momenta.reshape(0, 4)
        if pdg.ndim != 1 or momenta.shape != (len(pdg), 4):
            raise ValueError(
                f"an event needs pdg of shape (n,) and momenta of shape (n, 4), "
                f"got {pdg.shape} and {momenta.shape}"
            )
        warn_of_energy_first(momenta)
        checked = {"pdg": pdg.astype(np.int64), "momenta": momenta}
        for name, default in ORIGINS.items():
            if getattr(self, name) is not None:
                checked[name] = np.asarray(getattr(self, name), type(default))
                if checked[name].shape != pdg.shape:
                    raise ValueError(f"{name} must have one entry for each particle")
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        object.__setattr__(self, "weight", float(real_array("the event's weight", self.weight)))


def trusted(like: Event | None = None, /, **fields: Any) -> Event:
    """An event from fields that need no checks, which cost more than weighing a small one.

    The field `notes` may hold what a reader had to assume.
    """
    event = object.__new__(Event)
    vars(event).update(vars(like) if like else {}, **fields)
    return event


def notes_of(event: Event) -> tuple[str, ...]:
    return tuple(vars(event).get("notes", ()))


def distance_from_origin(x: Array, y: Array, z: Array, t: Array) -> Array:
    """The larger of transverse distance and proper time; a boost along z changes neither."""
    transverse = x * x + y * y
    return np.sqrt(np.maximum(transverse, np.abs((t - z) * (t + z) - transverse)))

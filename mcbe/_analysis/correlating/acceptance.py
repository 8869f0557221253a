"""Which particles an analysis sees."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mcbe._events.batch import Batch
from mcbe._events.selection import Selection
from mcbe._particles import particles
from mcbe._support.checks import Array, count, positive


class Seen(NamedTuple):
    """The accepted particles, sorted by species within each event, and the events that count."""

    p: Array
    slots: Array
    starts: Array
    counted: Array


@dataclass(frozen=True)
class Acceptance:
    selection: Selection
    charged: bool = False
    pt_min: float | None = None
    pt_max: float | None = None
    eta_max: float | None = None
    min_particles: int = 0

    def __post_init__(self) -> None:
        for name in "pt_min", "pt_max", "eta_max":
            if getattr(self, name) not in (None, *([0] if name == "pt_min" else [])):
                positive(name, getattr(self, name), infinite=True)
        if (self.pt_min or 0) >= (self.pt_max or math.inf):
            raise ValueError("pt_min must be below pt_max")
        count("min_particles", self.min_particles, 0)

    def opposites(self) -> Array:
        """For each species, the slot of its antiparticle, or −1."""
        codes = (1, -1) if self.charged else self.selection.species
        return np.array([codes.index(-code) if -code in codes else -1 for code in codes])

    def required_opposites(self) -> Array:
        if ((opposites := self.opposites()) < 0).all():
            raise ValueError("unlike-sign pairs need both charges of a species, such as pi+,pi-")
        return opposites

    def options(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "selection"}

    def __call__(self, batch: Batch) -> Seen:
        batch = batch if self.charged else self.selection.seen(batch)
        p = batch.momenta
        if self.charged:
            charge = particles.each(particles.charge, batch.pdg)
            slots = np.select([charge > 0, charge < 0], [0, 1], -1)
            energy = np.sqrt(np.einsum("ik,ik->i", p[:, :3], p[:, :3]) + particles.mass(211) ** 2)
            p = np.column_stack([p[:, :3], energy])
        else:
            slots = self.selection.slots(batch)
        pt = np.hypot(p[:, 0], p[:, 1])
        kept = (slots >= 0) & (pt >= (self.pt_min or 0)) & (pt < (self.pt_max or math.inf))
        if self.eta_max is not None and self.eta_max < 700:
            kept &= np.abs(p[:, 2]) < pt * math.sinh(self.eta_max)
        sizes, rows = batch.total(kept), np.flatnonzero(kept)
        rows = rows[np.lexsort([slots[rows], np.arange(len(batch)).repeat(sizes)])]
        return Seen(
            p[rows], slots[rows], np.append(0, np.cumsum(sizes)), sizes >= self.min_particles
        )

"""Which particles of an event are symmetrised."""

import numbers
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from mcbe._events.batch import Batch
from mcbe._events.source import Source
from mcbe._particles.event import ONE_VERTEX, Event
from mcbe._particles.particles import code_of
from mcbe._support.checks import Array, choice, ignored, positive

Species: TypeAlias = str | int | Iterable[str | int]

PIONS = ("pi+", "pi-", "pi0")
# Each way to select direct particles, and the attribute of an `Event` that it needs.
ROUTES = {"ancestry": "primary", "vertex": "distance", "resonances": "ancestor_width"}
# In GeV: Pythia's BoseEinstein:widthSep.
MIN_WIDTH = 0.02
# In fm.
MAX_DISTANCE = 20.0


def boson_codes(species: Species) -> tuple[int, ...]:
    """PDG codes from names or numbers, given singly, in a list or with commas between."""
    if isinstance(species, str):
        species = species.split(",")
    codes = []
    for entry in species if isinstance(species, Iterable) else [species]:
        text = str(entry).strip()
        whole = isinstance(entry, numbers.Integral) or text.lstrip("+-").isdecimal()
        code = int(text) if whole else code_of(text)
        size = abs(code)
        if size >= 10**9:  # a nucleus, by its mass number
            boson = size // 10 % 2 == 0
        else:
            boson = 21 <= size <= 25 or size in (130, 310) or (size > 100 and size % 2 == 1)
        if not boson:
            raise ValueError(f"PDG code {code} is not a boson")
        codes.append(code)
    if not codes:
        raise ValueError("species is empty")
    return tuple(dict.fromkeys(codes))


@dataclass(frozen=True)
class Selection:
    species: tuple[int, ...]
    direct: str | None
    max_distance: float
    min_width: float = MIN_WIDTH

    @classmethod
    def checked(
        cls,
        species: Species,
        direct: bool | str | None,
        max_distance: float,
        min_width: float,
        source: Source,
    ) -> "Selection":
        """`direct=True` becomes "ancestry" or "vertex", whichever the events support."""
        found = cls.supported(species, direct, max_distance, min_width, source)
        if max_distance != MAX_DISTANCE and found.direct != "vertex":
            ignored(["max_distance"], "it is a cut for --direct vertex")
        if min_width != MIN_WIDTH and found.direct != "resonances":
            ignored(["min_width"], "it is a cut for --direct resonances")
        return found

    @classmethod
    def supported(
        cls,
        species: Species,
        direct: bool | str | None,
        max_distance: float,
        min_width: float,
        source: Source,
    ) -> "Selection":
        """The same for options that were recorded, of which an idle one needs no warning."""
        limits = positive("max_distance", max_distance), positive("min_width", min_width)
        codes, events = boson_codes(species), source.probe()
        if not direct:
            return cls(codes, None, *limits)
        wanted = ["ancestry", "vertex"] if direct is True else [choice("direct", direct, ROUTES)]
        known = supported_routes(events)
        for route in wanted:
            if route in known or not any(len(event.pdg) for event in events):
                if route == "vertex" and ONE_VERTEX in source.notes:
                    source.doubt(ONE_VERTEX)
                return cls(codes, route, *limits)
        lack = f"no {wanted[0]} information; use --direct {known[0]}" if known else ""
        raise ValueError(
            f"direct particles cannot be selected: {source.name or 'the input'} has "
            + (lack or "neither production vertices nor ancestry")
        )

    def passes(self, values: Array | None) -> Array | bool:
        """Which particles are direct, from the attribute that the route needs.

        An event without the information, in a file that has it, had no decays.
        """
        if self.direct is None or values is None:
            return True
        if self.direct == "vertex":
            return values <= self.max_distance
        return values if self.direct == "ancestry" else values > self.min_width

    def is_direct(self, event: Event) -> Array | bool:
        return self.passes(getattr(event, ROUTES[self.direct]) if self.direct else None)

    def momenta(self, event: Event) -> Iterator[Array]:
        """The (px, py, pz, E) rows of each species in turn."""
        allowed = self.is_direct(event)
        for code in self.species:
            yield event.momenta[(event.pdg == code) & allowed]

    def rows(self, event: Event) -> Array:
        """Which particles are selected."""
        chosen = (event.pdg == np.array(self.species)[:, None]).any(axis=0)
        return np.asarray(chosen & self.is_direct(event))

    def slots(self, batch: Batch) -> Array:
        """For each particle, the index of its species, or −1 if it is not selected."""
        allowed = self.passes(batch.origins.get(ROUTES.get(self.direct or "", "")))
        slots = np.full(len(batch.pdg), -1)
        for index, code in enumerate(self.species):
            slots[(batch.pdg == code) & allowed] = index
        return slots


def supported_routes(events: list[Event]) -> list[str]:
    return [r for r, name in ROUTES.items() if any(getattr(e, name) is not None for e in events)]

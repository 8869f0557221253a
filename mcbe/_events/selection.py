"""Which particles of an event are symmetrised."""

import numbers
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

from mcbe._events.source import Source
from mcbe._formats.event import Event
from mcbe._support.checks import Array, choice, positive

Species: TypeAlias = str | int | Iterable[str | int]

PIONS = ("pi+", "pi-", "pi0")
NAMES = {"pi+": 211, "pi-": -211, "pi0": 111, "K+": 321, "K-": -321, "K0S": 310, "K0L": 130}
NAMES |= {"eta": 221, "gamma": 22}
_PROBED_EVENTS = 50


def boson_codes(species: Species) -> tuple[int, ...]:
    """PDG codes from names or numbers, given singly, in a list or with commas between."""
    if isinstance(species, str):
        species = species.split(",")
    codes = []
    for entry in species if isinstance(species, Iterable) else [species]:
        text = str(entry).strip()
        whole = isinstance(entry, numbers.Integral) or text.lstrip("+-").isdecimal()
        code = int(text) if whole else NAMES[choice("species", text, NAMES)]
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

    @classmethod
    def checked(
        cls, species: Species, direct: bool | str | None, max_distance: float, source: Source
    ) -> "Selection":
        """`direct=True` becomes "ancestry" or "vertex", whichever the events support."""
        codes, max_distance = boson_codes(species), positive("max_distance", max_distance)
        if not direct:
            return cls(codes, None, max_distance)
        wanted = ["ancestry", "vertex"]
        if direct is not True:
            wanted = [choice("direct", direct, wanted)]
        events = source.peek(_PROBED_EVENTS)
        known = {
            "ancestry": any(event.primary is not None for event in events),
            "vertex": any(event.distance is not None for event in events),
        }
        for route in wanted:
            if known[route] or not events:
                return cls(codes, route, max_distance)
        other = [route for route in known if known[route]]
        lack = f"no {wanted[0]} information; use {other[0]}" if other else ""
        raise ValueError(
            f"direct particles cannot be selected: {source.path or 'the input'} has "
            + (lack or "neither production vertices nor ancestry")
        )

    def momenta(self, event: Event) -> Iterator[Array]:
        """The (px, py, pz, E) rows of each species in turn."""
        allowed = is_direct(event, self.direct, self.max_distance)
        for code in self.species:
            yield event.momenta[(event.pdg == code) & allowed]


def is_direct(event: Event, route: str | None, max_distance: float) -> Array | bool:
    """An event without the information, in a file that has it, had no decays."""
    if route == "ancestry" and event.primary is not None:
        return event.primary
    if route == "vertex" and event.distance is not None:
        return event.distance <= max_distance
    return True
